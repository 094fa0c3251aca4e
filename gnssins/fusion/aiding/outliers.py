"""Down-weighting ranges and Dopplers that multipath has spoilt.

Each is set against what the prior and all the others predict for it. The yardstick grows with the
epoch's median misfit, so at least half of each kind always keep their full weight: an INS that has
drifted cannot lock the satellites out. A weight belongs to its row, and is common to the filter,
its sub-filters and the fault hypotheses.
"""

import math

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.fusion.filter.kalman import RANGE, RATE
from gnssins.gnss.satellites import SYSTEM_COUNT, system_index
from gnssins.gnss.sight import BARO

# Gaussian errors pass this in one case of twenty, and then lose little.
_FULL_WEIGHT_SIGMAS = 2.0
_MEDIAN_SIGMAS = 0.6745
_REFLECTION_S = 2.0  # its correlation time: about what it takes to pass a building
_ROUNDS, _SETTLED = 8, 0.05
_FREE = 1e4  # the sigma of what a fix solves for, in m or m/s


def added_variances(residuals: Floats, covariance: Floats, kinds: list[slice]) -> Floats:
    """What each residual's variance must gain to bring it within the limit.

    Args:
        residuals: Shape (n,).
        covariance: Theirs, from the prior and the noise; (n, n).
        kinds: The runs of residuals that share a yardstick.
    """
    added = np.zeros(len(residuals))
    for _ in range(_ROUNDS):
        weight = np.linalg.inv(covariance + np.diag(added))
        variance = 1 / weight.diagonal()
        square = (weight @ residuals * variance) ** 2  # of the misfit to the others
        nominal = np.maximum(variance - added, 1e-12)
        ratio = square / nominal
        if not added.any() and ratio.max() <= _FULL_WEIGHT_SIGMAS**2:
            break
        for kind in kinds:
            own = ratio[kind]
            if len(order := own.argsort()):
                # One outlier raises every misfit, and would hide behind the yardstick that it set.
                spared = order[:-1] if len(order) > 2 else order
                own[spared] /= max(own[order[(len(order) - 1) // 2]] / _MEDIAN_SIGMAS**2, 1.0)
        before, added = added, nominal * np.maximum(ratio / _FULL_WEIGHT_SIGMAS**2 - 1, 0.0)
        if (np.abs(added - before) <= _SETTLED * variance).all():
            break
    return added


def weigh_rows(rows: Records, covariance: Floats, count: int, rate_hz: float) -> None:
    """Raise the variance of an epoch's outlying rows; ``covariance`` is the filter's prior.

    A reflection outlasts the epoch. Noise that is white must be as much larger as there are epochs
    that repeat it, or the filter would believe it after a few.
    """
    used = np.flatnonzero(rows["used"])
    if len(used) < 2:
        return
    jacobian, ranges = rows["jacobian"][used, :count], int(np.sum(rows["kind"][used] == RANGE))
    spread = jacobian @ covariance[:count, :count] @ jacobian.T + np.diag(rows["variance"][used])
    kinds = [slice(ranges), slice(ranges, None)]
    repeats = 1 / math.tanh(0.5 / (rate_hz * _REFLECTION_S))
    rows["variance"][used] += repeats * added_variances(rows["residual"][used], spread, kinds)


def weigh_reading(rows: Records, covariance: Floats, count: int) -> None:
    """Raise the variance of the outlying rows of one reading, which are too few for a yardstick."""
    jacobian = rows["jacobian"][:, :count]
    spread = jacobian @ covariance[:count, :count] @ jacobian.T + np.diag(rows["variance"])
    rows["variance"] += added_variances(rows["residual"], spread, [])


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
        added = added_variances(own[residual] - np.median(own[residual]), spread, [slice(None)])
        sights[noise][used] = np.sqrt(own[noise] ** 2 + added)
        changed |= bool(added.any())
    return changed
