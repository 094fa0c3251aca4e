import pickle

import numpy as np
import pymap3d
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import simpson

import gnssins
from gnssins.base.errors import InputError
from gnssins.geo.pose import POSE_FIELDS, ecef_to_pose
from gnssins.geo.rotations import inverse, multiply, to_rotation_vector
from gnssins.sim.motion.legs import LegTrajectory
from gnssins.sim.settings import Leg, Start
from gnssins.study.navigation.trajectory_file import read_trajectory

PLACE = POSE_FIELDS[:4]
CHECK_S = np.linspace(0, 100, 5001)


def flight(turn_deg=90, **start):
    legs = [Leg(duration_s=20), Leg(duration_s=50, turn_deg=turn_deg, climb_m=200)]
    start = {"speed_m_s": 100, "heading_deg": 320, "height_m": 1000} | start
    return LegTrajectory(Start(**start), [*legs, Leg(duration_s=30, speed_change_m_s=-20)])


def poses(trajectory, time_s):
    return dict(zip(POSE_FIELDS, ecef_to_pose(time_s, trajectory.states(time_s)), strict=True))


def read(folder, text):
    (folder / "flight.csv").write_text(text)
    return read_trajectory(folder / "flight.csv")


def table(columns, names=POSE_FIELDS, decimals=None):
    decimals = decimals or [13] * len(names)
    rows = zip(*(columns[name] for name in names), strict=True)
    lines = (",".join(f"{v:.{d}f}" for v, d in zip(row, decimals, strict=False)) for row in rows)
    return "\n".join([",".join(names), *lines]) + "\n"


def worst_errors(trajectory, truth):
    """In position, velocity, acceleration and attitude: m, m/s, m/s2, deg."""
    (p, v, q), (true_p, true_v, true_q) = trajectory.states(CHECK_S), truth.states(CHECK_S)
    angle_deg = np.degrees(to_rotation_vector(multiply(inverse(true_q), q)))
    errors = (p - true_p, v - true_v, np.diff(v - true_v) / CHECK_S[1], angle_deg)
    return np.array([np.linalg.norm(error, axis=0).max() for error in errors])


UNEVEN_S = np.r_[0, np.sort(np.random.default_rng(3).uniform(0, 100, 2000)).round(4)[::2], 100]


@pytest.mark.parametrize(
    ("time_s", "limits"),
    [
        (np.linspace(0, 100, 5001), [1e-4, 1e-3, 0.01, 1e-3]),
        (UNEVEN_S, [1e-3, 0.01, 0.05, 0.05]),
        (np.linspace(0, 100, 101), [0.05, 0.05, 0.2, 0.3]),
    ],
    ids=["50 Hz", "uneven", "1 Hz"],
)
def test_full_poses_give_the_flight_back(tmp_path, time_s, limits):
    trajectory, outages, warnings = read(tmp_path, table(poses(flight(), time_s)))
    assert (trajectory.duration_s, outages, warnings) == (100, [], [])
    np.testing.assert_array_less(worst_errors(trajectory, flight()), limits)


@pytest.mark.parametrize(
    "names",
    [
        PLACE,
        (*PLACE, "north_m_s", "east_m_s"),
        (*PLACE, "down_m_s", "heading_deg"),
        (*PLACE, "roll_deg", "pitch_deg"),
    ],
)
@pytest.mark.parametrize(
    "start",
    [{}, {"longitude_deg": -179.98}, {"latitude_deg": 89.99, "heading_deg": 0}],
    ids=["heading wraps", "date line", "over the pole"],
)
def test_missing_columns_are_derived(tmp_path, names, start):
    truth = flight(**start)
    trajectory = read(tmp_path, table(poses(truth, np.linspace(0, 100, 1001)), names))[0]
    # Averaging over 0.3 s, twice, rounds off a roll of 20 deg in 5 s by under half a degree.
    np.testing.assert_array_less(worst_errors(trajectory, truth), [1e-3, 0.01, 0.05, 0.6])


@pytest.mark.parametrize(("names", "limit_m_s2"), [(PLACE, 1.0), (POSE_FIELDS, 0.5)])
def test_rounded_rows_do_not_shake(tmp_path, names, limit_m_s2):
    # Through the rows, 0.1 m of rounding and 0.3 ms at 60 Hz would make over 300 m/s2.
    text = table(poses(flight(), np.linspace(0, 100, 6001)), names, [3, 6, 6, 1] + [2] * 6)
    errors = worst_errors(read(tmp_path, text)[0], flight())
    np.testing.assert_array_less(errors, [0.15, 0.3, limit_m_s2, 3])


def test_noisy_rows_do_not_shake(tmp_path):
    columns = poses(flight(), np.linspace(0, 100, 2001))
    columns["latitude_deg"] += np.random.default_rng(0).normal(0, 2e-7, 2001)  # 2 cm: 20 m/s2
    errors = worst_errors(read(tmp_path, table(columns, PLACE))[0], flight())
    np.testing.assert_array_less(errors[:3], [0.1, 0.3, 1])


def test_position_is_the_integral_of_velocity_after_pickling(tmp_path):
    text = table(poses(flight(), UNEVEN_S), decimals=[4, 6, 6, 1] + [1] * 6)
    position, velocity, _ = pickle.loads(pickle.dumps(read(tmp_path, text)[0])).states(CHECK_S)
    travel_m = position[:, -1] - position[:, 0]
    np.testing.assert_allclose(simpson(velocity, x=CHECK_S), travel_m, rtol=0, atol=1e-4)


def test_a_parked_vehicle_stands_still_and_faces_where_it_will_go(tmp_path):
    rows = "500,45,7,0\n600,45,7,0\n610,45,7.0005,0\n620,45,7.002,0\n630,45,7.004,0\n"
    trajectory = read(tmp_path, ",".join(PLACE) + "\n" + rows)[0]
    parked = poses(trajectory, np.linspace(0, 99, 500))
    assert np.hypot(parked["north_m_s"], parked["east_m_s"]).max() < 1e-3
    np.testing.assert_allclose(parked["heading_deg"], 90, atol=0.01)
    assert poses(trajectory, np.array([120.0]))["longitude_deg"] == pytest.approx(7.002, abs=1e-9)


def test_two_rows_far_apart_keep_their_height(tmp_path):
    trajectory = read(tmp_path, ",".join(PLACE) + "\n0,0,0,9000\n2000,0,4,9000\n")[0]
    level = poses(trajectory, np.linspace(0, 2000, 77))
    np.testing.assert_allclose(level["height_m"], 9000, atol=1e-3)
    np.testing.assert_allclose(level["east_m_s"], np.radians(4) * 6387137 / 2000, rtol=1e-3)


def test_contradicting_and_misspelt_columns_are_named(tmp_path):
    columns = poses(flight(), np.linspace(0, 100, 101))
    columns["down_m_s"] *= -1
    warnings = read(tmp_path, table(columns).replace("heading_deg", "yaw"))[2]
    assert "ignored the columns 'yaw', and derived heading_deg" in warnings[0]
    assert "down_m_s differs from the motion of the positions" in warnings[1]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,45,7,0\n", "has one row"),
        ("0,45,7,0\n1,95,7,0\n", "line 3, column latitude_deg: '95'"),
        ("0,45,7,0\n0,45,7,1\n", "line 3.*also the time of the row before"),
        ("0,45,7,0\n1,46,7,0\n", "jumps by 111... m from time_s 0 to 1"),
        ("0,45,7,0\n1,45.01,7,0\n2,45,7,0\n", "takes 22. g"),
        ("0,45,7,0\n1e9,45,7,0\n", "is it in seconds"),
    ],
)
def test_impossible_tables_are_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=f"flight.csv.*{message}"):
        read(tmp_path, ",".join(PLACE) + "\n" + rows)


@given(
    st.lists(st.sampled_from([1e-3, 0.1, 0.5, 3, 40]), min_size=1, max_size=70),
    st.sets(st.sampled_from(POSE_FIELDS[4:])),
    st.sampled_from([0, 1e-6, 1e-5]),
    st.sampled_from([-90, 0, 89.9]),
)
def test_any_rows_give_finite_states_near_them_or_an_error(
    tmp_path_factory, steps_s, names, stride_deg, latitude_deg
):
    time_s = np.cumsum([0, *steps_s])
    wobble = np.random.default_rng(len(steps_s)).normal(0, 1, len(time_s))
    columns = dict.fromkeys(POSE_FIELDS, wobble * 1e-3) | {"time_s": time_s}
    columns["latitude_deg"] = latitude_deg + stride_deg * time_s
    columns["longitude_deg"] = 180 + stride_deg * time_s
    text = table(columns, [*PLACE, *sorted(names)], [3, 7, 7] + [3] * 7)
    try:
        trajectory = read(tmp_path_factory.mktemp("rows"), text)[0]
    except InputError as error:
        assert "limit is 50 g" in str(error)
    else:
        position_m, *rest = trajectory.states(time_s)
        assert np.isfinite(np.vstack(rest)).all()
        rows_m = pymap3d.geodetic2ecef(*(columns[name] for name in PLACE[1:]))
        assert np.linalg.norm(position_m - rows_m, axis=0).max() < 1.2 * max(1, 1e6 * stride_deg)


def motion(*commands, start="10,20,300,5,0,0,30,0,0"):
    first = "ini lat,ini lon,ini alt,vx,vy,vz,yaw,pitch,roll"
    second = "command type,yaw,pitch,roll,vx,vy,vz,duration,GPS visibility"
    return "\n".join([first, start, second, *commands]) + "\n"


@pytest.mark.parametrize(
    ("command", "heading_deg", "speed_m_s"),
    [
        ("1,2,0,0,0.3,0,0,10,1", 50, 8),
        ("2,40,0,0,7,0,0,60,1", 40, 7),
        ("3,40,0,0,7,0,0,60,1", 70, 12),
        ("4,40,0,0,7,0,0,60,1", 40, 12),
        ("5,40,0,0,7,0,0,60,1", 70, 7),
    ],
)
def test_the_five_types_of_command(tmp_path, command, heading_deg, speed_m_s):
    trajectory = read(tmp_path, motion(command, "1,0,0,0,0,0,0,5,1"))[0]
    end = poses(trajectory, np.array([trajectory.duration_s]))
    assert end["heading_deg"] == pytest.approx(heading_deg, abs=0.01)
    assert np.hypot(end["north_m_s"], end["east_m_s"]) == pytest.approx(speed_m_s, abs=1e-3)
    assert end["height_m"] == pytest.approx(300, abs=1e-3)
    assert trajectory.duration_s == 15 if command[0] == "1" else trajectory.duration_s < 30


def test_a_steady_turn_is_a_circle_and_invisible_spans_are_outages(tmp_path):
    commands = [f"1,6,0,0,0,0,0,15,{visible}" for visible in (1, 0, 0, 1, 0)]
    trajectory, outages, _ = read(tmp_path, motion(*commands))
    assert outages == [(15, 45), (60, 75)]
    position_m = trajectory.states(np.array([5.0, 35, 65]))[0].T
    assert np.linalg.norm(position_m[1] - position_m[0]) == pytest.approx(300 / np.pi, abs=1e-3)
    assert np.linalg.norm(position_m[2] - position_m[0]) < 0.01


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (motion("6,0,0,0,0,0,0,5,1"), "line 4, column 1: '6' is no command type"),
        (motion("1,0,0,0,0,0,0,-5,1"), "line 4, column 8: '-5' is no duration"),
        (motion("1,0,0,0,0,0,0,5,2"), "is no GPS visibility"),
        (motion("1,0,0,0,0,0,0,1e6,1"), "add up to more than 86400 s"),
        (motion("1,0,0,0,0,0,9,100,1"), "would sink below"),
        (motion("3,0,0,0,0,0,0,5,1"), "end at once"),
        (motion(), "a row for each command"),
        (motion("1,0,0,0,0,0,0,5,1", "1,0,0,0,0,0,0,5,1", start=""), "one row for the start"),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_motion_definitions_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"flight.csv.*{message}"):
        read(tmp_path, text)


def test_the_published_motion_definitions(data_dir):
    files = {path.stem[11:]: read_trajectory(path) for path in data_dir.glob("motion_def/*.csv")}
    assert len(files) == 3 and not any(warnings for *_, warnings in files.values())
    trajectory, outages, _ = files["Holland_tunnel"]
    assert len(outages) == 1
    # The outage is the passage under the Hudson, whose tubes are 2.6 km long.
    portals = poses(trajectory, np.array(outages[0]))
    places = np.array([portals[name] for name in PLACE[1:]]).T
    azimuth_deg, _, distance_m = pymap3d.geodetic2aer(*places[1], *places[0])
    assert 95 < azimuth_deg < 115 and 2300 < distance_m < 2900


def test_a_pattern_a_separator_and_skipped_rows_serve_a_trajectory_too(tmp_path):
    columns = poses(flight(), np.arange(0, 100.5, 0.5))
    lines = ["!".join(map(str, row)) for row in (columns, *np.transpose(list(columns.values())))]
    lines[50] = lines[50].replace("!", "!x", 1)
    (tmp_path / "flight-1.csv").write_text("\n".join(lines) + "\n")
    keys = {"file": str(tmp_path / "flight-*.csv"), "separator": "!"}
    changes = {"leg": [], "start": {}, "phase": [], "runs": 1, "solutions": "gnss"}
    with pytest.raises(InputError, match=r"line 51.*trajectory\.skip_bad"):
        gnssins.run("outage-ahrs", set=changes | {"trajectory": keys})
    result = gnssins.run("outage-ahrs", set=changes | {"trajectory": keys | {"skip_bad": True}})
    assert any("skipped" in text for text in result.summary["warnings"])
