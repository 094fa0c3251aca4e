"""Reading a replay's files, and laying its phases and faults over them."""

import functools
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gnssins.base.arrays import Bools, Floats
from gnssins.base.errors import InputError
from gnssins.geo.time import WEEK_S
from gnssins.gnss.epoch import NO_SATELLITES, GnssEpoch, epoch_over, observations_of
from gnssins.gnss.satellites import System, satellite_name
from gnssins.ins.samples import (
    DELTA_ANGLE,
    INTERVAL,
    NO_TABLE,
    SAME_TIME_S,
    TIME,
    clipped_of,
    table_of,
)
from gnssins.io.rinex.recording import GnssRecording, read_recording
from gnssins.io.tables.baro_log import read_baro_log
from gnssins.io.tables.imu_log import read_imu_log
from gnssins.io.tables.log_time import TimeSpan
from gnssins.io.tables.reference import Reference, read_reference
from gnssins.sim.sensors.faults import (
    add_range_faults,
    check_fault_times,
    check_faulty_sensor,
    check_spoofed_system,
    fault_size,
    fault_span,
    imu_faults,
    range_faults,
    sensor_faults,
)
from gnssins.sim.sensors.phases import Schedule, Tracker
from gnssins.sim.sensors.spoofing import add_spoofing, spoofs
from gnssins.sim.settings import missing_sensors
from gnssins.study.replay.schema import ReplaySettings

MOST_EPOCHS = 1_000_000

# A receiver's clock puts its epochs a little off the round times that phases and faults name.
_DECIMALS = 2


@dataclass(frozen=True)
class Inputs:
    """All that a replay feeds to its navigators, and the reference, which it does not.

    Attributes:
        span: The GPS week, and the times of the first and the last observation.
        epochs: With empty ones where the receiver wrote none.
        time_s: Theirs.
        imu: The sample table; empty without an IMU.
        baro: Times and heights; (2, n).
        clipped: The log's own flags of saturation, for the gyros and the accelerometers.
    """

    span: TimeSpan
    rate_hz: float
    epochs: list[GnssEpoch]
    time_s: Floats
    imu: Floats
    baro: Floats
    reference: Reference | None
    warnings: list[str]
    clipped: Bools | None = None

    @functools.cached_property
    def within_imu(self) -> range:
        """The epochs from the first that an IMU sample covers, to the end of the log."""
        rows = np.searchsorted(self.imu[:, TIME], self.time_s - SAME_TIME_S / 2)
        rows = rows[rows < len(self.imu)]
        begins_s = self.imu[rows, TIME] - self.imu[rows, INTERVAL]
        covered = begins_s <= self.time_s[: len(rows)] + SAME_TIME_S / 2
        return range(int(np.append(covered, True).argmax()), len(rows))


def read_inputs(settings: ReplaySettings, folder: Path) -> Inputs:
    gnss = settings.gnss
    paths = tuple(
        folder / Path(name).expanduser() for name in (gnss.observations, *gnss.navigation)
    )
    recording = _recording(paths, tuple(map(_stamp, paths)), gnss.constellations, gnss.mask_deg)
    recorded_s = np.array([epoch.time_s for epoch in recording.epochs])
    span = TimeSpan(round(recording.week_start_gps_s / WEEK_S), *recorded_s[[0, -1]].tolist())
    step_s = round(float(np.median(np.diff(recorded_s))), 3) if len(recorded_s) > 1 else 1.0
    step_s = max(step_s, 1e-3)
    duration_s = span.last_s - span.first_s
    schedule = Schedule(settings.phase, duration_s or 1.0, missing_sensors(settings))
    check_fault_times(settings.fault, duration_s or 1.0)
    elapsed_s = np.round(recorded_s - span.first_s, _DECIMALS)
    epochs = _overlaid(settings, recording, schedule, elapsed_s)

    imu, baro, reference, clipped = NO_TABLE, np.empty((2, 0)), None, None
    warnings = list(recording.warnings)
    if settings.imu and settings.inertial_solutions:
        samples, noted = read_imu_log(settings.imu, folder, span)
        imu, epochs, warnings = table_of(samples), _filled(epochs, step_s), warnings + noted
        clipped = clipped_of(samples)
        for fault in imu_faults(settings.fault):
            size = fault_size(fault, imu[:, TIME] - imu[:, INTERVAL] / 2 - span.first_s)
            imu[:, DELTA_ANGLE + fault["channel"]] += size * imu[:, INTERVAL]
    if settings.baro:
        baro, noted = read_baro_log(settings.baro, folder, span)
        for fault in sensor_faults(settings.fault, "baro"):
            baro[1] += fault_size(fault, np.round(baro[0] - span.first_s, _DECIMALS))
        since_s = np.round(baro[0] - span.first_s, _DECIMALS).tolist()
        baro = baro[:, [schedule.at(time_s).baro is not False for time_s in since_s]]
        warnings += noted
    if settings.reference:
        reference, noted = read_reference(settings.reference, folder, span)
        warnings += noted
    time_s, rate_hz = np.array([epoch.time_s for epoch in epochs]), min(max(1 / step_s, 0.01), 50)
    return Inputs(span, rate_hz, epochs, time_s, imu, baro, reference, warnings, clipped)


def _stamp(path: Path) -> tuple[object, ...]:
    """Changes when the file does."""
    status = path.stat() if path.exists() else None
    return (path.resolve(), status.st_size, status.st_ctime_ns) if status else ()


@functools.lru_cache(maxsize=1)
def _recording(
    paths: tuple[Path, ...], stamps: object, systems: tuple[System, ...] | None, mask_deg: float
) -> GnssRecording:
    """The cases of a sweep mostly share one."""
    return read_recording(paths[0], paths[1:], systems, mask_deg)


def _overlaid(
    settings: ReplaySettings, recording: GnssRecording, schedule: Schedule, elapsed_s: Floats
) -> list[GnssEpoch]:
    if not settings.phase and not settings.fault:
        return recording.epochs
    tracker, faults = Tracker(not settings.gnss.system_offset_m), range_faults(settings.fault)
    epochs, spoofing, rough_m = [], spoofs(settings.fault), recording.rough_position_ecef_m
    speeds_m_s = (
        np.diff(rough_m, axis=0, prepend=rough_m[:1])
        / np.maximum(np.diff(elapsed_s, prepend=0), 1e-3)[:, np.newaxis]
    )
    for epoch, true, since_s in zip(
        recording.epochs, np.hstack([rough_m, speeds_m_s]), elapsed_s.tolist(), strict=True
    ):
        left = tracker.apply(observations_of(epoch), true[:3], schedule.at(since_s))
        add_range_faults(left, since_s, faults)
        if len(spoofing):
            add_spoofing(
                left, np.full(len(left), since_s), np.tile(true[:, np.newaxis], len(left)), spoofing
            )
        epochs.append(epoch_over(epoch.time_s, left))

    for index, phase in enumerate(settings.phase):
        if isinstance(phase.satellites, tuple):
            key, span = f"phase[{index + 1}].satellites", schedule.span(index)
            _check_names(key, phase.satellites, span, recording.epochs, elapsed_s)
    for number, fault in enumerate(settings.fault, 1):
        check_faulty_sensor(number, fault, missing_sensors(settings))
        if fault.constellation:
            check_spoofed_system(
                number,
                fault,
                np.concatenate([observations_of(epoch)["satellite"] for epoch in epochs]),
            )
        key = f"fault[{number}].satellite"
        _check_names(key, fault.satellite or (), fault_span(fault), epochs, elapsed_s)
    return epochs


def _check_names(
    key: str,
    names: tuple[str, ...],
    span: tuple[float, float],
    epochs: list[GnssEpoch],
    elapsed_s: Floats,
) -> None:
    first, end = np.searchsorted(elapsed_s, span)
    seen = np.concatenate([NO_SATELLITES, *(observations_of(epoch) for epoch in epochs[first:end])])
    there = list(map(satellite_name, np.unique(seen["satellite"])))
    for name in sorted(set(names).difference(there)):
        mend = f"choose among {', '.join(there)}" if there else "choose another time"
        raise InputError(
            f"{key}: {name} is never in use from {span[0]:g} to "
            f"{min(span[1], elapsed_s[-1]):g} s: {mend}"
        )


def _filled(epochs: list[GnssEpoch], step_s: float) -> list[GnssEpoch]:
    """A receiver writes nothing in a tunnel, which is where the INS is wanted."""
    duration_s = epochs[-1].time_s - epochs[0].time_s
    if duration_s / step_s > MOST_EPOCHS:
        raise InputError(
            f"gnss.observations: {duration_s:.0f} s at one epoch every {step_s:g} s are more than "
            f"the limit of {MOST_EPOCHS} epochs: split the file"
        )
    filled = epochs[:1]
    for epoch in epochs[1:]:
        last_s = filled[-1].time_s
        for count in range(1, math.floor((epoch.time_s - last_s) / step_s + 0.5)):
            filled.append(epoch_over(last_s + count * step_s, NO_SATELLITES))
        filled.append(epoch)
    return filled
