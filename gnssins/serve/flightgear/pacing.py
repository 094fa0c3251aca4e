"""Giving packets their times, and telling motion from repeats, late packets and jumps.

The time between two states is the distance between them over their mean velocity. That holds
whatever the network and the simulator's clock have done, and is negative for a late packet. A
vehicle that hardly moves is timed by its turning instead, and one that stands by the mean pace of
the packets: it measures the same over a step of any length.
"""

import math
from collections import deque
from typing import NamedTuple

from gnssins.geo.pose import Pose
from gnssins.geo.vectors import Vector, add, add_scaled, dot, norm, scale, subtract
from gnssins.serve.flightgear.packet import State
from gnssins.sim.motion.frames import LONGEST_STEP_S

CONFIRMING = 5  # packets in a row at a new place, before the vehicle is taken to be there

_SHORTEST_STEP_S, _SHORTEST_GUESS_S, _FIRST_GUESS_S = 1e-4, 1e-3, 1 / 60
_SURE_M_S = 0.2  # from here on the distance tells the time, even if the direction is a little off
_TELLING_M_S, _TELLING_RAD_S = 0.02, 0.01  # and from here on, if it is not
_STANDING_M_S = _STANDING_RAD_S = 1e-3
_SLACK_M, _SLACK = 0.25, 0.05  # of the miss, and of the miss over the way
_AVERAGED = 200  # packets
_SILENCE_S = 0.5  # is a pause, unless the packets always come so seldom
_REMEMBERED = 64  # packets: for so many a repeat, or one from before a jump, is recognized


class Timed(NamedTuple):
    pose: Pose
    jumped: bool = False


class _Reckoning(NamedTuple):
    step_s: float
    miss: float  # what the step leaves unexplained
    way: float
    rate: float
    rate_change: float

    def is_telling(self, least_rate: float) -> bool:
        steady = self.rate >= max(least_rate, self.rate_change)
        return steady and self.miss < _SLACK * self.way


def _reckon(change: Vector, rate_before: Vector, rate_after: Vector) -> _Reckoning:
    """The least-squares step of the trapezoidal rule."""
    rate = scale(0.5, add(rate_before, rate_after))
    step_s = dot(change, rate) / max(dot(rate, rate), 1e-30)
    miss, rate_change = norm(add_scaled(change, -step_s, rate)), subtract(rate_after, rate_before)
    return _Reckoning(float(step_s), miss, norm(change), norm(rate), norm(rate_change))


def step_between(before: State, after: State, guess_s: float) -> tuple[float, bool] | None:
    """The time from one state to another, and whether they tell it; ``None`` for a jump."""
    way_m = subtract(after.position_ecef_m, before.position_ecef_m)
    moved = _reckon(way_m, before.velocity_ecef_m_s, after.velocity_ecef_m_s)
    step_s, told = moved.step_s, True
    if moved.rate < max(_SURE_M_S, moved.rate_change) and not moved.is_telling(_TELLING_M_S):
        x, y, z = (math.remainder(a, math.tau) for a in subtract(after.euler_rad, before.euler_rad))
        turned = _reckon((x, y, z), before.euler_rate_rad_s, after.euler_rate_rad_s)
        told = turned.is_telling(_TELLING_RAD_S)
        step_s = turned.step_s if told else guess_s
    twice_m_s = add(before.velocity_ecef_m_s, after.velocity_ecef_m_s)
    allowed_m = _SLACK_M + _SLACK * moved.way + moved.rate_change * abs(step_s) / 4
    if abs(step_s) > LONGEST_STEP_S or norm(add_scaled(way_m, -step_s / 2, twice_m_s)) > allowed_m:
        return None
    return step_s, told


class Pacing:
    """Turns states, as they arrive, into poses in time order. The first has the time 0."""

    def __init__(self) -> None:
        self._time_s = 0.0
        self._latest: State | None = None
        self._recent: deque[tuple[State, float]] = deque(maxlen=_REMEMBERED)
        self._strays: list[tuple[State, float]] = []  # with the step that led to each
        self._left: State | None = None  # the last one before a jump
        self._since_jump = 0
        self._mean_step_s, self._steps = _FIRST_GUESS_S, 0
        self._arrived_s = -math.inf
        self.unexplained = 0  # packets in a row that follow from none before them

    def take(self, state: State, arrived_s: float) -> list[Timed]:
        """No pose for a repeat, a late packet or a stray one; several once a jump is confirmed."""
        waited_s, self._arrived_s = arrived_s - self._arrived_s, arrived_s
        # A paused simulator repeats itself too. One that does so much later has been reset.
        since_s = self._time_s - LONGEST_STEP_S
        if not _stands(state) and any(
            at_s > since_s and old == state for old, at_s in self._recent
        ):
            return []
        self._recent.append((state, self._time_s))
        if self._latest is None:
            self._latest = state
            return [Timed(state.at(0.0))]
        self._since_jump += 1
        if (found := step_between(self._latest, state, self._guess_s)) is None:
            return self._take_stray(state)
        step_s, told = found
        if step_s < _SHORTEST_STEP_S:
            return []
        if told or waited_s < max(_SILENCE_S, 5 * self._mean_step_s) or not self._steps:
            self._steps = min(self._steps + 1, _AVERAGED)
            sample_s = step_s if told else min(waited_s, LONGEST_STEP_S)
            self._mean_step_s += (sample_s - self._mean_step_s) / self._steps
        self._strays, self.unexplained = [], 0
        return [Timed(self._advance(state, step_s))]

    def doubt_pace(self) -> None:
        """The packets may come at another rate from now on."""
        self._steps = min(self._steps, 1)

    @property
    def _guess_s(self) -> float:
        return max(self._mean_step_s, _SHORTEST_GUESS_S)

    def _take_stray(self, state: State) -> list[Timed]:
        left, strays = self._left if self._since_jump < _REMEMBERED else None, self._strays
        if left and step_between(left, state, self._guess_s):
            return []
        if not strays or not (found := step_between(strays[-1][0], state, self._guess_s)):
            self._strays = [(state, self._guess_s)]
            self.unexplained += 1
        elif found[0] >= _SHORTEST_STEP_S:
            strays.append((state, found[0]))
        if len(self._strays) < CONFIRMING:
            return []
        self._left, self._since_jump, self._strays = self._latest, 0, []
        self.doubt_pace()
        return [Timed(self._advance(*stray), not index) for index, stray in enumerate(strays)]

    def _advance(self, state: State, step_s: float) -> Pose:
        self._latest, self._time_s = state, self._time_s + step_s
        return state.at(self._time_s)


def _stands(state: State) -> bool:
    still = norm(state.velocity_ecef_m_s) < _STANDING_M_S
    return still and norm(state.euler_rate_rad_s) < _STANDING_RAD_S
