"""The protocol: a JSON object in, and one out. The line port and the page both speak it."""

import traceback
from collections.abc import Callable, Collection
from dataclasses import MISSING, fields
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field, create_model
from pydantic_core import from_json

from gnssins.base.errors import GnssinsError, InputError, MeasurementError
from gnssins.base.settings import Settings, as_tuple
from gnssins.base.version import __version__
from gnssins.geo.pose import Pose
from gnssins.serve import saving, views
from gnssins.serve.session import Session
from gnssins.sim.settings import Fault

VERSION = 1

_LARGEST_TIME_S = 4e9  # holds Unix time, and still resolves a microsecond
_LONGEST_ERROR = 500  # a message may quote what was sent

_KEYS: dict[str, Any] = {
    key.name: (float, ... if key.default is MISSING else key.default) for key in fields(Pose)
} | {"time_s": (float, Field(ge=-_LARGEST_TIME_S, le=_LARGEST_TIME_S))}
_Wind = Annotated[tuple[float, float, float] | None, BeforeValidator(as_tuple)]
_PoseKeys = create_model("pose", __base__=Settings, **_KEYS)
_FrameKeys = create_model("pose", __base__=_PoseKeys, wind_ned_m_s=(_Wind, None))


def answer(session: Session, text: bytes, allowed: Collection[str] | None = None) -> dict[str, Any]:
    """The reply to a pose or a command. With ``allowed``, only those commands are obeyed."""
    try:
        message = _parsed(text)
        if "command" in message or allowed is not None:
            return {"ok": True} | (_obey(session, message, allowed or _COMMANDS) or {})
        _need_host(session, "a pose")
        keys = _checked(_FrameKeys, message)
        wind_ned_m_s = keys.pop("wind_ned_m_s")
        session.step(Pose(**keys), wind_ned_m_s)
        return views.attributes(session.solution())
    except GnssinsError as error:
        return refusal(error)
    except Exception as error:  # a host in lock-step would wait for ever
        traceback.print_exc()
        return refusal(GnssinsError(f"a defect in gnssins: {error!r}"))


def refusal(error: GnssinsError) -> dict[str, Any]:
    return {"error": str(error)[:_LONGEST_ERROR], "kind": type(error).__name__}


def _parsed(text: bytes) -> dict[str, Any]:
    try:
        message = from_json(text, allow_inf_nan=False, cache_strings="keys")
    except ValueError as error:
        raise InputError(f"this is no JSON: {error}") from None
    return _object("a message", message)


def _object(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a JSON object, in braces")
    return value


def _checked(model: type[Settings], keys: dict[str, Any]) -> dict[str, Any]:
    try:
        return vars(model(**keys))
    except InputError as error:
        raise MeasurementError(str(error)) from None


def _need_host(session: Session, what: str) -> None:
    if session.source:
        raise InputError(f"{what} is refused, as {session.source} moves the vehicle")


def _obey(session: Session, message: dict[str, Any], known: Collection[str]) -> Any:
    name = message.pop("command", None)
    if not isinstance(name, str) or name not in known:
        raise InputError(f"command: choose among {', '.join(known)}; not {name!r}")
    call, needed, optional = _COMMANDS[name]
    if unknown := sorted(message.keys() - {*needed, *optional}):
        takes = ", ".join((*needed, *optional)) or "no other key"
        raise InputError(f"{name} takes {takes}, and not {unknown[0]!r}")
    if missing := [key for key in needed if key not in message]:
        raise InputError(f"{name} needs the key {missing[0]}")
    return call(session, **message)


def _hello(session: Session, protocol: Any = VERSION) -> dict[str, Any]:
    if type(protocol) is not int or protocol != VERSION:
        raise InputError(f"protocol: this gnssins speaks {VERSION}, and not {protocol!r}")
    study = session.study
    about = {"title": study.title, "solutions": study.settings.solutions}
    return {"protocol": VERSION, "version": __version__} | about


def _solution(session: Session, solution: Any = None) -> dict[str, Any]:
    return views.attributes(session.solution(solution))


def _inject_fault(session: Session, fault: Any) -> None:
    session.inject_fault(Fault(**_object("fault", fault)))


def _reposition(session: Session, pose: Any) -> None:
    _need_host(session, "reposition")
    session.reposition(Pose(**_checked(_PoseKeys, _object("pose", pose))))


def _restart(session: Session) -> None:
    if not session.pose:
        raise InputError("there is nothing to restart before the first pose")
    session.reposition(session.pose)


def _load(session: Session, state: Any) -> None:
    _need_host(session, "load")
    saving.load(session, state)


class _Command(NamedTuple):
    call: Callable[..., dict[str, Any] | None]
    needed: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()


INSTRUCTOR = {
    "jam_gnss": _Command(Session.jam_gnss),
    "restore_gnss": _Command(Session.restore_gnss),
    "limit_satellites": _Command(Session.limit_satellites, ("satellites",)),
    "inject_fault": _Command(_inject_fault, ("fault",)),
    "clear_faults": _Command(Session.clear_faults),
    "restart": _Command(_restart),
}
_COMMANDS = INSTRUCTOR | {
    "hello": _Command(_hello, optional=("protocol",)),
    "solution": _Command(_solution, optional=("solution",)),
    "status": _Command(views.status),
    "reposition": _Command(_reposition, ("pose",)),
    "save": _Command(lambda session: {"state": saving.save(session)}),
    "load": _Command(_load, ("state",)),
}
