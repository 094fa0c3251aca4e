"""A sky that stands still, with its error model: where detectors are calibrated and tried."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gnssins.base.arrays import Floats, Records
from gnssins.base.jit import formula
from gnssins.gnss.settings import GnssErrors
from gnssins.gnss.sight import BARO, SIGHT
from gnssins.integrity.detectors.tuning import BaroModel, RangeModel
from gnssins.integrity.detectors.whitened import settled_filter

# One range's error in innovations form: white noise plus a Gauss-Markov error has exactly the
# distribution of its own settled filter's prediction plus one fresh draw, at half the draws.
ERROR_SOURCE = np.dtype(
    [
        ("decay", np.float64),
        ("gain", np.float64),
        ("innovation_m", np.float64),
        ("spread_m", np.float64),  # the sigma of the prediction
        ("predicted_m", np.float64),
    ]
)

_GOLDEN_ANGLE_RAD = math.pi * (3 - math.sqrt(5))
_LOWEST_SINE = 0.13  # a mask of 7.5 degrees


def still_sights(
    satellites: Sequence[int],
    azimuth_rad: ArrayLike,
    elevation_rad: ArrayLike,
    gnss: GnssErrors,
    baro: BaroModel | None = None,
    error_scale: ArrayLike = 1.0,
) -> Records:
    """A ``SIGHT`` array without errors or Doppler, and with a last row for the baro if given."""
    count = len(satellites)
    model = RangeModel.of(gnss)
    sights = np.zeros(count + (baro is not None), SIGHT)
    sights["used"], sights["rate_residual_m_s"] = 1, np.nan
    ranges = sights[:count]
    level = np.cos(elevation_rad)
    ranges["satellite"] = satellites
    ranges["direction_ned"] = np.column_stack(
        [level * np.cos(azimuth_rad), level * np.sin(azimuth_rad), -np.sin(elevation_rad)]
    )
    ranges["noise_m"] = np.multiply(model.noise_m, error_scale)
    ranges["correlated_m"] = np.multiply(model.correlated_m, error_scale)
    if baro is not None:
        row = sights[-1]
        row["satellite"], row["direction_ned"] = BARO, (0, 0, 1)
        row["noise_m"], row["correlated_m"] = baro[:2]
    return sights


def even_sky(count: int, gnss: GnssErrors) -> Records:
    """Satellites of one system spread evenly above the mask, standing in for a sky that moves."""
    index = np.arange(count)
    sines = _LOWEST_SINE + (1 - _LOWEST_SINE) * (index + 0.5) / count
    return still_sights((index + 1).tolist(), _GOLDEN_ANGLE_RAD * index, np.arcsin(sines), gnss)


def error_sources(scratch: Records, interval_s: float) -> Records:
    """An ``ERROR_SOURCE`` for each range's error model."""
    sources = np.zeros(len(scratch), ERROR_SOURCE)
    models: Floats = scratch[["noise_m", "correlated_m", "correlated_time_s"]].tolist()
    for row, (noise_m, correlated_m, time_s) in enumerate(models):
        decay, gain, innovation_m = settled_filter(noise_m, correlated_m, time_s, interval_s)
        spread_m = math.sqrt(max(correlated_m**2 - gain * innovation_m**2, 0.0))
        sources[row] = decay, gain, innovation_m, spread_m, 0.0
    return sources


@formula
def start_errors(sources: Records, random: np.random.Generator) -> None:
    """Draw the past of each error from its steady state."""
    for i in range(len(sources)):
        sources[i].predicted_m = sources[i].spread_m * random.standard_normal()


@formula
def next_error(source: Records, draw: float) -> float:
    """The next range error, from one standard normal draw."""
    fresh_m = source.innovation_m * draw
    error_m = source.predicted_m + fresh_m
    source.predicted_m = source.decay * (source.predicted_m + source.gain * fresh_m)
    return error_m
