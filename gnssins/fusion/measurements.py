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
