"""Telling an autopilot's log from other files, without loading its readers."""

import os
from pathlib import Path

ULOG_START = b"ULog\x01\x12\x35"
DATAFLASH_START = b"\xa3\x95\x80"  # a message that defines a format
_SUFFIXES = (".ulg", ".ulog", ".bin")


def is_flight_log(path: str | os.PathLike[str]) -> bool:
    """Whether a file is named or begins as an autopilot's log does."""
    if Path(path).name.lower().removesuffix(".gz").endswith(_SUFFIXES):
        return True
    try:
        if not (path := Path(path).expanduser()).is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as stream:
            return stream.read(len(ULOG_START)).startswith((ULOG_START, DATAFLASH_START))
    except (OSError, RuntimeError):
        return False
