"""What ``skip_bad`` does: bad parts of a file are refused, or else left out and counted."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from gnssins.base.arrays import Bools, Floats
from gnssins.base.errors import InputError, NoRecordsError
from gnssins.base.units import HOUR

_APART_S = 24 * HOUR
_Part = TypeVar("_Part")


class Damage:
    """The bad rows, epochs or records of one file.

    Args:
        table: The scenario's table that names the file; ``None`` if it has no ``skip_bad``.
        skips: That key's value.
    """

    def __init__(self, table: str | None = None, skips: bool = False) -> None:
        self._table, self.skips = table, skips
        self.counts: Counter[str] = Counter()
        self.first: InputError | None = None

    def add(self, error: InputError, what: str, count: int = 1) -> None:
        """Count bad ``what``, a plural noun, or raise the error of the first of them."""
        if not self.skips:
            key = f", or set {self._table}.skip_bad = true to skip bad {what}"
            raise InputError(f"{error}{key if self._table else ''}") from None
        self.counts[what] += count
        self.first = self.first or error

    def warnings(self, path: object) -> list[str]:
        cause = str(self.first).removeprefix(f"{path}, ").rsplit("; ", 1)[0]
        counts = ", ".join(f"bad {what}: {count}" for what, count in self.counts.items())
        return [f"{path}: skipped {counts} (such as {cause})"] if self.first else []


def each_filled(
    paths: Sequence[Path], damage: Damage, read: Callable[[Path], Iterable[_Part]]
) -> Iterator[_Part]:
    """What ``read`` gives for each file. A logger may open its last one and never write to it."""
    empty: list[NoRecordsError] = []
    for path in paths:
        try:
            yield from read(path)
        except NoRecordsError as error:
            empty.append(error)
    if len(empty) == len(paths):
        raise empty[0]
    if empty:
        damage.add(empty[0], "files", len(empty))


def refuse_rows(damage: Damage, rows: Bools, error: InputError) -> None:
    """Count the marked rows as bad. If most are, the fault is in the keys, and not in the rows."""
    if not damage.skips and rows.sum() > max(len(rows) / 2, 1):
        raise error
    damage.add(error, "rows", int(rows.sum()))


def in_order(time_s: Floats) -> Bools:
    """The most times that never step back, less any that lie days away from the rest.

    One time that is far ahead thus costs one row, and not all that follow it.
    """
    kept = np.ones(len(time_s), np.bool_)
    if np.any(time_s[1:] < time_s[:-1]):
        # A time with none higher before it and none lower after it is in every longest run.
        kept = (time_s >= np.maximum.accumulate(time_s)) & (
            time_s <= np.minimum.accumulate(time_s[::-1])[::-1]
        )
        doubtful = np.flatnonzero(~kept)
        kept[doubtful[_longest_rise(time_s[doubtful])]] = True
    if np.ptp(time_s) > _APART_S:
        rows = np.flatnonzero(kept)
        stretches = np.split(rows, np.flatnonzero(np.diff(time_s[rows]) > _APART_S) + 1)
        kept[:] = False
        kept[max(stretches, key=len)] = True
    return kept


def _longest_rise(values: Floats) -> Bools:
    """Patience sorting."""
    lowest_ends: list[float] = []
    lengths = np.empty(len(values), np.int64)
    for row, value in enumerate(values):
        lengths[row] = length = bisect_right(lowest_ends, value)
        lowest_ends[length : length + 1] = [value]
    chosen, wanted = np.zeros(len(values), np.bool_), len(lowest_ends) - 1
    for row in range(len(values) - 1, -1, -1):
        if lengths[row] == wanted:
            chosen[row], wanted = True, wanted - 1
    return chosen
