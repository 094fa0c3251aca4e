"""Setting a navigator's outputs against the truth. Only this side of a study ever sees both."""

from typing import Any

import numpy as np

from gnssins.base.arrays import Bools, Floats, Records
from gnssins.base.units import DEG
from gnssins.fusion.filter.states import ATTITUDE, NAVIGATION_STATES, VELOCITY
from gnssins.fusion.output import ALIGNING
from gnssins.geo.earth import ecef_to_geodetic, local_frame
from gnssins.geo.pose import EcefState
from gnssins.geo.rotations import Quaternion, inverse, multiply, rotate, to_rotation_vector

# The squared errors of velocity, tilt and heading, and the variances that the filter predicts.
MOTION_SQUARES = ("velocity_m2_s2", "tilt_rad2", "heading_rad2")
MOTION_VARIANCES = ("velocity_variance_m2_s2", "tilt_variance_rad2", "heading_variance_rad2")
MOTION_COLUMNS = ("velocity_rms_m_s", "tilt_rms_deg", "heading_rms_deg")
MOTION_SIGMA_COLUMNS = ("velocity_sigma_m_s", "tilt_sigma_deg", "heading_sigma_deg")

# One solution at one epoch of one run.
SCORE = np.dtype(
    [
        ("valid", np.bool_),  # there is a solution
        ("horizontal_m", np.float64),
        ("vertical_m", np.float64),  # its size
        ("horizontal_variance_m2", np.float64),  # as the filter predicts them
        ("vertical_variance_m2", np.float64),
        *((name, np.float64) for name in (*MOTION_SQUARES, *MOTION_VARIANCES)),
        ("nees", np.float64),  # the normalized estimation error squared, per degree of freedom
        ("innovation_square", np.float64),
        ("innovation_count", np.float64),
        ("satellites_used", np.float64),
        ("horizontal_protection_m", np.float64),
        ("vertical_protection_m", np.float64),
        ("alert", np.bool_),
    ]
)

# With perfect sensors the covariance is zero, and the mechanization's own error is not.
_LEAST_VARIANCES = np.repeat([1e-6, 1e-10, 1e-18], 3)


def nees_states(solution: str) -> int:
    """The receiver alone has no attitude, and no velocity without Doppler."""
    return 3 if solution == "gnss" else NAVIGATION_STATES


def has_solution(outputs: Records, solution: str) -> Bools:
    if solution == "gnss":
        return outputs["status"]["is_fixed"] != 0
    return outputs["mode"] != ALIGNING


def truth_for(solution: str, truth: EcefState, settings: Any) -> EcefState:
    """The receiver alone knows no attitude, so its position is the antenna's."""
    if solution != "gnss":
        return truth
    arm = rotate(truth[2], np.add(settings.imu.offset_m, settings.gnss.lever_arm_m))
    return truth[0] + arm, truth[1], truth[2]


def position_errors_ned(outputs: Records, position_ecef_m: Floats) -> Floats:
    """The solution minus the truth; shape (3, n).

    Down is the difference of the heights, so that the Earth's curvature is no vertical error.
    """
    own_m = outputs["position_ecef_m"].T
    north_m, east_m, _ = rotate(inverse(local_frame(position_ecef_m)), own_m - position_ecef_m)
    down_m = ecef_to_geodetic(position_ecef_m)[2] - ecef_to_geodetic(own_m)[2]
    return np.array([north_m, east_m, down_m])


def score(outputs: Records, truth: EcefState, solution: str) -> Records:
    """The ``SCORE`` of each output; the truth's parts have shapes (3, n), (3, n) and (4, n)."""
    scores = np.zeros(len(outputs), SCORE)
    scores["valid"] = has_solution(outputs, solution)
    for name in SCORE.names[SCORE.names.index("innovation_square") :]:  # type: ignore[union-attr,index]
        scores[name] = outputs["status"][name]

    turn = multiply(truth[2], inverse(outputs["body_to_ecef"].T))
    position_m = truth[0] - outputs["position_ecef_m"].T
    velocity_m_s = truth[1] - outputs["velocity_ecef_m_s"].T
    errors = np.concatenate([position_m, velocity_m_s, to_rotation_vector(turn)]).T
    north_m, east_m, down_m = position_errors_ned(outputs, truth[0])
    scores["horizontal_m"], scores["vertical_m"] = np.hypot(north_m, east_m), np.abs(down_m)
    down = np.array(rotate(local_frame(outputs["position_ecef_m"].T), (0.0, 0.0, 1.0)))
    scores["horizontal_variance_m2"], scores["vertical_variance_m2"] = split_variance(
        outputs["covariance"], down.T
    )
    squares = (velocity_m_s**2).sum(axis=0), *turn_squares(turn, down)
    variances = motion_variances(outputs["covariance"], down.T)
    for name, values in zip(MOTION_SQUARES + MOTION_VARIANCES, squares + variances, strict=True):
        scores[name] = values

    count = nees_states(solution)
    covariance = outputs["covariance"][:, :count, :count] + np.diag(_LEAST_VARIANCES[:count])
    whitened = np.linalg.solve(covariance, errors[:, :count, np.newaxis])[..., 0]
    scores["nees"] = (whitened * errors[:, :count]).sum(axis=1) / count
    return scores


def split_variance(covariance: Floats, down_ecef: Floats) -> tuple[Floats, Floats]:
    """The horizontal and the vertical variance of covariances that begin with an ECEF position."""
    position = covariance[..., :3, :3]
    vertical = np.maximum(np.einsum("...i,...ij,...j", down_ecef, position, down_ecef), 0.0)
    return np.maximum(np.einsum("...ii", position) - vertical, 0.0), vertical


def motion_variances(covariance: Floats, down_ecef: Floats) -> tuple[Floats, Floats, Floats]:
    """Of the velocity in m2/s2, and of tilt and heading in rad2.

    ``covariance`` is of position, velocity and attitude in ECEF, with shape (..., 9, 9), and
    ``down_ecef`` has shape (..., 3). Velocity and tilt are sums over their three and two axes.
    """
    velocity = np.einsum("...ii", covariance[..., VELOCITY:ATTITUDE, VELOCITY:ATTITUDE])
    tilt, heading = split_variance(covariance[..., ATTITUDE:, ATTITUDE:], down_ecef)
    return np.maximum(velocity, 0.0), tilt, heading


def turn_squares(turn: Quaternion, down_ecef: Floats) -> tuple[Floats, Floats]:
    """The squared tilt and heading of attitude errors in ECEF, of shape (4, n), in rad2.

    They are the level and the vertical part of a small turn. Of any turn, the tilt is the angle by
    which it moves the vertical, so a lost heading does not leak into it.
    """
    w, x, y, z = turn
    vertical = x * down_ecef[0] + y * down_ecef[1] + z * down_ecef[2]
    level = np.sqrt(np.maximum(x * x + y * y + z * z - vertical**2, 0.0))
    half_tilt_rad = np.arctan2(level, np.hypot(w, vertical))
    return 4 * half_tilt_rad**2, 4 * np.arctan2(vertical, np.abs(w)) ** 2


def motion_columns(solution: str, squares: Any, variances: Any) -> dict[str, Floats]:
    """The columns of ``errors.csv``, from three mean squares and three ``motion_variances``.

    The receiver alone has no attitude, so nothing bounds its errors of tilt and heading.
    """
    columns = {}
    for names, values in ((MOTION_COLUMNS, squares), (MOTION_SIGMA_COLUMNS, variances)):
        velocity_m_s, *angles_rad = np.sqrt(values)
        columns[names[0]] = velocity_m_s
        for name, angle_rad in zip(names[1:], angles_rad, strict=True):
            angle_deg = np.minimum(angle_rad / DEG, 180.0)
            columns[name] = np.full_like(angle_deg, np.inf) if solution == "gnss" else angle_deg
    return columns
