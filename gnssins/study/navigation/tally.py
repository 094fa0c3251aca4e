"""Statistics over runs, gathered in memory that does not grow with their number."""

import math

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.base.stateful import Stateful
from gnssins.study.results.intervals import quantile_ranks
from gnssins.study.results.scoring import MOTION_SQUARES, MOTION_VARIANCES

# The 95th percentile is exact up to this many runs, and beyond it a mean over equal batches.
_BATCH_RUNS = 1000
_QUANTILE = 0.95

# The bin edges of the Stanford diagram's two axes, in metres.
STANFORD_EDGES_M = 10 ** np.linspace(-1, 5, 121)

_SUMMED = (
    *("horizontal_variance_m2", "vertical_variance_m2", "nees", "satellites_used"),
    *("innovation_square", "innovation_count", "horizontal_protection_m", "vertical_protection_m"),
    *MOTION_SQUARES,
    *MOTION_VARIANCES,
)
_POWERS = ("count", "horizontal_m2", "horizontal_m4", "vertical_m2", "largest_m")
_SUMS = np.dtype([(name, np.float64) for name in (*_POWERS, *_SUMMED)])


class Tally(Stateful):
    """The scores of one solution, summed for each epoch. Runs must be added in their order."""

    _state = {
        "sums": "sums",
        "stanford": "stanford",
        "added": "_added",
        "largest_m": "_largest_m",
        "batch_counts": "_batch_counts",
        "percentiles_m": "_percentiles_m",
    }

    def __init__(self, epochs: int, runs: int, protected: bool) -> None:
        self._runs, self._batches = runs, math.ceil(runs / _BATCH_RUNS)
        batch_runs = math.ceil(runs / self._batches)
        kept = batch_runs - math.floor(quantile_ranks(np.array(batch_runs), _QUANTILE)[1])
        bins = len(STANFORD_EDGES_M) - 1 if protected else 0
        self.sums: Records = np.zeros(epochs, _SUMS)
        self.stanford = np.zeros((bins, bins), np.int64)  # by error, then by protection level
        self._added = 0
        self._largest_m = np.zeros((epochs, min(kept + 2, batch_runs)))  # within the batch
        self._batch_counts = np.zeros(epochs)
        self._percentiles_m = np.zeros((3, epochs))  # weighted sums over batches

    def add(self, scores: Records) -> None:
        valid, sums = scores["valid"], self.sums
        error_m = np.where(valid, scores["horizontal_m"], 0.0)
        sums["count"] += valid
        sums["horizontal_m2"] += error_m**2
        sums["horizontal_m4"] += error_m**4
        sums["vertical_m2"] += np.where(valid, scores["vertical_m"] ** 2, 0.0)
        sums["largest_m"] = np.maximum(sums["largest_m"], error_m)
        for name in _SUMMED:
            sums[name] += np.where(valid, scores[name], 0.0)
        if self.stanford.size:
            pairs_m = error_m[valid], scores["horizontal_protection_m"][valid]
            np.add.at(self.stanford, tuple(np.digitize(pairs_m, STANFORD_EDGES_M[1:-1])), 1)

        least = np.arange(len(scores)), self._largest_m.argmin(axis=1)
        self._largest_m[least] = np.maximum(self._largest_m[least], error_m)
        self._batch_counts += valid
        self._added += 1
        if self._added * self._batches % self._runs < self._batches:
            self._close_batch()

    def percentile_m(self) -> Floats:
        """The 95th percentile of the horizontal error, and its interval; shape (3, epochs)."""
        value_m, low_m, high_m = self._percentiles_m / np.maximum(self.sums["count"], 1)
        narrowing = self._batches**-0.5
        return value_m + narrowing * np.array([0 * value_m, low_m - value_m, high_m - value_m])

    def _close_batch(self) -> None:
        counts, epochs = self._batch_counts, np.arange(len(self._batch_counts))
        falling_m = -np.sort(-self._largest_m, axis=1)
        for total, rank in zip(self._percentiles_m, quantile_ranks(counts, _QUANTILE), strict=True):
            from_top = np.clip(counts - 1 - rank, 0, falling_m.shape[1] - 1)
            above, below = np.floor(from_top).astype(int), np.ceil(from_top).astype(int)
            upper_m, lower_m = falling_m[epochs, above], falling_m[epochs, below]
            total += counts * (upper_m + (from_top - above) * (lower_m - upper_m))
        self._largest_m[:] = self._batch_counts[:] = 0.0
