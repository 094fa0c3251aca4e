import datetime
import functools
import gzip
import random
import sys

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from gnssins.base.errors import InputError
from gnssins.ins.samples import clipped_of, table_of
from gnssins.io.autopilot.flight_log import LogSettings, read_flight_log
from gnssins.io.autopilot.signature import is_flight_log
from tests.io.autopilot import logs
from tests.io.autopilot.logs import GEOID_M, TIME_S

# How to write each, its name, and whether it tells the geoid's height and clipping.
VERSIONS = {
    **{
        f"ArduPlane V{v}.0": (functools.partial(logs.ardupilot, v), v >= 4.3, True)
        for v in (3.2, 3.3, 3.9, 4.1, 4.4, 4.6)
    },
    **{f"PX4 v1.{v}": (functools.partial(logs.px4, v), True, v >= 11) for v in (8, 11, 14, 15, 16)},
}


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        (tmp_path / "flight").write_bytes(content)
        return read_flight_log(LogSettings(file="flight", **keys), tmp_path)

    return read


def rates(samples):
    return np.hstack([samples.delta_angle_rad, samples.delta_velocity_m_s]).T / samples.interval_s


def true_rates(time_s, number=1):
    return np.broadcast_arrays(*logs.imu(time_s, number))


def local_frame(latitude_deg, longitude_deg):
    axes = [(0, 1, 0), (1, 0, 0), (0, 0, -1)]
    return np.transpose([pymap3d.enu2uvw(*axis, latitude_deg, longitude_deg) for axis in axes])


@pytest.mark.parametrize("name", VERSIONS)
def test_every_version_gives_the_same_flight(name, read):
    write, has_geoid, has_clipping = VERSIONS[name]
    log, warnings = read(write())
    assert (log.autopilot, log.is_fixed_wing) == (name, True)
    assert log.date == datetime.date(2024, 2, 7)
    assert [w for w in warnings if "origin" not in w] == [] and len(warnings) == ("3.2" in name)
    np.testing.assert_allclose(log.imu.time_s, TIME_S, atol=1e-9)
    np.testing.assert_allclose(rates(log.imu), true_rates(TIME_S), atol=1e-5)
    if has_clipping:
        np.testing.assert_allclose(TIME_S[clipped_of(log.imu)[:, 1]], 110.02 + np.arange(5) / 50)

    time_s, *fix = log.fixes.table.T
    assert log.fixes.span.week is None
    np.testing.assert_allclose(time_s, TIME_S[100::10], atol=1e-5)  # without the jitter
    np.testing.assert_allclose(fix[:2], logs.place(time_s)[:2], rtol=0, atol=1e-7)
    np.testing.assert_allclose(fix[2], logs.place(time_s)[2] + GEOID_M * has_geoid, atol=0.01)
    np.testing.assert_allclose(log.fixes.table[:, 4:], [logs.VELOCITY_M_S + logs.SIGMAS] * 90, 1e-3)

    np.testing.assert_allclose(log.baro, [TIME_S[::5], [1000] * 200], atol=0.02)
    np.testing.assert_allclose(log.air, [TIME_S[::5], TIME_S[::5] - 85, [0] * 200], atol=1e-4)
    np.testing.assert_allclose(log.magnetometer[:, 0], [100, 21000, -3000, 42000], atol=0.01)

    at_s = np.array([105.03, 109.99, 110.01])
    latitude, longitude, height_m = logs.place(at_s)
    true_m = pymap3d.geodetic2ecef(latitude, longitude, height_m + GEOID_M * has_geoid)
    np.testing.assert_allclose(log.onboard.at(at_s)[1], true_m, rtol=0, atol=0.03)
    frame = local_frame(latitude[1], longitude[1])
    np.testing.assert_allclose(
        log.onboard.velocity_at(at_s).T @ frame, [logs.VELOCITY_M_S] * 3, 1e-3
    )
    for t, attitude in zip(at_s, log.onboard.attitude_at(at_s).T, strict=True):
        turn = Rotation.from_matrix(frame).inv() * Rotation.from_quat(attitude, scalar_first=True)
        true = Rotation.from_euler("ZYX", logs.angles_deg(t)[::-1], degrees=True)
        assert np.degrees((turn * true.inv()).magnitude()) < 0.02


@pytest.mark.parametrize(
    ("write", "other"),
    [(lambda: logs.ardupilot(3.9), 2), (lambda: logs.ardupilot(4.4), 2), (lambda: logs.px4(15), 1)],
)
def test_another_imu_and_a_window(write, other, read):
    log, _ = read(write(), imu=other, from_s=104.99, to_s=115.01)
    np.testing.assert_allclose(rates(log.imu), true_rates(TIME_S[250:751], 2), atol=1e-5)
    assert log.imu_number == other and clipped_of(log.imu) is None
    for time_s in (log.fixes.table[:, 0], log.baro[0], log.air[0], log.onboard.time_s):
        np.testing.assert_allclose(time_s[[0, -1]], [105, 115], atol=1e-5)
    with pytest.raises(InputError, match=r"no samples of IMU 3; set log\.imu to 1 or 2"):
        read(write(), imu=3)
    with pytest.raises(InputError, match=r"leave nothing.*from 100\.0 to 120\.0 s"):
        read(write(), from_s=200)


def test_an_imu_that_is_logged_seldom(read):
    with pytest.raises(InputError, match=r"IMU 1 at 2 Hz.*set log\.imu to 2"):
        read(logs.px4(15, imu_every=25), imu=1)
    assert "only 25 Hz" in read(logs.ardupilot(4.4, times_s=TIME_S[::2]))[1][0]


def test_a_lost_sample_is_held_and_a_gap_stays(read):
    kept_s = np.delete(TIME_S, [300, *range(700, 720)])
    log, warnings = read(logs.px4(14, times_s=kept_s))
    assert log.imu.interval_s[[300, 699]] == pytest.approx([0.04, 0.02])
    assert "at 114.40 s: follows a gap of 0.4 s, the longest of 1 gap" in warnings[0]
    assert clipped_of(log.imu)[:, 0].sum() == 1


def test_the_kind_of_vehicle_and_what_it_lacks(read):
    for content, is_fixed_wing in (
        (logs.ardupilot(4.4, "Copter"), False),
        (logs.ardupilot(4.4, "Rover"), False),
        (logs.px4(15, kind=2, airspeed_source=0), False),
        (logs.px4(16, kind=22, airspeed_source=4), None),
    ):
        log, _ = read(content)
        assert (log.is_fixed_wing, log.air.shape) == (is_fixed_wing, (3, 0))
    assert read(logs.ardupilot(4.4, parameters={"Q_ENABLE": 1}))[0].is_fixed_wing is None
    indoors, _ = read(logs.px4(15, times_s=TIME_S[:90]))
    assert indoors.fixes is None and indoors.date is None


def test_the_lever_arms_come_from_the_parameters(read):
    assert read(logs.px4(15))[0].lever_arm_m == (0, 0, -0.25)
    for version, name in ((4.4, "GPS_POS2_X"), (4.6, "GPS2_POS_X")):
        log, _ = read(logs.ardupilot(version, parameters={name: 0.5, "INS_POS1_X": 0.125}))
        assert (log.lever_arm_m, log.onboard.lever_arm_m) == ((0.375, 0, 0), (-0.125, 0, 0))


def test_a_noisy_imu_is_named(read):
    noise = np.random.default_rng(0)

    def shaking(time_s, number):
        sigmas = [0.1 if number == 1 else 0.01] * 3 + [0.1] * 3
        return noise.normal(logs.imu(time_s, number), sigmas)

    content = logs.ardupilot(4.4, imu=shaking)
    assert "gyros of IMU 1" in read(content)[1][0] and "log.imu = 2" in read(content)[1][0]
    assert not read(content, imu=1)[1]


@pytest.mark.parametrize(
    ("blows_s", "end_s"), [([118], 117.98), ([108], None), (TIME_S[::50], None)]
)
def test_only_a_blow_that_ends_the_flight_ends_the_log(blows_s, end_s, read):
    def struck(time_s, number):
        return np.add(logs.imu(time_s, number), np.eye(6)[3] * 150 * (time_s in blows_s))

    content = logs.ardupilot(4.4, imu=struck)
    log, warnings = read(content)
    assert log.imu.time_s[-1] == pytest.approx(end_s or TIME_S[-1])
    assert any("impact of 15 g at 118.0 s" in warning for warning in warnings) == bool(end_s)
    assert read(content, to_s=119)[0].imu.time_s[-1] == 119


@pytest.mark.parametrize("write", [lambda: logs.ardupilot(4.4), lambda: logs.px4(15)])
def test_a_cut_log_gives_what_it_has(write, read):
    content = write()
    log, warnings = read(content[: len(content) // 2 + 5])
    assert 109 < log.imu.time_s[-1] < 111 and "cut short" in warnings[0]
    assert len(read(gzip.compress(content))[0].imu) == len(TIME_S)


def test_padding_is_no_damage_and_a_hole_is(read):
    content = logs.ardupilot(4.4)
    for padding in (b"\xff" * 200, bytes(5000)):
        log, warnings = read(content + padding)
        assert (len(log.imu), warnings) == (len(TIME_S), [])
    log, warnings = read(content[:50000] + content[50777:])
    assert "damaged" in warnings[0] and len(log.imu) > len(TIME_S) - 10
    np.testing.assert_allclose(rates(log.imu), true_rates(log.imu.time_s), atol=1e-5)


def test_a_wild_time_takes_no_other_sample_with_it(read):
    times_s = TIME_S.copy()
    times_s[[0, 301, 601, -1]] = 3, 117, 101, 9000
    log, warnings = read(logs.px4(8, times_s=times_s))
    assert len(log.imu) == len(TIME_S) - 4 and "impossible value or time" in warnings[0]


def test_other_files_are_told_apart(tmp_path, read, monkeypatch):
    for name, content in (("a", logs.px4(8)), ("b", logs.ardupilot(4.4)), ("c.toml", b"kind = 1")):
        (tmp_path / name).write_bytes(content)
    names = "a", "b", "c.toml", "00000042.BIN", "missing", "."
    assert [is_flight_log(tmp_path / name) for name in names] == [1, 1, 0, 1, 0, 0]
    with pytest.raises(InputError, match="neither a PX4 ULog nor"):
        read(b"FMT, 128, 89, FMT, BBnNZ")
    monkeypatch.setitem(sys.modules, "pyulog", None)
    with pytest.raises(InputError, match=r"needs pyulog: pip install '\.\[logs\]'"):
        read(logs.px4(8))


def mutated(content, draws):
    content = bytearray(content)
    reach = draws.choice([len(content), 3000])  # the definitions come first
    for _ in range(draws.choice([1, 3, 30])):
        at, size = draws.randrange(min(reach, len(content))), draws.choice([1, 1, 4, 100])
        content[at : at + size] = draws.choice([draws.randbytes(size), b"\xff" * size, b""])
    return bytes(content[: draws.choice([None, draws.randrange(len(content))])])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["ArduPlane V3.2.0", "ArduPlane V4.6.0", "PX4 v1.8", "PX4 v1.15"])
def test_damage_gives_a_message_or_finite_numbers(name, read, capfd):
    content, draws, usable = VERSIONS[name][0](times_s=TIME_S[:400]), random.Random(name), 0
    for _ in range(150):
        try:
            log, _ = read(mutated(content, draws))
        except InputError:
            continue
        usable += 1
        series = [table_of(log.imu).T, log.baro, log.air, log.magnetometer]
        if log.fixes:
            series.append(log.fixes.table[:, :4].T)
            assert not np.isinf(log.fixes.table).any()
        if own := log.onboard:
            parts = own.time_s, own.position_ecef_m, own.velocity_ecef_m_s, own.body_to_ecef
            series.append(np.vstack([part for part in parts if part is not None]))
        assert all(np.isfinite(one).all() and (np.diff(one[0]) > 0).all() for one in series)
    assert usable > 50 and capfd.readouterr() == ("", "")


def test_the_recorded_ardupilot_flight(data_dir):
    from pymavlink.DFReader import DFReader_binary

    path = data_dir / "flight_logs" / "log171.bin"
    log, warnings = read_flight_log(LogSettings(file=str(path)), data_dir)
    assert 236 < log.imu.time_s[-1] < 239.2 and "impact" in warnings[1]
    assert "gyros of IMU 1" in warnings[-1]
    assert (log.date, log.is_fixed_wing) == (datetime.date(2015, 11, 21), False)
    peer = DFReader_binary(str(path))
    with peer.filehandle:
        messages = list(iter(lambda: peer.recv_match(type=["IMU", "GPS"]), None))
    gyro = [(m.GyrX, m.GyrY, m.GyrZ) for m in messages if m.get_type() == "IMU"]
    np.testing.assert_allclose(rates(log.imu)[:3].T, gyro[: len(log.imu)], atol=1e-9)
    places = [(m.Lat, m.Lng, m.Alt) for m in messages if m.get_type() == "GPS" and m.Status >= 3]
    del places[140]  # after a stall of the logger, it repeats the time of the one before
    np.testing.assert_allclose(log.fixes.table[:, 1:4], places[: len(log.fixes.table)], atol=1e-9)

    # At rest the autopilot's attitude, with its trim, turns the IMU's gravity straight up.
    parked = (log.imu.time_s > 66) & (log.imu.time_s < 71)
    attitude = Rotation.from_quat(
        log.onboard.attitude_at(np.array([68.0]))[:, 0], scalar_first=True
    )
    force = attitude.apply(log.imu.delta_velocity_m_s[parked].sum(axis=0))
    north, east, down = force @ local_frame(*log.fixes.table[0, 1:3])
    assert np.degrees(np.hypot(north, east) / -down) < 0.2


def test_the_recorded_px4_sample(data_dir):
    log, _ = read_flight_log(LogSettings(file="flight_logs/sample_log_small.ulg"), data_dir)
    assert (len(log.imu), log.autopilot, log.onboard) == (1298, "PX4 v1.11", None)
    np.testing.assert_allclose(log.fixes.table[-1, 1:4], [63.4170457, 10.4082271, 102.929], 1e-9)
    assert log.baro[1, -1] == pytest.approx(86.19, abs=0.3)  # the log's own altitude
