"""Setting a navigator's outputs against the truth. Only this side of a study ever sees both."""

from typing import Any

import numpy as np

from gnssins.base.arrays import Bools, Floats, Records
from gnssins.fusion.filter.states import NAVIGATION_STATES
from gnssins.fusion.output import ALIGNING
from gnssins.geo.earth import local_frame
from gnssins.geo.pose import EcefState
from gnssins.geo.rotations import inverse, multiply, rotate, to_rotation_vector

# One solution at one epoch of one run.
SCORE = np.dtype(
    [
        ("valid", np.bool_),  # there is a solution
        ("horizontal_m", np.float64),
        ("vertical_m", np.float64),  # its size
        ("horizontal_variance_m2", np.float64),  # as the filter predicts them
        ("vertical_variance_m2", np.float64),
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
        return outputs["status"]["satellites_used"] > 0
    return outputs["mode"] != ALIGNING


def truth_for(solution: str, truth: EcefState, settings: Any) -> EcefState:
    """The receiver alone knows no attitude, so its position is the antenna's."""
    if solution != "gnss":
        return truth
    arm = rotate(truth[2], np.add(settings.imu.offset_m, settings.gnss.lever_arm_m))
    return truth[0] + arm, truth[1], truth[2]


def position_errors_ned(outputs: Records, position_ecef_m: Floats) -> Floats:
    """The solution minus the truth; shape (3, n)."""
    error_ecef_m = outputs["position_ecef_m"].T - position_ecef_m
    return np.array(rotate(inverse(local_frame(position_ecef_m)), error_ecef_m))


def score(outputs: Records, truth: EcefState, solution: str) -> Records:
    """The ``SCORE`` of each output; the truth's parts have shapes (3, n), (3, n) and (4, n)."""
    scores = np.zeros(len(outputs), SCORE)
    scores["valid"] = has_solution(outputs, solution)
    for name in SCORE.names[SCORE.names.index("innovation_square") :]:  # type: ignore[union-attr,index]
        scores[name] = outputs["status"][name]

    turn_rad = to_rotation_vector(multiply(truth[2], inverse(outputs["body_to_ecef"].T)))
    position_m = truth[0] - outputs["position_ecef_m"].T
    errors = np.concatenate([position_m, truth[1] - outputs["velocity_ecef_m_s"].T, turn_rad]).T
    down = np.array(rotate(local_frame(truth[0]), (0.0, 0.0, 1.0)))
    vertical_m = (position_m * down).sum(axis=0)
    scores["vertical_m"] = np.abs(vertical_m)
    scores["horizontal_m"] = np.linalg.norm(position_m - vertical_m * down, axis=0)
    scores["horizontal_variance_m2"], scores["vertical_variance_m2"] = split_variance(
        outputs["covariance"], down.T
    )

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
