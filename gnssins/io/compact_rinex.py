"""The grammar of Compact RINEX. Its unpacker takes any byte for a digit, so it is checked first."""

import functools
import re

_NUMBER = rb"(?:(?:\d&)?+-?\d++)?+"  # perhaps the order of a new arc, then a value or a difference
_CLOCK = re.compile(_NUMBER + rb" *")
_EPOCH = re.compile(rb"[>&]?[ \d.&A-Z]*")
_TYPES = re.compile(rb"(.)([ \d]{4}\d).{54}(?:# / TYPES OF OBSERV|SYS / # / OBS TYPES)")


def is_compact(content: bytes) -> bool:
    return content[60:71] == b"CRINEX VERS"


@functools.cache
def _record(types: int) -> re.Pattern[bytes]:
    """One satellite's numbers, then the changes in their flags."""
    return re.compile(rb"%b(?: %b){0,%d}+(?: [ \d&]*)?" % (_NUMBER, _NUMBER, max(types - 1, 0)))


def check_compact(content: bytes) -> None:
    """Raise ``ValueError`` for a line with a sign out of place. The unpacker finds cuts."""
    lines = content.rstrip(b"\x1a").splitlines()
    is_old = content.startswith(b"1")
    flag, names = (28, 32) if is_old else (31, 41)
    records: dict[bytes, re.Pattern[bytes]] = {}

    def take_types(header: list[bytes]) -> None:
        for found in filter(None, map(_TYPES.match, header)):
            records[b"" if is_old else found[1]] = _record(int(found[2].split()[-1]))

    def check(index: int, pattern: re.Pattern[bytes]) -> None:
        if index < len(lines) and not pattern.fullmatch(lines[index]):
            column = found.end() if (found := pattern.match(lines[index])) else 0
            sign = ascii(lines[index][column : column + 1].decode("latin-1"))
            raise ValueError(f"line {index + 1} has a stray {sign} at column {column + 1}")

    index = next((k + 1 for k, line in enumerate(lines) if line[60:73] == b"END OF HEADER"), 0)
    take_types(lines[:index])
    epoch = bytearray()
    while 0 < index < len(lines):
        line = lines[index]
        if line.startswith(b"&") and not is_old:  # reserved for comments
            index += 1
            continue
        if line.startswith((b">", b"&")):
            epoch.clear()
        epoch += b" " * (len(line) - len(epoch))
        for change in re.finditer(rb"[^ ]+", line):
            epoch[change.start() : change.end()] = change[0].replace(b"&", b" ")
        if not (digits := epoch[flag + 1 : flag + 4].strip()).isdigit():
            raise ValueError(f"line {index + 1} is no epoch line")
        count = int(digits)
        if epoch[flag] not in b" 01":  # an event, whose lines are not packed
            take_types(lines[index + 1 : index + 1 + count])
            index += 1 + count
            continue
        check(index, _EPOCH)
        check(index + 1, _CLOCK)
        for k in range(count):
            letter = b"" if is_old else bytes(epoch[names + 3 * k : names + 3 * k + 1])
            if letter not in records:
                raise ValueError(f"line {index + 1} names a satellite without observation types")
            check(index + 2 + k, records[letter])
        index += 2 + count
