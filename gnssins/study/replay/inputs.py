"""What a replay's navigators are fed: the recording, with the phases and faults laid over it."""

import datetime
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gnssins.base.arrays import Bools, Floats
from gnssins.base.errors import InputError
from gnssins.fusion.checks import LARGEST_SIDESLIP_DEG
from gnssins.fusion.measurements import AIR_DATA, Fix
from gnssins.fusion.settings import FixSettings
from gnssins.geo.time import DEFAULT_START_TIME
from gnssins.gnss.epoch import NO_SATELLITES, GnssEpoch, epoch_over
from gnssins.gnss.settings import GnssErrors
from gnssins.ins.samples import (
    DELTA_ANGLE,
    INTERVAL,
    SAME_TIME_S,
    TIME,
    clipped_of,
    table_of,
)
from gnssins.ins.settings import ImuErrors
from gnssins.io.tables.log_time import TimeSpan
from gnssins.io.tables.reference import Reference
from gnssins.sim.sensors.faults import (
    channel_sizes,
    check_fault_times,
    check_faulty_sensor,
    fault_size,
    imu_faults,
    sensor_faults,
    spoilt_airspeeds_m_s,
)
from gnssins.sim.sensors.phases import Schedule
from gnssins.sim.settings import SENSORS
from gnssins.study.replay.aids import prepared_aids
from gnssins.study.replay.fixes import Fixes, Receiver
from gnssins.study.replay.given_fixes import Delays, as_reference, on_time, overlaid_fixes
from gnssins.study.replay.ranges import overlaid_ranges
from gnssins.study.replay.recording import Recording, read_recording
from gnssins.study.replay.schema import ReplaySettings

MOST_EPOCHS = 1_000_000

# A receiver's clock puts its epochs a little off the round times that phases and faults name.
_DECIMALS = 2


@dataclass
class Inputs:
    """All that a replay feeds to a navigator, and the reference, which it does not.

    Attributes:
        span: The clock, and the times from which phases count and at which the receiver ends.
        epochs: Of ranges, or fixes. With empty ones where the receiver wrote none.
        time_s: Theirs.
        imu: The sample table; empty without an IMU.
        clipped: The log's own flags of saturation, for the gyros and the accelerometers.
        aids: By the name of a sensor, the errors to assume, and its times and values.
        own_fixes: Those that the receiver put out, if they are the epochs; without any faults.
    """

    span: TimeSpan
    date: datetime.date
    receiver: Receiver
    epochs: list[GnssEpoch | Fix]
    time_s: Floats
    imu: Floats
    imu_errors: ImuErrors
    clipped: Bools | None
    reference: Reference | None
    reference_name: str | None
    own_fixes: Reference | None
    delays: Delays
    aids: dict[str, tuple[Any, Floats]] = field(default_factory=dict)

    @property
    def rate_hz(self) -> float:
        return self.receiver.gnss.rate_hz

    @property
    def to_reference_m(self) -> Floats:
        """From the antenna to the reference's point, in body axes."""
        antenna_m, own_m = (
            self.receiver.gnss.lever_arm_m,
            self.reference and self.reference.lever_arm_m,
        )
        return np.subtract(own_m or antenna_m, antenna_m)

    @functools.cached_property
    def within_imu(self) -> range:
        """The epochs from the first that an IMU sample covers, to the end of the log."""
        rows = np.searchsorted(self.imu[:, TIME], self.time_s - SAME_TIME_S / 2)
        rows = rows[rows < len(self.imu)]
        begins_s = self.imu[rows, TIME] - self.imu[rows, INTERVAL]
        covered = begins_s <= self.time_s[: len(rows)] + SAME_TIME_S / 2
        return range(int(np.append(covered, True).argmax()), len(rows))

    @functools.cached_property
    def fixes(self) -> Fixes:
        """Each second within the IMU log, if there is one."""
        within = self.within_imu if len(self.imu) else range(len(self.epochs))
        return self.receiver.each_second(self.epochs[within.start : within.stop])


def read_inputs(settings: ReplaySettings, folder: Path) -> tuple[dict[bool, Inputs], list[str]]:
    """Those that some solution needs, by ``settings.takes_fixes``; and warnings for the user."""
    recording = read_recording(settings, folder)
    duration_s = recording.span.last_s - recording.span.first_s or 1.0
    missing = set(SENSORS).difference(recording.series)
    schedule = Schedule(settings.phase, duration_s, missing)
    check_fault_times(settings.fault, duration_s)
    for number, fault in enumerate(settings.fault, 1):
        check_faulty_sensor(number, fault, missing)
    kinds = dict.fromkeys(map(settings.takes_fixes, settings.solutions))
    inputs = {kind: _inputs(settings, recording, schedule, kind) for kind in kinds}
    return inputs, recording.warnings


def _inputs(
    settings: ReplaySettings, recording: Recording, schedule: Schedule, of_fixes: bool
) -> Inputs:
    span, own_fixes, delays = recording.span, None, Delays(None, None)
    epochs: Sequence[GnssEpoch | Fix]
    if of_fixes:
        table, delays = on_time(recording)
        own_fixes = as_reference(table)
        if not recording.ranges:
            span = TimeSpan(span.week, *table[[0, -1], 0].tolist())
        epochs = overlaid_fixes(table, schedule, settings.fault, _elapsed_s(table[:, 0], span))
    else:
        assert recording.ranges
        recorded_s = np.array([epoch.time_s for epoch in recording.ranges.epochs])
        epochs = overlaid_ranges(settings, recording.ranges, schedule, _elapsed_s(recorded_s, span))
    steps_s = np.diff([epoch.time_s for epoch in epochs])
    step_s = max(round(float(np.median(steps_s)), 3), 1e-3) if len(steps_s) else 1.0
    gnss = {key: value for key, value in settings.gnss or () if key in GnssErrors.model_fields}
    gnss |= {"rate_hz": min(max(1 / step_s, 0.01), 50), "lever_arm_m": recording.lever_arm_m}

    imu, faults = table_of(recording.imu), imu_faults(settings.fault)
    imu = imu.copy() if len(faults) else imu
    for fault in faults:
        size = fault_size(fault, imu[:, TIME] - imu[:, INTERVAL] / 2 - span.first_s)
        imu[:, DELTA_ANGLE + fault["channel"]] += size * imu[:, INTERVAL]
    filled = _filled(epochs, step_s) if len(imu) else list(epochs)
    reference, name = recording.reference, recording.reference_name
    if reference is None and not recording.ranges:
        reference, name = own_fixes, "the receiver's own fixes"
    inputs = Inputs(
        span=span,
        date=recording.date or DEFAULT_START_TIME,
        receiver=Receiver(GnssErrors.model_validate(gnss), recording.assumed("fixes", FixSettings)),
        epochs=filled,
        time_s=np.array([epoch.time_s for epoch in filled]),
        imu=imu,
        imu_errors=recording.assumed("imu", ImuErrors),
        clipped=clipped_of(recording.imu),
        reference=reference,
        reference_name=name,
        own_fixes=own_fixes,
        delays=delays,
    )
    for sensor, (errors, log) in (
        prepared_aids(recording, inputs.fixes) if recording.series else {}
    ).items():
        inputs.aids[sensor] = errors, _overlaid_aid(sensor, log, settings, schedule, span)
    return inputs


def _elapsed_s(time_s: Floats, span: TimeSpan) -> Floats:
    return np.round(time_s - span.first_s, _DECIMALS)


def _overlaid_aid(
    sensor: str, log: Floats, settings: ReplaySettings, schedule: Schedule, span: TimeSpan
) -> Floats:
    elapsed_s, faults, log = (
        _elapsed_s(log[0], span),
        sensor_faults(settings.fault, sensor),
        log.copy(),
    )
    if sensor == AIR_DATA:
        log[1] = np.maximum(spoilt_airspeeds_m_s(faults, elapsed_s, log[1], log[1, 0]), 0.0)
        log = log[:, np.abs(log[2]) <= LARGEST_SIDESLIP_DEG]  # a vane swings freely on the ground
    else:
        log[1:] += channel_sizes(faults, elapsed_s, len(log) - 1)
    return log[:, schedule.delivers(sensor, _elapsed_s(log[0], span))]


def _filled(epochs: Sequence[GnssEpoch | Fix], step_s: float) -> list[GnssEpoch | Fix]:
    """A receiver writes nothing in a tunnel, which is where the INS is wanted."""
    duration_s = epochs[-1].time_s - epochs[0].time_s
    if duration_s / step_s > MOST_EPOCHS:
        raise InputError(
            f"the receiver's {duration_s:.0f} s at one epoch every {step_s:g} s are more than "
            f"the limit of {MOST_EPOCHS} epochs: split the file"
        )
    filled = [epochs[0]]
    for epoch in epochs[1:]:
        last_s = filled[-1].time_s
        for count in range(1, math.floor((epoch.time_s - last_s) / step_s + 0.5)):
            filled.append(epoch_over(last_s + count * step_s, NO_SATELLITES))
        filled.append(epoch)
    return filled
