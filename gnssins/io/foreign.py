"""Formats that gnssins does not read, told by their content, and what converts them."""

import re

from gnssins.base.errors import InputError

HEAD_BYTES = 2**16  # of a file, which are enough to tell

_CONVBIN = "convert it to RINEX with RTKLIB's `convbin -r {} -od -os`"
_PLAIN = "and give the file inside, plain or as gzip"
_ARCHIVES = (
    (
        rb"PK\x03\x04",
        "a zip archive or a spreadsheet",
        f"save a spreadsheet as CSV; else unpack it with `unzip`, {_PLAIN}",
    ),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook", "save it as CSV"),
    (rb"BZh[1-9]1AY", "a bzip2 archive", f"unpack it with `bunzip2`, {_PLAIN}"),
    (rb"\xfd7zXZ", "an xz archive", f"unpack it with `unxz`, {_PLAIN}"),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", f"unpack it with `unzstd`, {_PLAIN}"),
    (rb"7z\xbc\xaf", "a 7z archive", f"unpack it with `7z x`, {_PLAIN}"),
    (rb"(?s).{257}ustar[ \0]", "a tar archive", f"unpack it with `tar xf`, {_PLAIN}"),
)
_TEXTS = (
    (
        rb"\s*#[a-d][PV ][ \d]{4} [ \d]\d [ \d]\d .*\s*\n##",
        "an SP3 file of precise orbits",
        "gnssins needs broadcast orbits, which no converter makes from these: give that day's "
        "RINEX navigation file, such as IGS's BRDC, or make one from the receiver's log with "
        "RTKLIB's `convbin`",
    ),
    (
        rb"(?s)(.*\n)?#? ?Raw,(utcTimeMillis|ElapsedRealtimeMillis|\d{9,},\d{6,},)",
        "a log of Android's GnssLogger",
        "convert its ranges to RINEX with `android_rinex`, or switch on the app's RINEX log; for "
        "a sensor, copy its rows into a file of their own",
    ),
)
# A stream may begin anywhere, so the start of a message is sought, several times over.
_STREAMS = (
    (rb"\xb5\x62[\x01\x02\x0a\x0d\x10]..[\0-\x1f]", "a u-blox UBX log", _CONVBIN.format("ubx")),
    (rb"\$@...[\x0f-\x17\x2f-\x37\x4f-\x57].[\0-\x1f]", "a Septentrio log", _CONVBIN.format("sbf")),
    (rb"\xaa\x44\x12\x1c", "a NovAtel log", _CONVBIN.format("nov")),
    (rb"\xd3[\0-\x03].[\x3e-\x47]", "an RTCM 3 stream", _CONVBIN.format("rtcm3")),
)
_LEAST_MESSAGES = 3


def refuse_archive(path: object, content: bytes) -> None:
    _refuse_start(path, content[:HEAD_BYTES], _ARCHIVES)


def refuse_foreign(path: object, content: bytes) -> None:
    """Raise ``InputError`` for a receiver's own log, or for precise orbits."""
    head = content[:HEAD_BYTES].removeprefix(b"\xef\xbb\xbf")
    _refuse_start(path, head, _TEXTS)
    for pattern, kind, mend in _STREAMS if b"\0" in head else ():
        if len(re.findall(pattern, head, re.DOTALL)) >= min(_LEAST_MESSAGES, 1 + len(head) // 4096):
            raise _refusal(path, kind, mend)


def _refuse_start(path: object, head: bytes, kinds: tuple[tuple[bytes, str, str], ...]) -> None:
    for pattern, kind, mend in kinds:
        if re.match(pattern, head):
            raise _refusal(path, kind, mend)


def _refusal(path: object, kind: str, mend: str) -> InputError:
    return InputError(f"{path}: is {kind}, which is not read; {mend}")
