"""The strapdown and the simulator's increments, against each other and against outside answers.

``pytest -s`` prints the figures of docs/simulation.md.
"""

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import j1

from gnssins.geo.pose import ecef_to_pose, pose_to_ecef
from gnssins.sim.motion.legs import LegTrajectory
from gnssins.sim.settings import Leg, Start
from tests.sim.flights import in_blocks, integrate, position_errors

EARTH_RATE = 7.292115e-5
EQUATOR = (6378137.0, 0.0, 0.0)

# Ten minutes that end on the course on which they began.
MANOEUVRES = [
    Leg(duration_s=150),
    Leg(duration_s=40, turn_deg=90),
    Leg(duration_s=80, climb_m=1000, speed_change_m_s=-40),
    Leg(duration_s=120, turn_deg=-450),
    Leg(duration_s=90, climb_m=-1000, speed_change_m_s=40, turn_deg=360),
    Leg(duration_s=120),
]


def table_of(time_s, delta_angle, delta_velocity):
    return np.column_stack([time_s[1:], np.diff(time_s), delta_angle, delta_velocity])


def somigliana(latitude_deg):
    square = np.sin(np.radians(latitude_deg)) ** 2
    return 9.7803253359 * (1 + 0.00193185265241 * square) / np.sqrt(1 - 0.00669437999013 * square)


def at_rest(latitude_deg, duration_s):
    """Level and heading north, from the textbook."""
    time_s = np.arange(0, duration_s + 0.05, 0.1)
    latitude = np.radians(latitude_deg)
    rate = EARTH_RATE * np.array([np.cos(latitude), 0, -np.sin(latitude)])
    steps = np.diff(time_s)[:, None]
    return table_of(time_s, steps * rate, steps * [0, 0, -somigliana(latitude_deg)])


@pytest.mark.parametrize(
    ("place", "latitude_deg", "longitude_deg", "heading_deg"),
    [("mid latitude", 55.75, 37.62, 30), ("pole", 89.8, 10, 0), ("date line", -20, 179.5, 90)],
)
def test_an_hour_of_manoeuvres_closes(place, latitude_deg, longitude_deg, heading_deg):
    where = {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg, "height_m": 3000}
    trajectory = LegTrajectory(
        Start(**where, speed_m_s=200, heading_deg=heading_deg), MANOEUVRES * 6
    )
    table = in_blocks(trajectory)[0]
    position = integrate(trajectory.states(np.zeros(1)), table)[0][:, 9::10]
    true = trajectory.states(table[9::10, 0])[0]

    if place == "pole":
        assert np.hypot(true[0], true[1]).min() < 10
    if place == "date line":
        assert np.abs(np.diff(np.arctan2(true[1], true[0]))).max() > 6
    horizontal, vertical = position_errors(position, true)
    print(f"\nclosure, {place}: {horizontal:.2g} m horizontal, {vertical:.2g} m vertical")
    assert len(table) == 360_000
    assert horizontal < 0.03
    assert vertical < 0.1


@pytest.mark.parametrize("latitude_deg", [0, 55.75, -90])
def test_textbook_earth_rate_and_gravity_keep_it_at_rest(latitude_deg):
    state = pose_to_ecef((0, latitude_deg, 20, 0, 0, 0, 0, 0, 0, 0))
    position, _, attitude, _ = integrate(state, at_rest(latitude_deg, 600))
    moved = np.linalg.norm(position[:, -1] - state[0])
    print(f"\nat rest at {latitude_deg} deg: {moved:.2g} m in ten minutes")
    assert moved < 1e-3
    assert attitude[:, -1] == pytest.approx(state[2], abs=1e-11)


def test_a_velocity_error_swings_with_the_schuler_period():
    table = at_rest(0, 5400)
    north_m = integrate(pose_to_ecef((0, 0, 0, 0, 0.01, 0, 0, 0, 0, 0)), table)[0][2]
    period_s = table[np.flatnonzero((north_m[:-1] < 0) & (north_m[1:] >= 0))[0], 0]
    print(f"\nSchuler period at the equator: {period_s / 60:.2f} min")
    meridian_radius_m = 6335439.3
    assert period_s == pytest.approx(2 * np.pi * np.sqrt(meridian_radius_m / somigliana(0)), abs=1)
    assert period_s / 60 == pytest.approx(84.4, abs=0.2)
    assert north_m.max() == pytest.approx(0.01 * period_s / (2 * np.pi), rel=1e-3)


class Coning:
    """The body's z axis sweeps a cone in inertial space, with a closed form for the increments."""

    duration_s, half_angle, frequency = 20.0, np.radians(1), 2 * np.pi * 2

    def attitude(self, time_s):
        phase = self.frequency * time_s
        tilt = self.half_angle * np.column_stack([np.cos(phase), np.sin(phase), 0 * phase])
        earth = Rotation.from_rotvec(np.outer(-EARTH_RATE * time_s, [0, 0, 1]))
        return earth * Rotation.from_rotvec(tilt)

    def states(self, time_s):
        position = np.outer(EQUATOR, np.ones(len(time_s)))
        return position, 0 * position, self.attitude(time_s).as_quat(scalar_first=True).T

    def delta_angles(self, time_s):
        phase, sine = self.frequency * time_s, np.sin(self.half_angle)
        spin = (np.cos(self.half_angle) - 1) * phase
        return np.diff([sine * np.cos(phase), sine * np.sin(phase), spin]).T


@pytest.mark.parametrize("jitter_s", [0, 0.003])
def test_coning(jitter_s):
    cone = Coning()
    time_s = np.arange(2001) / 100 + np.random.default_rng(0).uniform(-1, 1, 2001) * jitter_s
    angles = cone.delta_angles(time_s)
    attitude = integrate(cone.states(time_s[:1]), table_of(time_s, angles, 0 * angles))[2]
    solved = Rotation.from_quat(attitude[:, -1], scalar_first=True)
    error = (solved.inv() * cone.attitude(time_s)[-1]).magnitude()

    # Plain summing drifts at a2 w (w dt)2 / 12; two samples leave (w dt)2 / 5 of that.
    step = cone.frequency * 0.01
    uncorrected = cone.half_angle**2 * cone.frequency * step**2 / 12 * cone.duration_s
    print(f"\nconing, jitter {jitter_s} s: {error / uncorrected:.2%} of the uncorrected drift")
    assert error < (0.05 if jitter_s else 2 * step**2 / 5) * uncorrected


def test_simulated_increments_are_the_true_integrals_under_coning():
    cone = Coning()
    table = in_blocks(cone)[0]
    true = cone.delta_angles(np.arange(2001) / 100)
    coning_term = np.abs(np.cross(true[:-1], true[1:])[:, 2]).max() / 12
    assert np.abs(table[1:, 2:5] - true[1:]).max() < 0.01 * coning_term


def test_sculling():
    """Rolling and pushing sideways in phase rectifies into a mean force of B J1(A)."""
    amplitude, force, frequency = np.radians(1), 10.0, 2 * np.pi * 2
    time_s = np.arange(2001) / 100
    angles = np.outer(np.diff(amplitude * np.sin(frequency * time_s)), [1, 0, 0])
    pushes = np.outer(np.diff(-force / frequency * np.cos(frequency * time_s)), [0, 1, 0])
    state = EQUATOR, (0, 0, 0), (1, 0, 0, 0)
    gained = integrate(state, table_of(time_s, angles, pushes))[3][2].sum()

    error = abs(gained - force * j1(amplitude) * 20)
    step = frequency * 0.01
    uncorrected = amplitude * force * step**2 / 12 * 20
    print(f"\nsculling: {error / uncorrected:.2%} of the uncorrected drift")
    assert error < 2 * step**2 / 5 * uncorrected


def test_against_the_increments_of_python_ins():
    """At height 0 its gravity model is the same as ours."""
    sim = pytest.importorskip("pyins.sim")
    legs = [Leg(duration_s=30), Leg(duration_s=60, turn_deg=120, speed_change_m_s=30)]
    legs += [Leg(duration_s=90, turn_deg=-200), Leg(duration_s=120)]
    trajectory = LegTrajectory(Start(latitude_deg=50, speed_m_s=150, heading_deg=40), legs)
    time_s = np.arange(30001) / 100
    true = trajectory.states(time_s)
    pose = np.transpose(ecef_to_pose(time_s, true))
    pose[:, 1:4] = np.transpose(pymap3d.ecef2geodetic(*true[0]))
    theirs = sim.generate_imu(time_s, pose[:, 1:4], pose[:, 7:], pose[:, 4:7], "increment")[1]
    theirs = table_of(time_s, theirs.to_numpy()[1:, :3], theirs.to_numpy()[1:, 3:])

    summed = np.abs(np.cumsum(in_blocks(trajectory)[0] - theirs, axis=0)).max(axis=0)
    position = integrate([part[:, 0] for part in true], theirs)[0]
    horizontal, vertical = position_errors(position, true[0][:, 1:])
    print(f"\npython-ins: sums within {summed[2:5].max():.2g} rad and {summed[5:].max():.2g} m/s;")
    print(f"its increments close to {horizontal:.2g} m horizontal, {vertical:.2g} m vertical")
    assert summed[2:5].max() < 1e-8
    assert summed[5:].max() < 1e-4
    assert max(horizontal, vertical) < 0.01
