"""The one reader of tables as people save them, and the writer of clean ones.

A file gives the same numbers as its clean form, or an ``InputError`` with the line and the value.
"""

import difflib
import math
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from gnssins.base.arrays import Bools, Floats
from gnssins.base.errors import InputError
from gnssins.base.files import replacing
from gnssins.geo.time import calendar_seconds
from gnssins.io.tables.cells import decimal_marks, parse_date, parse_number, plain_name
from gnssins.io.tables.layout import Layout, counted, find_layout
from gnssins.io.text import read_text

Column = str | int  # a name, or a number from 1

_LARGEST_NUMBER = 1e20  # above Unix time in nanoseconds, far below any overflow
_MARK_SAMPLE_ROWS = 300


class Table:
    """The rows of a text. Cells become numbers only in the columns that are asked for.

    Attributes:
        source: The file, for messages.
        headers: The lines that may name the columns, each as a list of names.
        warnings: What was left out so far, in sentences for the user.
    """

    def __init__(self, text: str | Layout, source: object) -> None:
        layout = find_layout(text, source) if isinstance(text, str) else text
        self.source = source
        self.width = layout.width
        self.headers = layout.headers
        self.warnings = layout.warnings
        self._rows = layout.rows
        self._line_numbers = np.array(layout.line_numbers)
        sample = self._rows[:: len(self._rows) // _MARK_SAMPLE_ROWS + 1]
        self._marks = decimal_marks(cell.strip() for row in sample for cell in row.split("\t"))

    def __len__(self) -> int:
        return len(self._rows)

    def has(self, name: str) -> bool:
        return any(plain_name(name) in map(plain_name, header) for header in self.headers)

    def index(self, column: Column) -> int:
        """A column's place from 0. A name matches whatever its case, spaces and signs."""
        if isinstance(column, int):
            if not 1 <= column <= self.width:
                raise InputError(f"{self.source}: has columns 1 to {self.width}, not {column}")
            return column - 1
        for spelling in (str, plain_name):
            for header in self.headers:
                places = [i for i, name in enumerate(header) if spelling(name) == spelling(column)]
                if len(places) > 1:
                    raise InputError(
                        f"{self.source}: columns {places[0] + 1} and {places[1] + 1} are both "
                        f"named {column!r}; rename one"
                    )
                if places:
                    return places[0]
        raise InputError(f"{self.source}: has no column {column!r}; {self._suggestion(column)}")

    def texts(self, column: Column) -> list[str]:
        index = self.index(column)
        return [row.split("\t", index + 1)[index].strip() for row in self._rows]

    def numbers(self, columns: Sequence[Column]) -> Floats:
        """Finite numbers of shape (len(columns), rows)."""
        indices = [self.index(column) for column in columns]
        rows = self._rows
        if self._marks == {","}:  # a point then is suspect, and must fail the quick way
            rows = "\n".join(rows).replace(".", "!").replace(",", ".").split("\n")
        try:
            values = np.loadtxt(rows, delimiter="\t", comments=None, usecols=indices, ndmin=2).T
            if values.shape[1] == len(self) and (np.abs(values) < _LARGEST_NUMBER).all():
                return values
        except ValueError:
            pass
        return np.array([self._parsed(column, self._number) for column in columns])

    def dates(self, column: Column) -> Floats:
        """``calendar_seconds`` of a column of dates with times."""
        return self._parsed(column, lambda cell: calendar_seconds(parse_date(cell)))

    def equals(self, column: Column, wanted: float | str) -> Bools:
        """Which rows hold a number, or a word in any case. An empty cell equals nothing."""
        if isinstance(wanted, str):
            return np.array([cell.casefold() == wanted.casefold() for cell in self.texts(column)])
        return self._parsed(column, lambda cell: self._number(cell) if cell else math.nan) == wanted

    def keep(self, rows: Bools) -> None:
        """Leave out the other rows from now on."""
        self._rows = [self._rows[row] for row in np.flatnonzero(rows)]
        self._line_numbers = self._line_numbers[rows]

    def rows_up_to(self, line_number: int) -> int:
        return int((self._line_numbers <= line_number).sum())

    def place(self, row: int) -> str:
        """The file and line of a row, to begin a message."""
        return f"{self.source}, line {self._line_numbers[row]}"

    def refuse(self, rows: Bools, column: Column, problem: str) -> None:
        """Raise for the first of the marked rows, if any. ``problem`` follows the cell's text."""
        if rows.any():
            raise self._cell_error(int(rows.argmax()), column, problem)

    def drop_repeats(self, column: Column, time_s: Floats, values: Floats) -> Bools:
        """Keep and return the rows that do not repeat the one before, in time and ``values``.

        Raises:
            InputError: The time in ``column`` goes backwards.
        """
        step_s = np.diff(time_s, prepend=-np.inf)
        self.refuse(step_s < 0, column, "is earlier than the row before; sort or split the file")
        fresh = (step_s > 0) | (values != np.roll(values, 1, axis=1)).any(axis=0)
        if not fresh.all():
            count = counted(len(fresh) - int(fresh.sum()), "repeated row")
            self.warnings.append(f"{self.place(int(fresh.argmin()))}: skipped, of {count} in all")
            self.keep(fresh)
        return fresh

    def refuse_shared_times(self, column: Column, time_s: Floats) -> None:
        self.refuse(
            np.diff(time_s, prepend=-np.inf) == 0,
            column,
            "is also the time of the row before, whose values differ; remove one of the two, or "
            "save the times with more decimals",
        )

    def _number(self, cell: str) -> float:
        value = parse_number(cell, self._marks)
        if not abs(value) < _LARGEST_NUMBER:
            raise ValueError("is too large; mend it, or remove the row")
        return value

    def _parsed(self, column: Column, parse: Callable[[str], float]) -> Floats:
        values = np.empty(len(self))
        for row, cell in enumerate(self.texts(column)):
            try:
                values[row] = parse(cell)
            except ValueError as problem:
                raise self._cell_error(row, column, str(problem)) from None
        return values

    def _cell_error(self, row: int, column: Column, problem: str) -> InputError:
        cell = self._rows[row].split("\t")[self.index(column)].strip()
        shown = repr(cell[:40]) if cell else "the empty cell"
        return InputError(f"{self.place(row)}, column {column}: {shown} {problem}")

    def _suggestion(self, name: str) -> str:
        if not self.headers:
            return f"no line above the rows names its {self.width} columns, so add such a header"
        names = {plain_name(name): name for header in self.headers for name in header}
        close = difflib.get_close_matches(plain_name(name), names, n=1, cutoff=0.8)
        listed = ", ".join(repr(name[:30]) for name in self.headers[-1][:30])
        return f"is it {names[close[0]]!r}?" if close else f"its columns are {listed}"


def read_table(path: str | os.PathLike[str]) -> Table:
    """The table in a plain or compressed file. docs/tables.md lists the forms that it may have."""
    return Table(read_text(path), path)


def log_path(folder: Path, file: str) -> Path:
    """Where the ``file`` key of a scenario in ``folder`` points."""
    return folder / Path(file).expanduser()


def write_table(path: Path, columns: Mapping[str, Floats]) -> None:
    """Write named columns of numbers as CSV, with every digit that they have."""
    rows = np.column_stack(list(columns.values()))
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        stream.write(",".join(columns) + "\n")
        stream.writelines(",".join(map(repr, row.tolist())) + "\n" for row in rows)
