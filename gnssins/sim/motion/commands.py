"""A trajectory from the commands of a gnss-ins-sim motion definition.

A command with a target ends when the target is reached or its time is up, so the route depends on
how the vehicle responds. The constants here are that program's defaults at 100 Hz.
"""

import numpy as np

from gnssins.base.arrays import Floats, Ints
from gnssins.base.errors import InputError
from gnssins.base.jit import allocating_kernel, formula
from gnssins.base.units import DEG
from gnssins.geo.earth import ecef_to_geodetic, geodetic_to_ecef, local_frame
from gnssins.geo.pose import GREATEST_HEIGHT_M, GREATEST_SPEED_M_S, LOWEST_HEIGHT_M
from gnssins.geo.rotations import from_euler, multiply, rotate
from gnssins.geo.vectors import add_scaled, norm, store, vector
from gnssins.sim.motion.splines import SplineTrajectory, interpolate

LONGEST_MOTION_S = 86400.0
GREATEST_LATITUDE_DEG = 89.9  # a commanded yaw means nothing at a pole

_STEP_S = 0.01
_STEPS_PER_ROW = 5
_COMMAND_GAIN = 0.1  # the share of a new command that takes effect in each step
_STIFFNESS_PER_S2, _DAMPING_PER_S = 5.0, 10.0
_GREATEST_ACCELERATION_M_S2 = 1.0
_GREATEST_TURN_ACCELERATION_RAD_S2 = 0.5
_GREATEST_TURN_RATE_RAD_S = 2.0
_REACHED = 1e-4  # rad and m/s

# A command's columns. The state has the same six in between: yaw, pitch, roll, body velocity.
_TYPE, _VALUES, _DURATION, _VISIBLE = 0, 1, 7, 8
_VELOCITY, _POSITION = 3, 6


def commanded_trajectory(
    start: Floats, commands: Floats
) -> tuple[SplineTrajectory, list[tuple[float, float]]]:
    """The motion, and from when to when GPS is not visible, in seconds from the start.

    Args:
        start: Latitude, longitude, height, body velocity, yaw, pitch and roll, as in the file.
        commands: Type, three angles, three velocities, duration and visibility; shape (n, 9).

    Raises:
        InputError: The motion is too long, or leaves the range in which it can be simulated.
    """
    if commands[:, _DURATION].sum() > LONGEST_MOTION_S:
        raise InputError(f"the commands' durations add up to more than {LONGEST_MOTION_S:g} s")
    commands = np.ascontiguousarray(commands * np.r_[1, [DEG] * 3, [1] * 5])
    place_m = geodetic_to_ecef(start[0] * DEG, start[1] * DEG, start[2])
    state = np.r_[start[6:] * DEG, start[3:6], place_m]
    most_steps = np.round(commands[:, _DURATION] / _STEP_S).sum()
    rows = np.empty((int(most_steps) // _STEPS_PER_ROW + 1, len(state)))
    end_steps = np.zeros(len(commands), np.int64)
    _follow_commands(commands, state, rows, end_steps)
    if end_steps[-1] < 4 * _STEPS_PER_ROW:
        raise InputError("the commands end at once; to stand still, use type 1 with rates of 0")

    steps = np.r_[np.arange(0, end_steps[-1] - 2, _STEPS_PER_ROW), end_steps[-1]]
    time_s, states = steps * _STEP_S, np.vstack([rows[: len(steps) - 1], state]).T
    _check_range(time_s, states)
    attitude = multiply(local_frame(states[_POSITION:]), from_euler(*states[2::-1]))
    velocity = interpolate(time_s, np.array(rotate(attitude, states[_VELOCITY:_POSITION])))
    position = velocity.antiderivative()
    position.c += place_m

    bounds_s = np.r_[0, end_steps] * _STEP_S
    edges = np.flatnonzero(np.diff(np.r_[1, commands[:, _VISIBLE], 1])).reshape(-1, 2)
    outages = [(from_s, to_s) for from_s, to_s in bounds_s[edges].tolist() if to_s > from_s]
    return SplineTrajectory(position, time_s, np.array(attitude)), outages


def _check_range(time_s: Floats, states: Floats) -> None:
    with np.errstate(all="ignore"):
        latitude_rad, _, height_m = ecef_to_geodetic(states[_POSITION:])
        for good, what in (
            (norm(states[_VELOCITY:]) <= GREATEST_SPEED_M_S, f"exceed {GREATEST_SPEED_M_S:g} m/s"),
            (height_m >= LOWEST_HEIGHT_M, f"sink below {LOWEST_HEIGHT_M:g} m"),
            (height_m <= GREATEST_HEIGHT_M, f"climb above {GREATEST_HEIGHT_M:g} m"),
            (np.abs(latitude_rad) <= GREATEST_LATITUDE_DEG * DEG, "come within 11 km of a pole"),
        ):
            if not good.all():
                at_s = time_s[good.argmin()]
                raise InputError(f"after {at_s:.1f} s the vehicle would {what}; mend the commands")


@allocating_kernel
def _follow_commands(commands: Floats, state: Floats, rows: Floats, end_steps: Ints) -> None:
    """Advance ``state``, note it in ``rows``, and note the step at which each command ends."""
    rates, targets = np.zeros(_POSITION), np.zeros(_POSITION)
    step = 0
    for number in range(len(commands)):
        command = commands[number]
        kind = command[_TYPE]
        for part in range(_POSITION):
            is_change = kind == 3 or kind == (5 if part < _VELOCITY else 4)
            targets[part] = command[_VALUES + part] + is_change * state[part]
        eased = vector(state, _VELOCITY)
        for _ in range(round(command[_DURATION] / _STEP_S)):
            if kind == 1:
                for part in range(_POSITION):
                    rates[part] += _COMMAND_GAIN * (targets[part] - rates[part])
            elif max(_miss(state, targets, 0), _miss(state, targets, _VELOCITY)) < _REACHED:
                rates.fill(0.0)
                break
            else:
                missing = add_scaled(vector(targets, _VELOCITY), -1.0, eased)
                eased = add_scaled(eased, _COMMAND_GAIN, missing)
                _steer(state, targets, eased, rates)
            if step % _STEPS_PER_ROW == 0:
                for part in range(len(state)):
                    rows[step // _STEPS_PER_ROW, part] = state[part]
            _advance(state, rates)
            step += 1
        end_steps[number] = step


@formula
def _miss(state: Floats, targets: Floats, start: int) -> float:
    return norm(add_scaled(vector(targets, start), -1.0, vector(state, start)))


@formula
def _limited(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@formula
def _steer(state: Floats, targets: Floats, velocity_m_s: Floats, rates: Floats) -> None:
    """A damped spring pulls each angle to its target, and velocity follows as fast as it may."""
    for axis in range(3):
        pull = _STIFFNESS_PER_S2 * (targets[axis] - state[axis]) - _DAMPING_PER_S * rates[axis]
        change = _STEP_S * _limited(pull, _GREATEST_TURN_ACCELERATION_RAD_S2)
        rates[axis] = _limited(rates[axis] + change, _GREATEST_TURN_RATE_RAD_S)
        wanted = (velocity_m_s[axis] - state[_VELOCITY + axis]) / _STEP_S
        rates[_VELOCITY + axis] = _limited(wanted, _GREATEST_ACCELERATION_M_S2)


@formula
def _advance(state: Floats, rates: Floats) -> None:
    position_m = vector(state, _POSITION)
    attitude = multiply(local_frame(position_m), from_euler(state[2], state[1], state[0]))
    velocity_m_s = rotate(attitude, vector(state, _VELOCITY))
    store(state, add_scaled(position_m, _STEP_S, velocity_m_s), _POSITION)
    for part in range(_POSITION):
        state[part] += _STEP_S * rates[part]
