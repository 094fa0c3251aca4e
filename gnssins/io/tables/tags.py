"""Files in which a tag tells the kind of each row, and each kind has its own columns."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from gnssins.io.tables.cells import is_value, split_line
from gnssins.io.tables.keys import listed
from gnssins.io.tables.shape import find_shape


def without_other_kinds(
    blocks: Iterable[str], source: object, where: Mapping[str, Any], separator: str | None
) -> Iterator[str]:
    """The text, with blank lines for the rows of another tag and width than ``where`` names."""
    tags = {
        int(key) - 1: {word.casefold() for word in listed(wanted)}
        for key, wanted in where.items()
        if key.isdecimal() and all(isinstance(word, str) for word in listed(wanted))
    }
    widths: Counter[int] = Counter()
    for block in blocks:
        if tags:
            lines = block.split("\n")
            separator = separator or find_shape(lines, source, None).separator
            rows = [split_line(line, separator) for line in lines]
            widths.update(len(cells) for cells in rows if not _is_other(cells, tags) and cells[1:])
            for width, _ in widths.most_common(1):
                block = "\n".join(
                    "" if len(cells) != width and _is_other(cells, tags) else line
                    for line, cells in zip(lines, rows, strict=True)
                )
        yield block


def _is_other(cells: list[str], tags: Mapping[int, set[str]]) -> bool:
    """A number where the tag belongs is damage, and stays to be refused."""
    return any(
        column < len(cells)
        and (tag := cells[column].strip().casefold()) not in words
        and bool(tag)
        and not is_value(tag)
        for column, words in tags.items()
    )
