"""Attitude in motion: the one that turns the integrated specific force into the receiver's path.

The gyros refer every sample to the body axes of the last instant, and the Earth's turn refers every
fix to the ECEF axes of that instant. One rotation is left between the two. It is
fitted along with the sensors' biases, so its sigma is small only if the motion tells them apart.
"""

from typing import NamedTuple

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.geo.earth import earth_rate_cross, gravity_ecef, local_frame
from gnssins.geo.rotations import from_rotation_vector, rotate, to_matrix
from gnssins.geo.vectors import axis
from gnssins.ins.strapdown import earth_turn

# An instant of the path, and what the IMU sensed since the one before.
KNOT = np.dtype(
    [
        ("time_s", np.float64),
        ("body_to_fixed", np.float64, (3, 3)),  # to any axes that do not turn
        ("force_fixed_m_s", np.float64, 3),
        ("rate_rad_s", np.float64, 3),  # of the body, at the instant
        ("has_position", np.bool_),
        ("has_velocity", np.bool_),
        ("position_ecef_m", np.float64, 3),  # of the antenna
        ("velocity_ecef_m_s", np.float64, 3),
        ("whitening", np.float64, (3, 3)),  # of the velocity's error, or else the position's
    ]
)

# The unknowns: the attitude error, the gyros' and the accelerometers' biases, velocity, position.
_TURN, _BIASES, _MOTION, _UNKNOWNS = slice(3), slice(3, 9), slice(9, 15), 15
_VELOCITY = slice(9, 12)
_MOTION_SIGMA = 1e4
_ITERATIONS, _CONVERGED_RAD, _LARGEST_STEP_RAD = 12, 1e-3, 0.7
_OUTLIER_SQUARE = 12.0  # a fix that is this far out, in three dimensions, has half its weight
_RIVAL_LEAD = 20.0  # in twice the log likelihood


class Match(NamedTuple):
    """The attitude at the last knot.

    Attributes:
        body_to_ecef: A matrix.
        biases: Of the gyros in rad/s, then of the accelerometers in m/s2.
        covariance: Of the attitude error in ECEF axes and of the biases; (9, 9).
        velocity_ecef_m_s: The IMU's.
    """

    body_to_ecef: Floats
    biases: Floats
    covariance: Floats
    velocity_ecef_m_s: Floats
    velocity_covariance: Floats
    heading_sigma_rad: float
    cost: float


class Matching:
    """The fit over some knots, of which the first and the last have a position.

    Args:
        knots: In time order.
        lever_arm_m: From the IMU to the antenna.
        prior: What is known of the six biases: their means and their sigmas.
    """

    def __init__(self, knots: Records, lever_arm_m: Floats, prior: tuple[Floats, Floats]) -> None:
        self._prior = prior
        self._down = np.array(rotate(local_frame(knots["position_ecef_m"][-1]), axis(2)))
        time_s, rows = knots["time_s"] - knots["time_s"][-1], knots["has_position"]
        by_velocity = knots["has_velocity"][:, np.newaxis]
        self._seen = np.where(by_velocity, *_path_seen(knots, time_s))[rows]
        self._felt = np.where(by_velocity[..., np.newaxis], *_path_felt(knots, lever_arm_m))[rows]
        shares = np.where(by_velocity, (1.0, 0.0), np.column_stack([time_s, np.ones(len(knots))]))
        self._by_motion = np.kron(shares[rows, np.newaxis], np.eye(3))
        self._whitening = knots["whitening"][rows]

    def best(self) -> Match:
        """The fit from the rotation that best turns the one path into the other (Wahba's)."""
        flat = self._by_motion.reshape(-1, 6)
        paths = np.column_stack(
            [self._seen.ravel(), (self._felt @ np.r_[1, self._prior[0]]).ravel()]
        )
        seen, felt = (paths - flat @ np.linalg.lstsq(flat, paths)[0]).T.reshape(2, -1, 3)
        left, _, right = np.linalg.svd(seen.T @ felt)
        return self._fit(left * (1, 1, np.linalg.det(left @ right)) @ right)

    def is_unrivalled(self, match: Match) -> bool:
        """Whether no quite different heading explains the path nearly as well."""
        for turn_rad in (2 * np.pi / 3, -2 * np.pi / 3):
            rival = self._fit(_turned(match.body_to_ecef, turn_rad * self._down))
            cosine = (np.trace(rival.body_to_ecef.T @ match.body_to_ecef) - 1) / 2
            differs = cosine < np.cos(3 * match.heading_sigma_rad + 10 * _CONVERGED_RAD)
            if differs and rival.cost < match.cost + _RIVAL_LEAD:
                return False
        return True

    def _fit(self, body_to_ecef: Floats) -> Match:
        """Gauss-Newton steps, with Cauchy's weights against multipath."""
        means = np.r_[np.zeros(3), self._prior[0], np.zeros(6)]
        information = np.r_[np.full(3, np.pi), self._prior[1], np.full(6, _MOTION_SIGMA)] ** -2.0
        values, weights = means.copy(), np.ones(len(self._seen))
        for iteration in range(_ITERATIONS):
            felt = body_to_ecef @ self._felt
            path = felt @ np.r_[1, values[_BIASES]]
            residual = self._seen - path - self._by_motion @ values[_MOTION]
            jacobian = np.concatenate([-_skew(path), felt[..., 1:], self._by_motion], axis=2)
            both = self._whitening @ np.concatenate([jacobian, residual[..., np.newaxis]], axis=2)
            squares = (both[..., -1] ** 2).sum(axis=1)
            if iteration > 1:
                weights = 1 / (1 + squares / _OUTLIER_SQUARE)
            rows = (both * np.sqrt(weights)[:, np.newaxis, np.newaxis]).reshape(-1, _UNKNOWNS + 1)
            normal = rows.T @ rows
            covariance = np.linalg.inv(normal[:-1, :-1] + np.diag(information))
            step = covariance @ (normal[:-1, -1] + information * (means - values))
            turn_rad = float(np.linalg.norm(step[_TURN]))
            step *= _LARGEST_STEP_RAD / max(turn_rad, _LARGEST_STEP_RAD)
            body_to_ecef = _turned(body_to_ecef, step[_TURN])
            values[_TURN.stop :] += step[_TURN.stop :]
            if iteration > 2 and turn_rad < _CONVERGED_RAD:
                break

        misfit = max(float(np.average(squares, weights=weights)) / 3, 1.0)
        velocity = values[_VELOCITY], misfit * covariance[_VELOCITY, _VELOCITY]
        covariance = covariance[: _BIASES.stop, : _BIASES.stop]
        covariance[_TURN, _TURN] *= misfit
        cost = _OUTLIER_SQUARE * np.log1p(squares / _OUTLIER_SQUARE).sum()
        cost += information[_BIASES] @ (values - means)[_BIASES] ** 2
        sigma_rad = np.sqrt(abs(self._down @ covariance[_TURN, _TURN] @ self._down))
        # A heading that is still on its way is no better than its last step.
        sigma_rad = max(sigma_rad, turn_rad)
        return Match(body_to_ecef, values[_BIASES], covariance, *velocity, sigma_rad, cost)


def _path_seen(knots: Records, time_s: Floats) -> tuple[Floats, Floats]:
    """The antenna's inertial velocity and position, less what gravitation adds; each (n, 3)."""
    known = knots["has_position"]
    position = [np.interp(time_s, time_s[known], x) for x in knots["position_ecef_m"][known].T]
    carried = np.array(earth_rate_cross(position))
    gravitation = np.add(gravity_ecef(position), earth_rate_cross(carried))
    to_last = np.array([earth_turn(-age_s) for age_s in time_s.tolist()]).T
    position_m, velocity_m_s, gravitation = (
        np.array(rotate(to_last, part)).T
        for part in (position, knots["velocity_ecef_m_s"].T + carried, gravitation)
    )
    fallen_m_s, drift_m_s = _integral(time_s, gravitation), carried[:, -1]
    moved_m = position_m - position_m[-1] - np.outer(time_s, drift_m_s)
    return velocity_m_s - drift_m_s - fallen_m_s, moved_m - _integral(time_s, fallen_m_s)


def _path_felt(knots: Records, lever_arm_m: Floats) -> tuple[Floats, Floats]:
    """The same from the IMU, in the last body axes, then their slopes by the biases; (n, 3, 7)."""
    time_s, last = knots["time_s"], knots["body_to_fixed"][-1]
    to_last, force_m_s = last.T @ knots["body_to_fixed"], knots["force_fixed_m_s"][1:] @ last
    held_s = _integral(time_s, to_last)
    by_gyro = _skew(force_m_s) @ (held_s[1:] + held_s[:-1]) / 2
    steps = np.concatenate([force_m_s[..., np.newaxis], by_gyro], axis=2)
    velocity = np.concatenate([_sums_from_end(steps), -held_s], axis=2)
    position = _integral(time_s, velocity)
    swing_m_s = np.cross(knots["rate_rad_s"], lever_arm_m)
    velocity[..., 0] += np.einsum("nij,nj->ni", to_last, swing_m_s)
    position[..., 0] += to_last @ lever_arm_m
    return velocity, position


def _integral(time_s: Floats, values: Floats) -> Floats:
    """From the last time back to each, by trapezoids."""
    return _sums_from_end(((values[1:] + values[:-1]).T * np.diff(time_s) / 2).T)


def _sums_from_end(steps: Floats) -> Floats:
    sums = np.concatenate([np.zeros((1, *steps.shape[1:])), np.cumsum(steps, axis=0)])
    return sums - sums[-1]


def _skew(vectors: Floats) -> Floats:
    """The matrices that take each vector's cross product with another; (n, 3, 3)."""
    return np.cross(np.eye(3), vectors[:, np.newaxis])


def _turned(body_to_ecef: Floats, turn_rad: Floats) -> Floats:
    return to_matrix(from_rotation_vector(turn_rad)) @ body_to_ecef
