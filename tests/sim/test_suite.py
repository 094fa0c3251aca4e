"""The instructor's station, saving, delays and the initial estimate."""

import gc
import io
import sys
from dataclasses import astuple

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from gnssins.base.errors import InputError, TimeOrderError
from gnssins.fusion.settings import BaroSettings
from gnssins.geo.pose import Pose
from gnssins.gnss.orbits.nominal import nominal_orbits
from gnssins.ins.settings import AlignmentSettings, ImuSettings
from gnssins.sim.settings import Fault, GnssSettings, Phase
from gnssins.sim.suite import SensorSuite
from tests.sim.flights import IDEAL, as_bytes, joined, perfect_gnss, poses, uneven_times, weaving

IMU = ImuSettings(preset="consumer", accel_quantum_m_s=1e-3, offset_m=(1, 2, 0))
SKY = [{"name": f"G0{k}", "azimuth_deg": 60 * k, "elevation_deg": 10 * k} for k in range(1, 7)]


def rest(time_s, latitude_deg=45):
    return Pose(time_s, latitude_deg, 0, 0)


def test_jamming_and_limits():
    suite, free = (SensorSuite(IDEAL, GnssSettings()) for _ in range(2))
    clock = iter(range(99))

    def next_epochs():
        pose = rest(next(clock))
        return suite.sense(pose).gnss[0], free.sense(pose).gnss[0]

    suite.limit_satellites(4)
    assert len(next_epochs()[0]) == 4
    suite.jam_gnss()
    assert len(next_epochs()[0]) == 0
    suite.restore_gnss()
    limited, whole = next_epochs()
    assert len(limited) == 4
    suite.limit_satellites(whole.satellites[:2])
    assert next_epochs()[0].satellites == whole.satellites[:2]
    suite.limit_satellites(None)
    assert np.array_equal(*(epoch.range_m for epoch in next_epochs()))


def test_injected_faults_count_from_now_survive_a_reposition_and_are_cleared():
    suite, clean = (SensorSuite(IMU, GnssSettings(sky=SKY)) for _ in range(2))

    def added(time_s):
        faulty, healthy = suite.sense(rest(time_s)), clean.sense(rest(time_s))
        force = (faulty.imu.delta_velocity_m_s - healthy.imu.delta_velocity_m_s)[:, 1].sum()
        return (faulty.gnss[0].range_m - healthy.gnss[0].range_m)[1], force

    assert added(100) == added(101) == (0, 0)
    suite.inject_fault(Fault(satellite="G02", bias_m=400, ramp_m_s=10))
    suite.inject_fault(Fault(accel="y", from_s=1, bias_ug=1e5))
    assert added(102) == pytest.approx((410, 0))
    assert added(103) == pytest.approx((420, 0.981), abs=2e-3)
    for each in (suite, clean):
        each.reposition(rest(7))
        each.sense(rest(7))
    assert added(8) == pytest.approx((430, 0.981), abs=2e-3)
    suite.clear_faults()
    assert added(9) == pytest.approx((0, 0), abs=2e-3)


@pytest.mark.parametrize("time_s", [-30.25, 1.0, 1.25, 5000.25])
@pytest.mark.parametrize("sent_too", [False, True])
def test_a_reposition_leaves_no_trace_of_the_jump(time_s, sent_too):
    imu = ImuSettings(gyro_instability_deg_h=1e-6)
    suite = SensorSuite(imu, perfect_gnss(), BaroSettings(noise_m=0))
    assert len(joined(suite.sense(rest(t)) for t in (0, 1))[1]) == 2
    suite.reposition(rest(time_s, -20))
    if sent_too:
        assert not len(suite.sense(rest(time_s, -20)).imu)
        with pytest.raises(TimeOrderError):
            suite.sense(rest(time_s, -20))
    moved = suite.sense(rest(time_s + 1, -20))

    assert moved.imu.delta_velocity_m_s[0] == pytest.approx([0, 0, -9.78637], abs=1e-5)
    assert [each.time_s for each in (*moved.gnss, *moved.baro)] == [np.floor(time_s + 1)] * 2
    distance_m = moved.gnss[0].position_ecef_m - pymap3d.geodetic2ecef(-20, 0, 0)
    assert moved.gnss[0].range_m == pytest.approx(np.linalg.norm(distance_m, axis=1), abs=50)


def test_delayed_epochs_are_the_same_epochs():
    frames = poses(weaving(), np.arange(41) / 10)
    gnss = GnssSettings(rate_hz=5)
    prompt = as_bytes(map(SensorSuite(IDEAL, gnss).sense, frames))[1]
    late = list(map(SensorSuite(IDEAL, gnss, gnss_delay_s=0.5).sense, frames))
    assert as_bytes(late)[1] == prompt[:-3]
    delays = [p.time_s - e.time_s for p, m in zip(frames, late, strict=True) for e in m.gnss]
    assert delays == pytest.approx([0.5] * 18)


@pytest.mark.parametrize(
    "keys",
    [
        {"gnss": GnssSettings(sky=SKY, rate_hz=5, correlated_error_m=9), "gnss_delay_s": 0.7},
        {"gnss": GnssSettings(constellations=["gps", "glonass"])},
        {"gnss": GnssSettings(), "_orbits": nominal_orbits(["gps"])},
    ],
)
@pytest.mark.parametrize("saved_at", [0, 1, 170])
def test_a_saved_suite_continues_bit_for_bit(keys, saved_at, tmp_path):
    frames = poses(weaving(), uneven_times(8))
    phases = [Phase(from_s=1, satellites=5), Phase(from_s=6, baro=False)]
    faults = [Fault(clock_jump_s=1e-3, from_s=5)]
    baro = BaroSettings(correlated_error_m=5)
    suite = SensorSuite(IMU, baro=baro, seed=9, phases=phases, faults=faults, **keys)
    suite.limit_satellites(4)
    for pose in frames[:saved_at]:
        suite.sense(pose)
    suite.inject_fault(Fault(gyro="z", drift_deg_h_h=1e4))
    suite.save(tmp_path / "sensors.npz")
    loaded = SensorSuite.load(tmp_path / "sensors.npz")
    rest_of = frames[saved_at:]
    assert as_bytes(map(loaded.sense, rest_of)) == as_bytes(map(suite.sense, rest_of))
    assert loaded.initial_estimate(frames[0]) == suite.initial_estimate(frames[0])


def test_jamming_is_saved_and_a_damaged_file_is_named():
    suite, file = SensorSuite(IDEAL, GnssSettings()), io.BytesIO()
    suite.jam_gnss()
    suite.save(file)
    assert len(SensorSuite.load(io.BytesIO(file.getvalue())).sense(rest(0)).gnss[0]) == 0
    with pytest.raises(InputError, match="damaged"):
        SensorSuite.load(io.BytesIO(file.getvalue()[:-99]))


def test_initial_estimates_have_the_alignment_errors():
    alignment = AlignmentSettings(position_m=100, velocity_m_s=1, tilt_deg=0.06, heading_deg=0.5)
    suite = SensorSuite(IDEAL, alignment=alignment)
    true = Pose(3, 50, 8, 700, 20, -30, 1, 40, 25, 200)
    drawn = np.array([astuple(suite.initial_estimate(true)) for _ in range(500)])
    turned = Rotation.from_euler("ZYX", drawn[:, :6:-1], degrees=True)
    turn = turned * Rotation.from_euler("ZYX", [200, 25, 40], degrees=True).inv()
    shift = np.transpose(pymap3d.geodetic2ned(*drawn[:, 1:4].T, 50, 8, 700))
    errors = np.hstack([shift, drawn[:, 4:7] - [20, -30, 1], turn.as_rotvec(degrees=True)])
    expected = [100] * 3 + [1] * 3 + [0.06, 0.06, 0.5]
    assert np.sqrt(np.mean(errors**2, axis=0)) == pytest.approx(expected, rel=4 / np.sqrt(1000))
    assert astuple(SensorSuite(IDEAL).initial_estimate(true)) == pytest.approx(astuple(true))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SensorSuite(IDEAL, seed=-1), "seed must be"),
        (lambda: SensorSuite("ahrs"), "imu: "),
        (lambda: SensorSuite(IDEAL, GnssSettings(), gnss_delay_s=-1), "gnss_delay_s: "),
        (lambda: SensorSuite(IDEAL, gnss_delay_s=1), "no effect without gnss"),
        (lambda: SensorSuite(IDEAL, GnssSettings(orbit_files="a.alm")), "orbit_files"),
        (lambda: SensorSuite(IDEAL, faults=[Fault(clock_jump_s=1e-3)]), "no effect without"),
        (lambda: SensorSuite(IDEAL).jam_gnss(), "no GNSS receiver"),
        (lambda: SensorSuite(IDEAL, GnssSettings()).limit_satellites(-2), "must be a count"),
        (lambda: SensorSuite(IDEAL, GnssSettings()).limit_satellites(["R01"]), "not simulated"),
        (
            lambda: SensorSuite(IDEAL, GnssSettings()).inject_fault(
                Fault(satellite="G99", bias_m=1)
            ),
            "G99 is not simulated",
        ),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_frames_leave_nothing_behind():
    suite = SensorSuite(IMU, GnssSettings(rate_hz=5), BaroSettings(), gnss_delay_s=0.5)
    blocks = []
    for first in (0, 1000, 2000):
        for k in range(first, first + 1000):
            suite.sense(rest(k / 10))
        gc.collect()
        blocks.append(sys.getallocatedblocks())
    assert blocks[2] - blocks[1] < 100
