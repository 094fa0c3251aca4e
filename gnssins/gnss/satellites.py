"""Satellite names as in RINEX (``G07``), and the numbers that stand for them in arrays."""

import re
from typing import Any, Literal

from gnssins.base.errors import InputError
from gnssins.base.jit import formula

System = Literal["gps", "glonass", "galileo", "beidou", "qzss"]
SYSTEMS: tuple[System, ...] = ("gps", "glonass", "galileo", "beidou", "qzss")
SYSTEM_LETTERS = "GRECJ"
SYSTEM_COUNT = len(SYSTEMS)

# A satellite's number is 100 times its system's index plus its PRN, so zero means "none".
NUMBERS_PER_SYSTEM = 100
NUMBER_LIMIT = NUMBERS_PER_SYSTEM * SYSTEM_COUNT
MAX_SATELLITES = 64  # in one epoch

_NAME = re.compile(f"[{SYSTEM_LETTERS}](?!00)[0-9][0-9]")


@formula
def system_index(satellite: Any) -> Any:
    """The place in ``SYSTEMS`` of a satellite's system; a number or an array."""
    return satellite // NUMBERS_PER_SYSTEM


def satellite_number(name: str) -> int:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise InputError(
            f"{name!r} is no satellite name: write one of the letters {SYSTEM_LETTERS} "
            "and two digits, such as G07"
        )
    return SYSTEM_LETTERS.index(name[0]) * NUMBERS_PER_SYSTEM + int(name[1:])


def satellite_name(satellite: int) -> str:
    system, prn = divmod(int(satellite), NUMBERS_PER_SYSTEM)
    return f"{SYSTEM_LETTERS[system]}{prn:02d}"
