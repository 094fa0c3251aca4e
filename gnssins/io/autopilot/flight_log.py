"""An autopilot's log: the ``[log]`` table of a replay, and its reader."""

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.base.settings import Settings
from gnssins.geo.air import pressure_height_m
from gnssins.geo.pose import GREATEST_SPEED_M_S
from gnssins.ins.samples import ImuSamples
from gnssins.io.autopilot import px4
from gnssins.io.autopilot.ardupilot import read_ardupilot
from gnssins.io.autopilot.content import Content
from gnssins.io.autopilot.impact import find_impact
from gnssins.io.autopilot.imu import check_choice, cleaner_imu, samples_of
from gnssins.io.autopilot.onboard import onboard_reference, place_by_fixes
from gnssins.io.autopilot.series import sound_rows, steady_times, usual_date
from gnssins.io.autopilot.signature import DATAFLASH_START, ULOG_START
from gnssins.io.decompress import read_bytes
from gnssins.io.foreign import refuse_foreign
from gnssins.io.paths import located, only_file
from gnssins.io.tables.air_log import GREATEST_AIRSPEED_M_S
from gnssins.io.tables.baro_log import GREATEST_PRESSURE_PA
from gnssins.io.tables.fix_log import FixLog, fix_log
from gnssins.io.tables.imu_rows import LARGEST_FORCE_M_S2, LARGEST_RATE_RAD_S
from gnssins.io.tables.layout import counted
from gnssins.io.tables.poses import PLACE_LIMITS
from gnssins.io.tables.reference import Reference


def _either_way(*sizes: float) -> tuple[list[float], list[float]]:
    return [-size for size in sizes], list(sizes)


_IMU_LIMITS = _either_way(*[LARGEST_RATE_RAD_S] * 3, *[LARGEST_FORCE_M_S2] * 3)
_PLACE_LIMITS = tuple(map(list, zip(*PLACE_LIMITS.values(), strict=True)))
_LIMITS = {
    "fixes": _PLACE_LIMITS,
    "pressure": ([100.0], [GREATEST_PRESSURE_PA]),
    "airspeed": _either_way(GREATEST_AIRSPEED_M_S),
    "magnetometer": _either_way(*[1e7] * 3),
    "place": _PLACE_LIMITS,
    "offset": _either_way(*[1e6] * 3),
    "velocity": _either_way(*[GREATEST_SPEED_M_S] * 3),
    "attitude": _either_way(*[1.001] * 4),
}


class LogSettings(Settings):
    """A PX4 or ArduPilot log, which holds all the sensors."""

    file: str = Field(min_length=1, description="A `.ulg` or `.bin` file, relative to the scenario")
    imu: int | None = Field(
        None, ge=1, le=8, description="Which IMU, from 1; left out, the first or primary one"
    )
    from_s: float | None = Field(None, ge=0, description="Where to begin, in seconds since boot")
    to_s: float | None = Field(
        None, gt=0, description="Where to end; left out, at a crash or at the end of the log"
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.to_s is not None and self.to_s <= (self.from_s or 0):
            raise ValueError("to_s must be later than from_s")
        return self


@dataclass(frozen=True)
class FlightLog:
    """A flight. Times are seconds since boot, and axes forward, right, down.

    Attributes:
        fixes: The 3-D fixes; None if there are none.
        baro: Times and heights of an unknown datum; (2, n). Like the next two, it may be empty.
        air: Times, a pitot's indicated airspeeds, and sideslips of zero; (3, n).
        magnetometer: Times and the field in nT, as the autopilot has calibrated it; (4, n).
        onboard: The autopilot's own solution.
        date: In UTC, if the receiver told it.
        is_fixed_wing: None if the log does not say, or if the aircraft can also hover.
        autopilot: Its name and version.
        imu_number: Which IMU ``imu`` is, from 1.
        lever_arm_m: From that IMU to the antenna, as the autopilot's parameters have it.
    """

    imu: ImuSamples
    fixes: FixLog | None
    baro: Floats
    air: Floats
    magnetometer: Floats
    onboard: Reference | None
    date: datetime.date | None
    is_fixed_wing: bool | None
    autopilot: str
    imu_number: int = 1
    lever_arm_m: tuple[float, float, float] = (0.0, 0.0, 0.0)


def read_flight_log(settings: LogSettings, folder: Path) -> tuple[FlightLog, list[str]]:
    """The part of a log that ``settings`` chooses, and warnings for the user.

    Raises:
        InputError: The file is no such log, or lacks the chosen IMU in the chosen time.
    """
    path = only_file(located(folder, settings.file))
    with np.errstate(all="ignore"):  # damaged numbers are dropped once they are converted
        content = _content(path)
        _drop_damaged(content, path)
    number, warnings = settings.imu or content.primary_imu, content.warnings
    check_choice(content.imus, number, content.faster_imu, path)
    date = usual_date(content.fixes[10])
    if not content.place.size and content.offset.size:
        content.place = place_by_fixes(content.offset, content.fixes)
        if content.place.size:
            warnings.append(
                f"{path}: does not tell the origin of the autopilot's own positions, so they are "
                "shifted to lie on the fixes"
            )
    _cut(content, number, settings, path)

    imu, noted = samples_of(content.imus, number, content.faster_imu, path)
    warnings += noted + ([] if settings.imu else cleaner_imu(content.imus, number, path))
    imu_at_m, (air_s, airspeed_m_s) = content.imu_at_m[number], content.airspeed
    air = np.array([air_s, np.maximum(airspeed_m_s, 0), np.zeros(len(air_s))])
    log = FlightLog(
        imu=imu,
        fixes=fix_log(None, content.fixes[:10].T) if content.fixes.size else None,
        baro=np.array([content.pressure[0], pressure_height_m(content.pressure[1])]),
        air=air,
        magnetometer=content.magnetometer,
        onboard=onboard_reference(
            content.place, content.velocity, content.attitude, tuple((0 - imu_at_m).tolist())
        ),
        date=date,
        is_fixed_wing=content.is_fixed_wing,
        autopilot=content.autopilot,
        imu_number=number,
        lever_arm_m=tuple((content.antenna_at_m - imu_at_m).tolist()),
    )
    return log, warnings


def _content(path: Path) -> Content:
    raw = read_bytes(path)
    if raw.startswith(ULOG_START):
        return px4.read_px4(raw, path)
    if DATAFLASH_START in raw[:4096]:
        return read_ardupilot(raw, path)
    refuse_foreign(path, raw)
    raise InputError(
        f"{path}: is neither a PX4 ULog nor an ArduPilot DataFlash log; give the .ulg or .bin file "
        "from the autopilot's card, not a ground station's .tlog or a .log in text"
    )


def _drop_damaged(content: Content, path: Path) -> None:
    fixes, attitude = content.fixes, content.attitude
    fixes[1, ~fixes[1:3].any(axis=0)] = np.nan
    fixes[4:7, (np.abs(fixes[4:7]) > GREATEST_SPEED_M_S / 2).any(axis=0)] = np.nan
    fixes[4:7, np.isnan(fixes[4:6]).any(axis=0)] = np.nan
    # Receivers that do not know an error give zero, or the largest number that fits.
    fixes[7:10][~((fixes[7:10] > 0) & (fixes[7:10] < 655))] = np.nan
    attitude[1, np.abs(np.linalg.norm(attitude[1:], axis=0) - 1) > 0.01] = np.nan
    dropped = {"IMU": 0}
    for number, log in content.imus.items():
        content.imus[number], count = sound_rows(log, *_IMU_LIMITS)
        dropped["IMU"] += count
    for name, limits in _LIMITS.items():
        log, dropped[name] = sound_rows(getattr(content, name), *limits)
        # A sensor that is switched on but not plugged in is logged as a constant.
        is_dead = name in ("airspeed", "magnetometer") and not np.diff(log[1:]).any()
        setattr(content, name, log[:, :0] if is_dead else log)
    content.fixes[0] = steady_times(content.fixes[0], content.fixes[10])
    content.fixes = sound_rows(content.fixes, *_PLACE_LIMITS)[0]
    if names := [name for name, count in dropped.items() if count]:
        content.warnings.append(
            f"{path}: skipped {counted(sum(dropped.values()), 'message')} with an impossible "
            f"value or time, of {', '.join(names)}"
        )


def _cut(content: Content, number: int, settings: LogSettings, path: Path) -> None:
    """Keep the chosen time, as far as the IMU covers it."""
    imu = content.imus[number]
    first_s, last_s = max(imu[0, 0], settings.from_s or 0), min(imu[0, -1], settings.to_s or np.inf)
    impact = find_impact(imu, content.fixes)
    if impact and first_s < impact[0] <= last_s:
        what = f"{path}: the flight ends in an impact of {impact[1]:.0f} g at {impact[0]:.1f} s"
        if settings.to_s is None:
            last_s = imu[0, imu[0] < impact[0]][-1]
            content.warnings.append(f"{what}; the log is used up to there")
        else:
            content.warnings.append(f"{what}, which is before log.to_s")

    def chosen(log: Floats) -> Floats:
        return log[:, (first_s <= log[0]) & (log[0] <= last_s)]

    if chosen(imu).shape[1] < 2:
        raise InputError(
            f"{path}: log.from_s and log.to_s leave nothing of it: its IMU runs from "
            f"{imu[0, 0]:.1f} to {imu[0, -1]:.1f} s since boot"
        )
    content.imus = {other: chosen(log) for other, log in content.imus.items()}
    for name in _LIMITS:
        setattr(content, name, chosen(getattr(content, name)))
