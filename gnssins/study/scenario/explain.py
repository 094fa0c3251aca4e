"""Turning pydantic's findings into one message: the file, the line, the key and the mend."""

import difflib
import re
import reprlib
import typing
from typing import Any

from pydantic import BaseModel, ValidationError

from gnssins.base.errors import InputError
from gnssins.study.scenario.changes import KeyPath, key_name, parse_key
from gnssins.study.scenario.document import Document, line_of

_UNIT_WORDS = "m|s|h|deg|rad|rt|ug|mg|g|hz|ppm|mrad|arcsec|km|ft|kt|kn|min|ms|sec|sqrt|mps|s2|cm"
_UNIT_SUFFIX = re.compile(f"(_({_UNIT_WORDS}))+$")


def explain(document: Document, model: type[BaseModel], failure: ValidationError) -> InputError:
    # A misspelt key also shows as a missing one, and is the better thing to hear about.
    error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    path, kind = tuple(error["loc"]), error["type"]
    if kind == "extra_forbidden":
        problem = _unknown_key(model, path)
    elif kind == "missing":
        problem = "is missing: add it"
    elif kind == "value_error":
        problem = error["msg"].removeprefix("Value error, ")
    elif kind in ("model_type", "dict_type"):
        problem = f"must be a table: write [{key_name(path)}] with its keys below"
    elif kind in ("list_type", "tuple_type") and isinstance(error["input"], dict):
        problem = f"must be a list of tables: write [[{key_name(path)}]] with two brackets"
    else:
        wanted = error["msg"].replace("Input should", "must").replace("valid tuple", "list")
        problem = f"{wanted[0].lower()}{wanted[1:]}, not {reprlib.repr(error['input'])}"
    return located(document, InputError(f"{key_name(path)}: {problem}" if path else problem))


def located(document: Document, error: InputError) -> InputError:
    """The error with the scenario's name before it, and the line if it begins with a key."""
    place = ""
    if match := re.match(r"\[?([a-z_]+(\[\d{1,9}\]|\.[A-Za-z_]\w*){0,16})\]?[:. ]", str(error)):
        path = parse_key(match[1])
        if any(path[: len(changed)] == changed for changed in document.changes):
            place = ", as changed"
        elif line := line_of(document.text, path):
            place = f", line {line}"
    return InputError(f"{document.label}{place}: {error}")


def table_model(annotation: Any) -> type[BaseModel] | None:
    """The settings class within a field's type, if there is one."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(table_model, typing.get_args(annotation))), None)


def _unknown_key(root: type[BaseModel], path: KeyPath) -> str:
    model, key = root, str(path[-1])
    for part in path[:-1]:
        if isinstance(part, str) and part in model.model_fields:
            model = table_model(model.model_fields[part].annotation) or model
    known = list(model.model_fields)
    if path[0] == "phase" and key in ("to_s", "duration_s"):
        return "unknown key; a phase lasts until the next, so add another [[phase]]"
    stem = _UNIT_SUFFIX.sub("", key.lower())
    for name in known:
        if _UNIT_SUFFIX.sub("", name) == stem != name and name != key.lower():
            return f"unknown key; the unit is part of the name: use {name}, and convert the value"
    close = difflib.get_close_matches(key.lower(), known, 1, 0.7)
    stems = {_UNIT_SUFFIX.sub("", name): name for name in known}
    close = close or [stems[match] for match in difflib.get_close_matches(stem, stems, 1, 0.7)]
    homes = [home for home, table in _tables(root) if key in table.model_fields]
    if close and (not homes or difflib.SequenceMatcher(None, key, close[0]).ratio() > 0.85):
        return f"unknown key; did you mean {close[0]}?"
    if homes:
        return f"unknown key here; it belongs {' or '.join(homes)}"
    return f"unknown key; choose from {', '.join(known)}"


def _tables(root: type[BaseModel]) -> list[tuple[str, type[BaseModel]]]:
    tables = {name: table_model(field.annotation) for name, field in root.model_fields.items()}
    under = [(f"under [{name}]", table) for name, table in tables.items() if table]
    return [("above the first table", root), *under]
