"""Finding the table in a text: its header, and its rows without titles, footers and cut lines."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gnssins.base.arrays import Ints
from gnssins.base.errors import InputError
from gnssins.io.damage import Damage
from gnssins.io.tables.cells import COMMENT, FILLERS, is_value, looks_cut, split_line
from gnssins.io.tables.shape import Shape, find_shape

MAX_ROWS = 10**7
MAX_LINE_CHARACTERS = 10**5
_PERHAPS_NO_ROW = re.compile(f"\n[{FILLERS}]*+[\n#%/]")


@dataclass(frozen=True)
class Layout:
    """A table, or a block of its rows, taken apart.

    Attributes:
        headers: The lines above the rows that may name the columns; names and units may be two.
        rows: Each row's cells, joined by tabs.
        line_numbers: Where each row stands in the file.
    """

    width: int
    headers: list[list[str]]
    rows: list[str]
    line_numbers: Ints
    warnings: list[str]


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def find_layouts(
    blocks: Iterable[str], source: object, damage: Damage, separator: str | None = None
) -> Iterator[Layout]:
    """The table in a text that comes in blocks of whole lines. ``source`` names it in messages."""
    shape, before, repeated = None, 0, 0
    for block, following in itertools.pairwise(itertools.chain(blocks, [None])):
        assert block is not None
        texts, warnings = block.split("\n"), []
        lines, numbers = _filled_lines(block, texts, before, source)
        is_first, before = shape is None, before + len(texts) - 1
        if shape is None:
            shape = find_shape(lines, source, separator)
            above = texts[: numbers[shape.first] - 1]
            headers, titles = _headers(above, shape)
            if titles:
                warnings.append(f"{source}: skipped {counted(titles, 'line')} above the table")
            width = max([shape.width, *map(len, headers[:1])])
            repeats = {*_tabbed(above, shape.separator)}  # as in logs that were joined
            repeats -= {*_tabbed(list(filter(shape.is_whole, above)), shape.separator)}
            lines, numbers = lines[shape.first :], numbers[shape.first :]
        rows = _tabbed(lines, shape.separator)

        ends = {0: not above} if is_first else {}
        if following is None and rows:
            count = len(rows)
            while count > 1 and not any(map(is_value, rows[count - 1].split("\t"))):
                count -= 1
            ends[-1] = count == len(rows) and numbers[-1] > before  # no line ending follows
            if count < len(rows):
                below = counted(len(rows) - count, "line")
                warnings.append(f"{source}, line {numbers[count]}: skipped {below} below the table")
                rows, numbers = rows[:count], numbers[:count]
        for end, open_ended in ends.items():
            if len(rows) > 2 and _is_cut(rows, end, width, open_ended):
                warnings.append(f"{source}, line {numbers[end]}: skipped, as it is cut short")
                rows.pop(end)
                numbers = np.delete(numbers, end)

        if not repeats.isdisjoint(rows):
            kept = [row not in repeats for row in rows]
            repeated += kept.count(False)
            rows, numbers = list(itertools.compress(rows, kept)), numbers[kept]
        if repeated and following is None:
            warnings.append(f"{source}: skipped {counted(repeated, 'repeated heading')}")
        if headers:
            _refuse_another_header(rows, numbers, headers[-1], source)
        rows, numbers = _of_full_width(rows, numbers, width, source, damage)
        yield Layout(width, headers, rows, numbers, warnings)


def _filled_lines(
    block: str, texts: list[str], before: int, source: object
) -> tuple[list[str], Ints]:
    """Those that are neither blank nor comments, and their numbers."""
    if before + len(texts) - 1 > MAX_ROWS:
        raise InputError(f"{source}: has more than the limit of {MAX_ROWS} lines; split it")
    if len(longest := max(texts, key=len)) > MAX_LINE_CHARACTERS:
        number = before + texts.index(longest) + 1
        raise InputError(f"{source}, line {number}: is too long for a table row")
    if not texts[-1] and not _PERHAPS_NO_ROW.search("\n" + block):
        return texts[:-1], before + np.arange(1, len(texts))
    kept = [bool(bare := line.lstrip(FILLERS)) and not COMMENT.match(bare) for line in texts]
    return list(itertools.compress(texts, kept)), before + 1 + np.flatnonzero(kept)


def _headers(above: list[str], shape: Shape) -> tuple[list[list[str]], int]:
    """The lines above the rows that have a name for each column, nearest first, and the rest."""
    headers: list[list[str]] = []
    titles, in_preamble = 0, False
    for line in reversed(above):
        commented, names = COMMENT.match(line.lstrip(FILLERS)), shape.names(line)
        in_preamble |= not commented and shape.is_whole(line)  # names above it are its own
        spare = shape.separator != " " and not commented and not headers
        fits = len(names) == shape.width or (len(names) > shape.width and spare)
        if fits and not in_preamble:
            headers.append(names)
        if names and not commented:
            has_reading = any(is_value(name) and len(name) > 2 for name in names)
            titles += not fits or in_preamble or has_reading
    return headers, titles


def _refuse_another_header(
    rows: list[str], numbers: Ints, names: list[str], source: object
) -> None:
    """Skipped as a bad row, it would leave the rows below it to be read by the wrong names."""
    longest = max(names, key=len)
    if is_value(longest) or longest not in "\n".join(rows):
        return
    for row, number in zip(rows, numbers, strict=True):
        own = row.rstrip().split("\t") if longest in row else []
        shared = [name.strip() for name in own if name.strip() in names]
        if 2 * len(shared) > len(names) and shared != names[: len(own)]:
            raise InputError(f"{source}, line {number}: the columns change here; split the file")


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


def _of_full_width(
    rows: list[str], numbers: Ints, width: int, source: object, damage: Damage
) -> tuple[list[str], Ints]:
    """A row with a cell too few or too many would shift values into other columns."""
    counts = 1 + np.fromiter(map(str.count, rows, itertools.repeat("\t")), np.int64, len(rows))
    bad = counts < width
    for row in np.flatnonzero(counts > width):
        bad[row] = rows[row].rstrip().count("\t") >= width
    if not bad.any():
        return rows, numbers
    row = bad.argmax()
    shown = rows[row].replace("\t", " ")[:60]
    error = InputError(
        f"{source}, line {numbers[row]}: {shown!r} has {counted(counts[row], 'cell')} where the "
        f"table has {width} columns; mend the line, or remove it"
    )
    damage.add(error, "rows", int(bad.sum()))
    return list(itertools.compress(rows, ~bad)), numbers[~bad]
