"""The filter's state: the strapdown solution, and the layout of its error vector.

An error is the truth minus the estimate. The first nine are position, velocity and attitude in
ECEF axes, where the true attitude is the estimate turned by the attitude error. The IMU's errors
follow, then the clock and the baro, then slots that satellites and constellations take and free.
"""

import math

import numpy as np

from gnssins.base.arrays import Floats, Record, new_record
from gnssins.base.jit import formula
from gnssins.base.units import MICRO_G
from gnssins.fusion.settings import BaroSettings
from gnssins.geo.pose import EcefState
from gnssins.geo.rotations import quaternion, store_quaternion
from gnssins.geo.vectors import store, vector
from gnssins.gnss.settings import GnssErrors, clock_densities
from gnssins.ins.settings import ImuErrors, TriadErrors, accel_errors, gyro_errors

POSITION, VELOCITY, ATTITUDE, GYRO_BIAS, ACCEL_BIAS = 0, 3, 6, 9, 12
NAVIGATION_STATES = 9
MAX_INERTIAL_STATES = 42  # the above, instabilities, both triads' matrices, and gravity
MAX_STATES = 128

# What a state stands for. Its subject is an axis, a system or a satellite.
FREE, NAVIGATION, GYRO, ACCEL, GRAVITY, CLOCK, BARO_ERROR, SYSTEM_OFFSET, RANGE_ERROR = range(9)
MOUNTING = 9  # of the IMU in a road vehicle
# An IMU error is multiplied by the input along its `driver` axis, or by nothing if it is a bias.
BIAS = -1

STATE = np.dtype(
    [
        ("time_s", np.float64),
        ("position_ecef_m", np.float64, 3),  # of the IMU
        ("velocity_ecef_m_s", np.float64, 3),
        ("body_to_ecef", np.float64, 4),
        # The latest corrected increment.
        ("last_interval_s", np.float64),
        ("last_angle_rad", np.float64, 3),
        ("last_velocity_m_s", np.float64, 3),
        # The estimated IMU errors, gathered in the form that corrects a sample; gyros first.
        ("bias", np.float64, (2, 3)),
        ("coupling_inverse", np.float64, (2, 3, 3)),
        ("has_coupling", np.int64),
        ("disturbance_ecef_m_s2", np.float64, 3),
        # Sums over the samples that the transition has not yet taken in.
        ("segment_s", np.float64),
        ("segment_angle_rad", np.float64, 3),
        ("segment_velocity_m_s", np.float64, 3),
        ("segment_force_ecef_m_s", np.float64, 3),
        # What has happened since the covariance last moved.
        ("covariance_time_s", np.float64),
        ("force_ecef_m_s", np.float64, 3),
        ("transition", np.float64, (MAX_INERTIAL_STATES, NAVIGATION_STATES)),  # transposed
        # The corrections of the nine navigation errors: those of the latest instant, and all.
        ("correction_time_s", np.float64),
        ("last_correction", np.float64, NAVIGATION_STATES),
        ("total_correction", np.float64, NAVIGATION_STATES),
        # The layout, an element for each state.
        ("count", np.int64),
        ("clock", np.int64),  # the clock offset's index, which follows the last inertial state
        ("kind", np.int64, MAX_STATES),
        ("subject", np.int64, MAX_STATES),
        ("driver", np.int64, MAX_STATES),
        ("estimate", np.float64, MAX_STATES),
        ("sigma", np.float64, MAX_STATES),  # at the start; for a Gauss-Markov state, always
        ("time_constant_s", np.float64, MAX_STATES),  # infinite for a constant
        ("noise_density", np.float64, MAX_STATES),  # variance per second
        ("last_seen_s", np.float64, MAX_STATES),
        ("clock_found", np.int64),
        ("reference_system", np.int64),  # whose time the clock keeps; -1 before the first epoch
    ]
)

# From the clock offset's index.
DRIFT, BARO_STATE = 1, 2


@formula
def ecef_state(state: Record) -> EcefState:
    return (
        vector(state["position_ecef_m"]),
        vector(state["velocity_ecef_m_s"]),
        quaternion(state["body_to_ecef"]),
    )


@formula
def store_ecef_state(state: Record, ecef: EcefState) -> None:
    store(state["position_ecef_m"], ecef[0])
    store(state["velocity_ecef_m_s"], ecef[1])
    store_quaternion(state["body_to_ecef"], ecef[2])


@formula
def find_state(state: Record, kind: int, subject: int) -> int:
    """The index of a state among the slots, or -1."""
    for index in range(state.clock, state.count):
        if state.kind[index] == kind and state.subject[index] == subject:
            return index
    return -1


def new_state(imu: ImuErrors, gnss: GnssErrors, baro: BaroSettings | None) -> Record:
    """A state laid out for the errors that these sensors are assumed to have."""
    state = new_record(STATE)
    state["reference_system"] = -1
    state["time_constant_s"] = math.inf
    state["driver"] = BIAS
    state["coupling_inverse"] = np.eye(3)
    state["transition"][:NAVIGATION_STATES] = np.eye(NAVIGATION_STATES)

    triads = {GYRO: gyro_errors(imu), ACCEL: accel_errors(imu)}
    _append_axes(state, NAVIGATION)
    _append_axes(state, NAVIGATION, noise_density=triads[ACCEL].noise_density ** 2)
    _append_axes(state, NAVIGATION, noise_density=triads[GYRO].noise_density ** 2)
    for kind, triad in triads.items():
        _append_axes(state, kind, sigma=triad.bias, noise_density=triad.walk_density**2)
    for kind, triad in triads.items():
        _append_optional_states(state, kind, triad)
    if imu.gravity_disturbance_ug:
        sigma = imu.gravity_disturbance_ug * MICRO_G
        _append_axes(state, GRAVITY, sigma=sigma, time_constant_s=imu.gravity_disturbance_time_s)

    state["clock"] = state["count"]
    for subject, density in enumerate(clock_densities(gnss)):
        _append(state, CLOCK, subject, noise_density=density)
    baro = baro or BaroSettings()
    _append(
        state,
        BARO_ERROR,
        0,
        sigma=baro.correlated_error_m,
        time_constant_s=baro.correlated_error_time_s,
    )
    return state


def prior_variances(state: Record) -> Floats:
    """The variance of every state before any measurement; zero for navigation and clock."""
    return state["sigma"][: state["count"]] ** 2


def _append_optional_states(state: Record, kind: int, triad: TriadErrors) -> None:
    if triad.instability:
        _append_axes(state, kind, sigma=triad.instability, time_constant_s=triad.instability_time_s)
    for axis, driver in np.ndindex(3, 3):
        if sigma := triad.scale if axis == driver else triad.misalignment_rad:
            _append(state, kind, axis, driver=driver, sigma=sigma)
            state["has_coupling"] = 1


def _append_axes(state: Record, kind: int, **fields: float) -> None:
    for axis in range(3):
        _append(state, kind, axis, **fields)


def _append(state: Record, kind: int, subject: int, **fields: float) -> None:
    for name, value in {"kind": kind, "subject": subject, **fields}.items():
        state[name][state["count"]] = value
    state["count"] += 1
