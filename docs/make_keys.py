"""Write docs/keys.md from the settings classes: ``python docs/make_keys.py``."""

import json
import types
import typing
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from gnssins.ins.settings import PRESETS
from gnssins.sim.settings import SENSORS
from gnssins.study.raim import schema as raim_schema
from gnssins.study.replay import schema as replay_schema
from gnssins.study.scenario.explain import table_model
from gnssins.study.scenario.kinds import study_class

PAGE = Path(__file__).with_name("keys.md")
KINDS = ("navigation", "raim", "replay", "allan")

_HEAD = """# Scenario keys

Every key of the four kinds of scenario. [Running studies](studies.md) shows how they go together.
Errors are 1 sigma. A default of "none" means that the key may be left out, and its description
says what happens then. `python docs/make_keys.py` writes this page from the settings classes, and
`gnssins schema KIND` prints the same as a JSON Schema for editors.
"""
# The longest suffix that fits a key names its unit.
_UNITS = {
    **{"deg_h_rt_h": "deg/h/\u221ah", "m_s_rt_h": "m/s/\u221ah", "deg_rt_h": "deg/\u221ah"},
    **{"ug_rt_h": "\u00b5g/\u221ah", "deg_h_h": "deg/h/h", "deg_h": "deg/h", "ug_h": "\u00b5g/h"},
    **{"m_s": "m/s", "ug": "\u00b5g", "hz": "Hz", "deg_s": "deg/s", "g": "g", "m_s2": "m/s\u00b2"},
    "nt": "nT",
    **{unit: unit for unit in ("arcsec", "mrad", "ppm", "deg", "sigma", "epochs", "m", "s", "h")},
}
# Keys that a table inherits, and that its kind of scenario refuses.
_REFUSED = {
    "navigation": {f"filter.{name}": ["rate_hz"] for name in ("gnss", *SENSORS)},
    "allan": {},
    "raim": raim_schema.IDLE_KEYS,
    "replay": replay_schema.IDLE_KEYS | {f"filter.{name}": ["rate_hz", "kind"] for name in SENSORS},
}
_PRESET_KEYS = set().union(*PRESETS.values())


def page() -> str:
    parts, seen = [_HEAD], {}
    for kind in KINDS:
        parts.append(f'## `kind = "{kind}"`\n')
        parts += _tables(study_class(kind).schema, "", "", kind, seen)
    return "\n".join(parts)


def _tables(model: type[BaseModel], path: str, title: str, kind: str, seen: Any) -> Iterator[str]:
    """A table of keys, then those of the tables within. Keys that were shown are referred to."""
    rows, inner, shared = [], [], {}
    for name, field in model.model_fields.items():
        if name in _REFUSED[kind].get(path.rstrip("."), ()):
            continue
        owner = next(
            base for base in model.__mro__ if name in vars(base).get("__annotations__", ())
        )
        if (owner, name) in seen and path:
            shared.setdefault(seen[owner, name], []).append(f"`{name}`")
            continue
        seen[owner, name] = f"{title} of a {kind} scenario"
        if table := table_model(field.annotation):
            brackets = "[[{}]]" if _is_list(field.annotation) else "[{}]"
            inner.append((table, f"{path}{name}.", f"`{brackets.format(path + name)}`"))
            meaning = f"{field.description}: see {inner[-1][2]}"
            rows.append(f"| `{name}` | | {_default(name, field)} | {meaning} |")
            continue
        unit = next((unit for suffix, unit in _UNITS.items() if name.endswith(f"_{suffix}")), "")
        choices = ", ".join(f"`{json.dumps(choice)}`" for choice in _choices(field.annotation))
        meaning = f"{field.description}{f'. Values: {choices}' * bool(choices)}"
        rows.append(f"| `{name}` | {unit} | {_default(name, field)} | {meaning} |")
    if title:
        yield f"### {title}\n"
    for home, names in shared.items():
        yield f"As in {home}: {', '.join(names)}.\n"
    if rows:
        yield "\n".join(["| Key | Unit | Default | Meaning |", "|---|---|---|---|", *rows, ""])
    for table, inner_path, inner_title in inner:
        yield from _tables(table, inner_path, inner_title, kind, seen)


def _default(name: str, field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    if name in _PRESET_KEYS:
        return "the preset's"
    if isinstance(default, BaseModel):
        return "its defaults"
    if isinstance(default, datetime):
        return f"`{default:%Y-%m-%dT%H:%M:%SZ}`"
    return "none" if default in (None, (), [], {}, "") else f"`{json.dumps(default)}`"


def _choices(annotation: Any) -> list[str]:
    if typing.get_origin(annotation) is Literal:
        return [choice for choice in typing.get_args(annotation) if isinstance(choice, str)]
    found = [choice for part in typing.get_args(annotation) for choice in _choices(part)]
    return list(dict.fromkeys(found))


def _is_list(annotation: Any) -> bool:
    origin = typing.get_origin(annotation)
    wrapped = origin in (typing.Union, types.UnionType, typing.Annotated)
    return origin in (list, tuple) or (wrapped and any(map(_is_list, typing.get_args(annotation))))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
