"""A session as JSON: a solution for the host, and the situation for the instructor."""

import math
import operator
from typing import Any

from pydantic_core import to_json

from gnssins.base.events import event_values
from gnssins.fusion.solution import Solution
from gnssins.geo.pose import pose_to_ecef, pose_values
from gnssins.gnss.satellites import SYSTEM_LETTERS, SYSTEMS
from gnssins.io.nmea import directions_ned
from gnssins.serve.session import Session
from gnssins.sim.sensors.reception import NOTHING_TRACKED
from gnssins.study.results.scoring import position_errors_ned, truth_for

ATTRIBUTES = tuple(
    name for name in dir(Solution) if name[0] != "_" and not callable(getattr(Solution, name))
)
_VALUES = operator.attrgetter(*ATTRIBUTES)


def encoded(value: Any) -> bytes:
    """JSON has no infinity, so ``null`` stands for it. Numbers read back bit for bit."""
    return to_json(value, inf_nan_mode="null", fallback=operator.methodcaller("tolist"))


def attributes(solution: Solution) -> dict[str, Any]:
    values = dict(zip(ATTRIBUTES, _VALUES(solution), strict=True))
    values["events"] = list(map(event_values, solution.events))  # a size is no field of the class
    return values


def errors_m(session: Session) -> dict[str, tuple[float, float]]:
    """The horizontal and the vertical error of each solution that has a position."""
    assert session.pose
    truth, errors = pose_to_ecef(pose_values(session.pose)), {}
    for name, station in session.stations.items():
        if station.latest and station.latest.mode != "aligning":
            position_m = truth_for(name, truth, session.study.settings)[0]
            north, east, down = position_errors_ned(station.outputs()[0], position_m)
            errors[name] = math.hypot(north, east), abs(float(down))
    return errors


def sky(session: Session) -> list[dict[str, Any]]:
    """The tracked satellites, and whether the first solution has excluded each."""
    if not session.pose or not session.epoch:
        return []
    directions = directions_ned(session.epoch, pose_to_ecef(pose_values(session.pose))[0])
    seen = NOTHING_TRACKED._replace(directions_ned=directions)
    excluded = next(iter(session.stations.values())).excluded
    return [
        {"satellite": name, "azimuth_deg": azimuth, "elevation_deg": elevation}
        | {"excluded": bool({name, SYSTEMS[SYSTEM_LETTERS.index(name[0])]} & excluded)}
        for name, azimuth, elevation in zip(
            session.epoch.satellites, seen.azimuth_deg, seen.elevation_deg, strict=True
        )
    ]


def status(session: Session) -> dict[str, Any]:
    """What only the instructor knows: the truth, the errors, and what has been failed."""
    errors = errors_m(session) if session.pose else {}
    solutions: dict[str, Any] = dict.fromkeys(session.study.settings.solutions)
    for name, station in session.stations.items():
        if station.stopped:
            solutions[name] = {"stopped": station.stopped}
        elif station.latest:
            horizontal_m, vertical_m = errors.get(name, (None, None))
            own = {"horizontal_error_m": horizontal_m, "vertical_error_m": vertical_m}
            solutions[name] = attributes(station.latest) | own
    faults = [
        placed.shifted(session.flown_s - session.elapsed_s).model_dump(exclude_defaults=True)
        | {"present": placed.is_present(session.elapsed_s)}
        for placed in session.orders.faults
    ]
    return {
        "frames": session.frames,
        "flown_s": session.flown_s,
        "truth": session.pose,
        "solutions": solutions,
        "sky": sky(session),
        "jammed": session.orders.jammed,
        "limit": session.orders.limit,
        "faults": faults,
    }
