"""What RINEX files and almanacs share: numbered lines, errors that name them, and the header."""

import codecs
import os
import re
from collections import Counter
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from gnssins.base.errors import InputError, NoRecordsError
from gnssins.geo.time import calendar_date, calendar_seconds
from gnssins.io.damage import Damage
from gnssins.io.decompress import read_bytes
from gnssins.io.foreign import refuse_foreign
from gnssins.io.text import fortran_number, unicode_encoding

FilePath = str | os.PathLike[str]

LINE_LIMIT = 20_000_000
OTHER_SYSTEMS = {"S": "SBAS", "I": "NavIC", "T": "Transit"}  # known to RINEX, and skipped
LABEL_COLUMN = 60
FIRST_LABEL = "RINEX VERSION / TYPE"


class Lines:
    """A file's lines, counted from 0, as places in one buffer, which kernels can read too.

    Attributes:
        content: One byte for each column.
        starts: Where each line begins in it.
        ends: Where each ends, before its line end.
        skipped: How many of each thing a reader passed over, by a plural noun.
        doubts: Signs that the file is incomplete, as sentences.
        damage: Takes the bad epochs and records.
    """

    def __init__(self, path: FilePath, damage: Damage | None = None) -> None:
        self.damage = damage or Damage()
        self.path = os.fspath(path)
        self.skipped: Counter[str] = Counter()
        self.doubts: list[str] = []
        self.content = _narrow(read_bytes(path))
        if FIRST_LABEL.encode() not in self.content[:1000]:
            refuse_foreign(path, self.content)
        if not self.content or self.content.isspace():
            raise NoRecordsError(f"{self.path}: is empty; fetch the file again")
        if self.content.count(b"\n") > LINE_LIMIT:
            raise InputError(f"{self.path}: has more than {LINE_LIMIT} lines; split it")
        text = np.frombuffer(self.content, np.uint8)
        self.ends = np.flatnonzero(text == ord("\n"))
        if not self.content.endswith(b"\n"):
            self.ends = np.append(self.ends, len(text))
            self.doubts.append(f"line {len(self.ends)} has no line end: the file may be cut short")
        self.starts = np.append(0, self.ends[:-1] + 1)
        for _ in range(2):  # a file converted twice ends its lines with CR CR LF
            self.ends -= (self.ends > self.starts) & (text[self.ends - 1] == ord("\r"))

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: int) -> str:
        return self.content[self.starts[index] : self.ends[index]].decode("latin-1")

    def error(self, index: int, cause: str, mend: str = "mend it or fetch it again") -> InputError:
        return InputError(f"{self.path}, line {index + 1}: {cause}; {mend}")

    def require(self, end: int, first: int, what: str) -> None:
        """Refuse a file that ends before line ``end``, within something begun on ``first``."""
        if end > len(self):
            cause = f"the file ends within the {what} that begins on line {first + 1}"
            raise self.error(len(self) - 1, cause, f"fetch it again, or delete that {what}")

    def number(self, index: int, text: str) -> float:
        """A finite number, whose exponent may be Fortran's."""
        if abs(value := fortran_number(text)) < 1e100:
            return value
        raise self.error(index, f"expected a number and found {quoted(text)}")

    def date_s(self, index: int, text: str) -> float:
        """Calendar seconds from year, month, day, hour, minute and second, parted by blanks."""
        try:
            *whole, second = text.split()
            year, month, day, hour, minute = map(int, whole)
            if year < 100:
                year += 1900 if year >= 80 else 2000
            if 1980 <= year < 2200 and 0 <= float(second) < 61:
                return calendar_seconds(datetime(year, month, day, hour, minute)) + float(second)
        except (ValueError, OverflowError):
            pass
        raise self.error(index, f"expected a date and a time and found {quoted(text)}")

    def warnings(self) -> tuple[str, ...]:
        """What a user should hear about this file, once it has been read."""
        sentences = list(self.doubts)
        if skipped := sorted((+self.skipped).items()):
            sentences.append("skipped " + ", ".join(f"{what}: {count}" for what, count in skipped))
        own = (f"{self.path}: {sentence}" for sentence in sentences)
        return (*own, *self.damage.warnings(self.path))


def _narrow(content: bytes) -> bytes:
    """Undo what editors do to a file whose data is ASCII: marks, wide encodings, line ends."""
    encoding = unicode_encoding(content)
    if encoding and encoding != "utf-8":
        content = content.decode(encoding, "replace").lstrip("\ufeff").encode("latin-1", "replace")
    content = content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    return content if b"\n" in content else content.replace(b"\r", b"\n")


def quoted(text: str) -> str:
    """A short piece of a file, safe to print."""
    return ascii(text.strip()[:40]) if text.strip() else "nothing"


def date_text(gps_s: float) -> str:
    """A time on the GPS scale, to the millisecond where it has any."""
    return f"{calendar_date(round(gps_s, 3)):%Y-%m-%d %H:%M:%S.%f}"[:-3].removesuffix(".000")


def label(line: str) -> str:
    """What a header line holds."""
    return line[LABEL_COLUMN:].strip().upper()


@dataclass(frozen=True)
class Header:
    """A RINEX header. ``kind`` and ``system`` are the letters of its first line."""

    version: float
    kind: str
    system: str
    span: range  # its lines


def first_text_line(lines: Lines) -> int:
    return next((index for index in range(len(lines)) if lines[index].strip()), 0)


def is_rinex(lines: Lines) -> bool:
    return FIRST_LABEL in lines[first_text_line(lines)].upper()


def read_header(lines: Lines) -> Header:
    first = first_text_line(lines)
    line = lines[first]
    if label(line) != FIRST_LABEL:
        cause = f"{FIRST_LABEL} is not in columns 61 to 80, so this is no RINEX file"
        raise lines.error(first, cause, "convert it to RINEX, and keep its columns as they are")
    version = lines.number(first, line[:9])
    if not 2 <= version < 5:
        raise lines.error(first, f"RINEX {version:g} is not read", "convert it to RINEX 2, 3 or 4")
    found = re.search(rb"END OF HEADER", lines.content, re.IGNORECASE)
    while found:
        last = int(np.searchsorted(lines.ends, found.start()))
        if label(lines[last]) == "END OF HEADER":
            return Header(version, line[20].upper(), line[40].upper(), range(first, last + 1))
        found = found.re.search(lines.content, max(found.end(), int(lines.ends[last])))
    raise lines.error(len(lines) - 1, "the file ends without END OF HEADER")


def unexpected_line(lines: Lines, index: int, expected: str) -> InputError:
    if label(lines[index]) == FIRST_LABEL:
        return lines.error(index, "a second header begins", "keep the files apart")
    return lines.error(index, f"expected {expected} and found {quoted(lines[index])}")
