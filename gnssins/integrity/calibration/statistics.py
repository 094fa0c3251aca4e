"""95 % confidence intervals. Those for counts are exact."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gnssins.base.arrays import Floats

_TAIL = 0.025


def poisson_interval(count: ArrayLike) -> tuple[Floats, Floats]:
    """For the expected number of events, given that so many were counted (Garwood)."""
    from scipy.special import gammaincinv

    count = np.asarray(count)
    fewest = np.where(count > 0, gammaincinv(np.maximum(count, 1), _TAIL), 0.0)
    return fewest, gammaincinv(count + 1, 1 - _TAIL)


def binomial_interval(count: int, trials: int) -> tuple[float, float]:
    """For a probability (Clopper and Pearson)."""
    from scipy.special import betaincinv

    low = betaincinv(count, trials - count + 1, _TAIL) if count > 0 else 0.0
    high = betaincinv(count + 1, trials - count, 1 - _TAIL) if count < trials else 1.0
    return float(low), float(high)


def mean_interval(values: Floats) -> tuple[float, float, float]:
    """The mean of values that are not negative, and its interval by Student's t."""
    from scipy.special import stdtrit

    mean, count = float(values.mean()), len(values)
    if count < 2:
        return mean, 0.0, math.inf
    reach = float(stdtrit(count - 1, 1 - _TAIL) * values.std(ddof=1)) / math.sqrt(count)
    return mean, max(mean - reach, 0.0), mean + reach
