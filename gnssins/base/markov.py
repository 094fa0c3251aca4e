"""The processes that model every slowly changing error."""

import math

from gnssins.base.jit import formula


@formula
def markov_step(sigma: float, time_constant_s: float, interval_s: float) -> tuple[float, float]:
    """The decay over an interval, and the variance added so that ``sigma`` holds steady."""
    decay = math.exp(-interval_s / time_constant_s)
    return decay, sigma * sigma * (1.0 - decay * decay)


@formula
def integrated_noise(density: float, rate_density: float, t: float) -> tuple[float, float, float]:
    """What ``t`` seconds add to an error's variance, to the covariance, and to its rate's."""
    return density * t + rate_density * t**3 / 3, rate_density * t**2 / 2, rate_density * t
