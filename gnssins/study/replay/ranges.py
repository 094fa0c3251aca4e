"""A replay's RINEX files, with its phases and faults laid over them."""

import functools
from pathlib import Path

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.geo.time import WEEK_S
from gnssins.gnss.epoch import NO_SATELLITES, GnssEpoch, epoch_over, observations_of
from gnssins.gnss.satellites import System, satellite_name
from gnssins.io.paths import located, matching_files
from gnssins.io.rinex.recording import GnssRecording, read_recording
from gnssins.io.tables.log_time import TimeSpan
from gnssins.sim.sensors.faults import (
    add_range_faults,
    check_spoofed_system,
    fault_span,
    range_faults,
)
from gnssins.sim.sensors.phases import Schedule, Tracker
from gnssins.sim.sensors.spoofing import add_spoofing, spoofs
from gnssins.study.replay.schema import RecordedGnssSettings, ReplaySettings


def read_ranges(gnss: RecordedGnssSettings, folder: Path) -> tuple[GnssRecording, TimeSpan]:
    paths = tuple(located(folder, name) for name in (gnss.observations, *gnss.navigation))
    stamps = tuple(_stamp(file) for path in paths for file in matching_files(path))
    recording = _recording(paths, stamps, gnss.constellations, gnss.mask_deg, gnss.skip_bad)
    if gnss.delta_ranges and not any(
        observations_of(e)["carrier_m"].any() for e in recording.epochs
    ):
        raise InputError(f"gnss.delta_ranges: {gnss.observations} has no carrier phase: remove it")
    ends_s = float(recording.epochs[0].time_s), float(recording.epochs[-1].time_s)
    return recording, TimeSpan(round(recording.week_start_gps_s / WEEK_S), *ends_s)


def _stamp(path: Path) -> tuple[object, ...]:
    """Changes when the file does."""
    status = path.stat() if path.exists() else None
    return (path.resolve(), status.st_size, status.st_ctime_ns) if status else ()


@functools.lru_cache(maxsize=1)
def _recording(
    paths: tuple[Path, ...],
    stamps: object,
    systems: tuple[System, ...] | None,
    mask_deg: float,
    skip_bad: bool,
) -> GnssRecording:
    """The cases of a sweep mostly share one."""
    return read_recording(paths[0], paths[1:], systems, mask_deg, skip_bad)


def overlaid_ranges(
    settings: ReplaySettings, recording: GnssRecording, schedule: Schedule, elapsed_s: Floats
) -> list[GnssEpoch]:
    assert settings.gnss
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
        if fault.constellation:
            seen = np.concatenate([observations_of(epoch)["satellite"] for epoch in epochs])
            check_spoofed_system(number, fault, seen)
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
