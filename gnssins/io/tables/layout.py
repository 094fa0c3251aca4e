"""Finding the table in a text: its separator, its header and its rows."""

import re
from collections import Counter
from dataclasses import dataclass

from gnssins.base.errors import InputError
from gnssins.io.tables.cells import COMMENT, SEPARATORS, is_value, looks_cut, split_line

MAX_ROWS = 10**7
MAX_LINE_CHARACTERS = 10**5
_SAMPLE_LINES = 60
_FILLERS = ' \t;|,"\xa0'  # all that a spreadsheet's empty row holds

Line = tuple[int, str]  # its number from 1, and its text


@dataclass(frozen=True)
class Layout:
    """A table, taken apart.

    Attributes:
        headers: The lines above the rows that may name the columns; names and units may be two.
        rows: Each row's cells, joined by tabs.
        line_numbers: Where each row stands in the file.
    """

    width: int
    headers: list[list[str]]
    rows: list[str]
    line_numbers: list[int]
    warnings: list[str]


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def find_layout(text: str, source: object) -> Layout:
    """The table in a text. ``source`` names the file in messages."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{source}: has more than the limit of {MAX_ROWS} lines; split it")
    texts = text.split("\n")
    if len(longest := max(texts, key=len)) > MAX_LINE_CHARACTERS:
        raise InputError(f"{source}, line {texts.index(longest) + 1}: is too long for a table row")
    numbers = [
        number
        for number, line in enumerate(texts, 1)
        if (bare := line.lstrip(_FILLERS)) and not COMMENT.match(bare)
    ]
    lines = [texts[number - 1] for number in numbers]
    separator, width, least_values = _shape(lines, source)

    def is_data(line: str) -> bool:
        cells = split_line(line, separator)
        if cells == [str(index) for index in range(max(width, 4))]:  # pandas' own header
            return False
        sparse = separator != " " and len(cells) >= width and is_value(cells[0])
        return sparse or sum(map(is_value, cells)) >= least_values

    first = next((index for index, line in enumerate(lines) if is_data(line)), 0)
    above = list(enumerate(texts[: numbers[first] - 1], 1))
    headers, titles = _headers(above, separator, width)
    warnings = [f"{source}: skipped {counted(titles, 'line')} above the table"] if titles else []
    width = max([width, *map(len, headers[:1])])
    rows, numbers = _tabbed(lines[first:], separator), numbers[first:]

    unfinished = numbers[-1] == len(texts)  # no line ending follows the last row
    count = len(rows)
    while count > 1 and not any(map(is_value, rows[count - 1].split("\t"))):
        count -= 1
    if count < len(rows):
        below = counted(len(rows) - count, "line")
        warnings.append(f"{source}, line {numbers[count]}: skipped {below} below the table")
        rows, numbers, unfinished = rows[:count], numbers[:count], False
    for end, open_ended in ((0, not above), (-1, unfinished)):
        if len(rows) > 2 and _is_cut(rows, end, width, open_ended):
            warnings.append(f"{source}, line {numbers.pop(end)}: skipped, as it is cut short")
            rows.pop(end)

    repeats = {*_tabbed([line for _, line in above], separator)}  # as in logs that were joined
    if not repeats.isdisjoint(rows):
        kept = [index for index, row in enumerate(rows) if row not in repeats]
        warnings.append(f"{source}: skipped {counted(len(rows) - len(kept), 'repeated heading')}")
        rows, numbers = [rows[index] for index in kept], [numbers[index] for index in kept]
    _check_widths(rows, numbers, width, source)
    return Layout(width, headers, rows, numbers, warnings)


def _shape(lines: list[str], source: object) -> tuple[str, int, int]:
    """The separator, the usual count of cells, and the fewest numbers that make a line a row."""
    sample = lines[:: len(lines) // _SAMPLE_LINES + 1]
    splits = {mark: [split_line(line, mark) for line in sample] for mark in SEPARATORS}
    values = {mark: [sum(map(is_value, cells)) for cells in splits[mark]] for mark in SEPARATORS}
    # The median, so that the words of a title cannot outvote a short table.
    usual = {mark: _median_above_one(values[mark]) for mark in SEPARATORS}
    separator = max(SEPARATORS, key=usual.__getitem__)
    if not usual[separator]:
        raise InputError(
            f"{source}: holds no rows of numbers; give a table whose cells are separated by "
            "commas, semicolons, tabs or spaces"
        )
    least_values = usual[separator] // 2 + 1
    pairs = zip(splits[separator], values[separator], strict=True)
    rows = [cells for cells, count in pairs if count >= least_values]
    counts = Counter(map(len, rows))
    commonest = max(counts, key=lambda count: (counts[count], count))
    width = max(len(_trimmed(cells)) for cells in rows if len(cells) == commonest)
    return separator, width, least_values


def _median_above_one(counts: list[int]) -> int:
    counts = sorted(count for count in counts if count > 1)
    return counts[len(counts) // 2] if counts else 0


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells = cells[:-1]
    return cells


def _headers(above: list[Line], separator: str, width: int) -> tuple[list[list[str]], int]:
    """The lines above the rows that have a name for each column, nearest first, and the rest."""
    headers: list[list[str]] = []
    titles = 0
    for _, line in reversed(above):
        bare = line.lstrip(" ")
        commented = COMMENT.match(bare.lstrip(_FILLERS))
        bare = bare.lstrip("#%/") if commented and bare.lstrip("# ")[:1] != separator else bare
        if separator == " ":
            bare = re.sub(r"(?<=\S) (?=[(\[])", "", bare)  # a unit belongs to the name before it
        cells = split_line(bare, separator)
        # An empty last column still has a name, where the rows end with a separator.
        names = _trimmed(cells)
        spare = separator != " " and not commented and not headers
        if len(names) == width or (len(names) > width and spare):
            headers.append(names)
        elif names and not commented:
            titles += 1
    return headers, titles


def _tabbed(lines: list[str], separator: str) -> list[str]:
    if not lines:
        return []
    body = "\n".join(lines)
    if separator == " " or '"' in body or (separator != "\t" and "\t" in body):
        return ["\t".join(split_line(line, separator)) for line in lines]
    return body.replace(separator, "\t").split("\n")


def _is_cut(rows: list[str], end: int, width: int, open_ended: bool) -> bool:
    """Whether the first (0) or last (-1) row lacks cells, or digits of its outer cell."""
    cells = rows[end].split("\t")
    if len(cells) < width:
        return True
    column = (width - 1) * -end
    near = [row.split("\t") for row in (rows[-51:-1] if end else rows[1:51])]
    neighbours = [other[column].strip() for other in near if len(other) >= width]
    return open_ended and looks_cut(cells[column].strip(), neighbours)


def _check_widths(rows: list[str], numbers: list[int], width: int, source: object) -> None:
    """A row with a cell too few or too many would shift values into other columns."""
    for row, number in zip(rows, numbers, strict=True):
        count = row.count("\t") + 1
        if count < width or (count > width and row.rstrip().count("\t") >= width):
            shown = row.replace("\t", " ")[:60]
            raise InputError(
                f"{source}, line {number}: {shown!r} has {counted(count, 'cell')} where the table "
                f"has {width} columns; mend the line, or remove it"
            )
