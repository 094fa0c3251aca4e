"""The cells of a table: where a line splits, and which number or date a cell spells."""

import csv
import re
import unicodedata
from collections.abc import Iterable
from datetime import datetime

SEPARATORS = ("\t", ";", "|", ",", " ")  # of two that fit equally well, the first
# A spreadsheet's errors, such as #N/A, are no comments.
COMMENT = re.compile(r"%|//|#(?!N/A|DIV/0!|[A-Z]+[!?]|#+[,;\t]-?\d)")

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?")
# Thousands marked by one sign, and any decimals by another.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' \u2019])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DATE_LIKE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([T ].*)?")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[T ]+(\d\d?)(:.*?) ?(?:UTC|GMT)?")
_DATE_THEN_TIME = re.compile(r"(?<=[-/]\d\d) +(?=\d\d?:\d\d)")


def split_line(line: str, separator: str) -> list[str]:
    """A line's cells, without quotes and padding. Among spaces a date and its time are one."""
    if separator == " ":
        line = _DATE_THEN_TIME.sub("T", line) if ":" in line else line
        if '"' not in line:
            return line.split()
        line = " ".join(line.split())
    cells = line.split(separator)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip().replace("\t", " ") for cell in cells]


def plain_name(name: str) -> str:
    """A column's name without case, spaces and signs: ``North (m/s)`` is ``north_m_s``."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date, as opposed to a word."""
    cell = _ascii_number(cell.strip())
    return any(pattern.fullmatch(cell) for pattern in (_PLAIN, _GROUPED, _DATE_LIKE))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells are certain to use."""
    certain = [cell for cell in cells if _PLAIN.fullmatch(cell) and not _AMBIGUOUS.fullmatch(cell)]
    return set(".,").intersection("".join(certain))


def parse_number(cell: str, marks: set[str]) -> float:
    """The number in a cell of a table with these ``decimal_marks``.

    Raises:
        ValueError: It is none. The message completes "the cell ...".
    """
    cell = _ascii_number(cell)
    if _AMBIGUOUS.fullmatch(cell) and marks - {cell[-4]}:
        raise ValueError(
            f"may have decimals or thousands after its {cell[-4]!r}; save the numbers with one "
            "decimal mark and no thousands separator"
        )
    if not _PLAIN.fullmatch(cell):
        grouped = _GROUPED.fullmatch(cell)
        if not grouped:
            raise ValueError("is not a number; mend it, or remove the row")
        cell = cell.replace(grouped[1], "")
    return float(cell.replace(",", ".").lower().replace("d", "e"))


def parse_date(cell: str) -> datetime:
    """The moment in a cell, which names the year first.

    Raises:
        ValueError: It is none. The message completes "the cell ...".
    """
    try:
        if parts := _YEAR_FIRST.fullmatch(cell):
            year, month, day, hour, rest = parts.groups()
            return datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}{rest}")
        if "T" in cell:
            return datetime.fromisoformat(cell)
    except ValueError:
        pass
    raise ValueError("is not a date and time with the year first; write 2025-01-31T13:45:00.25")


def looks_cut(cell: str, neighbours: list[str]) -> bool:
    """Whether a number lacks digits that all of many neighbours in its column have."""
    if len(neighbours) < 20 or cell == "0" or not all(map(_PLAIN.fullmatch, neighbours)):
        return False
    if not _PLAIN.fullmatch(cell):
        return set(cell) <= set("0123456789+-.,eE")
    wholes, decimals = zip(*map(_digit_counts, neighbours), strict=True)
    whole, decimal = _digit_counts(cell)
    return decimal < min(decimals) == max(decimals) or whole < min(wholes) > 3


def _digit_counts(number: str) -> tuple[int, int]:
    whole, _, decimals = number.lstrip("+-").replace(",", ".").partition(".")
    return len(whole), len(decimals)


def _ascii_number(cell: str) -> str:
    """Word processors put in their own minus signs, spaces and digits."""
    if cell.isascii():
        return cell
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip()
