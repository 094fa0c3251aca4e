"""Users' text, such as a file's name, made fit for a terminal and for a UTF-8 file."""

import re
from typing import Any

# Python holds each byte of a name that is not UTF-8 as a lone surrogate.
_SURROGATE = re.compile("[\ud800-\udfff]")
# What steers a terminal, or turns the direction of writing.
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def encodable(value: Any) -> Any:
    r"""Text, or lists and tables of it, with each byte that was no UTF-8 spelt out: ``\xe9``."""
    if isinstance(value, dict):
        return {encodable(key): encodable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [encodable(item) for item in value]
    return _SURROGATE.sub(_spelt, value) if isinstance(value, str) else value


def printable(text: object) -> str:
    r"""The same, and with control characters spelt out too: ``\x1b``. Lines and tabs stay."""
    return _CONTROL.sub(_spelt, encodable(str(text)))


def _spelt(match: re.Match[str]) -> str:
    code = ord(match[0])
    return f"\\x{code & 0xFF:02x}" if 0xDC80 <= code <= 0xDCFF else ascii(match[0])[1:-1]
