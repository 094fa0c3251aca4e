"""Choosing among an autopilot's IMUs, and making samples of one."""

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.geo.vectors import norm
from gnssins.ins.samples import ImuSamples
from gnssins.io.tables.imu_checks import is_gravity
from gnssins.io.tables.imu_rows import ImuRows, usual_step_s

_LEAST_RATE_HZ = 9.0
_GOOD_RATE_HZ = 40.0
_CLEARLY = 2.0  # times less noise


def check_choice(imus: dict[int, Floats], number: int, faster: str, source: object) -> None:
    """Refuse an IMU that the log lacks, or holds too seldom to navigate on."""
    usable = [str(other) for other, log in sorted(imus.items()) if _rate_hz(log) >= _LEAST_RATE_HZ]
    if str(number) in usable:
        return
    mend = f"set log.imu to {' or '.join(usable)}" if usable else faster
    if number not in imus or imus[number].shape[1] < 2:
        which = f"IMU {number}" if usable else "an IMU; it may be cut short or damaged"
        raise InputError(f"{source}: holds no samples of {which}; {mend}")
    raise InputError(
        f"{source}: holds IMU {number} at {_rate_hz(imus[number]):.2g} Hz, which is too seldom to "
        f"navigate on; {mend}"
    )


def samples_of(
    imus: dict[int, Floats], number: int, faster: str, source: object
) -> tuple[ImuSamples, list[str]]:
    """The samples of one of the ``Content.imus``, and warnings."""
    log = imus[number]
    if not is_gravity(force_m_s2 := float(np.median(norm(log[4:7])))):
        raise InputError(
            f"{source}: IMU {number} usually reads {force_m_s2:.3g} m/s2, not about 9.8; choose "
            "another with log.imu, or another time with log.from_s and log.to_s"
        )
    rows = ImuRows(np.ascontiguousarray(log[[0, *range(7)]].T), log[7:].T != 0)
    warnings = rows.integrate(
        np.zeros(6, bool), source, lambda row: f"{source}, the IMU's sample at {log[0, row]:.2f} s"
    )
    if (rate_hz := _rate_hz(log)) < _GOOD_RATE_HZ:
        warnings.append(
            f"{source}: holds the IMU at only {rate_hz:.0f} Hz, so vibration and quick turns "
            f"become errors; for the next flight, {faster}"
        )
    return rows.samples(np.eye(3)), warnings


def cleaner_imu(imus: dict[int, Floats], number: int, source: object) -> list[str]:
    """A warning if another IMU is far quieter in one kind of sensor, and no worse in the other."""
    rate_hz, own = _rate_hz(imus[number]), _noise(imus[number])
    gains = {
        other: own / _noise(log)
        for other, log in imus.items()
        if abs(_rate_hz(log) / rate_hz - 1) < 0.2
        and log.shape[1] > 0.9 * imus[number].shape[1]
        and _noise(log).all()
    }
    better = [other for other, gain in gains.items() if gain.max() > _CLEARLY and gain.min() > 0.8]
    if not better:
        return []
    best = max(better, key=lambda other: gains[other].prod())
    sensor = ("gyros", "accelerometers")[gains[best].argmax()]
    return [
        f"{source}: the {sensor} of IMU {number} are {gains[best].max():.1f} times as noisy as "
        f"those of IMU {best}; log.imu = {best} chooses that one"
    ]


def _rate_hz(log: Floats) -> float:
    return 1 / usual_step_s(log[0]) if log.shape[1] > 1 else 0.0


def _noise(log: Floats) -> Floats:
    """Of the gyros and of the accelerometers. The upper quartile is in flight, in most logs."""
    bends = np.diff(log[1:7], 2) if log.shape[1] > 2 else np.zeros((6, 1))
    return np.percentile([norm(bends[:3]), norm(bends[3:])], 75, axis=1)
