"""How much worse a real signal is than a strong GPS L1 signal from the zenith."""

import numpy as np

from gnssins.base.arrays import Floats, Ints
from gnssins.gnss.signals.atmosphere import troposphere_slant

_STRONG_DB_HZ = 45.0
# By system. GLONASS has chips twice as long, the poorest orbits, and a bias for each channel.
_CHIP_SCALE = np.array([1.0, 2.0, 1.0, 1.0, 1.0])
_ORBIT_SCALE = np.array([1.0, 3.0, 1.0, 2.0, 1.0])
# The best that each system announces in practice. Galileo's figure is a far more cautious one.
_BEST_ACCURACY_M = np.array([2.0, 2.0, 3.12, 2.0, 2.0])
_KLOBUCHAR_MISS = 0.5  # the share of the delay that IS-GPS-200 expects the model to leave


def tracking_scale(elevation_rad: Floats, cn0_db_hz: Floats) -> Floats:
    """For Doppler. Half the variance is the tracking loop's, which goes with 1 / (C/N0).

    The other half is multipath, which grows with the slant, sixfold at 10 degrees. Without a C/N0,
    the signal is taken to weaken with the slant as well.
    """
    slant = troposphere_slant(elevation_rad)
    weakness = np.where(np.isnan(cn0_db_hz), slant, 10 ** ((_STRONG_DB_HZ - cn0_db_hz) / 10))
    return np.sqrt((slant + weakness) / 2)


def noise_scale(systems: Ints, elevation_rad: Floats, cn0_db_hz: Floats) -> Floats:
    """For the white error of a pseudorange."""
    return _CHIP_SCALE[systems] * tracking_scale(elevation_rad, cn0_db_hz)


def correlated_scale(systems: Ints, accuracy_m: Floats, ionosphere_m: Floats) -> Floats:
    """For its slow error: the announced accuracy, and what the ionosphere model misses."""
    orbit = _ORBIT_SCALE[systems] * np.maximum(1.0, accuracy_m / _BEST_ACCURACY_M[systems])
    return np.hypot(orbit, _KLOBUCHAR_MISS * ionosphere_m / _BEST_ACCURACY_M[0])
