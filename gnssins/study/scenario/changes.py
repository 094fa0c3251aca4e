"""Naming a key of a scenario, and setting it from the command line or from a program."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from gnssins.base.errors import InputError
from gnssins.study.scenario.nesting import MOST_PARTS, TOO_DEEP, is_too_deep, line_of_long_key

KeyPath = tuple[str | int, ...]  # list indices count from 0 here, and from 1 for users

_KEY_PART = re.compile(r"([A-Za-z_]\w*|\d{1,9})((?:\[\d{1,9}\])*)")
_LONGEST_SHOWN = 80


def parse_key(key: str) -> KeyPath:
    path: list[str | int] = []
    for part in key.strip().split("."):
        if not (match := _KEY_PART.fullmatch(part)):
            raise InputError("write a key such as imu.rate_hz or leg[2].turn_deg")
        for piece in (match[1], *re.findall(r"\d+", match[2])):
            path.append(int(piece) - 1 if piece.isdigit() else piece)
    if len(path) > MOST_PARTS:
        raise InputError(f"it {TOO_DEEP}")
    return tuple(path)


def shortened(key: str) -> str:
    """For a message."""
    return key if len(key) <= _LONGEST_SHOWN else f"{key[:_LONGEST_SHOWN]}..."


def key_name(path: KeyPath) -> str:
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path)
    return "".join(parts).lstrip(".")


def parse_value(text: str) -> Any:
    """A value from the command line: TOML, or a number, word or list that a shell has unquoted."""
    if re.fullmatch(r"\d{1,9}[eE]\d", text):
        return int(float(text))
    if re.fullmatch(r"[-+]?(\.\d+|\d+\.)", text):
        return float(text)
    if line_of_long_key(text):
        return text
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        listed = re.fullmatch(r"\[([^][{}]*)\]", text)
        return [parse_value(part.strip()) for part in listed[1].split(",")] if listed else text


def flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values of nested tables under their dotted keys."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def put(tables: dict[str, Any], key: str, value: Any) -> list[str]:
    """Set a key. A table replaces a table whole; returns the keys that are lost by that."""
    if is_too_deep(value):
        raise InputError(f"its value {TOO_DEEP}")
    path, value = parse_key(key.replace('"', "")), _plain(value)
    if path[0] == "sweep" and len(path) > 1 and isinstance(tables.setdefault("sweep", {}), dict):
        tables["sweep"] = dict(flattened(tables["sweep"])) | {key_name(path[1:]): value}
        return []
    parent: Any = tables
    for depth, part in enumerate(path):
        above = key_name(path[:depth])
        if isinstance(parent, list):
            if not isinstance(part, int) or not 0 <= part < len(parent):
                raise InputError(f"choose from {above}[1] to {above}[{len(parent)}]")
        elif not isinstance(parent, dict) or isinstance(part, int):
            raise InputError(f"{above or 'the scenario'} has no part {key_name((part,))}")
        else:
            parent.setdefault(part, {})
        if depth + 1 < len(path):
            parent = parent[part]
    old, parent[path[-1]] = parent[path[-1]], value
    both_tables = isinstance(old, dict) and isinstance(value, dict)
    return [name for name in old if name not in value] if both_tables else []


def _plain(value: Any) -> Any:
    """A copy in the types that TOML has, from numpy's and the like."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(part) for part in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
