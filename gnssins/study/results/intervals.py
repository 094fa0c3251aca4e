"""Confidence intervals and acceptance bands for what is measured over runs."""

from typing import Any

import numpy as np

from gnssins.base.arrays import Floats

CONFIDENCE = 0.95
_SIGMAS = 1.959963984540054
_RUNS_FOR_SPREAD = 10  # with fewer, the spread of the squares cannot be told from the sample


def chi_square_band(freedom: Any, confidence: float) -> tuple[Floats, Floats]:
    """Where a chi-square variable over its degrees of freedom lies with that probability."""
    from scipy.special import chdtri

    tail, freedom = (1 - confidence) / 2, np.maximum(freedom, 1)
    return chdtri(freedom, 1 - tail) / freedom, chdtri(freedom, tail) / freedom


def rms_interval(count: Any, sum_squares: Any, sum_fourths: Any) -> tuple[Floats, Floats]:
    """The mean square is taken as chi-square, with the freedom that matches its sample variance."""
    square = sum_squares / count
    variance = (sum_fourths - count * square**2) / np.maximum(count - 1, 1)
    matched = 2 * count * square**2 / np.maximum(variance, 1e-9 * square**2 + 1e-300)
    low, high = chi_square_band(np.where(count >= _RUNS_FOR_SPREAD, matched, count), CONFIDENCE)
    return np.sqrt(square / high), np.sqrt(square / low)


def quantile_ranks(count: Any, quantile: float) -> Floats:
    """The ranks, from 0, of a quantile and of the two ends of its interval, within the sample."""
    rank, spread = quantile * (count - 1), _SIGMAS * np.sqrt(count * quantile * (1 - quantile))
    return np.clip([rank, rank - spread - 0.5, rank + spread + 0.5], 0, np.maximum(count - 1, 0))


def median_interval(values: Any) -> tuple[float, float, float]:
    """The median, and the ends of its interval."""
    ranks = quantile_ranks(len(values), 0.5)
    median, low, high = np.interp(ranks, np.arange(len(values)), np.sort(values))
    return float(median), float(low), float(high)
