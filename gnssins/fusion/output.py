"""A solution as one record, and its conversion to the quantities that users read."""

import math

import numpy as np

from gnssins.base.arrays import Bools, Floats, Record, Records, new_record
from gnssins.base.jit import formula, kernel
from gnssins.base.units import DEG
from gnssins.fusion.doubts import VOIDS_THE_LEVEL
from gnssins.fusion.filter.kalman import variance_along
from gnssins.fusion.filter.mechanization import point_offset
from gnssins.fusion.filter.states import (
    ACCEL,
    ATTITUDE,
    BIAS,
    GRAVITY,
    NAVIGATION_STATES,
    POSITION,
    VELOCITY,
    ecef_state,
    store_ecef_state,
)
from gnssins.geo.earth import local_frame, ned_to_ecef
from gnssins.geo.pose import POSE_FIELDS, ecef_to_pose
from gnssins.geo.rotations import rotate
from gnssins.geo.vectors import (
    Vector,
    add,
    add_scaled,
    axis,
    cross,
    dot,
    scale,
    store,
    subtract,
    vector,
)
from gnssins.integrity.detectors.records import PASSED, UNAVAILABLE

# The numbers in a status stand for these words; those of RAIM are its own.
MODES = ("aligning", "aided", "coasting")
IMU_STATUSES = ("unavailable", "passed", "fault")
SPOOFING_STATUSES = ("unavailable", "passed", "refusing")
ALIGNING, AIDED, COASTING = range(3)
FAULT = REFUSING = 2

STATUS = np.dtype(
    [
        ("aligning", np.int64),
        ("aided", np.int64),  # ever
        ("last_aiding_s", np.float64),  # the start, before any
        ("last_epoch_s", np.float64),
        ("satellites_used", np.int64),
        ("is_fixed", np.int64),  # the latest epoch gave the whole position
        ("innovation_square", np.float64),  # of the latest epoch, normalized
        ("innovation_count", np.int64),
        ("raim", np.int64),
        ("raim_statistic", np.float64),
        ("raim_threshold", np.float64),
        ("imu", np.int64),
        ("imu_statistic", np.float64),
        ("imu_threshold", np.float64),
        ("spoofing", np.int64),
        ("spoofing_statistic", np.float64),
        ("spoofing_threshold", np.float64),
        ("refused_ecef_m", np.float64, 3),  # the latest refused fix, less the solution
        ("horizontal_protection_m", np.float64),  # infinite where there is no bound
        ("vertical_protection_m", np.float64),
        ("alert", np.int64),
        ("doubts", np.int64),  # see ``doubts``
        ("troubled", np.int64),  # lately the receiver's data have not fitted each other
        # The measured variances of the white noise over the assumed ones; zero unless clearly more.
        ("range_noise_ratio", np.float64),
        ("rate_noise_ratio", np.float64),
        ("wind_m_s", np.float64, 2),  # to the north and the east, as of the latest air data
    ]
)

# What turns a state into an output: the IMU's place, and how long an epoch counts as current.
VIEW = np.dtype([("offset_m", np.float64, 3), ("timeout_s", np.float64), ("protected", np.int64)])

OUTPUT = np.dtype(
    [
        ("time_s", np.float64),
        ("position_ecef_m", np.float64, 3),  # of the point that poses describe
        ("velocity_ecef_m_s", np.float64, 3),
        ("body_to_ecef", np.float64, 4),
        ("covariance", np.float64, (NAVIGATION_STATES, NAVIGATION_STATES)),
        ("bias", np.float64, (2, 3)),  # gyros in rad/s, then accelerometers in m/s2
        ("bias_variance", np.float64, (2, 3)),
        ("correction", np.float64, NAVIGATION_STATES),
        ("correction_time_s", np.float64),
        ("mode", np.int64),
        ("status", STATUS),
    ]
)

SIGMA_FIELDS = (
    *("north_sigma_m", "east_sigma_m", "down_sigma_m"),
    *("north_sigma_m_s", "east_sigma_m_s", "down_sigma_m_s"),
    *("roll_sigma_deg", "pitch_sigma_deg", "heading_sigma_deg"),
)
DESCRIPTION_FIELDS = POSE_FIELDS + SIGMA_FIELDS
_SIGMAS = len(POSE_FIELDS)


@formula
def set_doubt(status: Record, doubt: int, present: bool) -> None:
    status["doubts"] = status["doubts"] | doubt if present else status["doubts"] & ~doubt


@kernel
def replace_doubts(status: Record, judged: int, present: int) -> int:
    """Of the ``judged`` doubts, leave only those ``present``. Returns all that there are."""
    status.doubts = status.doubts & ~judged | present
    return int(status.doubts)


def new_status(time_s: float) -> Record:
    status = new_record(STATUS)
    status["last_aiding_s"] = status["last_epoch_s"] = time_s
    status["horizontal_protection_m"] = status["vertical_protection_m"] = math.inf
    return status


@kernel
def write_output(
    state: Record, covariance: Floats, status: Record, view: Record, outputs: Records, row: int
) -> None:
    output = outputs[row]
    position, velocity, body_to_ecef = ecef_state(state)
    arm, swing = point_offset(state, vector(view.offset_m))
    store_ecef_state(output, (subtract(position, arm), subtract(velocity, swing), body_to_ecef))
    output.time_s, output.correction_time_s = state.time_s, state.correction_time_s
    for i in range(NAVIGATION_STATES):
        output.correction[i] = state.last_correction[i]
        for j in range(NAVIGATION_STATES):
            output.covariance[i, j] = covariance[0, i, j]
    if dot(arm, arm) > 0.0:
        move_covariance(output.covariance, POSITION, scale(-1.0, arm))
        move_covariance(output.covariance, VELOCITY, scale(-1.0, swing))
    _write_biases(state, covariance, output)

    output.status = status
    if status.doubts & VOIDS_THE_LEVEL:
        output.status.horizontal_protection_m = output.status.vertical_protection_m = math.inf
        output.status.alert = view.protected
    fresh = status.aided and state.time_s - status.last_aiding_s <= view.timeout_s
    output.mode = ALIGNING if status.aligning else AIDED if fresh else COASTING
    if state.time_s - status.last_epoch_s > view.timeout_s:
        output.status.satellites_used = 0
        output.status.raim = UNAVAILABLE
        if status.imu == PASSED:
            output.status.imu = UNAVAILABLE
        if status.spoofing == PASSED:
            output.status.spoofing = UNAVAILABLE


@formula
def move_covariance(covariance: Floats, first: int, arm: Vector) -> None:
    """Make three errors from ``first`` on those of a point on an arm that the attitude turns."""
    for j in range(NAVIGATION_STATES):
        turn = covariance[ATTITUDE, j], covariance[ATTITUDE + 1, j], covariance[ATTITUDE + 2, j]
        for i, moved in enumerate(cross(turn, arm)):
            covariance[first + i, j] += moved
    for i in range(NAVIGATION_STATES):
        line = covariance[i]
        store(line, add(vector(line, first), cross(vector(line, ATTITUDE), arm)), first)


@formula
def _write_biases(state: Record, covariance: Floats, output: Record) -> None:
    """A sensor's bias is the sum of its turn-on and its Gauss-Markov state."""
    for triad in range(2):
        store(output.bias[triad], vector(state.bias[triad]))
        store(output.bias_variance[triad], (0.0, 0.0, 0.0))
    for i in range(NAVIGATION_STATES, state.inertial_count):
        kind, subject = state.kind[i], state.subject[i]
        if kind != GRAVITY and state.driver[i] == BIAS:
            for j in range(NAVIGATION_STATES, state.inertial_count):
                if (
                    state.kind[j] == kind
                    and state.subject[j] == subject
                    and state.driver[j] == BIAS
                ):
                    output.bias_variance[int(kind == ACCEL), subject] += covariance[0, i, j]


def is_finite(outputs: Records) -> Bools:
    """Those of a solution that has diverged are not."""
    finite: Bools = np.isfinite(outputs["time_s"] + outputs["covariance"].sum(axis=(1, 2)))
    return finite


def describe(outputs: Records) -> Floats:
    """The ``DESCRIPTION_FIELDS`` of each output; shape (n, 19)."""
    table = np.empty((len(outputs), len(DESCRIPTION_FIELDS)))
    _describe(outputs, table)
    return table


@kernel
def _describe(outputs: Records, table: Floats) -> None:
    for row in range(len(outputs)):
        output, line = outputs[row], table[row]
        pose = ecef_to_pose(output.time_s, ecef_state(output))
        for column in range(_SIGMAS):
            line[column] = pose[column]
        frame = ned_to_ecef(pose[1] * DEG, pose[2] * DEG)
        euler_axes = _euler_gradients(pose[8] * DEG, pose[9] * DEG)
        for k in range(3):
            direction = rotate(frame, axis(k))
            for first in (POSITION, VELOCITY):
                variance = variance_along(output.covariance, first, direction)
                line[_SIGMAS + first + k] = math.sqrt(variance)
            variance = variance_along(output.covariance, ATTITUDE, rotate(frame, euler_axes[k]))
            line[_SIGMAS + ATTITUDE + k] = min(math.sqrt(variance) / DEG, 180.0)


def ned_axes(outputs: Records) -> Floats:
    """The matrix that takes the first output's nine errors from ECEF to north, east and down."""
    axes = np.zeros((NAVIGATION_STATES, NAVIGATION_STATES))
    _write_axes(outputs, axes)
    return axes


@kernel
def _write_axes(outputs: Records, axes: Floats) -> None:
    frame = local_frame(vector(outputs[0].position_ecef_m))
    for k in range(3):
        for first in (POSITION, VELOCITY, ATTITUDE):
            store(axes[first + k], rotate(frame, axis(k)), first)


@formula
def _euler_gradients(pitch_rad: float, heading_rad: float) -> tuple[Vector, Vector, Vector]:
    """The change of roll, pitch and heading per small turn about north, east and down."""
    cosine, sine = math.cos(heading_rad), math.sin(heading_rad)
    by_roll = scale(1.0 / math.cos(pitch_rad), (cosine, sine, 0.0))
    return by_roll, (-sine, cosine, 0.0), add_scaled(axis(2), math.sin(pitch_rad), by_roll)
