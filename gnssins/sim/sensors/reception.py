"""What a perfect receiver tracks, epoch after epoch, and when epochs fall due."""

import math
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from gnssins.base.arrays import Floats, Ints, Records
from gnssins.base.errors import InputError
from gnssins.base.stateful import Stateful
from gnssins.geo.time import gps_seconds
from gnssins.geo.vectors import Vector, add
from gnssins.gnss.epoch import OBSERVATION
from gnssins.gnss.orbits.states import Orbits
from gnssins.ins.samples import SAME_TIME_S
from gnssins.ins.settings import ImuSettings
from gnssins.sim.sensors.faults import check_faulty_sensor, check_spoofed_system
from gnssins.sim.sensors.phases import Schedule, Tracker, Wanted
from gnssins.sim.sensors.sky import Sky
from gnssins.sim.settings import Fault, GnssSettings


def count_due(rate_hz: float, elapsed_s: float) -> int:
    """How many of the times 0, 1 / rate, 2 / rate and so on have come."""
    return math.floor((elapsed_s + SAME_TIME_S) * rate_hz) + 1


class Tracked(NamedTuple):
    """The error-free observations of some epochs, one after the other."""

    observations: Records
    directions_ned: Floats  # to each row's satellite; shape (rows, 3)
    epoch_of_row: Ints

    @property
    def azimuth_deg(self) -> Floats:
        north, east, _ = self.directions_ned.T
        return np.degrees(np.arctan2(east, north)) % 360

    @property
    def elevation_deg(self) -> Floats:
        north, east, down = self.directions_ned.T
        return np.degrees(np.arctan2(-down, np.hypot(north, east)))


NOTHING_TRACKED = Tracked(np.empty(0, OBSERVATION), np.empty((0, 3)), np.empty(0, np.int64))


class Reception(Stateful):
    """A sky seen through a schedule of phases.

    Attributes:
        antenna_offset_m: From the pose point to the antenna, in body axes.

    Raises:
        InputError: A phase names a satellite that is not simulated.
    """

    _state = {"tracker": "_tracker", "fixed_ecef_m": "_fixed_ecef_m"}

    def __init__(
        self,
        imu: ImuSettings,
        gnss: GnssSettings,
        schedule: Schedule,
        start_time: datetime,
        orbits: Orbits | None,
    ) -> None:
        self.sky = Sky(gnss, orbits)
        self.antenna_offset_m = tuple(map(float, add(imu.offset_m, gnss.lever_arm_m)))
        self._schedule = schedule
        self._start_gps_s = gps_seconds(start_time)
        if orbits is not None:
            self.sky.check_time(self._start_gps_s, 0.0)
        self._tracker = Tracker(one_clock=gnss.system_offset_m == 0)
        self._fixed_ecef_m = np.empty((0, 3))
        for number, phase in enumerate(schedule.phases, 1):
            if isinstance(phase.satellites, tuple):
                self.sky.check_names(f"phase[{number}].satellites", phase.satellites)

    def begin_at(self, position_ecef_m: Vector) -> None:
        """Set up a fixed sky as seen from a place."""
        self._fixed_ecef_m = self.sky.fixed_positions(position_ecef_m)

    def track(
        self, elapsed_s: Floats, antenna: Floats, limit: Wanted = None, has_rate: bool = True
    ) -> Tracked:
        """The next n epochs, given the antenna's ECEF position and velocity; shape (n, 6).

        An antenna away from the pose point gives no Doppler while the body's rate is unknown,
        as it always is at the first pose.
        """
        gps_s = self._start_gps_s + elapsed_s
        in_view, directions_ned, bounds = self.sky.observe(gps_s, antenna, self._fixed_ecef_m)
        chosen = []
        for k, time_s in enumerate(elapsed_s.tolist()):
            phase, rows = self._schedule.at(time_s), slice(bounds[k], bounds[k + 1])
            velocity_known = (has_rate and time_s != 0) or not any(self.antenna_offset_m)
            if phase.doppler is False or not velocity_known:
                in_view["rate_m_s"][rows] = np.nan
            own = self._tracker.choose(in_view[rows], directions_ned[rows], phase.satellites, limit)
            chosen.append(rows.start + own)
        kept = np.concatenate(chosen)
        epoch_of_row = bounds[1:].searchsorted(kept, side="right")
        if len(kept) == len(in_view):
            return Tracked(in_view, directions_ned, epoch_of_row)
        return Tracked(in_view.take(kept), directions_ned.take(kept, axis=0), epoch_of_row)


def check_fault_targets(
    faults: Sequence[Fault], reception: Reception | None, missing: Collection[str] = ()
) -> None:
    """Refuse a fault of a satellite or a sensor that is not simulated."""
    for number, fault in enumerate(faults, 1):
        for key in ("satellite", "clock_jump_s", "spoof_m", "spoof_m_s", "spoof_m_s2"):
            if reception is None and getattr(fault, key) is not None:
                raise InputError(f"fault[{number}].{key} has no effect without [gnss]: remove it")
        check_faulty_sensor(number, fault, missing)
        if reception is not None:
            check_spoofed_system(number, fault, reception.sky.satellites)
            reception.sky.check_names(f"fault[{number}].satellite", fault.satellite or ())
