"""The filter's state: the strapdown solution, and the layout of its error vector.

An error is the truth minus the estimate. The first nine are position, velocity and attitude in
ECEF axes, where the true attitude is the estimate turned by the attitude error. The IMU's errors
complete the inertial block. The slots after it are taken and freed by the aiding sources.

Each state has a name, ``block.member``, such as ``gyro_bias.x`` or ``range_error.G05``.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gnssins.base.arrays import Record, new_record
from gnssins.base.jit import formula
from gnssins.base.units import MICRO_G
from gnssins.geo.pose import EcefState
from gnssins.geo.rotations import from_rotation_vector, multiply, quaternion, store_quaternion
from gnssins.geo.vectors import add, store, vector
from gnssins.ins.settings import ImuErrors, accel_errors, gyro_errors

POSITION, VELOCITY, ATTITUDE, GYRO_BIAS, ACCEL_BIAS = 0, 3, 6, 9, 12
NAVIGATION_STATES = 9
MAX_INERTIAL_STATES = 42  # the above, instabilities, both triads' matrices, and gravity
MAX_STATES = 160
FREE = ""  # the name of a slot that nobody holds

# What an inertial state stands for. Its subject is an axis.
NAVIGATION, GYRO, ACCEL, GRAVITY = range(4)
# An IMU error is multiplied by the input along its `driver` axis, or by nothing if it is a bias.
BIAS = -1

_AXES = "xyz"
_Layout = Iterator[tuple[str, dict[str, float]]]  # each state's name, and its fields

_STRAPDOWN = np.dtype(
    [
        ("time_s", np.float64),
        ("position_ecef_m", np.float64, 3),  # of the IMU
        ("velocity_ecef_m_s", np.float64, 3),
        ("body_to_ecef", np.float64, 4),
        # The latest corrected increment.
        ("last_interval_s", np.float64),
        ("last_angle_rad", np.float64, 3),
        ("last_velocity_m_s", np.float64, 3),
        # The rate's change since the sample before, and when the latest one was half over.
        ("rate_slope_rad_s2", np.float64, 3),
        ("last_middle_s", np.float64),
        # The estimated IMU errors, gathered in the form that corrects a sample; gyros first.
        ("bias", np.float64, (2, 3)),
        ("coupling_inverse", np.float64, (2, 3, 3)),
        ("disturbance_ecef_m_s2", np.float64, 3),
        # Sums over the samples that the transition has not yet taken in.
        ("segment_s", np.float64),
        ("segment_angle_rad", np.float64, 3),
        ("segment_velocity_m_s", np.float64, 3),
        ("segment_force_ecef_m_s", np.float64, 3),
        # What has happened since the covariance last moved.
        ("covariance_time_s", np.float64),
        ("force_ecef_m_s", np.float64, 3),
        # As of its last move; see ``heading``.
        ("heading_variance", np.float64),
        ("steady_force_ecef_m_s2", np.float64, 3),  # the level part, smoothed
        # The corrections of the nine navigation errors: those of the latest instant, and all.
        ("correction_time_s", np.float64),
        ("last_correction", np.float64, NAVIGATION_STATES),
        ("total_correction", np.float64, NAVIGATION_STATES),
    ]
)
STRAPDOWN_FIELDS = _STRAPDOWN.names or ()

# How each state changes, with its estimate, and their values in a free slot.
PROCESS_FIELDS = {
    "estimate": 0.0,
    "sigma": 0.0,  # at the start; for a Gauss-Markov state, always
    "time_constant_s": math.inf,  # infinite for a constant or a random walk
    "noise_density": 0.0,  # variance per second
    "kept_s": math.inf,  # it is dropped so long after it was last seen
    "last_seen_s": 0.0,
}
NO_RATE = 0

STATE = np.dtype(
    [
        *_STRAPDOWN.descr,
        ("count", np.int64),
        *((name, np.float64, MAX_STATES) for name in PROCESS_FIELDS),
        ("rate", np.int64, MAX_STATES),  # the state that is this one's rate of change
        # The inertial block.
        ("inertial_count", np.int64),
        ("has_coupling", np.int64),
        # Above these variances the heading is doubtful, and too wide for a small angle.
        ("doubtful_heading_rad2", np.float64),
        ("wide_heading_rad2", np.float64),
        ("kind", np.int64, MAX_INERTIAL_STATES),
        ("subject", np.int64, MAX_INERTIAL_STATES),
        ("driver", np.int64, MAX_INERTIAL_STATES),
        # Since the covariance last moved; transposed.
        ("transition", np.float64, (MAX_INERTIAL_STATES, NAVIGATION_STATES)),
    ]
)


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
def displaced(ecef: EcefState, errors: Any) -> EcefState:
    """A state with the first nine errors added."""
    turned = multiply(from_rotation_vector(vector(errors, ATTITUDE)), ecef[2])
    return add(ecef[0], vector(errors, POSITION)), add(ecef[1], vector(errors, VELOCITY)), turned


def new_state(imu: ImuErrors) -> tuple[Record, tuple[str, ...]]:
    """A state with an inertial block for the errors that this IMU has, and the block's names."""
    state = new_record(STATE)
    for name, value in PROCESS_FIELDS.items():
        state[name] = value
    state["driver"] = BIAS
    state["doubtful_heading_rad2"] = state["wide_heading_rad2"] = math.inf
    state["coupling_inverse"] = np.eye(3)
    state["transition"][:NAVIGATION_STATES] = np.eye(NAVIGATION_STATES)
    layout = dict(_inertial_block(imu))
    for index, fields in enumerate(layout.values()):
        for name, value in fields.items():
            state[name][index] = value
    state["count"] = state["inertial_count"] = len(layout)
    state["has_coupling"] = (state["driver"] != BIAS).any()
    return state, tuple(layout)


def _inertial_block(imu: ImuErrors) -> _Layout:
    gyro, accel = gyro_errors(imu), accel_errors(imu)
    triads = ("gyro", GYRO, gyro), ("accel", ACCEL, accel)
    yield from _axes("position", NAVIGATION)
    yield from _axes("velocity", NAVIGATION, noise_density=accel.noise_density**2)
    yield from _axes("attitude", NAVIGATION, noise_density=gyro.noise_density**2)
    for name, kind, triad in triads:
        walk = triad.walk_density**2
        yield from _axes(f"{name}_bias", kind, sigma=triad.bias, noise_density=walk)
    for name, kind, triad in triads:
        if sigma := triad.instability:
            time_s = triad.instability_time_s
            yield from _axes(f"{name}_instability", kind, sigma=sigma, time_constant_s=time_s)
        for axis, driver in np.ndindex(3, 3):
            if sigma := triad.scale if axis == driver else triad.misalignment_rad:
                fields = {"kind": kind, "subject": axis, "driver": driver, "sigma": sigma}
                yield f"{name}_coupling.{_AXES[axis]}{_AXES[driver]}", fields
    if sigma := imu.gravity_disturbance_ug * MICRO_G:
        time_s = imu.gravity_disturbance_time_s
        yield from _axes("gravity", GRAVITY, sigma=sigma, time_constant_s=time_s)


def _axes(block: str, kind: int, **fields: float) -> _Layout:
    for axis, letter in enumerate(_AXES):
        yield f"{block}.{letter}", {"kind": kind, "subject": axis, **fields}
