"""The numbers of a log, gathered block by block, so that its text is never in memory whole."""

import array
import copy
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gnssins.base.arrays import Bools, Floats
from gnssins.base.errors import InputError
from gnssins.io.damage import in_order, refuse_rows
from gnssins.io.tables.layout import counted
from gnssins.io.tables.reader import Column, Table

# A row has the shape of an IMU sample, whose interval then takes the place of the line.
_TIME, _LINE, VALUES = 0, 1, 2
_LINES_PER_FILE = 2**32
_LEAST_OTHERS = 0.1  # the share of rows without a reading from which they are other sensors' rows
STEP_ROWS = 2**16  # worked on at once, where a copy of all would double the memory


class Part(NamedTuple):
    """What was read from a table: times (n,), values (k, n), and perhaps two flags (2, n)."""

    table: Table
    time_s: Floats
    values: Floats
    flags: Bools | None = None


class Log:
    """Times and values, each row with the line that it came from. A refusal may drop rows.

    Attributes:
        source: The file or the pattern, for messages.
        rows: The time, the line, and from ``VALUES`` on the values; C-contiguous, (n, 2 + k).
        flags: Shape (n, 2).
    """

    def __init__(self, parts: Iterable[Part], source: object, time_column: Column) -> None:
        self.source, self._time_column = source, time_column
        self._files: list[object] = []
        self._noted: list[str] = []
        numbers, flags = array.array("d"), bytearray()  # both grow without a copy
        for table, time_s, values, own_flags in parts:
            if table.source not in self._files:
                self._files.append(table.source)
            self._damage, good = table.damage, ~table.bad
            lines = table.line_numbers + _LINES_PER_FILE * (len(self._files) - 1)
            numbers.frombytes(np.vstack([time_s, lines, values]).T[good].tobytes())
            flags += bytes(2 * good.sum()) if own_flags is None else own_flags.T[good].tobytes()
            self._noted += table.warnings
        self.rows: Floats = np.frombuffer(numbers).reshape(-1, VALUES + len(values))
        self.flags: Bools = np.frombuffer(flags, np.bool_).reshape(-1, 2)
        self._check_share()

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def time_s(self) -> Floats:
        return self.rows[:, _TIME]

    @property
    def values(self) -> Floats:
        """Shape (k, n)."""
        return self.rows[:, VALUES:].T

    @property
    def warnings(self) -> list[str]:
        return self._noted + self._damage.warnings(self.source)

    def warn(self, *sentences: str) -> None:
        self._noted += sentences

    def place(self, row: int) -> str:
        """The file and line of a row, to begin a message."""
        file, line = divmod(int(self.rows[row, _LINE]), _LINES_PER_FILE)
        return f"{self._files[file]}, line {line}"

    def keep(self, kept: Bools) -> None:
        """Leave out the other rows."""
        self.rows, self.flags = compacted(self.rows, kept), self.flags[kept]

    def refuse(self, rows: Bools, column: Column, numbers: Floats, problem: str) -> None:
        """Raise for the first of the marked rows, or drop them. ``problem`` follows its number."""
        if rows.any():
            row = int(rows.argmax())
            self._drop(rows, row, column, f"{numbers[row]:.15g} {problem}")

    def part(self, values: slice) -> "Log":
        """A copy with some of the values."""
        own = copy.copy(self)
        own.rows = np.hstack([self.rows[:, :VALUES], self.rows[:, VALUES:][:, values]])
        own.flags = self.flags.copy()
        return own

    def others(self, values: slice = slice(None)) -> Bools:
        """The rows of other sensors: those that lack all these values, if many do."""
        absent = np.isnan(self.values[values]).all(axis=0)
        return absent & (absent.sum() > 2 and absent.mean() >= _LEAST_OTHERS)

    def keep_readings(self, columns: Sequence[Column]) -> int:
        """Leave out other sensors' rows, and return their count. Refuse any other NaN."""
        if (others := self.others()).all():
            raise InputError(f"{self.source}: column {columns[0]} holds no number; name another")
        if others.any():
            self.keep(~others)
        lacking: Bools = np.asarray(np.isnan(self.values).any(axis=0))
        if lacking.any():
            row = int(lacking.argmax())
            column = columns[int(np.isnan(self.values[:, row]).argmax())]
            problem = "an empty cell or NaN is not a number; mend it, or remove the row"
            self._drop(lacking, row, column, problem)
        return int(others.sum())

    def put_in_order(self, compared: slice = slice(None), mend: str = "") -> None:
        """Refuse times that go backwards, and drop rows that repeat the ``compared`` values."""
        step_s = np.diff(self.time_s)
        backwards = step_s < 0
        if (self._damage.skips or backwards.any()) and not (kept := in_order(self.time_s)).all():
            row = int(backwards.argmax() if backwards.any() else step_s.argmax())
            way = "earlier" if backwards.any() else "later"
            problem = f"the time is {abs(step_s[row]):.6g} s {way} than the row before{mend}"
            self._drop(~kept, row + 1, self._time_column, f"{problem}; sort or split the file")
            step_s = np.diff(self.time_s)
        shared, values = np.flatnonzero(step_s == 0), self.values[compared]
        repeats = 1 + shared[(values[:, shared] == values[:, shared + 1]).all(axis=0)]
        if len(repeats):
            count = counted(len(repeats), "repeated row")
            self.warn(f"{self.place(repeats[0])}: skipped, of {count} in all")
            self.keep(np.isin(np.arange(len(self)), repeats, invert=True))

    def refuse_shared_times(self) -> None:
        if (shared := np.diff(self.time_s, prepend=-np.inf) == 0).any():
            problem = (
                "this is also the time of the row before, whose values differ; remove one of the "
                "two, or save the times with more decimals"
            )
            self._drop(shared, int(shared.argmax()), self._time_column, problem)

    def _drop(self, rows: Bools, row: int, column: Column, problem: str) -> None:
        refuse_rows(
            self._damage, rows, InputError(f"{self.place(row)}, column {column}: {problem}")
        )
        self.keep(~rows)
        self._check_share()

    def _check_share(self) -> None:
        if self._damage.counts.total() > len(self):
            raise InputError(f"{self._damage.first}. Most rows are bad, which is too many to skip")


def compacted(rows: Floats, kept: Bools) -> Floats:
    """The kept rows, moved to the front of the same memory."""
    end = 0
    for start in range(0, len(rows), STEP_ROWS):
        own = rows[start : start + STEP_ROWS][kept[start : start + STEP_ROWS]]
        rows[end : end + len(own)] = own
        end += len(own)
    return rows[:end]
