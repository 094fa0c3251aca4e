"""Upsets: ways in which the world breaks the filter's model, each of random size.

An upset is a function of a random generator and its time. It may change the scenario's keys, and
returns what it does to the measurements. Neither the navigator nor its settings learn of it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from flights import GRADES, Flown, Random, direction, log_uniform, pick, signed

from gnssins.base.units import DEG
from gnssins.geo.earth import LIGHT_SPEED_M_S
from gnssins.gnss.satellites import system_index
from gnssins.ins.samples import DELTA_ANGLE, DELTA_VELOCITY, INTERVAL, TIME

Keys = dict[str, Any]
Spoil = Callable[[Flown], None]
UPSETS: dict[str, Callable[[Random, float, Keys], Spoil]] = {}
AT_THE_START = ("wrong_start", "wrong_heading", "wild_first_range")
_GYROS, _ACCELS = slice(DELTA_ANGLE, DELTA_VELOCITY), slice(DELTA_VELOCITY, None)


def upset(function: Callable[[Random, float, Keys], Spoil]) -> Any:
    UPSETS[function.__name__] = function
    return function


def _add_rates(
    flown: Flown, triad: slice, rates: Any, from_s: float, to_s: float = math.inf
) -> None:
    rows = (flown.imu[:, TIME] > from_s) & (flown.imu[:, TIME] <= to_s + 1e-9)
    flown.imu[:, triad] += rates * (rows * flown.imu[:, INTERVAL])[:, np.newaxis]


def _one_satellite(random: Random, flown: Flown, time_s: float) -> int:
    return int(random.choice(next(flown.observations(time_s))[1]["satellite"]))


@upset
def none(random: Random, time_s: float, keys: Keys) -> Spoil:
    return lambda flown: None


@upset
def shock(random: Random, time_s: float, keys: Keys) -> Spoil:
    """An accelerometer clips, and nobody says so."""
    lasting_s, missed_m_s = float(random.integers(1, 5)), log_uniform(random, 0.5, 100)
    force = missed_m_s / lasting_s * direction(random)
    return lambda flown: _add_rates(flown, _ACCELS, force, time_s, time_s + lasting_s)


@upset
def tumble(random: Random, time_s: float, keys: Keys) -> Spoil:
    """A gyro clips, and nobody says so."""
    rate = log_uniform(random, 0.5, 180) * DEG * direction(random)
    return lambda flown: _add_rates(flown, _GYROS, rate, time_s, time_s + 1)


@upset
def saturation(random: Random, time_s: float, keys: Keys) -> Spoil:
    """A steep turn goes beyond a stated range."""
    end_s = sum(leg["duration_s"] for leg in keys["leg"])
    turn = {"duration_s": 15.0, "turn_deg": signed(random, 40, 70)}
    keys["leg"] = [{"duration_s": time_s}, turn, {"duration_s": end_s - time_s - 15}]
    keys["start"]["speed_m_s"] = random.uniform(100, 150)
    keys["imu"] |= pick(
        random,
        {"gyro_range_deg_s": random.uniform(1, 3)},
        {"accel_range_g": random.uniform(1.05, 1.1)},
    )
    return lambda flown: None


@upset
def accel_step(random: Random, time_s: float, keys: Keys) -> Spoil:
    force = log_uniform(random, 0.01, 3) * direction(random)
    return lambda flown: _add_rates(flown, _ACCELS, force, time_s)


@upset
def gyro_step(random: Random, time_s: float, keys: Keys) -> Spoil:
    rate = log_uniform(random, 0.002, 3) * DEG * direction(random)
    return lambda flown: _add_rates(flown, _GYROS, rate, time_s)


@upset
def vibration(random: Random, time_s: float, keys: Keys) -> Spoil:
    def spoil(flown: Flown) -> None:
        for triad, most in ((_GYROS, 1 * DEG), (_ACCELS, 1.0)):
            noise = most * log_uniform(random, 0.02, 1) * random.normal(size=(len(flown.imu), 3))
            _add_rates(flown, triad, noise, time_s)

    return spoil


@upset
def scale_error(random: Random, time_s: float, keys: Keys) -> Spoil:
    def spoil(flown: Flown) -> None:
        scales = 1 + log_uniform(random, 0.005, 0.1) * random.normal(size=6)
        flown.imu[flown.imu[:, TIME] > time_s, DELTA_ANGLE:] *= scales

    return spoil


@upset
def frozen_imu(random: Random, time_s: float, keys: Keys) -> Spoil:
    def spoil(flown: Flown) -> None:
        first = int(np.searchsorted(flown.imu[:, TIME], time_s))
        flown.imu[first : first + random.integers(10, 200), DELTA_ANGLE:] = flown.imu[
            first, DELTA_ANGLE:
        ]

    return spoil


@upset
def late_imu(random: Random, time_s: float, keys: Keys) -> Spoil:
    """Its time stamps slip by up to a second."""

    def spoil(flown: Flown) -> None:
        first, rows = int(np.searchsorted(flown.imu[:, TIME], time_s)), int(random.integers(1, 11))
        flown.imu[first:, DELTA_ANGLE:] = flown.imu[first - rows : -rows, DELTA_ANGLE:].copy()

    return spoil


@upset
def imu_gap(random: Random, time_s: float, keys: Keys) -> Spoil:
    def spoil(flown: Flown) -> None:
        flown.gap_s = time_s - float(random.integers(1, 20)) + 0.5, time_s + 0.5

    return spoil


@upset
def outage_on_a_worse_imu(random: Random, time_s: float, keys: Keys) -> Spoil:
    """The satellites return at the upset's time."""
    assumed = int(random.integers(len(GRADES) - 1))
    keys["imu"]["preset"] = GRADES[random.integers(assumed + 1, len(GRADES))]
    keys["filter"]["imu"] = {"preset": GRADES[assumed]}
    keys["phase"] = [{"from_s": time_s / 3, "satellites": 0}, {"from_s": time_s}]
    return lambda flown: None


@upset
def wrong_start(random: Random, time_s: float, keys: Keys) -> Spoil:
    def spoil(flown: Flown) -> None:
        start, (north, east) = flown.start, log_uniform(random, 100, 1e5) * direction(random)[:2]
        flown.start = replace(
            start,
            latitude_deg=start.latitude_deg + north / 111e3,
            longitude_deg=start.longitude_deg + east / 111e3,
            north_m_s=start.north_m_s + signed(random, 0.1, 50),
        )

    return spoil


@upset
def wrong_heading(random: Random, time_s: float, keys: Keys) -> Spoil:
    def spoil(flown: Flown) -> None:
        turned_deg = flown.start.heading_deg + random.uniform(-180, 180)
        flown.start = replace(flown.start, heading_deg=turned_deg % 360)

    return spoil


def _noisier(field: str, key: str, usual: float) -> Callable[[Random, float, Keys], Spoil]:
    def make(random: Random, time_s: float, keys: Keys) -> Spoil:
        def spoil(flown: Flown) -> None:
            sigma = log_uniform(random, 1.5, 20) * keys["gnss"].get(key, usual)
            for _, seen in flown.observations(time_s):
                seen[field] += sigma * random.normal(size=len(seen))

        return spoil

    return make


UPSETS["noisier_ranges"] = _noisier("range_m", "range_noise_m", 3.0)
UPSETS["noisier_dopplers"] = _noisier("rate_m_s", "range_rate_noise_m_s", 0.1)


@upset
def wild_range(random: Random, time_s: float, keys: Keys) -> Spoil:
    def spoil(flown: Flown) -> None:
        seen = next(flown.observations(time_s))[1]
        field, most = pick(random, ("range_m", 3e5), ("rate_m_s", 3e3))
        seen[field][random.integers(len(seen))] += signed(random, most / 1000, most)

    return spoil


UPSETS["wild_first_range"] = wild_range


@upset
def satellite_fault(random: Random, time_s: float, keys: Keys) -> Spoil:
    def spoil(flown: Flown) -> None:
        faulty, shows = _one_satellite(random, flown, time_s), pick(random, 0, 1)
        step_m, ramp_m_s = pick(random, (signed(random, 10, 1e5), 0), (0, signed(random, 0.1, 30)))
        for since_s, seen in flown.observations(time_s):
            seen["range_m"] += (seen["satellite"] == faulty) * (step_m + ramp_m_s * since_s)
            seen["rate_m_s"] += (seen["satellite"] == faulty) * ramp_m_s * shows

    return spoil


@upset
def constellation_fault(random: Random, time_s: float, keys: Keys) -> Spoil:
    """For half a minute, one system's ranges agree on another place."""
    keys["gnss"]["constellations"] = ["gps", "galileo"]

    def spoil(flown: Flown) -> None:
        faulty, shift_m = random.integers(2) * 2, log_uniform(random, 20, 1e4) * direction(random)
        for since_s, seen in flown.observations(time_s, time_s + 30):
            line = (
                seen["position_ecef_m"] - flown.stretch.epoch_state[0][:, round(time_s + since_s)]
            )
            along_m = line @ shift_m / np.linalg.norm(line, axis=1)
            seen["range_m"] -= (system_index(seen["satellite"]) == faulty) * along_m

    return spoil


@upset
def street(random: Random, time_s: float, keys: Keys) -> Spoil:
    """For up to a minute, reflections come and go on a third of the satellites."""

    def spoil(flown: Flown) -> None:
        size_m, delays_m = log_uniform(random, 10, 150), np.zeros(500)
        for _, seen in flown.observations(time_s, time_s + random.uniform(20, 60)):
            fresh_m = (random.random(500) < 1 / 3) * random.exponential(size_m, 500)
            delays_m = np.where(random.random(500) < 0.2, fresh_m, delays_m)
            own_m = delays_m[seen["satellite"]]
            seen["range_m"] += own_m
            seen["rate_m_s"] += (own_m > 0) * random.normal(0, size_m / 50, len(seen))

    return spoil


@upset
def clock_jump(random: Random, time_s: float, keys: Keys) -> Spoil:
    def spoil(flown: Flown) -> None:
        jump_m = pick(random, LIGHT_SPEED_M_S * 1e-3, signed(random, 10, 1e6))
        for _, seen in flown.observations(time_s):
            seen["range_m"] += jump_m

    return spoil


@upset
def clock_drift(random: Random, time_s: float, keys: Keys) -> Spoil:
    """It changes in the code, in the Dopplers, or in both."""

    def spoil(flown: Flown) -> None:
        drift_m_s, (in_code, in_doppler) = (
            signed(random, 1, 100),
            pick(random, (1, 0), (0, 1), (1, 1)),
        )
        for since_s, seen in flown.observations(time_s):
            seen["range_m"] += in_code * drift_m_s * since_s
            seen["rate_m_s"] += in_doppler * drift_m_s

    return spoil


@upset
def doppler_sign(random: Random, time_s: float, keys: Keys) -> Spoil:
    def spoil(flown: Flown) -> None:
        for _, seen in flown.observations(time_s):
            seen["rate_m_s"] *= -1

    return spoil


@upset
def baro_step(random: Random, time_s: float, keys: Keys) -> Spoil:
    keys["baro"] = pick(random, {"noise_m": 2.0}, {"noise_m": 5.0, "correlated_error_m": 30.0})

    def spoil(flown: Flown) -> None:
        step_m = signed(random, 10, 3000)
        flown.baro = [
            replace(one, height_m=one.height_m + step_m * (one.time_s >= time_s))
            for one in flown.baro
        ]

    return spoil


@upset
def blocked_pitot(random: Random, time_s: float, keys: Keys) -> Spoil:
    """Then the aircraft changes its speed."""
    end_s, speed_m_s = sum(leg["duration_s"] for leg in keys["leg"]), random.uniform(50, 150)
    change = {"duration_s": 20.0, "speed_change_m_s": signed(random, 8, 30)}
    later = {"duration_s": end_s - time_s - 25, "turn_deg": random.uniform(-120, 120)}
    keys["leg"] = [{"duration_s": time_s + 5}, change, later]
    keys["start"]["speed_m_s"] = speed_m_s
    keys["wind"] = {"north_m_s": random.normal(0, 8), "east_m_s": random.normal(0, 8)}
    keys["wind"]["correlated_m_s"] = 1.0
    keys |= {"air_data": {"noise_m_s": 0.5}, "fault": [{"from_s": time_s, "pitot_blocked": True}]}
    return lambda flown: None


@upset
def magnet(random: Random, time_s: float, keys: Keys) -> Spoil:
    """It stays, or is taken away again."""
    field_nt = log_uniform(random, 3e3, 3e5) * direction(random)
    to_s = pick(random, None, time_s + random.uniform(2, 60))
    keys["magnetometer"] = {"noise_nt": 200.0, "bias_nt": 1000.0}
    keys["fault"] = [{"from_s": time_s, "to_s": to_s, "magnet_nt": field_nt.tolist()}]
    return lambda flown: None


@upset
def fix_jump(random: Random, time_s: float, keys: Keys) -> Spoil:
    """For a second, under the loose solution. It stands clear of the fix's own error."""
    least_m = 100.0 if keys["gnss"]["range_noise_m"] < 10 else 1000.0
    jump_m = log_uniform(random, least_m, 1e4) * direction(random)
    keys["fault"] = [{"from_s": time_s, "to_s": time_s + 1, "spoof_m": jump_m.tolist()}]
    keys |= {
        "solutions": ["loose"],
        "protection": None,
        "raim": None if keys["raim"] is None else {},
    }
    return lambda flown: None
