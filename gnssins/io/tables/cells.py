"""The cells of a table: where a line splits, and which number or date a cell spells."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from datetime import datetime

from gnssins.io.text import fortran_number

SEPARATORS = ("\t", ";", "|", ",", " ")  # of two that fit equally well, the first
FILLERS = ' \t;|,"\xa0'  # all that a spreadsheet's empty row holds
# A spreadsheet's errors, such as #N/A, are no comments.
COMMENT = re.compile(r"%|//|#(?!N/A|DIV/0!|[A-Z]+[!?]|#+[,;\t]-?\d)")

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?")
# Thousands marked by one sign, and any decimals by another.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' \u2019])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DATE_LIKE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([T ].*)?")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[T ]+(\d\d?)(:.*?) ?(?:UTC|GMT)?")
_LEAP_SECOND = re.compile(r"(?<=\d:\d\d:)60(?!\d)")
_MISSING = re.compile(r"|[+-]?nan(\(\w*\))?|#?n/?a|null|none", re.IGNORECASE)
_FAILED = re.compile(r"[+-]?inf(inity)?|\*{3,}|#[A-Z/0]+[!?]", re.IGNORECASE)
# Degrees, minutes and seconds. The signs are as NFKC leaves them.
_SIGNS = "[ :o\u00b0\u030a'\"\u2019\u201d\u2032]"
_PART = rf"(?:{_SIGNS}+(\d\d?(?:[.,]\d*)?))?"
_ANGLE = re.compile(rf"([NSEW]?) ?([+-]?)(\d+(?:[.,]\d*)?){_PART}{_PART}{_SIGNS}*([NSEW]?)")
_DATE_THEN_TIME = re.compile(r"(?<=[-/]\d\d) +(?=\d\d?:\d\d)")


def split_line(line: str, separator: str) -> list[str]:
    """A line's cells, without quotes and padding. Among spaces a date and its time are one."""
    if line.startswith('"') and line.find('"', 1) == len(line.rstrip()) - 1:
        line = line.rstrip()[1:-1]  # a spreadsheet took the whole line for one cell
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
    """Whether a cell is a number, an angle, a date or a time, as opposed to a word."""
    cell = _ascii_number(cell.strip())
    if any(pattern.fullmatch(cell) for pattern in (_PLAIN, _GROUPED, _DATE_LIKE)):
        return True
    if angle := _ANGLE.fullmatch(cell):  # two numbers with a space between them may be anything
        return bool(angle[5] or angle[6] or set(cell) - set("0123456789+-., "))
    return not math.isnan(fortran_number(cell))


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that there is no number."""
    return _MISSING.fullmatch(cell) is not None


def is_failed(cell: str) -> bool:
    """Whether a cell holds what programs write in place of a number."""
    return is_missing(cell) or _FAILED.fullmatch(cell) is not None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells are certain to use."""
    marks: set[str] = set()
    for cell in filter(lambda cell: not _AMBIGUOUS.fullmatch(cell), cells):
        if _PLAIN.fullmatch(cell):
            marks.update(cell)
        elif (grouped := _GROUPED.fullmatch(cell)) and grouped[1] in ".,":
            marks.add("." if grouped[1] == "," else ",")
    return marks & set(".,")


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
            if math.isnan(value := fortran_number(cell)):
                raise ValueError("is not a number; mend it, or remove the row")
            return value
        cell = cell.replace(grouped[1], "")
    return float(cell.replace(",", ".").lower().replace("d", "e"))


def parse_angle(cell: str, hemispheres: str, number: Callable[[str], float]) -> float:
    """Degrees from ``-48.5``, ``48 30 00.0`` or ``48°30'00"S``. ``hemispheres`` is NS or EW.

    Raises:
        ValueError: It is none. The message completes "the cell ...".
    """
    cell = _ascii_number(cell)
    if _PLAIN.fullmatch(cell) or not (angle := _ANGLE.fullmatch(cell)):
        return number(cell)
    letter, sign = angle[1] + angle[6], angle[2]
    if letter and (letter not in tuple(hemispheres) or sign == "-"):
        raise ValueError(
            f"needs either a sign, or {' or '.join(hemispheres)}; check the order of the columns"
        )
    parts = [float(part.replace(",", ".")) for part in angle.group(3, 4, 5) if part]
    if any(part % 1 for part in parts[:-1]) or max(parts[1:], default=0) > 60:
        raise ValueError("is not degrees, minutes and seconds; mend it, or check the columns")
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    return -degrees if sign == "-" or letter == hemispheres[1] else degrees


def parse_date(cell: str) -> tuple[datetime, int]:
    """The moment in a cell, which names the year first. A second of 60 is 59, and 1 to be added.

    Raises:
        ValueError: It is none. The message completes "the cell ...".
    """
    cell, leap_s = _LEAP_SECOND.subn("59", cell) if ":60" in cell else (cell, 0)
    try:
        if parts := _YEAR_FIRST.fullmatch(cell):
            year, month, day, hour, rest = parts.groups()
            cell = f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}{rest}"
        elif re.match(r"\d{8} \d\d:?\d\d", cell):
            cell = cell.replace(" ", "T", 1)
        if "T" in cell:
            return datetime.fromisoformat(cell), leap_s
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
