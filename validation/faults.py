"""Random flights under real, changing skies, with one fault of satellites or with false signals."""

import functools
import os
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from flights import Flown, Random, direction, log_uniform, pick, random_flight, signed

from gnssins.gnss.satellites import SYSTEMS, satellite_name, system_index
from gnssins.io.rinex import orbit_files

DATA = Path(os.environ.get("GNSSINS_DATA", Path(__file__).parents[2] / "shared" / "data"))
_ORBITS = DATA / "static_esbc" / "ESBC00DNK_R_20201770000_01D_MN.rnx.gz"
_DAY = datetime(2020, 6, 25, tzinfo=UTC)
# Reading the orbits would take longer than a flight. With no almanac, the time plays no part in it.
_read_orbits = orbit_files.read_navigation
_cached = functools.cache(lambda paths: _read_orbits(paths, 0.0))
WIDEST = {"alert_limit_m": 1e7, "vertical_alert_limit_m": 1e7}  # no alert excuses an error


class Faulty(NamedTuple):
    flown: Flown
    subject: str  # a satellite or a constellation; empty without a fault
    onset: str
    size_m: float  # at the end


def real_sky(random: Random, duration_s: float, systems: list[str]) -> dict[str, Any]:
    """A flight under the orbits that were broadcast on one day."""
    keys = random_flight(random, duration_s)
    keys["start"]["time"] = _DAY + timedelta(seconds=int(random.integers(3 * 3600, 20 * 3600)))
    keys["gnss"] |= {"orbit_files": [str(_ORBITS)], "constellations": systems}
    keys["gnss"]["mask_deg"] = random.uniform(5, 30)
    keys["imu"]["rate_hz"] = 5
    return keys


def faulty_flight(seed: int, protection: dict[str, Any], priors: bool = False) -> Faulty:
    """With ``priors``, a fault is there only as often as ``protection`` says."""
    random = np.random.default_rng([12, seed])
    of_system = random.random() < 0.25
    while True:
        systems = pick(
            random,
            *[["gps"]] * 5 * (not of_system),
            *[["gps", "galileo"]] * 3,
            ["gps", "glonass", "galileo"],
        )
        duration_s, onset_s = float(random.integers(150, 260)), float(random.integers(20, 100))
        keys = real_sky(random, duration_s, systems)
        keys["alignment"] = pick(
            random, {"position_m": 10}, {"position_m": 1000, "velocity_m_s": 1}
        )
        prior = {"constellation_fault_probability": 1e-4 * of_system}
        keys["protection"] = WIDEST | prior | protection
        keys["raim"] = pick(random, None, {}, {"detector": "snapshot"})
        keys["filter"] = {"downweight_outliers": bool(random.random() < 0.2)}
        onset = pick(random, "at the start", "in flight", "in an outage", "rising or setting")
        if onset == "in an outage" or random.random() < 0.2:
            from_s = onset_s + (-10 if onset == "in an outage" else 30)
            keys["phase"] = [
                {"from_s": from_s, "satellites": 0},
                {"from_s": from_s + random.integers(12, 20 if from_s > onset_s else 50).item()},
            ]
        with mock.patch.object(
            orbit_files, "read_navigation", lambda paths, _: _cached(tuple(paths))
        ):
            flown = Flown(keys)
        skies = [set(seen["satellite"].tolist()) for _, seen in flown.observations() if len(seen)]
        changing = sorted(set.union(*skies) - set.intersection(*skies)) if skies else []
        counts = list(map(len, skies)) or [0]
        if 4 <= min(counts) <= max(counts) <= 30 and (changing or onset != "rising or setting"):
            break

    onset_s *= onset != "at the start" and (onset != "rising or setting" or random.random() < 0.5)
    faulty = int(random.choice(changing if onset == "rising or setting" else sorted(skies[0])))
    if priors:
        chance = keys["protection"]["satellite_fault_probability"] * len(skies[0])
        if random.random() >= (
            keys["protection"]["constellation_fault_probability"] * len(systems)
            if of_system
            else chance
        ):
            return Faulty(flown, "", onset, 0.0)
    size_m, is_ramp, shows = signed(random, 5, 1e5), pick(random, False, True), pick(random, 0, 1)
    # A constellation agrees on another place, or else each of its satellites errs in its own way.
    along, own = direction(random), pick(random, None, random.normal(size=500))
    for since_s, seen in flown.observations(onset_s):
        share = 1.0 * (seen["satellite"] == faulty)
        if of_system:
            line = (
                seen["position_ecef_m"] - flown.stretch.epoch_state[0][:, round(onset_s + since_s)]
            )
            share = (
                line @ along / np.linalg.norm(line, axis=1)
                if own is None
                else own[seen["satellite"]]
            )
            share = share * (system_index(seen["satellite"]) == system_index(faulty))
        rate_m_s = is_ramp * size_m / (duration_s - onset_s)
        seen["range_m"] += share * (rate_m_s * since_s if is_ramp else size_m)
        seen["rate_m_s"] += share * rate_m_s * shows
    subject = SYSTEMS[system_index(faulty)] if of_system else satellite_name(faulty)
    return Faulty(flown, subject, onset, abs(size_m))


def spoofed_keys(seed: int) -> dict[str, Any]:
    """A jump, a steady pull or an accelerating one, in any direction, after jamming or not."""
    random = np.random.default_rng([13, seed])
    window_s = float(pick(random, 60, 120, 180))
    onset_s = float(random.integers(20, 1.5 * window_s + 60))
    keys = random_flight(random, onset_s + window_s + 120)
    keys["imu"] = {
        "preset": pick(random, "navigation", "ahrs", "tactical", "industrial"),
        "rate_hz": 5,
    }
    key, low, high = pick(
        random, ("spoof_m", 10, 1e5), ("spoof_m_s", 0.02, 100), ("spoof_m_s2", 3e-4, 1)
    )
    pull = log_uniform(random, low, high) * direction(random)
    keys["fault"] = [{"from_s": onset_s, key: pull.tolist()}]
    if random.random() < 0.5:
        jammed_s = min(float(random.integers(5, 90)), onset_s - 5)
        keys["phase"] = [{"from_s": onset_s - jammed_s, "satellites": 0}, {"from_s": onset_s}]
    keys |= {"raim": pick(random, None, {}), "imu_monitor": pick(random, None, {})}
    return keys | {"protection": WIDEST, "spoofing": {"window_s": window_s}}
