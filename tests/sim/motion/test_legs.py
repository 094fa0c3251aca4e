import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymap3d import vincenty
from scipy.integrate import cumulative_simpson

from gnssins.base.errors import InputError
from gnssins.sim.motion.legs import LegTrajectory
from gnssins.sim.settings import Leg, Start
from tests.sim.flights import in_blocks, poses, weaving


def test_position_is_the_integral_of_velocity():
    time_s = np.arange(3001) / 100
    position, velocity, _ = weaving().states(time_s)
    travelled = cumulative_simpson(velocity, dx=0.01, initial=0)
    assert np.abs(position - position[:, :1] - travelled).max() < 1e-4


def test_a_straight_leg_is_a_geodesic():
    start = Start(latitude_deg=35, longitude_deg=170, speed_m_s=250, heading_deg=50)
    (end,) = poses(LegTrajectory(start, [Leg(duration_s=20000)]), [20000])
    distance_m, azimuth_deg = vincenty.vdist(35, 170, end.latitude_deg, end.longitude_deg)
    assert distance_m == pytest.approx(5e6, abs=0.01)
    assert azimuth_deg == pytest.approx(50, abs=1e-7)


def test_a_leg_makes_its_changes_and_ends_level():
    leg = Leg(duration_s=40, turn_deg=-70, climb_m=300, speed_change_m_s=25)
    start = Start(latitude_deg=0, height_m=100, speed_m_s=80, heading_deg=100)
    (end,) = poses(LegTrajectory(start, [leg]), [40])
    assert end.heading_deg == pytest.approx(30, abs=1e-4)
    assert np.hypot(end.north_m_s, end.east_m_s) == pytest.approx(105)
    assert (end.height_m, end.down_m_s) == pytest.approx((400, 0), abs=1e-6)
    assert (end.roll_deg, end.pitch_deg) == pytest.approx((0, 0), abs=1e-9)


def test_turns_are_coordinated_and_entered_smoothly():
    table = in_blocks(weaving())[0]
    rate, force = table[:, 2:5] / 0.01, table[:, 5:] / 0.01
    coriolis, local_gravity = 2 * 7.3e-5 * 105, 0.005
    assert np.abs(force[:, 1]).max() < coriolis + local_gravity
    assert force[:, 2].min() < -13
    assert np.abs(np.diff(rate, axis=0)).max() < 0.005
    assert np.abs(np.diff(force, axis=0)).max() < 0.05


def test_rest_then_a_drive_then_a_turn_on_the_spot():
    legs = [Leg(duration_s=10), *(Leg(duration_s=7, speed_change_m_s=v) for v in (0.1, 0.2, -0.3))]
    trajectory = LegTrajectory(Start(), [*legs, Leg(duration_s=20, turn_deg=90)])
    first, rested, stopped, turning, turned = poses(trajectory, [0, 10, 31, 40, 51])
    assert rested.latitude_deg == pytest.approx(first.latitude_deg, abs=1e-13)
    assert turned.latitude_deg == pytest.approx(stopped.latitude_deg, abs=1e-13)
    assert stopped.latitude_deg > first.latitude_deg
    assert (turning.roll_deg, turning.pitch_deg) == pytest.approx((0, 0), abs=1e-9)
    assert turned.heading_deg == pytest.approx(90)


@pytest.mark.parametrize(
    ("speed_m_s", "leg", "message"),
    [
        (200, {"duration_s": 10, "turn_deg": 180}, "turn_deg: this needs a bank"),
        (200, {"duration_s": 0.5, "turn_deg": 1}, "turn_deg: this needs a roll rate"),
        (0, {"duration_s": 1, "turn_deg": 180}, "turn_deg: this needs a turn rate"),
        (20, {"duration_s": 100, "climb_m": 3000}, "climb_m: this needs a climb angle"),
        (0, {"duration_s": 100, "climb_m": 10}, "climb_m: .* gain speed first"),
        (200, {"duration_s": 4, "climb_m": 100}, "climb_m: this needs a vertical acceleration"),
        (200, {"duration_s": 9000, "climb_m": -20000}, "climb_m: the height would end"),
        (20, {"duration_s": 100, "speed_change_m_s": -21}, "speed_change_m_s: .* -1 m/s"),
        (20, {"duration_s": 2, "speed_change_m_s": 200}, "speed_change_m_s: .* acceleration"),
    ],
)
def test_an_impossible_leg_is_named(speed_m_s, leg, message):
    with pytest.raises(InputError, match=r"^leg\[2\]\." + message):
        LegTrajectory(Start(speed_m_s=speed_m_s), [Leg(duration_s=5), Leg(**leg)])


def test_it_can_be_pickled():
    time_s = np.linspace(0, 30, 7)
    copy = pickle.loads(pickle.dumps(weaving()))
    assert np.array_equal(copy.states(time_s)[0], weaving().states(time_s)[0])


def some(limit):
    return st.just(0.0) | st.floats(-limit, limit)


LEGS = st.builds(
    Leg,
    duration_s=st.floats(0.1, 90),
    turn_deg=some(90),
    climb_m=some(90),
    speed_change_m_s=some(9),
)


@given(st.floats(-90, 90), st.floats(0, 300), st.lists(LEGS, min_size=1, max_size=3))
def test_any_legs_are_refused_or_flown_without_a_jump(latitude_deg, speed_m_s, legs):
    try:
        trajectory = LegTrajectory(Start(latitude_deg=latitude_deg, speed_m_s=speed_m_s), legs)
    except InputError:
        return
    joints_s = np.cumsum([leg.duration_s for leg in legs])
    time_s = np.concatenate([joints_s, np.linspace(0.001, trajectory.duration_s, 50)])
    before, after = trajectory.states(time_s - 1e-3), trajectory.states(time_s)
    assert np.abs(after[0] - before[0] - 0.5e-3 * (after[1] + before[1])).max() < 1e-6
    assert np.abs(after[2] - before[2]).max() < 2e-3
