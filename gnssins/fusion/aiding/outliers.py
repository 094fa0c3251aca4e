"""Down-weighting ranges and Dopplers that multipath has spoilt.

Each is set against what the prior and all the others predict for it. The yardstick grows with the
epoch's median misfit, so at least half of each kind always keep their full weight: an INS that has
drifted cannot lock the satellites out. A weight belongs to its row, and is common to the filter,
its sub-filters and the fault hypotheses.
"""

import math

import numpy as np

from gnssins.base.arrays import Floats, Ints, Records
from gnssins.base.jit import formula, kernel
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.kalman import RANGE, RATE, invert
from gnssins.gnss.adjustment import largest_square
from gnssins.gnss.satellites import SYSTEM_COUNT, system_index
from gnssins.gnss.sight import BARO

# Gaussian errors pass this in one case of twenty, and then lose little.
_FULL_WEIGHT_SIGMAS = 2.0
_MEDIAN_SIGMAS = 0.6745
_REFLECTION_S = 2.0  # its correlation time: about what it takes to pass a building
_ROUNDS, _SETTLED = 8, 0.05
_GROSS_SIGMAS = 10.0  # no noise comes near it, and a monitor still sees such a row at once
_FREE = 1e4  # the sigma of what a fix solves for, in m or m/s


def added_variances(
    residuals: Floats, covariance: Floats, kinds: list[int], sigmas: float = _FULL_WEIGHT_SIGMAS
) -> Floats:
    """What each residual's variance must gain to bring it within the limit.

    Args:
        residuals: Shape (n,).
        covariance: Theirs, from the prior and the noise; (n, n).
        kinds: Where each run of residuals that share a yardstick ends.
        sigmas: The limit.
    """
    count = len(residuals)
    room = np.zeros((4, count))
    _find_added(
        residuals, covariance, np.array([0, *kinds]), sigmas, np.empty((count, count)), room
    )
    return room[0]


@kernel
def _find_added(
    residuals: Floats, covariance: Floats, kinds: Ints, sigmas: float, weight: Floats, room: Floats
) -> None:
    count, added, variance, nominal, ratio = len(residuals), room[0], room[1], room[2], room[3]
    for turn in range(_ROUNDS):
        for i in range(count):
            for j in range(count):
                weight[i, j] = covariance[i, j]
            weight[i, i] += added[i]
        invert(weight)
        is_settled, largest = True, 0.0
        for i in range(count):
            variance[i], pull = 1.0 / weight[i, i], 0.0
            for j in range(count):
                pull += weight[i, j] * residuals[j]
            nominal[i] = max(variance[i] - added[i], 1e-12)
            ratio[i] = (pull * variance[i]) ** 2 / nominal[i]  # of the misfit to the others
            largest = max(largest, ratio[i])
        if turn == 0 and largest <= sigmas**2:
            return
        for kind in range(len(kinds) - 1):
            _apply_yardstick(ratio[kinds[kind] : kinds[kind + 1]])
        for i in range(count):
            before, added[i] = added[i], nominal[i] * max(ratio[i] / sigmas**2 - 1.0, 0.0)
            is_settled &= abs(added[i] - before) <= _SETTLED * variance[i]
        if is_settled:
            return


@formula
def _apply_yardstick(squares: Floats) -> None:
    count, median, worst = len(squares), 0.0, 0
    for i in range(count):
        below = 0
        for j in range(count):
            below += squares[j] < squares[i]
        if below <= (count - 1) // 2:
            median = max(median, squares[i])
        worst = i if squares[i] >= squares[worst] else worst
    # One outlier raises every misfit, and would hide behind the yardstick that it set.
    for i in range(count):
        if i != worst or count <= 2:
            squares[i] /= max(median / _MEDIAN_SIGMAS**2, 1.0)


def weigh_rows(rows: Records, kalman: Filter, rate_hz: float) -> None:
    """Raise the variance of an epoch's outlying rows, before the update.

    A reflection outlasts the epoch. Noise that is white must be as much larger as there are epochs
    that repeat it, or the filter would believe it after a few.
    """
    used = rows["used"].nonzero()[0]
    if len(used) > 1:
        kinds = [int(np.count_nonzero(rows["kind"][used] == RANGE)), len(used)]
        added = added_variances(*kalman.innovations(rows, used), kinds)
        _lower_weights(rows, used, added / math.tanh(0.5 / (rate_hz * _REFLECTION_S)))


def weigh_reading(rows: Records, kalman: Filter) -> None:
    """The same for the rows of one reading, which are too few for a yardstick."""
    rows["variance"] += added_variances(*kalman.innovations(rows, np.arange(len(rows))), [])


def limit_gross_rows(rows: Records, kalman: Filter) -> None:
    """Keep wild rows from throwing the filter out of its linear range."""
    if _has_gross_row(rows):
        used = np.flatnonzero(rows["used"])
        added = added_variances(*kalman.innovations(rows, used), [], _GROSS_SIGMAS)
        _lower_weights(rows, used, added)


def _lower_weights(rows: Records, used: Ints, added: Floats) -> None:
    rows["variance"][used] += added
    rows["added"][used] += added


@kernel
def _has_gross_row(rows: Records) -> bool:
    """As far as its own noise tells."""
    for index in range(len(rows)):
        if rows[index].used and rows[index].residual ** 2 > _GROSS_SIGMAS**2 * rows[index].variance:
            return True
    return False


def weigh_sights(sights: Records, one_clock: bool) -> bool:
    """Raise the noise of the sights that do not fit their own fix. False: all of them do."""
    changed = False
    for kind, residual, noise in (
        (RANGE, "range_residual_m", "noise_m"),
        (RATE, "rate_residual_m_s", "rate_noise_m_s"),
    ):
        used = np.flatnonzero(
            (sights["used"] != 0) & (sights["satellite"] != BARO) & ~np.isnan(sights[residual])
        )
        own = sights[used]
        clocks = system_index(own["satellite"]) * (kind == RANGE and not one_clock)
        if len(own) < 5 + len(set(clocks.tolist())):
            continue  # it takes two spare sights to tell which one is wrong
        geometry = np.column_stack([own["direction_ned"], np.eye(SYSTEM_COUNT)[clocks]])
        variances = own[noise] ** 2 + (kind == RANGE) * own["correlated_m"] ** 2
        spread = _FREE**2 * geometry @ geometry.T + np.diag(variances)
        added = added_variances(own[residual] - np.median(own[residual]), spread, [len(own)])
        sights[noise][used] = np.sqrt(own[noise] ** 2 + added)
        changed |= bool(added.any())
    return changed


def drop_outliers(sights: Records, one_clock: bool) -> None:
    """Take the sights out of use that are far from fitting their own fix."""
    weighed = sights.copy()
    if weigh_sights(weighed, one_clock):
        for noise in ("noise_m", "rate_noise_m_s"):
            slow_m = sights["correlated_m"] * (noise == "noise_m")
            sights["used"][weighed[noise] > 2 * np.hypot(sights[noise], slow_m)] = 0


def is_one_satellite(rows: Records, kalman: Filter) -> bool:
    """Whether the rows fit the filter once those of some satellite are left out."""
    for satellite in np.unique(rows["satellite"]).tolist():
        others = np.flatnonzero((rows["satellite"] != satellite) & (rows["used"] != 0))
        residuals, spread = kalman.innovations(rows, others)
        if residuals @ np.linalg.solve(spread, residuals) < largest_square(len(others)):
            return True
    return False
