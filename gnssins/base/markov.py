"""The first-order Gauss-Markov process, which models every slowly changing error."""

import math

from gnssins.base.jit import formula


@formula
def markov_step(sigma: float, time_constant_s: float, interval_s: float) -> tuple[float, float]:
    """The decay over an interval, and the variance added so that ``sigma`` holds steady."""
    decay = math.exp(-interval_s / time_constant_s)
    return decay, sigma * sigma * (1.0 - decay * decay)
