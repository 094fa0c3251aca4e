"""How far a sub-filter has moved from the navigation filter, against what their sigmas allow."""

from gnssins.base.arrays import Floats
from gnssins.base.jit import formula, kernel
from gnssins.fusion.filter.kalman import second_order_share
from gnssins.fusion.filter.states import GYRO_BIAS
from gnssins.geo.vectors import (
    Vector,
    add_scaled,
    axis,
    determinant,
    dot,
    inverse_columns,
    scale,
    subtract,
    transform,
    vector,
)

# Position, velocity, attitude, and the biases of the gyros and of the accelerometers.
TRIADS = GYRO_BIAS // 3 + 2

# Two filters that know nearly the same differ by what linearizing leaves, not by their variances.
_FLOOR = 0.02


@kernel
def separation_square(errors: Floats, covariance: Floats, poorer: int, richer: int) -> float:
    """The largest chi-square of any triad, each of three degrees.

    The richer member has used all that the poorer has, so the variance of their separation is the
    difference of theirs.
    """
    largest, wide, narrow = 0.0, covariance[poorer], covariance[richer]
    for first in range(0, 3 * TRIADS, 3):
        x, y = _column(wide, narrow, first, 0), _column(wide, narrow, first, 1)
        z = _column(wide, narrow, first, 2)
        if x[0] > 0.0 and x[0] * y[1] > x[1] * y[0] and determinant((x, y, z)) > 0.0:
            apart = subtract(vector(errors[poorer], first), vector(errors[richer], first))
            largest = max(largest, dot(apart, transform(inverse_columns((x, y, z)), apart)))
    return largest


@formula
def _column(wide: Floats, narrow: Floats, first: int, k: int) -> Vector:
    column = scale(1.0 + _FLOOR, vector(wide[first + k], first))
    column = subtract(column, vector(narrow[first + k], first))
    trace = wide[first, first] + wide[first + 1, first + 1] + wide[first + 2, first + 2]
    return add_scaled(column, (1e-9 + second_order_share(wide) / 3.0) * trace, axis(k))
