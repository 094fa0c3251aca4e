"""From evidence to a verdict: whether a satellite, a sensor or the clock is to blame.

These are functions of their arguments alone. A lead is in twice the log likelihood ratio.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from gnssins.base.units import DEG, HOUR, MICRO_G
from gnssins.fusion.monitors.bank import SystemFault
from gnssins.fusion.monitors.hypotheses import SENSORS, Leaders, Match

# Odds of 270,000 to 1, for choosing between the satellites and the IMU.
SURE_LEAD = 25.0
_NAMED_LEAD = 6.0  # sensors that are less far behind are named too
_DOUBTED_LEAD = 12.0  # and these are doubted too
_UNEXPLAINED_SHARE = 0.5  # of what a fault explains: its onset and its shape are only roughly right
_CHANCE_SIGMAS = 4.0
_BLUR = 2.0


class Blame(Enum):
    NOBODY = auto()
    A_SATELLITE = auto()
    ON_BOARD = auto()


class Reception(NamedTuple):
    """What the receiver's data say of themselves, which no fault on board can change."""

    passes: bool  # the latest ranges fit each other, and so do the Dopplers
    is_troubled: bool  # lately they have not
    vouches: bool  # they pass, and with a range to spare that means something


class OnboardFault(NamedTuple):
    """Attributes:
    doubted: The faults that may well be the one.
    sensors: The names of the likeliest, unless it is the clock's.
    size: Of the first of them, and its unit.
    """

    of_clock: bool
    doubted: list[Match]
    sensors: list[str]
    size: tuple[float, str]


def blame_for_ranges(leaders: Leaders, threshold: float, separated: bool) -> Blame:
    """``separated``: a sub-filter has moved beyond its threshold."""
    first, _, onboard = leaders
    if not (first > threshold**2 or (separated and first > SURE_LEAD)):
        return Blame.NOBODY
    if onboard > max(first + _DOUBTED_LEAD, threshold**2):
        return Blame.ON_BOARD
    return Blame.A_SATELLITE if first > onboard else Blame.NOBODY


def blame_for_velocity(leaders: Leaders) -> Blame:
    """After an alarm of the IMU monitor, which a faulty Doppler may explain better."""
    by_satellite = leaders.first > max(leaders.onboard, SURE_LEAD)
    return Blame.A_SATELLITE if by_satellite else Blame.ON_BOARD


def explains_well(matches: Sequence[Match]) -> bool:
    """Whether the likeliest of some faults leaves little but noise in the innovations.

    The best of many bad explanations is no reason to act.
    """
    if not matches:
        return False
    best = matches[0]
    left = best.misfit - best.square
    return left < _UNEXPLAINED_SHARE * best.square + _CHANCE_SIGMAS * math.sqrt(2 * best.rows)


def is_isolated(matches: Sequence[Match], onboard: float, lead: float) -> bool:
    """Whether the likeliest satellite leads every other explanation by enough."""
    first, second, *_ = [match.square for match in matches[:2]] + [0.0, 0.0]
    return first > max(second + lead, onboard + SURE_LEAD)


def may_be_a_system(
    systems: Sequence[SystemFault], matches: Sequence[Match], has_refuted: bool
) -> bool:
    """Whether a constellation explains more than any satellite; neither list holds refuted ones."""
    if not systems or not matches:
        return bool(systems) and has_refuted
    return systems[0].square > matches[0].square + _DOUBTED_LEAD


def faulty_system(
    systems: Sequence[SystemFault], matches: Sequence[Match], has_refuted: bool
) -> SystemFault | None:
    """The likeliest, unless another constellation or a satellite explains nearly as much."""
    if has_refuted and len(systems) == 1 and not matches:
        return systems[0]
    # Lowered weights and the floor on a separation's variance blur a large square.
    rival = max([one.square for one in systems[1:]] + [one.square for one in matches], default=0.0)
    return systems[0] if systems[0].square > _BLUR * rival + 2 * SURE_LEAD else None


def onboard_fault(matches: Sequence[Match], names: Sequence[str]) -> OnboardFault:
    """From the matches of the states, the likeliest first, and the names of all states."""

    def within(lead: float) -> list[Match]:
        return [match for match in matches if matches[0].square - match.square <= lead]

    named = [names[match.subject] for match in within(_NAMED_LEAD)]
    of_clock = named[0] not in SENSORS
    sensors = [SENSORS[name] for name in named if name in SENSORS]
    unit, name = (DEG / HOUR, "deg/h") if named[0].startswith("gyro") else (MICRO_G, "ug")
    return OnboardFault(
        of_clock, within(_DOUBTED_LEAD), sensors, (float(matches[0].size / unit), name)
    )
