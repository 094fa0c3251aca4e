"""The bands whose pseudoranges the broadcast messages can correct, and raw measurements on them."""

import numpy as np

from gnssins.base.arrays import Floats, Ints
from gnssins.gnss.orbits.ephemeris import GLONASS

# For each system, best first: the band's name, its RINEX number, and its codes, again best first.
# Other bands need group delays that only the newer navigation messages carry.
BANDS = (
    (("L1", "1", "CWPYLXS"), ("L2", "2", "WPYLXSCD"), ("L5", "5", "QXI")),
    (("G1", "1", "CP"), ("G2", "2", "CP")),
    (("E1", "1", "CXB"), ("E5b", "7", "QXI"), ("E5a", "5", "QXI")),
    (("B1I", "2", "IXQ"), ("B3I", "6", "IXQ"), ("B2I", "7", "IXQ")),
    (("L1", "1", "CELXS"), ("L2", "2", "LXS"), ("L5", "5", "QXI")),
)
BAND_COUNT = 3
L1_HZ = 1575.42e6
CARRIER_HZ = 1e6 * np.array(
    [
        (1575.42, 1227.60, 1176.45),
        (1602.00, 1246.00, np.nan),
        (1575.42, 1207.14, 1176.45),
        (1561.098, 1268.52, 1207.14),
        (1575.42, 1227.60, 1176.45),
    ]
)
_GLONASS_CHANNEL_STEP = 0.5625 / 1602  # as a share of the carrier, on both bands

# What a receiver reports of one satellite at one epoch, on each band; NaN where missing.
MEASUREMENT = np.dtype(
    [
        ("epoch", np.int32),
        ("lock", np.int16),  # RINEX's indicator for the carrier below
        ("carrier_band", np.int16),
        ("satellite", np.int64),
        ("range_m", np.float64, BAND_COUNT),
        ("doppler_hz", np.float64, BAND_COUNT),  # positive while the satellite approaches
        ("cn0_db_hz", np.float64, BAND_COUNT),
        ("carrier_cycles", np.float64),  # of the first band that has one
    ]
)


def first_filled(values: Floats) -> tuple[Ints, Ints]:
    """The index of each row's first column that is not NaN."""
    return np.arange(len(values)), np.argmax(~np.isnan(values), axis=1)


def carrier_hz(systems: Ints, bands: Ints | int, channels: Ints) -> Floats:
    """Carrier frequencies; ``channels`` are the frequency numbers of GLONASS satellites."""
    shift = np.where(systems == GLONASS, _GLONASS_CHANNEL_STEP * channels, 0.0)
    return CARRIER_HZ[systems, bands] * (1.0 + shift)
