"""From the lines of a file: the separator of its table, its columns, and where its rows begin."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from gnssins.base.errors import NoRecordsError
from gnssins.io.tables.cells import COMMENT, FILLERS, SEPARATORS, is_failed, is_value, split_line

_SAMPLES, _RUN = 30, 3  # runs of lines, as rows of several kinds may take turns
_PREAMBLE_ROWS = 10  # the most lines like rows that may stand above a header
_PREAMBLE_LINES = 1000


@dataclass(frozen=True)
class Shape:
    """What the rows of a table look like.

    Attributes:
        width: The usual count of cells.
        least_values: The fewest numbers that make a line a row.
        numeric: The columns, from 0, that usually hold numbers.
        digits: How many characters of a usual row are in numbers.
        first: Which of the lines is the first row.
    """

    separator: str
    width: int
    least_values: int
    numeric: tuple[int, ...]
    digits: int
    first: int = 0

    def is_row(self, line: str) -> bool:
        """Whether a line is a row, be it whole or damaged."""
        cells = split_line(line, self.separator)
        if cells == [str(index) for index in range(max(self.width, 4))]:  # pandas' own header
            return False
        if len(cells) >= self.width:
            if self.separator != " " and is_value(cells[0]):
                return True
            if all(is_value(cells[k]) or is_failed(cells[k]) for k in self.numeric):
                return any(cells[k] for k in self.numeric)
        return sum(map(is_value, cells)) >= self.least_values

    def is_whole(self, line: str) -> bool:
        cells = split_line(line, self.separator)
        return (
            len(_trimmed(cells)) <= self.width <= len(cells)
            and all(is_value(cells[k]) or not cells[k] for k in self.numeric)
            and self.is_row(line)
        )

    def names(self, line: str) -> list[str]:
        """A line's cells, if it is taken for a header."""
        bare = line.lstrip(" ")
        if COMMENT.match(bare.lstrip(FILLERS)) and bare.lstrip("# ")[:1] != self.separator:
            bare = bare.lstrip("#%/")
        if self.separator == " ":
            bare = re.sub(r"(?<=\S) (?=[(\[])", "", bare)  # a unit belongs to the name before it
        # An empty last column still has a name, where the rows end with a separator.
        return _trimmed(split_line(bare, self.separator))

    def is_header(self, line: str) -> bool:
        names = self.names(line)
        return len(names) == self.width and not self.is_row(line) and not any(map(is_value, names))


def find_shape(lines: list[str], source: object, separator: str | None) -> Shape:
    """``lines`` are neither blank nor comments."""
    step = max(len(lines) // _SAMPLES, _RUN)
    sample = [line for start in range(0, len(lines), step) for line in lines[start : start + _RUN]]
    marks = [separator] if separator else SEPARATORS
    found = [shape for mark in marks if (shape := _shape(sample, mark))]
    if not found:
        told = f"{separator!r}" if separator else "commas, semicolons, tabs or spaces"
        raise NoRecordsError(
            f"{source}: holds no rows of numbers separated by {told}; give such a table, or name "
            "the sign between its cells with the key separator"
        )
    most = max(shape.digits for shape in found)
    found = [replace(one, first=_first_row(lines, one)) for one in found if one.digits > most / 4]

    def merit(shape: Shape) -> tuple[bool, int]:
        """Cells may hold lists or sentences, so the header counts first."""
        is_named = shape.first > 0 and shape.is_header(lines[shape.first - 1])
        is_rare = shape.separator not in ", " and shape.digits > 0.8 * most
        return is_named, most if is_rare else shape.digits

    return max(found, key=merit)


def _shape(sample: list[str], separator: str) -> Shape | None:
    splits = [split_line(line, separator) for line in sample]
    values = [list(filter(is_value, cells)) for cells in splits]
    # The median, so that the words of a title cannot outvote a short table.
    if not (several := sorted(len(own) for own in values if len(own) > 1)):
        return None
    least = several[len(several) // 2] // 2 + 1
    rows = [cells for cells, own in zip(splits, values, strict=True) if len(own) >= least]
    counts = Counter(map(len, rows))
    commonest = max(counts, key=lambda count: (counts[count], count))
    rows = [cells for cells in rows if len(cells) == commonest]
    width = max(len(_trimmed(cells)) for cells in rows)
    filled = [[cells[k] for cells in rows if cells[k]] for k in range(width)]
    numeric = [k for k, cells in enumerate(filled) if 2 * sum(map(is_value, cells)) > len(cells)]
    digits = sum(len("".join(own)) for own in values if len(own) >= least) // len(sample)
    return Shape(separator, width, least, tuple(numeric), digits + 1)


def _first_row(lines: list[str], shape: Shape) -> int:
    head = lines[:_PREAMBLE_LINES]
    first = next((k for k, line in enumerate(head) if shape.is_whole(line)), None)
    if first is None:
        return next((k for k, line in enumerate(lines) if shape.is_row(line)), 0)
    # A preamble may hold a few lines that look like rows. The table's own header follows them.
    for later in range(first + 1, min(first + 1 + _PREAMBLE_ROWS, (first + len(lines)) // 2)):
        if shape.is_header(lines[later]) and lines[later] not in lines[:first]:
            return later + 1 + _first_row(lines[later + 1 :], shape)
    while first and (shape.is_row(lines[first - 1]) or _is_garbled(lines, first - 1, shape)):
        first -= 1
    return first


def _is_garbled(lines: list[str], index: int, shape: Shape) -> bool:
    """Whether a line below a header is a bad row, and not the units."""
    names = shape.names(lines[index])
    has_reading = any(is_value(name) and len(name) > 2 for name in names)
    under_header = index > 0 and shape.is_header(lines[index - 1])
    return under_header and len(names) == shape.width and has_reading


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells = cells[:-1]
    return cells
