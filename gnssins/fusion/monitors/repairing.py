"""Undoing what a fault has done to the filter."""

import math

import numpy as np

from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.monitors.deciding import OnboardFault
from gnssins.fusion.monitors.hypotheses import SENSORS, Match

_FAULT_DOUBT = 2.0  # the sigma given to a sensor's fault, over its estimated size
LARGEST_TILT_RAD = 0.3  # by which a repair doubts the attitude: the filter's angles are small ones
_FAULT_WANDER_S = 1000.0  # a faulty bias may change by its own size in this time


def undo(kalman: Filter, match: Match) -> None:
    """Take out what the filter has swallowed of a satellite's fault."""
    states = slice(0, len(match.response))
    kalman.correct(states, match.size * match.response)
    kalman.widen(states, match.size_variance * np.outer(match.response, match.response))


def doubt_onboard(kalman: Filter, fault: OnboardFault) -> None:
    """Widen the covariance as if the likely faults had been allowed for from their onsets."""
    for match in fault.doubted:
        effect = _FAULT_DOUBT * match.size * match.response
        turn_rad = math.hypot(*effect[kalman.block("attitude")])
        effect *= LARGEST_TILT_RAD / max(turn_rad, LARGEST_TILT_RAD)
        # The diagonal part allows for an onset or a shape other than the one matched.
        kalman.widen(slice(0, len(effect)), np.outer(effect, effect) + np.diag(effect**2) / 4)
        if kalman.names[match.subject] in SENSORS and not fault.of_clock:
            kalman.state["noise_density"][match.subject] += match.size**2 / _FAULT_WANDER_S
