"""The autopilot's own solution as a reference. It logs each part of it at a rate of its own."""

import numpy as np

from gnssins.base.arrays import Bools, Floats
from gnssins.base.units import DEG
from gnssins.geo.earth import ned_to_ecef
from gnssins.geo.rotations import multiply, rotate
from gnssins.io.tables.positions.rows import ecef_of, place_of
from gnssins.io.tables.reference import Reference

_GAP_STEPS = 3.5  # a logger under load drops a message or two


def onboard_reference(
    place: Floats, velocity: Floats, attitude: Floats, lever_arm_m: tuple[float, float, float]
) -> Reference | None:
    """At the times of the attitude, which changes fastest. The arrays are those of ``Content``."""
    if place.shape[1] < 2:
        return None
    time_s = place[0]
    has_attitude, has_velocity = (_covers(log, time_s).mean() > 0.5 for log in (attitude, velocity))
    if has_attitude:
        time_s = attitude[0]
    kept = _covers(place, time_s) & (_covers(velocity, time_s) if has_velocity else True)
    if kept.sum() < 2:
        return None
    time_s = time_s[kept]
    position_m = _between(place[0], ecef_of(place[1:]), time_s)
    frame = ned_to_ecef(*place_of(position_m, "ecef")[:2] * DEG)
    velocity_m_s = body_to_ecef = None
    if has_velocity:
        velocity_m_s = np.array(rotate(frame, _between(velocity[0], velocity[1:], time_s)))
    if has_attitude:
        body_to_ecef = np.array(multiply(frame, attitude[1:, kept]))
        body_to_ecef /= np.linalg.norm(body_to_ecef, axis=0)
    step_s = _longest_step_s(time_s)
    return Reference(time_s, position_m, step_s, velocity_m_s, body_to_ecef, lever_arm_m)


def place_by_fixes(offset: Floats, fixes: Floats) -> Floats:
    """Offsets from an unknown origin as places, about the origin that suits the fixes best."""
    fixes = fixes[:, _covers(offset, fixes[0])]
    if not fixes.size:
        return offset[:, :0]
    frame = ned_to_ecef(*fixes[1:3, 0] * DEG)
    offset_m = np.array(rotate(frame, offset[1:]))
    origin_m = np.median(ecef_of(fixes[1:4]) - _between(offset[0], offset_m, fixes[0]), axis=1)
    return np.vstack([offset[0], place_of(origin_m[:, np.newaxis] + offset_m, "ecef")])


def _longest_step_s(time_s: Floats) -> float:
    return _GAP_STEPS * float(np.percentile(np.diff(time_s), 90))


def _covers(log: Floats, time_s: Floats) -> Bools:
    if log.shape[1] < 2:
        return np.zeros(len(time_s), bool)
    joined = np.r_[False, np.diff(log[0]) <= _longest_step_s(log[0]), False]
    return joined[np.searchsorted(log[0], time_s)] | np.isin(time_s, log[0])


def _between(own_s: Floats, values: Floats, time_s: Floats) -> Floats:
    return np.array([np.interp(time_s, own_s, row) for row in values])
