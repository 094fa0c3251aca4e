"""Keys nested so deep that parsing or copying them would take hours, or overflow the stack."""

import re
from collections.abc import Mapping
from typing import Any

MOST_PARTS = 32  # the deepest key of any scenario has fewer than ten
TOO_DEEP = f"is nested more than {MOST_PARTS} deep, and no key of a scenario is"

_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"?+|'[^'\n]*+'?+)"""
_NEXT_PART = rf"(?:[ \t]*+\.[ \t]*+{_PART})"
_TOKEN = re.compile(
    r"#.*"
    r'''|"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}'''
    r"""|'''(?:[^']|'(?!''))*+'{0,5}"""
    rf"|{_PART}(?:(?P<long>{_NEXT_PART}{{{MOST_PARTS}}})|{_NEXT_PART}*+)"
)


def line_of_long_key(toml: str) -> int | None:
    """The first line with a dotted key of too many parts. Parsing one takes their square."""
    match = next((match for match in _TOKEN.finditer(toml) if match["long"]), None)
    return None if match is None else toml.count("\n", 0, match.start()) + 1


def is_too_deep(value: Any, room: int = MOST_PARTS) -> bool:
    """Of tables and lists within each other, or within themselves."""
    if not isinstance(value, Mapping | list | tuple):
        return False
    parts = value.values() if isinstance(value, Mapping) else value
    return room == 0 or any(is_too_deep(part, room - 1) for part in parts)
