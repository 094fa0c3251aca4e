"""A replay's sensors as they were recorded, from its tables or from an autopilot's log."""

import datetime
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.base.settings import Settings
from gnssins.geo.time import WEEK_S, calendar_date
from gnssins.geo.vectors import ZERO, Vector
from gnssins.gnss.epoch import observations_of
from gnssins.ins.samples import NO_SAMPLES, ImuSamples
from gnssins.ins.settings import ImuErrors
from gnssins.io.autopilot.flight_log import read_flight_log
from gnssins.io.rinex.recording import GnssRecording
from gnssins.io.tables.air_log import read_air_log
from gnssins.io.tables.baro_log import read_baro_log
from gnssins.io.tables.fix_log import read_fixes
from gnssins.io.tables.imu_log import read_imu_log
from gnssins.io.tables.log_time import TimeSpan
from gnssins.io.tables.magnetometer_log import read_magnetometer_log
from gnssins.io.tables.positions.rows import ecef_of
from gnssins.io.tables.reference import Reference, read_reference
from gnssins.sim.settings import SENSORS
from gnssins.study.replay.far_reference import far_reference_warnings
from gnssins.study.replay.fixes import usual_sigmas_m
from gnssins.study.replay.ranges import read_ranges
from gnssins.study.replay.schema import LOGGED, ReplaySettings

_Table = TypeVar("_Table", bound=Settings)
_FEWEST_SATELLITES = 4
_USUAL_FIX_DELAY_S = 0.5
_READERS: dict[str, Any] = {
    "baro": read_baro_log,
    "air_data": read_air_log,
    "magnetometer": read_magnetometer_log,
}


@dataclass
class Recording:
    """Attributes:
    span: Of the ranges, or else of the fixes.
    fixes: A ``FixLog.table``.
    series: By the name of a sensor, its times and values; (1 + values, n).
    stated: By the name of its table, the keys that the scenario or the log gives for a sensor.
    lever_arm_m: From the IMU to the antenna.
    """

    span: TimeSpan
    date: datetime.date | None
    ranges: GnssRecording | None = None
    fixes: Floats | None = None
    imu: ImuSamples = NO_SAMPLES
    series: dict[str, Floats] = field(default_factory=dict)
    stated: dict[str, dict[str, Any]] = field(default_factory=dict)
    lever_arm_m: Vector = ZERO
    reference: Reference | None = None
    reference_name: str | None = None
    warnings: list[str] = field(default_factory=list)

    def assumed(self, name: str, kind: type[_Table], **usual: Any) -> _Table:
        """A sensor's errors: those that are stated, and else the usual ones."""
        own = {key: value for key, value in self.stated[name].items() if key in kind.model_fields}
        return kind.model_validate(usual | own)

    def noting(self, read: tuple[Any, list[str]]) -> Any:
        self.warnings += read[1]
        return read[0]


def read_recording(settings: ReplaySettings, folder: Path) -> Recording:
    recording = _from_log(settings, folder) if settings.log else _from_tables(settings, folder)
    if settings.reference:
        read = read_reference(settings.reference, folder, recording.span)
        recording.reference, recording.reference_name = recording.noting(read), None
        recording.warnings += _check_reference(settings, recording)
    if recording.date and settings.date and abs((recording.date - settings.date).days) > 1:
        raise InputError(f"date: the files are of {recording.date}: remove it")
    recording.date = recording.date or settings.date
    return recording


def _check_reference(settings: ReplaySettings, recording: Recording) -> list[str]:
    """Against the receiver as it was recorded, before any fault is laid over it."""
    assert recording.reference
    if settings.gnss and (ranges := recording.ranges):
        fixed = [len(observations_of(epoch)) >= _FEWEST_SATELLITES for epoch in ranges.epochs]
        time_s = np.array([epoch.time_s for epoch in ranges.epochs])[fixed]
        sigmas_m = usual_sigmas_m(ranges.epochs, settings.gnss)
        place_m = ranges.rough_position_ecef_m[fixed].T
        return far_reference_warnings(recording.reference, time_s, place_m, sigmas_m)
    assert recording.fixes is not None
    time_s, place_m = recording.fixes[:, 0], ecef_of(recording.fixes[:, 1:4].T)
    return far_reference_warnings(recording.reference, time_s, place_m, 0.0, _USUAL_FIX_DELAY_S)


def _stated(table: Settings | None) -> dict[str, Any]:
    return {key: getattr(table, key) for key in table.model_fields_set} if table else {}


def _from_tables(settings: ReplaySettings, folder: Path) -> Recording:
    if settings.gnss:
        ranges, span = read_ranges(settings.gnss, folder)
        date = calendar_date(ranges.week_start_gps_s + span.first_s).date()
        recording = Recording(span, date, ranges, warnings=list(ranges.warnings))
    if settings.fixes:
        fixes, noted = read_fixes(settings.fixes, folder, date if settings.gnss else settings.date)
        if not settings.gnss:
            recording = Recording(fixes.span, fixes.date)
        recording.fixes = _on_the_clock_of(recording.span, fixes.span, fixes.table)
        recording.warnings += noted
    recording.stated = {name: _stated(getattr(settings, name)) for name in LOGGED}
    if settings.imu:
        recording.lever_arm_m = settings.imu.lever_arm_m
        recording.stated["imu"] = {
            key: getattr(settings.imu, key) for key in ImuErrors.model_fields
        }
        if settings.inertial_solutions:
            recording.imu = recording.noting(read_imu_log(settings.imu, folder, recording.span))
    for name, read in _READERS.items():
        if table := getattr(settings, name):
            recording.series[name] = recording.noting(read(table, folder, recording.span))
    if settings.baro:
        recording.stated["baro"]["has_datum"] = settings.baro.has_datum
    if settings.air_data:
        recording.stated["air_data"]["kind"] = settings.air_data.airspeed.kind
    return recording


def _on_the_clock_of(span: TimeSpan, own: TimeSpan, fixes: Floats) -> Floats:
    if (span.week is None) != (own.week is None):
        raise InputError('fixes.time: "seconds" tells no date, as the RINEX files need')
    fixes[:, 0] += WEEK_S * ((own.week or 0) - (span.week or 0))
    if fixes[0, 0] > span.last_s or fixes[-1, 0] < span.first_s:
        raise InputError("fixes: they do not overlap the observations in time: check fixes.time")
    return fixes


def _from_log(settings: ReplaySettings, folder: Path) -> Recording:
    assert settings.log
    log, warnings = read_flight_log(settings.log, folder)
    if log.fixes is None:
        raise InputError(
            f"log.file: {settings.log.file} holds no 3-D fix of a GNSS receiver in the chosen "
            "time, so nothing tells where it was flown"
        )
    recording = Recording(log.fixes.span, log.date, None, log.fixes.table, log.imu)
    recording.lever_arm_m, recording.warnings = log.lever_arm_m, warnings
    recording.reference = log.onboard
    recording.reference_name = "the autopilot's own solution" if log.onboard else None
    series = {"baro": log.baro, "air_data": log.air, "magnetometer": log.magnetometer}
    if log.is_fixed_wing is False:  # a rotor's airspeed says nothing of where its nose points
        del series["air_data"]
    recording.series = {name: values for name, values in series.items() if np.size(values)}
    told = {
        "imu": {"preset": "consumer"},
        "fixes": settings.log.model_dump(include={"delay_s", "velocity_delay_s"}),
        "baro": {"has_datum": False},
        "air_data": {"kind": "indicated"},
        "magnetometer": {"unit": "nT"},
    }
    for name in LOGGED:
        if (
            (tuned := getattr(settings.filter, name))
            and name in SENSORS
            and name not in recording.series
        ):
            raise InputError(f"filter.{name}: the log has no such sensor: remove it")
        recording.stated[name] = told[name] | _stated(tuned)
    return recording
