"""The one place that turns users' files into text."""

import codecs
import math
import os
import re
from collections.abc import Iterator

from gnssins.base.errors import InputError
from gnssins.io.damage import Damage
from gnssins.io.decompress import read_blocks, read_bytes
from gnssins.io.foreign import refuse_foreign

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Which of every four bytes are mostly zero when wide text has no mark.
_ZERO_PATTERNS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
# What Windows calls ANSI around the world, the commonest first.
_CODE_PAGES = ("cp1252", "cp1251", "cp1250", "cp932", "gb18030", "cp949", "cp950", "cp1253")
_SAMPLE_BYTES = 2**14
_BLOCK_BYTES = 2**20
# Fortran's exponent has one of three letters and perhaps a blank for its plus. With three digits
# it has no room for the letter.
_FORTRAN = re.compile(
    r"\s*([-+]?(?:\d+\.?\d*|\.\d+))(?:[DEQ]([-+ ]?\d{1,4})|(?<=\d{4})([-+]\d{3}))?\s*",
    re.ASCII | re.IGNORECASE,
)


def read_text(
    path: str | os.PathLike[str], encoding: str | None = None, damage: Damage | None = None
) -> str:
    r"""A plain or compressed file's text, with ``\n`` as line ending and no byte-order mark.

    Without ``encoding`` it is UTF-8, UTF-16 or UTF-32, or else the likeliest legacy code page.
    A wrong guess of the code page can only change characters outside ASCII.

    Raises:
        InputError: The file is unreadable, is no text, or does not fit the encoding.
    """
    content = read_bytes(path)
    return decoded(content, path, encoding, damage or Damage())


def text_blocks(path: str | os.PathLike[str], damage: Damage) -> Iterator[str]:
    """As ``read_text``, but a long file comes in blocks of whole lines."""
    before = 0
    for content in read_blocks(path, _BLOCK_BYTES):
        yield (text := decoded(content, path, None, damage, before))
        before += text.count("\n")


def decoded(
    content: bytes, path: object, encoding: str | None, damage: Damage, lines_before: int = 0
) -> str:
    """The text in a file's bytes, as ``read_text`` gives it."""
    if not lines_before:
        refuse_foreign(path, content)
    encoding = encoding or unicode_encoding(content) or _code_page(content)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f"{path}: {encoding!r} is no known encoding; try utf-8") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + lines_before + 1
        raise InputError(
            f"{path}, line {line}: is not valid {encoding} text; save the file as UTF-8"
        ) from None
    # Loggers that lose power leave zeros behind the text, and DOS leaves its end-of-file mark.
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (zero := text.find("\0")) >= 0:
        line = lines_before + text.count("\n", 0, zero) + 1
        problem = InputError(f"{path}, line {line}: holds binary data; give a text file")
        if line == 1:
            raise problem
        text, count = re.subn(r"(?m)^[^\0\n]*+\0.*", "", text)
        damage.add(problem, "rows", count)
    return text


def fortran_number(text: str) -> float:
    """A number in any spelling of C or Fortran, or else NaN."""
    found = _FORTRAN.fullmatch(text)
    if not found or (found[3] and "." not in text):
        return math.nan
    return float(f"{found[1]}e{(found[2] or found[3] or '0').strip()}")


def unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    sample = content[:_SAMPLE_BYTES].rstrip(b"\0") + b"\0"
    mostly_zero = tuple(sample[lane::4].count(0) > len(sample) / 8 for lane in range(4))
    if len(content) % 2 == 0 and b"\0" in sample[:-1] and mostly_zero in _ZERO_PATTERNS:
        return _ZERO_PATTERNS[mostly_zero]
    return "utf-8" if content.isascii() or _fits(content, "utf-8") else None


def _code_page(content: bytes) -> str:
    # Western text has its few accents and signs one or two at a time, too few for statistics.
    if not re.search(rb"[\x80-\xff]{3}", content) and _fits(content, _CODE_PAGES[0]):
        return _CODE_PAGES[0]

    from charset_normalizer import from_bytes

    sample = b"\n".join([line for line in content.splitlines() if not line.isascii()][:200])
    for match in from_bytes(sample, cp_isolation=list(_CODE_PAGES), preemptive_behaviour=False):
        if _fits(content, match.encoding):
            return match.encoding
    return next((page for page in _CODE_PAGES if _fits(content, page)), "latin-1")


def _fits(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
