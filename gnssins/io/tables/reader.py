"""The one reader of tables as people save them, and the writer of clean ones.

A file gives the same numbers as its clean form, or an ``InputError`` with the line and the value.
"""

import difflib
import functools
import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from gnssins.base.arrays import Bools, Floats
from gnssins.base.errors import InputError
from gnssins.base.files import replacing
from gnssins.geo.time import calendar_seconds, utc_to_gps
from gnssins.io.damage import Damage, each_filled, refuse_rows
from gnssins.io.paths import matching_files
from gnssins.io.tables.cells import (
    decimal_marks,
    is_missing,
    parse_angle,
    parse_date,
    parse_number,
    plain_name,
)
from gnssins.io.tables.keys import TableKeys, listed
from gnssins.io.tables.layout import Layout, find_layouts
from gnssins.io.tables.tags import without_other_kinds
from gnssins.io.text import text_blocks

Column = str | int  # a name, or a number from 1
Cells = Column | tuple[Column, ...]  # several may hold one date or one angle between them

_LARGEST_NUMBER = 1e20  # above Unix time in nanoseconds, far below any overflow
_MARK_SAMPLE_ROWS = 300
_TWO_POINTS = re.compile(r"\.\d{3}\.")


class Table:
    """The rows of a text. Cells become numbers only in the columns that are asked for.

    Attributes:
        source: The file, for messages.
        headers: The lines that may name the columns, each as a list of names.
        warnings: What was left out so far, in sentences for the user.
        bad: The rows that were refused, if ``damage`` skips those. Their numbers mean nothing.
    """

    def __init__(
        self,
        text: str | Layout,
        source: object,
        damage: Damage | None = None,
        separator: str | None = None,
    ) -> None:
        self.source, self.damage = source, damage or Damage()
        if isinstance(text, str):
            (text,) = find_layouts([text], source, self.damage, separator)
        self.width, self.headers, self.warnings = text.width, text.headers, text.warnings
        self._rows, self.line_numbers = text.rows, text.line_numbers
        self.bad: Bools = np.zeros(len(self), np.bool_)
        self._sample = "\t".join(self._rows[:: len(self._rows) // _MARK_SAMPLE_ROWS + 1])

    @functools.cached_property
    def _marks(self) -> set[str]:
        return decimal_marks(map(str.strip, self._sample.split("\t")))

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

    def check_distinct(self, quantities: Sequence[Cells]) -> None:
        """Refuse settings that read one column as two quantities."""
        columns = [column for cells in quantities for column in listed(cells)]
        indices = [self.index(column) for column in columns]
        for place, index in enumerate(indices):
            if index in indices[:place]:
                raise InputError(
                    f"{self.source}: column {columns[place]} is used for two quantities; "
                    "give each its own"
                )

    def texts(self, cells: Cells) -> list[str]:
        """Several columns are joined by spaces."""
        if isinstance(cells, tuple):
            return list(map(" ".join, zip(*map(self.texts, cells), strict=True)))
        index = self.index(cells)
        return [row.split("\t", index + 1)[index].strip() for row in self._rows]

    def numbers(
        self, columns: Sequence[Column], factor: Any = 1.0, *, may_lack: bool = False
    ) -> Floats:
        """Finite numbers times one factor, or one for each; shape (len(columns), rows).

        With ``may_lack``, an empty cell or NaN gives NaN.
        """
        values = self._plain_numbers(columns, may_lack)
        if values is None:
            parse = functools.partial(self._number, may_lack=may_lack)
            values = np.array([self._parsed(column, parse) for column in columns])
        return values * np.reshape(factor, (-1, 1))

    def angles(self, cells: Cells, hemispheres: str) -> Floats:
        """Numbers, or degrees with minutes and seconds, and perhaps one of two ``hemispheres``."""
        if not isinstance(cells, tuple) and (plain := self._plain_numbers([cells])) is not None:
            return plain[0]
        return self._parsed(cells, lambda cell: parse_angle(cell, hemispheres, self._number))

    def dates(self, cells: Cells, offset_s: float = 0.0, *, is_utc: bool = False) -> Floats:
        """Dates with times, after an offset, as GPS seconds since 1980."""

        def gps_s(cell: str) -> float:
            moment, leap_s = parse_date(cell)
            leaps_s.append(leap_s)
            return calendar_seconds(moment)

        leaps_s: list[int] = []
        time_s = self._parsed(cells, gps_s) + offset_s
        time_s = utc_to_gps(time_s) if is_utc else time_s
        time_s[~np.isnan(time_s)] += leaps_s
        return time_s

    def equals(self, column: Column, wanted: float | str) -> Bools:
        """Which rows hold a number, or a word in any case. An empty cell equals nothing."""
        if isinstance(wanted, str):
            cells = self.texts(column)
            return np.array([cell.casefold() == wanted.casefold() for cell in cells], np.bool_)
        return self.numbers([column], may_lack=True)[0] == wanted

    def choose(self, where: Mapping[str, Any]) -> tuple[Bools, str | None]:
        """Keep the rows that ``where`` names. Return which, and the reason if there are none."""
        chosen, lack = np.ones(len(self), np.bool_), None
        for key, wanted in where.items():
            column: Column = int(key) if key.isdecimal() and not self.has(key) else key
            # TOML's true stands for the word, in any case.
            choices = [str(one) if isinstance(one, bool) else one for one in listed(wanted)]
            chosen &= np.any([self.equals(column, one) for one in choices], axis=0)
            if not (lack or chosen.any()):
                held = ", ".join(repr(cell[:20]) for cell in sorted(set(self.texts(column)))[:8])
                lack = (
                    f"{self.source}: no row is left by where.{key} = {wanted!r}; "
                    f"the column holds {held}"
                )
        if where:
            self.keep(chosen)
        return chosen, lack

    def keep(self, rows: Bools) -> None:
        """Leave out the other rows from now on."""
        self._rows = list(itertools.compress(self._rows, rows))
        self.line_numbers, self.bad = self.line_numbers[rows], self.bad[rows]
        vars(self).pop("_all_numbers", None)

    def refuse(self, rows: Bools, cells: Cells, problem: str) -> None:
        """Raise for the first of the marked rows, or skip them. ``problem`` follows the cell."""
        if (rows := rows & ~self.bad).any():
            row, columns = int(rows.argmax()), listed(cells)
            own = self._rows[row].split("\t")
            cell = " ".join(own[self.index(column)].strip() for column in columns).strip()
            shown = repr(cell[:40]) if cell else "the empty cell"
            place = f"line {self.line_numbers[row]}, column {' and '.join(map(str, columns))}"
            refuse_rows(self.damage, rows, InputError(f"{self.source}, {place}: {shown} {problem}"))
            self.bad |= rows

    @functools.cached_property
    def _all_numbers(self) -> Floats | None:
        """Of a table with nothing else in it. As JSON they are read several times faster."""
        body = "\t".join(self._rows).encode()
        if body.translate(None, b"0123456789+-.eE \t"):
            return None
        try:
            numbers = orjson.loads(b"[%b]" % body.replace(b"\t", b","))
            values = np.fromiter(numbers, float, len(numbers)).reshape(len(self), self.width)
        except ValueError:
            return None
        return values if (np.abs(values) < _LARGEST_NUMBER).all() else None

    def _plain_numbers(self, columns: Sequence[Column], may_lack: bool = False) -> Floats | None:
        """The quick way, or None if some cell needs a closer look."""
        indices, rows = [self.index(column) for column in columns], self._rows
        if not rows:
            return np.empty((len(columns), 0))
        if self._all_numbers is not None:
            return self._all_numbers.T[indices]
        # Among decimal commas a point is suspect, and must fail the quick way.
        if ("," in self._sample or _TWO_POINTS.search(self._sample)) and self._marks == {","}:
            rows = "\n".join(rows).replace(".", "!").replace(",", ".").split("\n")
        for fills in range(1 + may_lack):
            if fills:
                body = "\t" + "\t\n\t".join(rows) + "\t"
                body = body.replace("\t\t", "\tnan\t").replace("\t\t", "\tnan\t")
                rows = body[1:-1].split("\t\n\t")
            try:
                values = np.loadtxt(rows, delimiter="\t", comments=None, usecols=indices, ndmin=2).T
            except ValueError:
                continue
            good = (np.abs(values) < _LARGEST_NUMBER) | (may_lack & np.isnan(values))
            return values if values.shape[1] == len(self) and good.all() else None
        return None

    def _number(self, cell: str, may_lack: bool = False) -> float:
        if may_lack and is_missing(cell):
            return math.nan
        value = parse_number(cell, self._marks)
        if not abs(value) < _LARGEST_NUMBER:
            raise ValueError("is too large; mend it, or remove the row")
        return value

    def _parsed(self, cells: Cells, parse: Callable[[str], float]) -> Floats:
        values, failed, first = np.full(len(self), np.nan), np.zeros(len(self), np.bool_), ""
        for row, cell in enumerate(self.texts(cells)):
            try:
                values[row] = parse(cell)
            except ValueError as problem:
                failed[row] = True
                first = first or ("" if self.bad[row] else str(problem))
        self.refuse(failed, cells, first)
        return values

    def _suggestion(self, name: str) -> str:
        if not self.headers:
            return (
                f"no line above the rows names its {self.width} columns, so add such a header, "
                "count the columns from 1, or check the separator"
            )
        names = {plain_name(name): name for header in self.headers for name in header}
        close = difflib.get_close_matches(plain_name(name), names, n=1, cutoff=0.8)
        shown = ", ".join(repr(name[:30]) for name in self.headers[-1][:30])
        return f"is it {names[close[0]]!r}?" if close else f"its columns are {shown}"


def table_blocks(
    pattern: Path, keys: TableKeys, name: str, where: Mapping[str, Any]
) -> Iterator[Table]:
    """The chosen rows of the files that the scenario's table ``name`` means, block by block."""
    damage, lacks = Damage(name, keys.skip_bad), []

    def tables(path: Path) -> Iterator[Table]:
        blocks = without_other_kinds(text_blocks(path, damage), path, where, keys.separator)
        for layout in find_layouts(blocks, path, damage, keys.separator):
            table = Table(layout, path, damage)
            lacks.append(table.choose(where)[1])
            yield table

    yield from each_filled(matching_files(pattern), damage, tables)
    if all(lacks):
        raise InputError(lacks[0])


def write_table(path: Path, columns: Mapping[str, Floats]) -> None:
    """Write named columns of numbers as CSV, with every digit that they have."""
    rows = np.column_stack(list(columns.values()))
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        stream.write(",".join(columns) + "\n")
        stream.writelines(",".join(map(repr, row.tolist())) + "\n" for row in rows)
