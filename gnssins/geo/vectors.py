"""Three-vectors as tuples, which kernels keep in registers.

Every function also reads arrays. Called from Python with arrays of shape (3, n), they work on n
vectors at once.
"""

from typing import Any, TypeAlias

import numpy as np

from gnssins.base.jit import formula

Vector: TypeAlias = Any  # (x, y, z): a tuple, or an array whose first axis has length 3

ZERO = (0.0, 0.0, 0.0)


@formula
def vector(array: Any, start: int = 0) -> Vector:
    """The three elements of an array from ``start`` on."""
    return array[start], array[start + 1], array[start + 2]


@formula
def store(array: Any, a: Vector, start: int = 0) -> None:
    """Write a vector into an array from ``start`` on."""
    array[start] = a[0]
    array[start + 1] = a[1]
    array[start + 2] = a[2]


@formula
def axis(index: int) -> Vector:
    """The unit vector along x, y or z."""
    return 1.0 * (index == 0), 1.0 * (index == 1), 1.0 * (index == 2)


@formula
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@formula
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@formula
def scale(factor: Any, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@formula
def add_scaled(a: Vector, factor: Any, b: Vector) -> Vector:
    """``a + factor * b``."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@formula
def dot(a: Vector, b: Vector) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@formula
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@formula
def norm(a: Vector) -> Any:
    return np.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@formula
def transform(rows: Any, a: Vector) -> Vector:
    """A 3 x 3 matrix, given by its rows, times a vector."""
    return dot(rows[0], a), dot(rows[1], a), dot(rows[2], a)


@formula
def determinant(rows: Any) -> Any:
    return dot(rows[0], cross(rows[1], rows[2]))


@formula
def inverse_columns(rows: Any) -> tuple[Vector, Vector, Vector]:
    """The columns of the inverse of a 3 x 3 matrix that is given by its rows."""
    factor = 1.0 / determinant(rows)
    return (
        scale(factor, cross(rows[1], rows[2])),
        scale(factor, cross(rows[2], rows[0])),
        scale(factor, cross(rows[0], rows[1])),
    )
