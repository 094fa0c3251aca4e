"""A receiver's own fixes: put at their true times, with phases and spoofing laid over them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.units import DEG
from gnssins.fusion.measurements import Fix
from gnssins.fusion.settings import FixSettings
from gnssins.geo.earth import ecef_to_geodetic, geodetic_to_ecef, ned_to_ecef
from gnssins.geo.rotations import inverse, rotate
from gnssins.gnss.epoch import NO_SATELLITES, GnssEpoch, epoch_over
from gnssins.ins.samples import table_of
from gnssins.io.tables.reference import Reference, reference_of
from gnssins.sim.sensors.phases import Schedule
from gnssins.sim.sensors.spoofing import false_motion, spoofs
from gnssins.sim.settings import Fault
from gnssins.study.replay.delay import find_delay_s, find_lead_s
from gnssins.study.replay.recording import Recording

_FEWEST_SATELLITES = 4
_USUAL_DELAY_S, _FROZEN_M = 0.2, 1.0
_PLACE, _VELOCITY = slice(1, 4), slice(4, 7)


class Delays(NamedTuple):
    """``None`` where it is not given and the motion does not show it."""

    position_s: float | None
    velocity_s: float | None


def on_time(recording: Recording) -> tuple[Floats, Delays]:
    """The table of fixes at the times at which their velocities held, with the positions then."""
    table, imu, stated = _unfrozen(recording), table_of(recording.imu), recording.stated["fixes"]
    has_climb = bool(np.isnan(table[:, 6]).mean() < 0.5)
    time_s, motion = table[:, 0], _in_ecef(table)
    position_m, velocity_m_s = motion[:3].T, motion[3:].T
    position_s, velocity_s = stated.get("delay_s"), stated.get("velocity_delay_s")
    has_velocity = not np.isnan(velocity_m_s).all()
    if position_s is not None:
        velocity_s = position_s if velocity_s is None else velocity_s
    elif len(imu):
        if velocity_s is None:
            arm_m = np.array(recording.lever_arm_m)
            velocity_s = find_delay_s(imu, time_s, position_m, velocity_m_s, arm_m, has_climb)
        if velocity_s is not None:
            position_s = velocity_s - find_lead_s(time_s, position_m, velocity_m_s, has_climb)
    if position_s is None or velocity_s is None:
        recording.warnings += _about_unknown_delay(recording, time_s, position_m) * bool(len(imu))
        return table, Delays(None, None)
    if lead_s := velocity_s - position_s:
        onward_m_s = np.gradient(position_m, time_s, axis=0) if len(table) > 1 else velocity_m_s
        onward_m_s = np.nan_to_num(np.where(np.isnan(velocity_m_s), onward_m_s, velocity_m_s))
        _place(table, (position_m - lead_s * onward_m_s).T)
    table[:, 0] -= velocity_s
    return table, Delays(float(position_s), float(velocity_s) if has_velocity else None)


def _unfrozen(recording: Recording) -> Floats:
    """A copy without the fixes that repeat a place in motion, as after a loss of lock."""
    table = recording.fixes
    assert table is not None
    moved_m = np.hypot(table[1:, 4], table[1:, 5]) * np.diff(table[:, 0])
    frozen = np.r_[
        False, (table[1:, _PLACE] == table[:-1, _PLACE]).all(axis=1) & (moved_m > _FROZEN_M)
    ]
    if frozen.any():
        recording.warnings.append(
            f"fixes: skipped {frozen.sum()} that repeat the place before while their velocity "
            f"says that it moves, the first at {table[frozen.argmax(), 0]:.1f} s"
        )
    return table[~frozen]


def _about_unknown_delay(recording: Recording, time_s: Floats, position_m: Floats) -> list[str]:
    """A warning, if a usual delay would matter beside the errors that are assumed."""
    errors = recording.assumed("fixes", FixSettings)
    seconds = np.arange(float(time_s[0]), float(time_s[-1]), 5.0)
    steps_m = np.linalg.norm(np.diff([np.interp(seconds, time_s, x) for x in position_m.T]), axis=0)
    late_m = _USUAL_DELAY_S * np.percentile(steps_m, 90) / 5 if len(steps_m) else 0.0
    if late_m < math.hypot(errors.noise_m, errors.correlated_error_m):
        return []
    return [
        "the motion does not show how late the fixes are, so they are taken to be on time. A delay "
        f"of {_USUAL_DELAY_S:g} s would put the track {late_m:.0f} m behind, which its sigmas "
        "do not allow for: state delay_s, be it 0"
    ]


def as_reference(table: Floats) -> Reference:
    poses = np.vstack([table[:, :7].T, np.full((3, len(table)), np.nan)])
    return reference_of(poses, np.diff(table[:, 0]))


def overlaid_fixes(
    table: Floats, schedule: Schedule, faults: Sequence[Fault], elapsed_s: Floats
) -> list[Fix | GnssEpoch]:
    """Where a phase leaves too few satellites, an empty epoch stands for the fix."""
    if len(spoofing := spoofs(fault for fault in faults if not fault.constellation)):
        table, motion = table.copy(), np.nan_to_num(_in_ecef(table))
        shift = false_motion(spoofing, elapsed_s, motion)
        _place(table, motion[:3] + shift[:3])
        table[:, _VELOCITY] += np.transpose(rotate(inverse(_frames(table)), shift[3:]))
    epochs: list[Fix | GnssEpoch] = []
    for row, since_s in zip(table.tolist(), elapsed_s.tolist(), strict=True):
        phase = schedule.at(since_s)
        count = len(phase.satellites) if isinstance(phase.satellites, tuple) else phase.satellites
        if phase.doppler is False:
            row[_VELOCITY] = [math.nan] * 3
        if count is not None and count < _FEWEST_SATELLITES:
            epochs.append(epoch_over(row[0], NO_SATELLITES))
        else:
            epochs.append(Fix(*row[:4], *(None if math.isnan(x) else x for x in row[4:])))
    return epochs


def _frames(table: Floats) -> Floats:
    return ned_to_ecef(table[:, 1] * DEG, table[:, 2] * DEG)


def _in_ecef(table: Floats) -> Floats:
    """Position and velocity; (6, n). A climb that is not told is taken from the heights."""
    time_s, (north, east, down), height_m = table[:, 0], table[:, _VELOCITY].T, table[:, 3]
    if len(table) > 1:
        down = np.where(np.isnan(down), -np.gradient(height_m, time_s), down)
    position_m = geodetic_to_ecef(table[:, 1] * DEG, table[:, 2] * DEG, height_m)
    return np.vstack([position_m, rotate(_frames(table), (north, east, down))])


def _place(table: Floats, position_ecef_m: Floats) -> None:
    table[:, _PLACE] = np.transpose(ecef_to_geodetic(position_ecef_m)) / (DEG, DEG, 1.0)
