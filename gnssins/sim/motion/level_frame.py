"""Carrying a level frame over the ellipsoid, without turning it about the vertical."""

from typing import Any

from gnssins.base.arrays import Floats
from gnssins.base.jit import formula, kernel
from gnssins.geo.earth import ECCENTRICITY_SQUARED, SEMI_MAJOR_AXIS_M
from gnssins.geo.rotations import (
    Quaternion,
    inverse,
    multiply,
    quaternion,
    renormalize,
    rotate,
    store_quaternion,
)
from gnssins.geo.vectors import Vector, vector

# A motion is the velocity along the level frame's x and y in m/s, and the height in m.


@formula
def _frame_rate(level_to_ecef: Quaternion, motion: Vector) -> Quaternion:
    """The derivative of a level frame that is carried over the ellipsoid."""
    x_m_s, y_m_s, height_m = motion
    pole = rotate(inverse(level_to_ecef), (0.0, 0.0, 1.0))
    flatness = 1.0 - ECCENTRICITY_SQUARED * pole[2] * pole[2]
    prime_vertical_m = SEMI_MAJOR_AXIS_M / flatness**0.5
    meridian_m = prime_vertical_m * (1.0 - ECCENTRICITY_SQUARED) / flatness
    # The meridian curves more, by a term in cos2(latitude) that the pole's level part supplies.
    extra = prime_vertical_m * ECCENTRICITY_SQUARED / (flatness * (meridian_m + height_m))
    extra *= pole[0] * x_m_s + pole[1] * y_m_s
    half_curvature = 0.5 / (prime_vertical_m + height_m)
    about_x = half_curvature * (y_m_s + extra * pole[1])
    about_y = -half_curvature * (x_m_s + extra * pole[0])
    return multiply(level_to_ecef, (0.0, about_x, about_y, 0.0))


@formula
def _moved(frame: Quaternion, span_s: Any, rate: Quaternion) -> Quaternion:
    return (
        frame[0] + span_s * rate[0],
        frame[1] + span_s * rate[1],
        frame[2] + span_s * rate[2],
        frame[3] + span_s * rate[3],
    )


@formula
def carry_frame(
    frame: Quaternion, step_s: Any, start: Vector, middle: Vector, end: Vector
) -> Quaternion:
    """One Runge-Kutta step, given the motion at its start, middle and end."""
    first = _frame_rate(frame, start)
    second = _frame_rate(_moved(frame, 0.5 * step_s, first), middle)
    third = _frame_rate(_moved(frame, 0.5 * step_s, second), middle)
    fourth = _frame_rate(_moved(frame, step_s, third), end)
    total = _moved(_moved(first, 2.0, _moved(second, 1.0, third)), 1.0, fourth)
    return renormalize(_moved(frame, 1 / 6 * step_s, total))


@formula
def carry_along(frames: Floats, steps_s: Floats, at_knots: Floats, between: Floats) -> None:
    """Fill the rows of ``frames`` from its first, given the motions at and between the knots."""
    for k in range(len(steps_s)):
        start, middle, end = vector(at_knots[k]), vector(between[k]), vector(at_knots[k + 1])
        frame = carry_frame(quaternion(frames[k]), steps_s[k], start, middle, end)
        store_quaternion(frames[k + 1], frame)


@kernel
def carry_far(frames: Floats, steps_s: Floats, at_knots: Floats, between: Floats) -> None:
    """The same, for a flight with so many knots that compiling pays."""
    carry_along(frames, steps_s, at_knots, between)
