"""What the sensors hand to the navigator."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gnssins.gnss.epoch import GnssEpoch
from gnssins.ins.samples import NO_SAMPLES, ImuSamples


@dataclass(frozen=True, slots=True)
class BaroSample:
    """A barometric height, referred to the ellipsoid, at the IMU."""

    time_s: float
    height_m: float


@dataclass(frozen=True, slots=True)
class Fix:
    """What a receiver puts out: the antenna's position, and its velocity if it has one.

    Attributes:
        time_s: When it held, and not when it arrived.
        height_m: Above the ellipsoid.
        down_m_s: May be left out beside the other two.
        horizontal_sigma_m: The receiver's own figure along north and along east. Like the next
            two, it scales the errors of ``FixSettings`` to that size.
    """

    time_s: float
    latitude_deg: float
    longitude_deg: float
    height_m: float
    north_m_s: float | None = None
    east_m_s: float | None = None
    down_m_s: float | None = None
    horizontal_sigma_m: float | None = None
    vertical_sigma_m: float | None = None
    velocity_sigma_m_s: float | None = None


@dataclass(frozen=True, slots=True)
class AirDataSample:
    """An airspeed of the kind that ``AirDataSettings`` names.

    Attributes:
        sideslip_deg: Positive with the wind from the right. Without a vane it is taken to be zero.
    """

    time_s: float
    airspeed_m_s: float
    sideslip_deg: float = 0.0


@dataclass(frozen=True, slots=True)
class MagnetometerSample:
    """The magnetic field along the body's axes."""

    time_s: float
    forward_nt: float
    right_nt: float
    down_nt: float


@dataclass(frozen=True, slots=True)
class Reading:
    """What a sensor of your own has measured.

    Attributes:
        source: The ``name`` of the ``AidingSource`` that knows what it means.
        values: Some numbers. The source gets them as a float array of shape (n,).
    """

    time_s: float
    source: str
    values: Any


@dataclass(slots=True)
class Measurements:
    """Everything that was measured over one frame or one long block, each kind in time order."""

    imu: ImuSamples = NO_SAMPLES
    gnss: Sequence[GnssEpoch] = ()
    baro: Sequence[BaroSample] = ()
    readings: Sequence[Reading] = ()
    fixes: Sequence[Fix] = ()
    air_data: Sequence[AirDataSample] = ()
    magnetometer: Sequence[MagnetometerSample] = ()


# Inside the navigator a fix is a reading of the numbers after its time, with NaN for None.
Epoch = GnssEpoch | Reading
FIX, AIR_DATA, MAGNETOMETER = "fix", "air_data", "magnetometer"
