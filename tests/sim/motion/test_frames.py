"""``SensorSuite.sense``: what it measures from a host's poses, and what it refuses."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gnssins.base.errors import ImuGapError, MeasurementError, PoseJumpError, TimeOrderError
from gnssins.fusion.settings import BaroSettings
from gnssins.geo.pose import Pose
from gnssins.ins.settings import ImuSettings
from gnssins.sim.motion.legs import LegTrajectory
from gnssins.sim.settings import Fault, GnssSettings, Leg, Phase, Start
from gnssins.sim.suite import SensorSuite
from tests.sim.flights import (
    IDEAL,
    as_bytes,
    in_blocks,
    integrate,
    joined,
    perfect_gnss,
    poses,
    uneven_times,
    weaving,
)

EARTH_RATE = 7.292115e-5


def by_frames(frames, *sensors, **keys):
    return joined(map(SensorSuite(*sensors, **keys).sense, frames))


def test_frames_and_blocks_give_the_same_measurements():
    imu = ImuSettings(preset="consumer", gravity_disturbance_ug=50, offset_m=(2, 1, 0))
    sensors = imu, GnssSettings(rate_hz=3, correlated_error_m=9), BaroSettings(rate_hz=7)
    phases = [Phase(from_s=5, satellites=4, baro=False), Phase(from_s=9, doppler=False)]
    faults = [Fault(accel="x", from_s=3, drift_ug_h=1e5), Fault(clock_jump_s=1e-3, from_s=8)]
    keys = {"seed": 4, "phases": phases, "faults": faults}
    table, epochs, baro = in_blocks(weaving(), *sensors, **keys)
    frames = by_frames(poses(weaving(), np.arange(3001) / 100), *sensors, **keys)

    assert frames[0] == pytest.approx(table, abs=1e-10, rel=0)
    for one, other in zip(frames[1], epochs, strict=True):
        assert (one.time_s, one.satellites) == (other.time_s, other.satellites)
        assert one.range_m == pytest.approx(other.range_m, abs=1e-5, rel=0)
        assert one.rate_m_s == pytest.approx(other.rate_m_s, abs=1e-4, rel=0, nan_ok=True)
    assert np.array([*map(astuple, frames[2])]) == pytest.approx(np.array([*map(astuple, baro)]))


def test_epochs_between_slow_uneven_frames_are_interpolated():
    sensors = IDEAL, perfect_gnss(rate_hz=10, lever_arm_m=(-2, 1, -1))
    exact = in_blocks(weaving(), *sensors)[1]
    epochs = by_frames(poses(weaving(), uneven_times(30, 0.02, 0.12)), *sensors)[1]
    assert [epoch.time_s for epoch in epochs] == [epoch.time_s for epoch in exact]
    pairs = list(zip(epochs, exact, strict=True))[1:]
    range_m = max(np.abs(a.range_m - b.range_m).max() for a, b in pairs)
    rate_m_s = max(np.abs(a.rate_m_s - b.rate_m_s).max() for a, b in pairs)
    print(f"\nbetween frames of 20 to 120 ms: {range_m:.2g} m and {rate_m_s:.2g} m/s")
    assert range_m < 1e-3
    assert rate_m_s < 0.01


@pytest.mark.parametrize("origin_s", [0.0, -50.0, 1.4e9])
def test_times_count_from_the_first_pose_on_a_clock_that_gathers_rounding(origin_s):
    time_s = origin_s + np.concatenate([[0], np.cumsum(np.full(360, 1 / 120))])
    suite = SensorSuite(
        IDEAL, GnssSettings(), BaroSettings(), phases=[Phase(from_s=2, satellites=3)]
    )
    frames = [suite.sense(Pose(time, 10, 20, 0)) for time in time_s]
    assert [len(frame.imu) for frame in frames] == [0] + [1] * 360
    assert [k for k, frame in enumerate(frames) if frame.gnss and frame.baro] == [0, 120, 240, 360]
    assert [len(frames[k].gnss[0]) == 3 for k in (120, 240)] == [False, True]
    assert all(frames[k].gnss[0].time_s == time_s[k] for k in (0, 120, 240, 360))


def test_a_parked_tilted_aircraft_senses_gravity_and_earth_rate():
    frames = [Pose(t, 30, 100, 0, 0, 0, 0, 20, 10, 130) for t in (0, 0.01, 0.03)]
    table = by_frames(frames, IDEAL)[0]
    ned_to_body = Rotation.from_euler("ZYX", [130, 10, 20], degrees=True).inv()
    rate = ned_to_body.apply(EARTH_RATE * np.array([np.sqrt(3) / 2, 0, -0.5]))
    for row in table:
        assert row[2:5] / row[1] == pytest.approx(rate, abs=1e-12)
        assert row[5:] / row[1] == pytest.approx(ned_to_body.apply([0, 0, -9.7932473]), abs=1e-6)
    # Nose up pushes forward, and right wing down pushes to the left.
    assert list(np.sign(table[0, 5:])) == [1, -1, -1]


@pytest.mark.parametrize("yaw_acceleration", [0.0, 0.3])
def test_an_offset_imu_senses_centripetal_and_tangential_acceleration(yaw_acceleration):
    time_s = uneven_times(3)
    heading_deg = np.degrees(0.5 * time_s + yaw_acceleration * time_s**2 / 2)
    frames = [Pose(t, 0, 0, 0, heading_deg=h) for t, h in zip(time_s, heading_deg, strict=True)]
    centre, nose = (by_frames(frames, ImuSettings(offset_m=(x, 0, 0)))[0] for x in (0, 4))
    extra = (nose - centre)[:, 5:7] / centre[:, 1:2]
    rate = 0.5 + yaw_acceleration * (time_s[1:] + time_s[:-1]) / 2
    expected = np.column_stack([-4 * rate**2, np.full(len(rate), 4 * yaw_acceleration)])
    settled = 2 if yaw_acceleration else 0  # two poses show a rate, and only three its change
    assert extra[settled:] == pytest.approx(expected[settled:], abs=2e-3)
    assert np.abs(extra[:2]).max() < 2 * np.abs(expected[:2]).max()


def test_an_offset_imu_stays_on_its_path_from_a_start_in_a_turn():
    legs = [Leg(duration_s=30, turn_deg=120), Leg(duration_s=40, turn_deg=-90, climb_m=200)]
    trajectory, offset = LegTrajectory(Start(speed_m_s=80), legs), np.array([8.0, -3, 1])

    def imu_state(time_s):
        position, _, attitude = trajectory.states(time_s + np.array([-1e-3, 0, 1e-3]))
        position = position.T + Rotation.from_quat(attitude.T, scalar_first=True).apply(offset)
        return position[1], (position[2] - position[0]) / 2e-3, attitude[:, 1]

    table = by_frames(poses(trajectory, 10 + uneven_times(45)), ImuSettings(offset_m=offset))[0]
    position, velocity, _, _ = integrate(imu_state(10), table)
    assert np.linalg.norm(position[:, -1] - imu_state(55)[0]) < 2e-3
    assert np.linalg.norm(velocity[:, -1] - imu_state(55)[1]) < 1e-4


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"time_s": 0.5}, TimeOrderError, "went back"),
        ({"time_s": 0.9}, TimeOrderError, "repeated"),
        ({"time_s": 9.0}, ImuGapError, "longer than 2 s"),
        ({"time_s": np.nan}, MeasurementError, "time_s must be finite"),
        ({"roll_deg": np.inf}, MeasurementError, "roll_deg must be finite"),
        ({"height_m": 930}, PoseJumpError, "position is 30 m"),
        ({"down_m_s": 60}, PoseJumpError, "velocity changes by 60 m/s"),
        ({"heading_deg": 250}, PoseJumpError, "attitude changes by 180 deg"),
    ],
)
def test_a_refused_pose_leaves_the_suite_as_it_was(change, error, message):
    frames = poses(weaving(), np.arange(25) / 10)
    sensors = ImuSettings(preset="consumer", offset_m=(1, 0, 0)), GnssSettings(), BaroSettings()
    suite = SensorSuite(*sensors)
    measured = [suite.sense(pose) for pose in frames[:10]]
    with pytest.raises(error, match=message):
        suite.sense(replace(frames[10], **change))
    measured += [suite.sense(pose) for pose in frames[10:]]
    assert as_bytes(measured) == as_bytes(map(SensorSuite(*sensors).sense, frames))


def test_a_host_that_leaves_out_its_velocity_is_told():
    frames = poses(weaving(), np.arange(100) / 100)
    with pytest.raises(PoseJumpError, match="north_m_s"):
        by_frames([Pose(*astuple(pose)[:4]) for pose in frames], IDEAL)


def northwards(speed_m_s, stated_m_s, time_s):
    """Poses on the equator, where a degree of latitude is 110574 m."""
    return [Pose(t, speed_m_s * t / 110574, 0, 0, stated_m_s) for t in time_s]


@pytest.mark.parametrize("rate_hz", [1, 60])
@pytest.mark.parametrize("speed_m_s", [0.05, 0.3, 3])
@pytest.mark.parametrize("factor", [0, -1, 3.6, 1.944, 0.3048])
def test_velocities_that_contradict_the_positions_are_refused_at_any_speed(
    rate_hz, speed_m_s, factor
):
    within_s = 8 / (abs(1 - factor) * speed_m_s) + 2
    time_s = np.arange(0, within_s * (2 if speed_m_s < 0.1 else 1), 1 / rate_hz)
    with pytest.raises(PoseJumpError, match="position"):
        by_frames(northwards(speed_m_s, factor * speed_m_s, time_s), IDEAL)


def test_a_fast_flight_earns_no_slack_for_later():
    suite = SensorSuite(IDEAL)
    for pose in northwards(100, 100, range(600)):
        suite.sense(pose)
    stopped = Pose(600, 59950 / 110574, 0, 0)
    suite.sense(stopped)
    with pytest.raises(PoseJumpError, match="slipped"):
        by_step = (replace(stopped, time_s=600 + k, height_m=k) for k in range(1, 8))
        list(map(suite.sense, by_step))


@pytest.mark.parametrize("speed_m_s", [0.0, 0.3, 3, 300])
@pytest.mark.parametrize("step_s", [0.2, 2])
def test_a_long_ride_by_euler_steps_on_a_sphere_in_single_precision_passes(speed_m_s, step_s):
    time_s = np.arange(0, 1200, step_s)
    speeds_m_s = speed_m_s * np.sin(time_s / 40) ** 2
    north_m_s, east_m_s = speeds_m_s * np.cos(time_s / 30), speeds_m_s * np.sin(time_s / 30)
    latitude_rad = 0.2 + (np.cumsum(north_m_s) - north_m_s) * step_s / 6371e3
    eastward = east_m_s / np.cos(latitude_rad)
    longitude_rad = 3.0 + (np.cumsum(eastward) - eastward) * step_s / 6371e3
    place_deg = np.degrees([latitude_rad, longitude_rad]).astype(np.float32)
    rows = np.column_stack([time_s, *place_deg, 0 * time_s, north_m_s, east_m_s]).tolist()
    suite = SensorSuite(IDEAL)
    for row in rows[:-1]:
        suite.sense(Pose(*row))
    assert len(suite.sense(Pose(*rows[-1])).imu) == 1


def test_single_precision_poses_pass():
    start = Start(latitude_deg=70, longitude_deg=179.99, speed_m_s=60, heading_deg=80)
    frames = poses(LegTrajectory(start, [Leg(duration_s=20, turn_deg=40)]), np.arange(1200) / 60)
    rounded = [Pose(*np.float32(astuple(pose))) for pose in frames]
    exact, rough = (by_frames(each, IDEAL, perfect_gnss(rate_hz=7)) for each in (frames, rounded))
    assert np.abs(np.cumsum(rough[0] - exact[0], axis=0)[:, 2:]).max() < 1e-3
    assert (
        max(np.abs(a.rate_m_s - b.rate_m_s).max() for a, b in zip(rough[1], exact[1], strict=True))
        < 0.01
    )


def test_a_touchdown_by_euler_steps_on_a_sphere_passes():
    frames, latitude_deg, height_m = [], 0.0, 10.0
    for k in range(300):
        sink = 5.0 if height_m > 0 else 0.0
        frames.append(Pose(k / 30, latitude_deg, 0, height_m, 70, 0, sink, 0, 4.0 * (sink > 0)))
        latitude_deg += np.degrees(70 / 30 / 6371e3)
        height_m -= sink / 30
    assert by_frames(frames, IDEAL)[0][:, 7].min() == pytest.approx(-5 - 9.78 / 30, abs=0.1)
