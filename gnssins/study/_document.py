"""A scenario as it is written: finding the file, reading its TOML, and changing keys in it."""

import copy
import difflib
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gnssins._base.errors import InputError

FORMAT = 1
LARGEST_BYTES = 4 << 20

KeyPath = tuple[str | int, ...]  # list indices count from 0 here, and from 1 for users

_KEY_PART = re.compile(r"([A-Za-z_]\w*|\d+)((?:\[\d+\])*)")


@dataclass(frozen=True)
class Document:
    """Attributes:
    label: How messages name the scenario: its path, or its bundled name.
    folder: What the paths in it are relative to.
    text: The file, for finding the line of a key.
    tables: Its content, with any changes.
    """

    label: str
    folder: Path
    text: str
    tables: dict[str, Any]

    def changed(self, changes: Mapping[str, Any]) -> "Document":
        """A copy with values set under keys such as ``imu.rate_hz`` or ``leg[2].turn_deg``."""
        tables = copy.deepcopy(self.tables)
        for key, value in changes.items():
            try:
                _put(tables, parse_key(key), copy.deepcopy(value))
            except InputError as error:
                raise InputError(f"{self.label}: cannot set {key}: {error}") from None
        return Document(self.label, self.folder, self.text, tables)


def bundled_files() -> dict[str, Path]:
    """The scenarios that ship with the package, by name."""
    folder = Path(__file__).with_name("scenarios")
    if not folder.is_dir():  # a source checkout keeps them at its top
        folder = Path(__file__).parents[2] / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def bundled_file(name: str) -> Path:
    files = bundled_files()
    if name not in files:
        close = difflib.get_close_matches(Path(name).stem, files, 1)
        mend = f"did you mean {close[0]}?" if close else "`gnssins list` shows them"
        raise InputError(f"{name} is neither a file nor a bundled scenario: {mend}")
    return files[name]


def read_document(scenario: str | os.PathLike[str]) -> Document:
    """Read a TOML file, or else the bundled scenario of that name."""
    from gnssins.io._text import read_text

    label, path = os.fspath(scenario), Path(scenario)
    # A folder may share a bundled name: `--out outage-ahrs` makes one.
    if not os.path.exists(label) or (path.is_dir() and label in bundled_files()):  # noqa: PTH110
        path = bundled_file(label)
    if path.stat().st_size > LARGEST_BYTES:
        raise InputError(f"{label} is larger than {LARGEST_BYTES >> 20} MiB: is it a scenario?")
    text = read_text(path)
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{label} is not valid TOML: {error}{_typing_hint(text, error)}") from None
    return Document(label, path.resolve().parent, text, tables)


def parse_value(text: str) -> Any:
    """A value from the command line: TOML, or else a bare word."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def parse_key(key: str) -> KeyPath:
    path: list[str | int] = []
    for part in key.strip().split("."):
        if not (match := _KEY_PART.fullmatch(part)):
            raise InputError("write a key such as imu.rate_hz or leg[2].turn_deg")
        for piece in (match[1], *re.findall(r"\d+", match[2])):
            path.append(int(piece) - 1 if piece.isdigit() else piece)
    return tuple(path)


def key_name(path: KeyPath) -> str:
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path)
    return "".join(parts).lstrip(".")


def line_of(text: str, path: KeyPath) -> int | None:
    """The line that sets a key, or failing that the last line that opens a table above it."""
    table: KeyPath = ()
    counts: dict[KeyPath, int] = {}
    best, depth = None, 0
    for number, line in enumerate(text.split("\n"), 1):
        if match := re.match(r"\s*(\[\[?)\s*([\w.]+)\s*\]", line):
            found = table = tuple(match[2].split("."))
            if match[1] == "[[":
                counts[table] = counts.get(table, -1) + 1
                found = table = (*table, counts[table])
        elif match := re.match(r"\s*([\w.-]+)\s*=", line):
            found = (*table, *match[1].split("."))
        else:
            continue
        if found == path[: len(found)] and len(found) > depth:
            best, depth = number, len(found)
        elif path == found[: len(path)] and depth < len(path):
            best, depth = number, len(path)
    return best


def _put(tables: Any, path: KeyPath, value: Any) -> None:
    for depth, part in enumerate(path):
        above = key_name(path[:depth])
        if isinstance(tables, list):
            if not isinstance(part, int) or not 0 <= part < len(tables):
                raise InputError(f"choose from {above}[1] to {above}[{len(tables)}]")
        elif not isinstance(tables, dict) or isinstance(part, int):
            raise InputError(f"{above or 'the scenario'} has no part {key_name((part,))}")
        elif depth + 1 < len(path):
            tables.setdefault(part, {})
        if depth + 1 == len(path):
            tables[part] = value
        tables = tables[part]


def _typing_hint(text: str, error: Exception) -> str:
    """Name the slips that word processors and other locales cause."""
    match = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(match[1]) - 1] if match else ""
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write numbers with a decimal point and no grouping"
    if odd := re.search("[\u00a0\u2013\u2212\u2018\u2019\u201c\u201d]", line):
        return f"; replace the typographic character {odd[0]!a} by the plain one"
    return "; write paths with / or in 'single quotes'" if "\\" in line else ""
