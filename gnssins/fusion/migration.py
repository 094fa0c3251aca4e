"""Reading a navigator that was saved in format 1, which held the records as they lay in memory.

The numbers and names here are those of that format and of format 2, and never follow the code.
"""

from typing import Any

import numpy as np

from gnssins.base.archive import Header
from gnssins.base.stateful import Entries

_FREE, _NAVIGATION, _GYRO, _ACCEL, _GRAVITY, _CLOCK, _BARO, _SYSTEM, _RANGE, _MOUNTING = range(10)
_SYSTEMS = ("gps", "glonass", "galileo", "beidou", "qzss")
_SOURCES = ("baro", "gnss", "add_aiding")  # by the kind of an item
_KEPT_TIME_CONSTANTS = 3.0

_PER_STATE = ("estimate", "sigma", "time_constant_s", "noise_density", "last_seen_s")
_OF_TESTS = ("hypotheses.", "imu.", "tracked", "last_used_s")
_LASTING_IN_A_TRACK = (
    *("satellite", "excluded", "epochs", "suspect", "previous_m", "rising_m", "falling_m"),
    *("sum_m", "correlated_estimate", "rate_rising", "rate_falling", "rate_sum"),
)


def from_format_1(header: Header, entries: Entries) -> None:
    header["sources"] = {}
    for item in header["done"] + header["waiting"]:
        name, source = f"item{item[2]}", _SOURCES[item[1]]
        item.append(source)
        if source == "baro":
            entries[name] = entries[name].reshape(1)
        elif source == "add_aiding":
            entries[name] = np.append(entries.pop(f"about{item[2]}"), entries[name])
    pasts = len(header["checkpoints"]) if header["settings"]["filter"]["latency_s"] else 0
    for instant in ("now.", *(f"past{index}." for index in range(pasts))):
        own = _taken(entries, instant)
        _name_the_estimator(own, header["settings"]["solution"])
        entries |= {instant + name: array for name, array in own.items()}


def _taken(entries: Entries, prefix: str) -> Entries:
    names = [name for name in entries if name.startswith(prefix)]
    return {name.removeprefix(prefix): entries.pop(name) for name in names}


def _name_the_estimator(entries: Entries, solution: str) -> None:
    state = {name: array[0] for name, array in _taken(entries, "filter.state.").items()}
    found, system = state.pop("clock_found"), state.pop("reference_system")
    if solution in ("hybrid", "reset"):
        entries["gnss.clock.found"] = np.array(bool(found))
        entries["gnss.reference_system"] = np.array(_SYSTEMS[system] if system >= 0 else "")
    names = _name_the_filter(entries, state)
    entries |= {f"status.{name}": array[0] for name, array in _taken(entries, "status.").items()}

    for name, array in _taken(entries, "front.raim.tracks.").items():
        if name in _LASTING_IN_A_TRACK:
            entries[f"front.raim.tracks.{name}"] = array
    for name, array in _taken(entries, "monitors.").items():
        entries[("monitors.tests." if name.startswith(_OF_TESTS) else "monitors.") + name] = array
    if (name := "monitors.tests.hypotheses.responses") in entries:
        missing = max(len(names) - len(entries[name]), 0)
        entries[name] = np.pad(entries[name], ((0, missing), (0, 0)))[: len(names)]
        entries["monitors.tests.hypotheses.states"] = names


def _name_the_filter(entries: Entries, state: dict[str, Any]) -> Any:
    count, inertial = int(state.pop("count")), int(state.pop("clock"))
    kinds, subjects, drivers = (state.pop(name)[:count] for name in ("kind", "subject", "driver"))
    names = np.array(list(map(_name, range(count), kinds, subjects, drivers)))
    states = {name: state.pop(name)[:count] for name in _PER_STATE}
    kept_s = np.where(kinds == _RANGE, _KEPT_TIME_CONSTANTS * states["time_constant_s"], np.inf)
    rates = np.where(names == "clock.offset", "clock.drift", "")
    states |= {"name": names, "kept_s": kept_s, "rate": rates}
    del state["has_coupling"]
    entries["filter.transition"] = state.pop("transition")[:inertial]
    entries["filter.errors"] = entries["filter.errors"][:, :count]
    entries["filter.covariance"] = entries["filter.covariance"][:, :count, :count]
    entries |= {f"filter.states.{name}": array for name, array in states.items()}
    entries |= {f"filter.strapdown.{name}": np.asarray(value) for name, value in state.items()}
    return names


def _name(index: int, kind: int, subject: int, driver: int) -> str:
    if kind == _NAVIGATION:
        return f"{('position', 'velocity', 'attitude')[index // 3]}.{'xyz'[subject]}"
    if kind in (_GYRO, _ACCEL):
        triad, axis = "gyro" if kind == _GYRO else "accel", "xyz"[subject]
        if driver >= 0:
            return f"{triad}_coupling.{axis}{'xyz'[driver]}"
        return f"{triad}_{'bias' if index < 15 else 'instability'}.{axis}"
    if kind == _RANGE:
        return f"range_error.{'GRECJ'[subject // 100]}{subject % 100:02d}"
    if kind == _FREE:
        return ""
    block, members = {
        _GRAVITY: ("gravity", "xyz"),
        _CLOCK: ("clock", ("offset", "drift")),
        _BARO: ("baro", ("error",)),
        _SYSTEM: ("system_offset", _SYSTEMS),
        _MOUNTING: ("road", ("forward", "right", "down")),
    }[kind]
    return f"{block}.{members[subject]}"
