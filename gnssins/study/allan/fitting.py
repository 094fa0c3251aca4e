"""White noise, a Gauss-Markov bias and a random walk, fitted to a triad at rest.

The coefficients of a cosine transform are nearly independent for all three, each with the spectrum
as its variance. That gives a likelihood, and its profile the intervals. The points of an Allan
curve share their data, so a fit to those could not say how sure it is.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.optimize import brentq, minimize

from gnssins.base.arrays import Floats

_HIGHEST_HZ = 1.0  # above it a real sensor's own filter shapes the noise
_BIN_RATIO = 1.1
_INTERVAL_SQUARE, _CLEAR_SQUARE = 3.84, 9.2  # chi-square: 95 % of one degree, 99 % of two
_NOISE, _INSTABILITY, _TIME, _WALK = range(4)
_RANGE = 12.0  # of the logarithm of a sigma, about the noise of one mean


class Term(NamedTuple):
    """An estimate and its 95 % interval."""

    value: float
    low: float
    high: float


class NoiseFit(NamedTuple):
    """In the unit of the rates: times the root of a second, plain, in seconds, over that root."""

    noise: Term
    instability: Term
    time_s: Term
    walk: Term | None = None

    def allan_deviation(self, tau_s: Floats) -> Floats:
        ratio = self.time_s.value / tau_s
        shape = 3 - 4 * np.exp(-1 / ratio) + np.exp(-2 / ratio)
        markov = np.where(ratio > 1e3, 2 / (3 * ratio), ratio * (2 - ratio * shape))
        walk = self.walk.value**2 * tau_s / 3 if self.walk else 0.0
        return np.sqrt(self.noise.value**2 / tau_s + self.instability.value**2 * markov + walk)


def fit_noise(rates: Floats, step_s: float) -> NoiseFit:
    """``rates`` are means over even steps, with shape (n, 3). The three axes count as alike."""
    likelihood = _Likelihood(rates, step_s)
    best = likelihood.best(with_walk=False)
    walking = likelihood.best(with_walk=True)
    if likelihood.cost(best)[0] - likelihood.cost(walking)[0] > _CLEAR_SQUARE:
        best = walking
    unit, root_s = likelihood.unit, math.sqrt(step_s)
    units = unit * root_s, unit, step_s, unit / root_s
    terms = [
        Term(*(units[k] * np.exp([best[k], *likelihood.interval(best, k)])).tolist())
        for k in range(len(best))
    ]
    return NoiseFit(*terms)


class _Likelihood:
    """Of the terms' logarithms, in steps and in ``unit``."""

    def __init__(self, rates: Floats, step_s: float) -> None:
        count = len(rates)
        highest = min(count, round(2 * _HIGHEST_HZ * step_s * count))
        powers = (dct(rates - rates.mean(axis=0), axis=0, norm="ortho")[1:highest] ** 2).mean(
            axis=1
        )
        self.unit = math.sqrt(np.median(powers[len(powers) // 2 :]))
        firsts = np.unique((_BIN_RATIO ** np.arange(math.log(len(powers), _BIN_RATIO))).astype(int))
        counts = np.diff([*firsts, highest])
        self._freedoms = rates.shape[1] * counts
        self._powers = np.add.reduceat(powers, firsts - 1) / counts / self.unit**2
        self._slowness = (2 * np.sin(np.pi * (firsts + (counts - 1) / 2) / count / 2)) ** 2
        self._bounds = [(-_RANGE, _RANGE)] * 4
        self._bounds[_TIME] = math.log(max(2.0, 1 / step_s)), math.log(10 * count)

    def cost(self, terms: Floats) -> tuple[float, Floats]:
        """Twice the negative logarithm, and its gradient."""
        rate = math.exp(-terms[_TIME])
        kept, lost = math.exp(-rate), -math.expm1(-rate)
        below = lost**2 + kept * self._slowness
        markov = math.exp(2 * terms[_INSTABILITY]) * lost * (1 + kept) / below
        by_kept = -2 * kept / (lost * (1 + kept)) - (self._slowness - 2 * lost) / below
        slopes = [2 * math.exp(2 * terms[_NOISE]) + 0 * markov, 2 * markov]
        slopes += [markov * by_kept * kept * rate]
        slopes += [2 * math.exp(2 * walk) / self._slowness for walk in terms[_WALK:]]
        spectrum = (sum(slopes) - slopes[_TIME]) / 2
        ratios = self._powers / spectrum
        cost = self._freedoms @ (ratios - 1 - np.log(ratios))
        return float(cost), np.array(slopes) @ (self._freedoms * (1 - ratios) / spectrum)

    def best(self, with_walk: bool) -> Floats:
        slow = 0.5 * math.log(self._powers[0])
        walk = [slow + 0.5 * math.log(self._slowness[0])] * with_walk
        times = np.linspace(*self._bounds[_TIME], 5)
        tried = (self._least(np.array([0, slow - time / 2, time, *walk])) for time in times)
        return min(tried, key=lambda terms: self.cost(terms)[0])

    def interval(self, best: Floats, term: int) -> tuple[float, float]:
        """Where a term reaches its bound, the data set it no limit."""
        limit = self.cost(best)[0] + _INTERVAL_SQUARE

        def excess(value: float) -> float:
            return self.cost(self._least(best, (term, value)))[0] - limit

        low, high = (
            brentq(excess, best[term], bound, xtol=1e-3) if excess(bound) > 0 else sign * math.inf
            for bound, sign in zip(self._bounds[term], (-1, 1), strict=True)
        )
        return low, high

    def _least(self, start: Floats, held: tuple[int, float] | None = None) -> Floats:
        bounds = self._bounds[: len(start)]
        if held:
            bounds[held[0]] = held[1], held[1]
        start = np.clip(start, *np.transpose(bounds))
        found: Floats = minimize(self.cost, start, jac=True, method="L-BFGS-B", bounds=bounds).x
        return found
