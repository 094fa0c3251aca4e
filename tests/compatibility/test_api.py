"""The public API, pinned in api.txt. Lines may be added to it, and never changed or removed."""

import inspect
from pathlib import Path

import typer
from pydantic import BaseModel

import gnssins
from gnssins.cli.commands import app


def signature(name, function):
    """A line for each parameter, so that adding one changes no other line."""
    yield name
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name != "self" and not parameter.name.startswith("_"):
            where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"position {place}"
            needed = "required" if parameter.default is parameter.empty else "optional"
            yield f"{name}({parameter.name}): {where}, {needed}"


def members(name, cls):
    if issubclass(cls, BaseModel):
        for key, field in cls.model_fields.items():
            yield f"{name}({key}): {'required' if field.is_required() else field.get_default()!r}"
    elif issubclass(cls, Exception):
        yield from (f"{name} is a {base.__name__}" for base in cls.__mro__[1:-3])
    elif name not in ("Scenario", "Solution", "Result", "Estimate"):  # users get, and never build
        yield from signature(name, cls)
    inherited = {*dir(BaseModel), *dir(Exception)} - {"load", "save"}
    for member in sorted({*dir(cls), *getattr(cls, "__dataclass_fields__", ())} - inherited):
        if not member.startswith("_"):
            value = getattr(cls, member, None)
            yield from (
                signature(f"{name}.{member}", value) if callable(value) else [f"{name}.{member}"]
            )


def public_api():
    for name in gnssins.__all__:
        value = getattr(gnssins, name)
        if inspect.isclass(value):
            yield from members(name, value)
        else:
            yield from signature(name, value) if callable(value) else [name]
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"$ gnssins {name} {' '.join(part.opts)}".strip() for part in command.params)
        yield f"$ gnssins {name}"


PINNED = set(Path(__file__).with_name("api.txt").read_text(encoding="utf-8").splitlines())


def test_nothing_that_was_released_has_changed():
    assert sorted(PINNED - set(public_api())) == []


def test_nothing_became_public_by_accident():
    assert sorted(set(public_api()) - PINNED) == []
