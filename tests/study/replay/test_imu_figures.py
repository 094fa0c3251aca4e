"""The IMU's figures, from logs that are written down here in closed form, and from real ones."""

import numpy as np
import pandas as pd
import pymap3d
import pytest

from gnssins.ins.settings import PRESETS, ImuErrors, ImuSettings
from gnssins.sim.motion.legs import LegTrajectory
from gnssins.sim.settings import Leg, Start
from gnssins.study.replay.imu_figures import excesses
from tests.sim.flights import in_blocks

DEG_H, MICRO_G = np.radians(1) / 3600, 9.80665e-6
# Level at 45 degrees north and heading east: the Earth's rate, and Somigliana's gravity.
AT_REST = np.r_[7.292115e-5 * np.sqrt(0.5) * np.array([0, -1, -1]), 0, 0, -9.806198]
PLACE = (45, 0, 0)


def log(preset, seed=0, duration_s=120, rate_hz=100):
    """The times and the readings of a parked IMU that has only its preset's white noise."""
    time_s, errors = np.arange(1, duration_s * rate_hz + 1) / rate_hz, PRESETS[preset]
    densities = [np.radians(errors["gyro_noise_deg_rt_h"]), errors["accel_noise_m_s_rt_h"]]
    sigmas = np.repeat(densities, 3) / 60 * np.sqrt(rate_hz)
    return time_s, np.random.default_rng(seed).normal(AT_REST, sigmas, (len(time_s), 6))


def found(time_s, readings, assumed, speeds=lambda time_s: 0 * time_s, place=PLACE):
    interval_s = np.gradient(time_s)
    table = np.column_stack([time_s, interval_s, readings * interval_s[:, None]])
    fix_s = np.arange(time_s[0], time_s[-1])
    positions_m = np.tile(pymap3d.geodetic2ecef(*place), (len(fix_s), 1))
    assumed = ImuErrors(preset=assumed) if isinstance(assumed, str) else assumed
    return {
        key: value for key, value, _ in excesses(table, fix_s, speeds(fix_s), positions_m, assumed)
    }


@pytest.mark.parametrize("preset", ["ahrs", "tactical", "industrial", "consumer"])
@pytest.mark.parametrize("axis", [1, 2])
def test_biases_of_17_times_the_preset_s_are_measured(preset, axis):
    time_s, readings = log(preset)
    errors = PRESETS[preset]
    readings[:, axis] -= 17 * errors["gyro_bias_deg_h"] * DEG_H
    readings[:, 5] += 17 * errors["accel_bias_ug"] * MICRO_G
    figures = found(time_s, readings, preset)
    assert set(figures) == {"gyro_bias_deg_h", "accel_bias_ug"}
    for key, noise in (
        ("gyro_bias_deg_h", errors["gyro_noise_deg_rt_h"] * 60),
        ("accel_bias_ug", errors["accel_noise_m_s_rt_h"] / 60 / MICRO_G),
    ):
        assert figures[key] == pytest.approx(17 * errors[key], abs=4 * noise / np.sqrt(30))


@pytest.mark.parametrize("from_s", [3, 12, 25, 40])
@pytest.mark.parametrize("preset", ["tactical", "consumer"])
def test_a_bias_that_comes_later_is_not_measured(preset, from_s):
    time_s, readings = log(preset)
    readings[time_s > from_s, 2] -= 30 * PRESETS[preset]["gyro_bias_deg_h"] * DEG_H
    assert not found(time_s, readings, preset)


def test_only_the_first_rest_counts():
    time_s, readings = log("consumer")
    readings[time_s > 30, 0] += 4000 * DEG_H
    assert not found(time_s, readings, "consumer", lambda t: 5.0 * ((t > 10) & (t < 50)))
    assert found(time_s, readings, "consumer", lambda t: 5.0 * (t < 50))


@pytest.mark.parametrize("speed_m_s", [5.0, np.nan])
def test_a_steady_turn_is_no_bias_unless_the_receiver_stands(speed_m_s):
    time_s, readings = log("consumer")
    readings[:, 2] += 0.05
    assert not found(time_s, readings, "consumer", lambda t: np.full(len(t), speed_m_s))


@pytest.mark.parametrize("vibration", [0, 8])
def test_vibration_counts_as_noise_and_manoeuvres_do_not(vibration):
    time_s, readings = log("consumer")
    moving = (time_s > 90)[:, None]
    readings += moving * vibration * (log("consumer", seed=1)[1] - AT_REST)
    readings += moving * np.sin(np.outer(time_s, [2, 3, 5, 1, 4, 6])) * [1, 1, 1, 3, 3, 3]
    figures = found(time_s, readings, "consumer", lambda t: 5.0 * (t > 90))
    # The median of 1500 overlapping spans is good to 2 / sqrt(1500).
    expected = np.hypot(1, vibration) * np.array([1, 0.59]) if vibration else []
    assert list(figures.values()) == pytest.approx(expected, rel=4 * 2 / np.sqrt(1500))


def test_noise_behind_a_low_pass_filter_is_measured_at_rest():
    time_s, readings = log("consumer")
    readings = np.lib.stride_tricks.sliding_window_view(readings, 4, axis=0).mean(axis=2)
    figures = found(time_s[3:], readings, "tactical")
    assert figures["gyro_noise_deg_rt_h"] == pytest.approx(1, rel=4 * 2 / np.sqrt(300))


@pytest.mark.parametrize(
    "keys",
    [
        *({"preset": preset} for preset in PRESETS),
        {"gyro_quantum_arcsec": 30, "accel_quantum_m_s": 0.01},
        {"gyro_instability_deg_h": 50, "gyro_instability_time_s": 1, "accel_walk_ug_rt_h": 1e4},
        {"gravity_disturbance_ug": 500, "gravity_disturbance_time_s": 1, "gyro_scale_ppm": 1e5},
    ],
)
def test_an_imu_that_is_as_assumed_is_left_alone(keys):
    for seed in range(24):
        legs = [
            Leg(duration_s=6 + seed, turn_deg=[0, 0, 2, 90][seed % 4]),
            Leg(duration_s=8, speed_change_m_s=15),
            *(Leg(duration_s=6, turn_deg=25 * sign) for sign in (1, -1, 1)),
        ]
        start = Start(
            latitude_deg=45, longitude_deg=0, height_m=0, speed_m_s=0, heading_deg=15 * seed
        )
        trajectory = LegTrajectory(start, legs)
        imu = ImuSettings(**keys, rate_hz=[5, 20, 100][seed % 3])
        table = in_blocks(trajectory, imu, seed=seed)[0]

        def speeds(time_s, trajectory=trajectory):
            return np.linalg.norm(trajectory.states(time_s)[1], axis=0)

        assert not found(table[:, 0], table[:, 2:] / table[:, 1:2], imu, speeds)


def test_a_model_aircraft_s_gyro_bias_is_that_of_its_own_filter(data_dir):
    imu = pd.read_csv(data_dir / "flight_thor/imu.csv.gz").to_numpy()
    fixes = pd.read_csv(data_dir / "flight_thor/fixes.csv").to_numpy()
    speeds_m_s = np.linalg.norm(fixes[:, 4:], axis=1)
    figures = found(
        imu[:, 0],
        imu[:, 1:],
        "consumer",
        lambda t: np.interp(t, fixes[:, 0], speeds_m_s),
        fixes[0, 1:4],
    )
    assert figures["gyro_bias_deg_h"] * DEG_H == pytest.approx(0.020, abs=0.001)
    assert figures.get("gyro_noise_deg_rt_h", 0) < 5  # its aerobatics would be hundreds
