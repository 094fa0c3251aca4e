"""Each linear model against central differences of the nonlinear code that it stands for."""

from unittest import mock

import numpy as np
import pytest
from filterpy.common import van_loan_discretization
from scipy.spatial.transform import Rotation

import gnssins
from gnssins import Reading
from gnssins.base.arrays import new_record
from gnssins.fusion.filter import states as layout
from gnssins.fusion.filter.dynamics import STEP, dense_model, discretize
from gnssins.fusion.filter.feedback import feed_back
from gnssins.fusion.filter.mechanization import mechanize
from gnssins.fusion.navigator import core_of
from gnssins.fusion.output import OUTPUT, describe
from gnssins.gnss.epoch import observations_of
from gnssins.ins.samples import table_of
from tests.studies import Flown, flight

EVERY_TERM = {
    "preset": "tactical",
    "gyro_misalignment_mrad": 0.1,
    "accel_misalignment_mrad": 0.1,
    "gravity_disturbance_ug": 20,
    # The strapdown holds a bias between epochs, where a Gauss-Markov error would decay.
    **{f"{term}_time_s": 1e9 for term in ("gyro_instability", "accel_instability")},
    "gravity_disturbance_time_s": 1e9,
}


@pytest.fixture(scope="module")
def turning():
    """A filter in a turn with every kind of state, and the measurements that come next."""
    gnss = {"gnss.constellations": ["gps", "galileo"], "gnss.lever_arm_m": [3.0, -1.0, -2.0]}
    flown = Flown(flight(imu=EVERY_TERM, **gnss))
    navigator = flown.navigator()
    for frame, _ in zip(flown.frames(), range(2300), strict=False):
        navigator.step(frame)
    return core_of(navigator).estimator, flown.measurements


def displaced(state, errors):
    moved = np.array([state])[0]
    feed_back(moved, errors[np.newaxis].copy())
    return moved


def differences(state, function, steps=None):
    """The derivative of a function of the state by each error; errors are in the columns."""
    if steps is None:
        steps = np.full(state["count"], 1.0)
        steps[layout.ATTITUDE : state["inertial_count"]] = 1e-4
        steps[: layout.VELOCITY] = 100.0
    return np.transpose(
        [
            (function(displaced(state, step)) - function(displaced(state, -step)))
            / (2 * step.sum())
            for step in np.diag(steps)
        ]
    )


def attitude(state):
    return Rotation.from_quat(state["body_to_ecef"], scalar_first=True)


def test_the_transition_over_a_second_of_a_turn(turning):
    estimator, measurements = turning
    samples = table_of(measurements.imu[2300:2400])
    nominal = np.array([estimator.filter.state])[0]
    mechanize(nominal, samples, 0, 24.0)

    def errors_after(state):
        mechanize(state, samples, 0, 24.0)
        linear = [state[name] - nominal[name] for name in ("position_ecef_m", "velocity_ecef_m_s")]
        return np.concatenate([*linear, (attitude(state) * attitude(nominal).inv()).as_rotvec()])

    expected = differences(estimator.filter.state, errors_after)
    step = new_record(STEP)
    discretize(np.array([nominal])[0], step, np.zeros((1, 9, 9)))
    transition = dense_model(step)[0][:9]
    assert nominal["inertial_count"] == layout.MAX_INERTIAL_STATES
    # Each 3 x 3 block is held to its own size, the identity taken out, so that gravity's gradient
    # and the Coriolis term are checked too. The gradient is that of a point mass: 0.5 % off.
    for rows in range(0, 9, 3):
        for columns in range(0, nominal["inertial_count"], 3):
            block = np.s_[rows : rows + 3, columns : columns + 3]
            size = np.abs((expected - np.eye(*expected.shape))[block]).max()
            assert np.abs(transition - expected)[block].max() <= 0.02 * size + 1e-9, block


def sense_the_same_rate(state, nominal):
    """Correct the latest gyro sample by the errors of a displaced state."""
    interval_s = nominal["last_interval_s"]
    sensed = np.linalg.solve(nominal["coupling_inverse"][0], nominal["last_angle_rad"])
    sensed += interval_s * (nominal["bias"][0] - state["bias"][0])
    state["last_angle_rad"] = state["coupling_inverse"][0] @ sensed


def test_range_doppler_and_baro_rows(turning):
    estimator, measurements = turning
    kalman, observations = estimator.filter, observations_of(measurements.gnss[23])
    sights = estimator._front.open(23.0, observations, kalman.state)
    kalman.state["rate_slope_rad_s2"] = 0.0

    def rows_of(state):
        sense_the_same_rate(state, kalman.state)
        with mock.patch.object(kalman, "state", state):
            ranges = estimator._gnss.rows(observations, sights).copy()
            return np.concatenate([ranges, estimator._sources.rows(Reading(23, "baro", [3000]))])

    expected = -differences(kalman.state, lambda state: rows_of(state)["residual"])
    jacobian = rows_of(np.array([kalman.state])[0])["jacobian"][:, : kalman.state["count"]]
    assert len(jacobian) == 2 * len(observations) + 1
    # A range is rounded to 4e-9 m, which over the attitude's step is 4e-5; the Earth's turn during
    # the light time, 5e-6 rad, is no part of the Jacobian.
    np.testing.assert_allclose(jacobian, expected, atol=5e-4, rtol=1e-3)
    rates = np.s_[len(observations) : -1, :3]
    np.testing.assert_allclose(jacobian[rates], expected[rates], atol=2e-8)


def test_the_sigmas_of_the_euler_angles(turning):
    estimator = turning[0]
    outputs = estimator_outputs(estimator, None)
    slopes = differences(
        estimator.filter.state, lambda state: describe(estimator_outputs(estimator, state))[0, 7:10]
    )[:, 6:9]
    expected = np.sqrt(np.diag(slopes @ outputs["covariance"][0, 6:, 6:] @ slopes.T))
    np.testing.assert_allclose(describe(outputs)[0, -3:], expected, rtol=1e-6)


def estimator_outputs(estimator, state):
    outputs = np.zeros(1, OUTPUT)
    estimator.write(outputs, 0, state)
    return outputs


def test_process_noise_matches_van_loan():
    flown = Flown(flight(imu={"preset": "ahrs", "gyro_noise_deg_rt_h": 1.0}))
    kalman = core_of(flown.navigator()).estimator.filter
    state, step = kalman.state, new_record(STEP)
    mechanize(state, table_of(flown.measurements.imu), 0, 1.0)
    discretize(state, step, np.zeros((1, 9, 9)))

    dynamics = np.zeros((11, 11))
    dynamics[0:3, 3:6], dynamics[9, 10] = np.eye(3), 1.0
    dynamics[3:6, 6:9] = np.cross(np.eye(3), step["force_ecef_m_s2"]).T
    tcxo = 299792458 * np.sqrt([2e-19 / 2, 2 * np.pi**2 * 2e-20])
    densities = np.r_[np.repeat([0.0, 0.03 / 60, np.radians(1.0) / 60], 3), tcxo]
    expected = van_loan_discretization(dynamics, np.diag(densities), 1.0)[1]

    states = [*range(9), kalman.index("clock.offset"), kalman.index("clock.drift")]
    noise = dense_model(step)[1][np.ix_(states, states)]
    np.testing.assert_allclose(noise, expected, rtol=1e-8, atol=1e-16)


@pytest.fixture(scope="module")
def aircraft():
    """A loose filter in a climbing turn, with every state of its other sensors."""
    keys = {
        "leg": [{"duration_s": 40, "turn_deg": 150, "climb_m": 150}],
        "phase": [],
        "imu.rate_hz": 10,
        "gnss.lever_arm_m": [3.0, -1.0, -2.0],
        "baro": {"correlated_error_m": 5, "bias_m": 30, "scale_ppm": 2e4},
        "air_data": {"kind": "indicated", "sideslip_bias_deg": 2},
        "magnetometer": {"scale_ppm": 5e4, "correlated_error_nt": 300, "declination_deg": 1},
    }
    flown = Flown(gnssins.load("outage-air-data", keys))
    navigator = flown.navigator("loose")
    navigator.step(flown.measurements)
    return core_of(navigator).estimator


@pytest.mark.parametrize("source", ["baro", "air_data", "magnetometer", "fix"])
def test_the_rows_of_an_aircraft_s_sensors(aircraft, source):
    kalman = aircraft.filter
    kalman.state["rate_slope_rad_s2"] = 0.0

    def rows_of(state, values):
        sense_the_same_rate(state, kalman.state)
        with mock.patch.object(kalman, "state", state):
            if source == "fix":
                return aircraft._refused_rows().copy()
            return aircraft._sources.rows(Reading(40, source, np.array(values))).copy()

    values = {"air_data": [55.0, 0.0], "magnetometer": [0.0] * 3}.get(source, [1600.0])
    if source == "air_data":  # its rows are linearized about readings that fit, with no sideslip
        values[1] = np.degrees(kalman.state["estimate"][kalman.index("air_data.sideslip_rad")])
        rows = rows_of(np.array([kalman.state])[0], values)
        wind = [kalman.index(f"air_data.wind_{to}_m_s") for to in ("north", "east")]
        kalman.state["estimate"][wind] += np.linalg.solve(
            rows["jacobian"][:, wind], rows["residual"]
        )

    # The field is held within a kilometre, and the Jacobian knows nothing of its gradient.
    count, first = kalman.state["count"], 3 * (source == "magnetometer")
    steps = np.where(np.arange(count) < 3, 1.0, 1e-4)
    expected = -differences(kalman.state, lambda state: rows_of(state, values)["residual"], steps)
    jacobian = rows_of(np.array([kalman.state])[0], values)["jacobian"][:, :count]
    assert len(jacobian) == {"baro": 1, "air_data": 2, "magnetometer": 3, "fix": 6}[source]
    scale = np.abs(expected).max(axis=0)
    wrong = (np.abs(jacobian - expected) > 2e-3 * scale + 5e-4)[:, first:]
    assert not [(row, kalman.names[first + k]) for row, k in np.argwhere(wrong)]
