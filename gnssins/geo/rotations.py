"""Hamilton quaternions as tuples (w, x, y, z).

``b_to_e`` turns the components of a vector in frame b into its components in frame e, and
``multiply(n_to_e, b_to_n)`` is ``b_to_e``. Functions without a branch also work from Python on
arrays of shape (4, n).
"""

import math
from typing import Any, TypeAlias

import numpy as np

from gnssins.base.jit import formula
from gnssins.geo.vectors import Vector, add, add_scaled, cross, dot, scale

Quaternion: TypeAlias = Any  # (w, x, y, z): a tuple, or an array whose first axis has length 4

# Below this squared angle the series are exact to rounding, and far cheaper than sin and cos.
_SERIES_LIMIT_RAD2 = 1e-4


@formula
def quaternion(array: Any) -> Quaternion:
    return array[0], array[1], array[2], array[3]


@formula
def store_quaternion(array: Any, q: Quaternion) -> None:
    array[0], array[1], array[2], array[3] = q


@formula
def multiply(p: Quaternion, q: Quaternion) -> Quaternion:
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] - p[1] * q[3] + p[2] * q[0] + p[3] * q[1],
        p[0] * q[3] + p[1] * q[2] - p[2] * q[1] + p[3] * q[0],
    )


@formula
def inverse(q: Quaternion) -> Quaternion:
    return q[0], -q[1], -q[2], -q[3]


@formula
def rotate(q: Quaternion, a: Vector) -> Vector:
    imaginary = (q[1], q[2], q[3])
    twice_cross = scale(2.0, cross(imaginary, a))
    return add(add_scaled(a, q[0], twice_cross), cross(imaginary, twice_cross))


@formula
def renormalize(q: Quaternion) -> Quaternion:
    """Remove the rounding error from the length of a nearly unit quaternion."""
    factor = 1.5 - 0.5 * (q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return factor * q[0], factor * q[1], factor * q[2], factor * q[3]


@formula
def from_rotation_vector(rotation_rad: Vector) -> Quaternion:
    square = dot(rotation_rad, rotation_rad)
    if square < _SERIES_LIMIT_RAD2:
        real = 1.0 - square * (1 / 8 - square * (1 / 384))
        factor = 0.5 - square * (1 / 48 - square * (1 / 3840))
    else:
        angle = math.sqrt(square)
        real = math.cos(angle / 2)
        factor = math.sin(angle / 2) / angle
    return real, factor * rotation_rad[0], factor * rotation_rad[1], factor * rotation_rad[2]


@formula
def to_rotation_vector(q: Quaternion) -> Vector:
    """The shorter of the two rotations that a quaternion stands for, in radians."""
    imaginary = (q[1], q[2], q[3])
    sine = np.sqrt(dot(imaginary, imaginary)) + 1e-150  # the limit at zero, without a branch
    return scale(np.copysign(2.0, q[0]) * np.arctan2(sine, np.abs(q[0])) / sine, imaginary)


@formula
def from_euler(roll_rad: Any, pitch_rad: Any, heading_rad: Any) -> Quaternion:
    """Body to north-east-down: turn by the heading, then the pitch, then the roll."""
    roll = (np.cos(roll_rad / 2), np.sin(roll_rad / 2), 0.0, 0.0)
    pitch = (np.cos(pitch_rad / 2), 0.0, np.sin(pitch_rad / 2), 0.0)
    heading = (np.cos(heading_rad / 2), 0.0, 0.0, np.sin(heading_rad / 2))
    return multiply(heading, multiply(pitch, roll))


@formula
def to_euler(body_to_ned: Quaternion) -> Vector:
    """Roll in [-pi, pi), pitch, and heading in [0, 2 pi), in radians.

    The half sum and half difference of roll and heading stay accurate with the nose straight up
    or down, where the usual arcsine form loses the rotation.
    """
    w, x, y, z = body_to_ned
    half_sum = np.arctan2(z + x, w - y)
    half_difference = np.arctan2(z - x, w + y)
    pitch = 2 * np.arctan2(np.hypot(w + y, z - x), np.hypot(w - y, z + x)) - np.pi / 2
    roll = (half_sum - half_difference + np.pi) % (2 * np.pi) - np.pi
    # Twice, because a tiny negative angle rounds to 2 pi the first time.
    heading = (half_sum + half_difference) % (2 * np.pi) % (2 * np.pi)
    return roll, pitch, heading


def to_matrix(q: Quaternion) -> Any:
    """The rotation as a 3 x 3 array, for use outside kernels."""
    return np.array(rotate(q, np.eye(3)))
