"""A trajectory made of legs: straight, turning, climbing, speeding up or at rest.

The vehicle carries a level frame that never turns about the vertical. That frame knows no north,
so the poles and the date line are ordinary places, and a straight leg is a geodesic.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gnssins.base.arrays import Floats, Ints
from gnssins.base.errors import InputError
from gnssins.base.units import DEG, STANDARD_GRAVITY
from gnssins.geo.earth import (
    geodetic_to_ecef,
    ned_to_ecef,
)
from gnssins.geo.rotations import from_euler, inverse, multiply, rotate
from gnssins.geo.vectors import Vector
from gnssins.sim.motion.level_frame import carry_along, carry_far, carry_frame
from gnssins.sim.settings import (
    GREATEST_LEG_HEIGHT_M,
    GREATEST_LEG_SPEED_M_S,
    LONGEST_FLIGHT_S,
    LOWEST_LEG_HEIGHT_M,
    Leg,
    Start,
    WindSettings,
)

ENTRY_S = 5.0  # a manoeuvre builds up for this long and dies down for as long, or for half its leg

GREATEST_BANK_DEG = 75.0
GREATEST_CLIMB_ANGLE_DEG = 45.0
GREATEST_ATTITUDE_RATE_DEG_S = 90.0
GREATEST_SPEED_RATE_G = 2.0
GREATEST_CLIMB_ACCELERATION_G = 0.7

_BORNE_M_S = 3.0  # the nose has come into the wind at this speed, over the ground and in the air

# The steps in which the level frame is integrated; they keep its error at micrometres.
_STEPS_PER_ENTRY = 16
_LONGEST_STEP_S = 20.0
_GREATEST_STEP_TURN_RAD = 0.04
MOST_TURN_DEG = 1e8  # of all legs together; its knots take 2 GB

_KNOTS_AT_ONCE, _LEGS_AT_ONCE = 20_000, 200


class _Course(NamedTuple):
    """The motion in the level frame: yaw, horizontal speed and height, and their derivatives."""

    yaw_rad: Any
    speed_m_s: Any
    height_m: Any
    yaw_rate_rad_s: Any
    speed_rate_m_s2: Any
    climb_m_s: Any
    climb_rate_m_s2: Any


class LegTrajectory:
    """The ``Trajectory`` that flies legs from a start.

    Raises:
        InputError: A leg cannot be flown. The message names it, counting from 1, and its key.
    """

    def __init__(self, start: Start, legs: Sequence[Leg], wind: WindSettings | None = None) -> None:
        if not legs:
            raise InputError("leg: a flight needs at least one")
        self._first_frame = np.array(
            ned_to_ecef(start.latitude_deg * DEG, start.longitude_deg * DEG)
        )
        self._wind_ned_m_s = (wind.north_m_s, wind.east_m_s, 0.0) if wind else (0.0, 0.0, 0.0)
        self._lengths_s = np.array([leg.duration_s for leg in legs], float)
        self._entries_s = np.minimum(ENTRY_S, self._lengths_s / 2)
        self._begins_s = np.cumsum(self._lengths_s) - self._lengths_s
        self.duration_s = math.fsum(self._lengths_s)
        if self.duration_s > LONGEST_FLIGHT_S:
            raise InputError(f"leg: duration_s adds up to more than {LONGEST_FLIGHT_S:g} s")

        # Rows: yaw, speed, height. Columns: legs.
        self._changes = np.array(
            [(leg.turn_deg * DEG, leg.speed_change_m_s, leg.climb_m) for leg in legs], float
        ).T
        first = np.array([[start.heading_deg * DEG], [start.speed_m_s], [start.height_m]])
        self._levels = np.cumsum(np.hstack([first, self._changes]), axis=1)
        manoeuvres = np.flatnonzero(self._changes.any(axis=0))
        for index in range(0, len(manoeuvres), _LEGS_AT_ONCE):
            self._check_legs(manoeuvres[index : index + _LEGS_AT_ONCE])
        if np.abs(self._changes[0]).sum() > MOST_TURN_DEG * DEG:
            raise InputError(f"leg: turn_deg adds up to more than {MOST_TURN_DEG:g} deg")

    def states(self, time_s: Floats) -> tuple[Floats, Floats, Floats]:
        time_s = np.asarray(time_s, float)
        # Checking a scenario asks only for the start, which needs no integration.
        at_start = np.zeros(1), self._first_frame[:, np.newaxis]
        knots_s, frames = self._knots if time_s.any() else at_start
        knot = _interval_of(knots_s, time_s)
        step_s = time_s - knots_s[knot]
        course = self._course(time_s)
        stages = (
            _level_motion(self._course(knots_s[knot])),
            _level_motion(self._course(time_s - step_s / 2)),
            _level_motion(course),
        )
        level_to_ecef = carry_frame(frames[:, knot], step_s, *stages)

        up = rotate(level_to_ecef, (0.0, 0.0, -1.0))
        latitude_rad = np.arctan2(up[2], np.sqrt(up[0] ** 2 + up[1] ** 2))
        longitude_rad = np.arctan2(up[1], up[0])
        position = geodetic_to_ecef(latitude_rad, longitude_rad, course.height_m)
        velocity = rotate(level_to_ecef, (*stages[2][:2], -course.climb_m_s))
        if any(self._wind_ned_m_s):
            ned_to_level = multiply(
                inverse(level_to_ecef), ned_to_ecef(latitude_rad, longitude_rad)
            )
            course = _through_the_air(course, rotate(ned_to_level, self._wind_ned_m_s))
        attitude = multiply(level_to_ecef, from_euler(*_bank_and_pitch(course), course.yaw_rad))
        return np.array(position), np.array(velocity), np.array(attitude)

    def _course(self, time_s: Floats) -> _Course:
        leg = _interval_of(self._begins_s, time_s)
        entry_s = self._entries_s[leg]
        exit_s = self._lengths_s[leg] - entry_s
        into_s = time_s - self._begins_s[leg]
        rise, fall = _smooth_step(into_s / entry_s), _smooth_step((into_s - exit_s) / entry_s)
        peak_rates = self._changes[:, leg] / exit_s
        yaw, speed, height = self._levels[:, leg] + peak_rates * (entry_s * (rise[0] - fall[0]))
        yaw_rate, speed_rate, climb = peak_rates * (rise[1] - fall[1])
        climb_rate = peak_rates[2] * (rise[2] - fall[2]) / entry_s
        # Rounding can leave a vehicle that has stopped with a tiny negative speed.
        return _Course(yaw, np.abs(speed), height, yaw_rate, speed_rate, climb, climb_rate)

    @functools.cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        """Times, and level frame to ECEF at each; any other time is one step on from a knot."""
        knots_s = np.concatenate([self._leg_knots(leg) for leg in range(len(self._lengths_s))])
        frames = np.empty((len(knots_s), 4))
        frames[0] = self._first_frame
        carry = carry_far if len(knots_s) > _KNOTS_AT_ONCE else carry_along
        for first in range(0, len(knots_s) - 1, _KNOTS_AT_ONCE):
            rows = slice(first, first + _KNOTS_AT_ONCE + 1)
            steps_s = np.diff(knots_s[rows])
            at_knots, between = (
                np.column_stack(_level_motion(self._course(time_s)))
                for time_s in (knots_s[rows], knots_s[rows][1:] - steps_s / 2)
            )
            carry(frames[rows], steps_s, at_knots, between)
        return knots_s, frames.T

    def _leg_knots(self, index: int) -> Floats:
        length_s = self._lengths_s[index]
        entry_s = self._entries_s[index] if self._changes[:, index].any() else 0.0
        turn_steps = abs(self._changes[0, index]) / _GREATEST_STEP_TURN_RAD
        steps_per_s = max(turn_steps / (length_s - entry_s), 1 / _LONGEST_STEP_S)
        bounds_s = (0.0, entry_s, length_s - entry_s, length_s)
        pieces = []
        for part, fewest in enumerate((_STEPS_PER_ENTRY, 1, _STEPS_PER_ENTRY)):
            from_s, to_s = bounds_s[part : part + 2]
            if to_s > from_s:
                count = max(fewest, math.ceil((to_s - from_s) * steps_per_s))
                pieces.append(np.linspace(from_s, to_s, count, endpoint=False))
        return self._begins_s[index] + np.concatenate(pieces)

    def _check_legs(self, legs: Ints) -> None:
        """Refuse the first of these legs that cannot be flown."""
        _, speed_m_s, height_m = self._levels[:, legs + 1]
        bad_speed = ~((speed_m_s >= -1e-9) & (speed_m_s <= GREATEST_LEG_SPEED_M_S))
        bad_height = ~((height_m >= LOWEST_LEG_HEIGHT_M) & (height_m <= GREATEST_LEG_HEIGHT_M))

        # Rates are steady between entry and exit, so the extremes lie within those two.
        edge_s = np.linspace(0, self._entries_s[legs], 65)[1:-1]
        into_s = np.concatenate([edge_s, self._lengths_s[legs] - edge_s[::-1]])
        with np.errstate(all="ignore"):  # in the legs after a bad one
            course = self._course(self._begins_s[legs] + into_s)
            bank_deg, pitch_deg = np.degrees(_bank_and_pitch(course))
            roll_rate, pitch_rate = np.diff([bank_deg, pitch_deg], axis=1) / np.diff(into_s, axis=0)
        along_g = course.speed_rate_m_s2 / STANDARD_GRAVITY
        upward_g = course.climb_rate_m_s2 / STANDARD_GRAVITY
        yaw_rate = course.yaw_rate_rad_s / DEG
        demands = (
            ("speed_change_m_s", "an acceleration", along_g, GREATEST_SPEED_RATE_G, "g"),
            ("climb_m", "a climb angle", pitch_deg, GREATEST_CLIMB_ANGLE_DEG, "deg"),
            ("climb_m", "a vertical acceleration", upward_g, GREATEST_CLIMB_ACCELERATION_G, "g"),
            ("climb_m", "a pitch rate", pitch_rate, GREATEST_ATTITUDE_RATE_DEG_S, "deg/s"),
            ("turn_deg", "a bank", bank_deg, GREATEST_BANK_DEG, "deg"),
            ("turn_deg", "a turn rate", yaw_rate, GREATEST_ATTITUDE_RATE_DEG_S, "deg/s"),
            ("turn_deg", "a roll rate", roll_rate, GREATEST_ATTITUDE_RATE_DEG_S, "deg/s"),
        )
        too_hard = [np.abs(values).max(axis=0) > limit for _, _, values, limit, _ in demands]
        if not (bad := np.any([bad_speed, bad_height, *too_hard], axis=0)).any():
            return

        k = bad.argmax()
        if bad_speed[k]:
            key, span = "speed_change_m_s", f"keep it from 0 to {GREATEST_LEG_SPEED_M_S:g} m/s"
            problem = f"the speed would end at {speed_m_s[k]:g} m/s: {span}"
        elif bad_height[k]:
            span = f"keep it from {LOWEST_LEG_HEIGHT_M:g} to {GREATEST_LEG_HEIGHT_M:g} m"
            key, problem = "climb_m", f"the height would end at {height_m[k]:g} m: {span}"
        else:
            key, name, values, limit, unit = demands[np.array(too_hard)[:, k].argmax()]
            slow = name == "a climb angle" and course.speed_m_s[:, k].min() < 1
            mend = "gain speed first" if slow else "make it smaller, or duration_s longer"
            need = f"{name} of {np.abs(values[:, k]).max():.3g} {unit}, and the limit is {limit:g}"
            problem = f"this needs {need}: {mend}"
        raise InputError(f"leg[{legs[k] + 1}].{key}: {problem}")


def _interval_of(begins_s: Floats, time_s: Floats) -> Any:
    return np.maximum(np.searchsorted(begins_s, time_s, side="right") - 1, 0)


def _smooth_step(x: Floats) -> tuple[Floats, Floats, Floats]:
    """The integral, value and slope of the quintic that rises from 0 at x = 0 to 1 at x = 1."""
    u = np.clip(x, 0.0, 1.0)
    square = u * u
    integral = square * square * (2.5 + u * (u - 3.0)) + np.maximum(x - 1.0, 0.0)
    return integral, square * u * (10.0 + u * (6.0 * u - 15.0)), 30.0 * (u - square) ** 2


def _through_the_air(course: _Course, wind_m_s: Vector) -> _Course:
    """The same motion against a wind in the level frame, which a vehicle at rest does not heed."""
    cosine, sine = np.cos(course.yaw_rad), np.sin(course.yaw_rad)
    behind_m_s = cosine * wind_m_s[0] + sine * wind_m_s[1]
    across_m_s = cosine * wind_m_s[1] - sine * wind_m_s[0]
    slowest_m_s = course.speed_m_s, course.speed_m_s - behind_m_s
    share = np.prod([_smooth_step(speed_m_s / _BORNE_M_S)[1] for speed_m_s in slowest_m_s], axis=0)
    ahead_m_s, right_m_s = course.speed_m_s - share * behind_m_s, -share * across_m_s
    crab_rad, airspeed_m_s = (
        np.arctan2(right_m_s, ahead_m_s + 1e-12),
        np.hypot(ahead_m_s, right_m_s),
    )
    along_m_s2, inward_m_s2 = course.speed_rate_m_s2, course.speed_m_s * course.yaw_rate_rad_s
    cosine, sine = np.cos(crab_rad), np.sin(crab_rad)
    return course._replace(
        yaw_rad=course.yaw_rad + crab_rad,
        speed_m_s=airspeed_m_s,
        yaw_rate_rad_s=(cosine * inward_m_s2 - sine * along_m_s2) / (airspeed_m_s + 1e-12),
        speed_rate_m_s2=cosine * along_m_s2 + sine * inward_m_s2,
    )


def _bank_and_pitch(course: _Course) -> tuple[Floats, Floats]:
    """The nose points along the path, and the bank leaves no sideways force."""
    # The tiny term keeps rounding in the climb rate from tilting a vehicle at rest.
    pitch_rad = np.arctan2(course.climb_m_s, course.speed_m_s + 1e-12)
    lift_m_s2 = (STANDARD_GRAVITY + course.climb_rate_m_s2) * np.cos(pitch_rad)
    lift_m_s2 -= course.speed_rate_m_s2 * np.sin(pitch_rad)
    return np.arctan2(course.speed_m_s * course.yaw_rate_rad_s, lift_m_s2), pitch_rad


def _level_motion(course: _Course) -> tuple[Floats, Floats, Floats]:
    """The velocity along the level frame's x and y, and the height."""
    speed_m_s, yaw_rad = course.speed_m_s, course.yaw_rad
    return speed_m_s * np.cos(yaw_rad), speed_m_s * np.sin(yaw_rad), course.height_m
