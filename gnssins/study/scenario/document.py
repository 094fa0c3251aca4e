"""A scenario as it is written: finding the file, reading its TOML, and the changes made to it."""

import contextlib
import copy
import difflib
import gzip
import os
import re
import tomllib
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gnssins.base.errors import InputError
from gnssins.study.scenario.changes import KeyPath, parse_key, put, shortened
from gnssins.study.scenario.nesting import TOO_DEEP, is_too_deep, line_of_long_key

FORMAT = 1
LARGEST_BYTES = 4 << 20
LARGEST_UNPACKED_BYTES = 16 << 20


@dataclass(frozen=True)
class Document:
    """Attributes:
    label: How messages name the scenario: its path, or its bundled name.
    folder: What the paths in it are relative to.
    text: The file, for finding the line of a key.
    tables: Its content, with any changes.
    changes: The keys that were set from outside the file.
    warnings: What those changes took away.
    """

    label: str
    folder: Path
    text: str
    tables: dict[str, Any]
    changes: tuple[KeyPath, ...] = ()
    warnings: tuple[str, ...] = ()

    def changed(self, changes: Mapping[str, Any]) -> "Document":
        """A copy with values set under keys such as ``imu.rate_hz`` or ``leg[2].turn_deg``."""
        if not isinstance(changes, Mapping) or not all(isinstance(key, str) for key in changes):
            raise InputError('set must be a dictionary, such as {"imu.rate_hz": 50}')
        tables, paths, warnings = copy.deepcopy(self.tables), [], []
        for key, value in changes.items():
            try:
                lost = put(tables, key, value)
            except InputError as error:
                raise InputError(f"{self.label}: cannot set {shortened(key)}: {error}") from None
            paths.append(parse_key(key.replace('"', "")))
            if lost:
                warnings.append(
                    f"setting the whole of {key} drops its {', '.join(lost)}; "
                    f"to keep them, set {key}.KEY"
                )
        more = self.changes + tuple(paths), self.warnings + tuple(warnings)
        return Document(self.label, self.folder, self.text, tables, *more)


def bundled_files() -> dict[str, Path]:
    """The scenarios that ship with the package, by name."""
    folder = Path(__file__).with_name("bundled")
    if not folder.is_dir():  # a source checkout keeps them at its top
        folder = Path(__file__).parents[3] / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def bundled_file(name: str) -> Path:
    files = bundled_files()
    if name not in files:
        close = difflib.get_close_matches(Path(name).stem, files, 1)
        mend = f"did you mean {close[0]}?" if close else "`gnssins list` shows them"
        if not close and Path(name).suffix:
            mend = f"check the path, which is taken from {Path.cwd()}"
        raise InputError(f"{name} is neither a file nor a bundled scenario: {mend}")
    return files[name]


def read_document(scenario: str | os.PathLike[str]) -> Document:
    """Read a TOML file, or else the bundled scenario of that name. A flight log stands for one."""
    from gnssins.io.autopilot.signature import is_flight_log

    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"a scenario is a path or a bundled name, not a {type(scenario).__name__}")
    label = os.path.expanduser(scenario)  # noqa: PTH111
    path = Path(label)
    # A folder may share a bundled name: `--out outage-ahrs` makes one.
    if not os.path.exists(label) or (path.is_dir() and label in bundled_files()):  # noqa: PTH110
        path = bundled_file(label)
    if is_flight_log(path):
        tables = {
            "format": FORMAT,
            "kind": "replay",
            "solutions": ["loose"],
            "log": {"file": path.name},
        }
        return Document(label, path.absolute().parent, "", tables)
    text = _bounded_text(path, label)
    if line := line_of_long_key(text):
        raise InputError(f"{label}, line {line}: this key {TOO_DEEP}")
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{label} is not valid TOML: {error}{_typing_hint(text, error)}") from None
    if deep := [key for key, value in tables.items() if is_too_deep(value)]:
        raise InputError(f"{label}: {shortened(deep[0])} {TOO_DEEP}")
    return Document(label, path.resolve().parent, text, tables)


def _bounded_text(path: Path, label: str) -> str:
    from gnssins.io.text import read_text

    if path.stat().st_size > LARGEST_BYTES:
        raise InputError(f"{label} is larger than {LARGEST_BYTES >> 20} MiB: is it a scenario?")
    unpacked_bytes = 0
    if path.is_file():  # a pipe can be read only once
        # ``read_text`` would first unpack as much as a recording may hold.
        with contextlib.suppress(EOFError, OSError, zlib.error), gzip.open(path) as stream:
            unpacked_bytes = stream.seek(LARGEST_UNPACKED_BYTES + 1)
    text = read_text(path) if unpacked_bytes <= LARGEST_UNPACKED_BYTES else ""
    if max(unpacked_bytes, len(text)) > LARGEST_UNPACKED_BYTES:
        raise InputError(
            f"{label} unpacks to more than {LARGEST_UNPACKED_BYTES >> 20} MiB: is it a scenario?"
        )
    return text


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


def _typing_hint(text: str, error: Exception) -> str:
    """Name the slips that word processors and other locales cause."""
    match = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(match[1]) - 1] if match else ""
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write numbers with a decimal point and no grouping"
    if odd := re.search("[\u00a0\u2013\u2212\u2018\u2019\u201c\u201d]", line):
        return f"; replace the typographic character {odd[0]!a} by the plain one"
    return "; write paths with / or in 'single quotes'" if "\\" in line else ""
