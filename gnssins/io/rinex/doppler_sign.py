"""Finding Dopplers of the wrong sign, by setting them against the change of their own ranges."""

import itertools

import numpy as np

from gnssins.base.arrays import Floats, Ints, Records
from gnssins.gnss.satellites import system_index

_PAIRS, _APART_S = 40, 2.0  # of epochs
_TELLING_MISFITS = 4.0  # a rate this many times the usual misfit shows its sign
_FEWEST, _MOST = 3, 0.8


def reversed_systems(observations: Records, epochs: Ints, time_s: Floats) -> list[int]:
    """The places in ``SYSTEMS`` of those whose rates clearly run against their ranges.

    Args:
        observations: The ``OBSERVATION`` rows of all epochs.
        epochs: For each row its place in ``time_s``, in order.
        time_s: The epochs' times.
    """
    changes_m_s, rates_m_s, systems = _pairs(observations, epochs, time_s)
    present = np.unique(systems).tolist()
    if not present:
        return []

    def fitted(turned: tuple[int, ...]) -> tuple[Floats, Floats]:
        """The misfits and each pair's clock, which may drift or jump in the code alone."""
        apart_m_s = changes_m_s - np.where(np.isin(systems, turned), -rates_m_s, rates_m_s)
        middle = np.sum(~np.isnan(apart_m_s), axis=1, keepdims=True) // 2
        clock_m_s = np.take_along_axis(np.sort(apart_m_s), middle, axis=1)
        return np.abs(apart_m_s - clock_m_s), clock_m_s

    # The systems are judged together, as one with a single satellite needs the others' clock.
    choices = (c for n in range(len(present) + 1) for c in itertools.combinations(present, n))
    best = min(choices, key=lambda turned: float(np.nansum(np.log1p(fitted(turned)[0]))))
    misfits_m_s, clock_m_s = fitted(best)
    better = 2 * misfits_m_s < np.abs(changes_m_s - rates_m_s - clock_m_s)
    telling = np.abs(rates_m_s) > _TELLING_MISFITS * np.nanmedian(misfits_m_s)
    votes = {system: better[telling & (systems == system)] for system in best}
    return [system for system, own in votes.items() if len(own) >= _FEWEST and own.mean() > _MOST]


def _pairs(observations: Records, epochs: Ints, time_s: Floats) -> tuple[Floats, Floats, Ints]:
    """How fast the ranges change between some pairs of epochs, and the mean of their rates.

    Each has a row for a pair and a column for a satellite, or NaN. Then each column's system.
    """
    rows = np.flatnonzero(~np.isnan(observations["rate_m_s"]))
    numbers, counts = np.unique(epochs[rows], return_counts=True)
    numbers = numbers[counts >= _FEWEST]
    firsts = numbers[: -1 : len(numbers) // _PAIRS + 1]
    later = np.searchsorted(time_s[numbers], time_s[firsts] + _APART_S)
    seconds = numbers[np.minimum(later, len(numbers) - 1)]
    used = np.union1d(firsts, seconds)
    rows = rows[np.isin(epochs[rows], used)]
    satellites, columns = np.unique(observations["satellite"][rows], return_inverse=True)
    table = np.full((2, len(used), len(satellites)), np.nan)
    for part, name in zip(table, ("range_m", "rate_m_s"), strict=True):
        part[np.searchsorted(used, epochs[rows]), columns] = observations[name][rows]
    before, after = (table[:, np.searchsorted(used, ends)] for ends in (firsts, seconds))
    changes_m_s = (after[0] - before[0]) / (time_s[seconds] - time_s[firsts])[:, None]
    shared = ~np.isnan(changes_m_s)
    shared &= np.sum(shared, axis=1, keepdims=True) >= _FEWEST
    kept = np.ix_(shared.any(axis=1), shared.any(axis=0))
    return changes_m_s[kept], (before[1] + after[1])[kept] / 2, system_index(satellites[kept[1][0]])
