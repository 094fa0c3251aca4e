"""The record that describes one satellite's orbit and clock for a while, and its result."""

import numpy as np

from gnssins.base.arrays import Records
from gnssins.gnss.satellites import SYSTEMS

GPS, GLONASS, GALILEO, BEIDOU, QZSS = range(len(SYSTEMS))

# The constants of each system's interface specification, in the order of SYSTEMS.
SYSTEM_GM_M3_S2 = (3.986005e14, 3.986004418e14, 3.986004418e14, 3.986004418e14, 3.986005e14)
SYSTEM_EARTH_RATE_RAD_S = (
    *(7.2921151467e-5, 7.292115e-5, 7.2921151467e-5),
    *(7.292115e-5, 7.2921151467e-5),
)
BEIDOU_LAG_S = 14.0  # BeiDou time behind GPS time
# A QZSS satellite sends L1C/A or L1C/B, and flags the other one as unhealthy: 1 or 16.
QZSS_GOOD_HEALTH = (0, 1, 16)

EPHEMERIS = np.dtype(
    [
        ("satellite", np.int64),
        ("healthy", np.bool_),
        ("broadcast", np.bool_),  # good to metres, unlike a nominal orbit or an almanac
        ("reference_gps_s", np.float64),  # toe
        ("valid_before_s", np.float64),  # for how long it holds either side of toe; may be negative
        ("valid_after_s", np.float64),
        ("accuracy_m", np.float64),  # as broadcast; zero if unknown
        ("clock_reference_gps_s", np.float64),  # toc
        ("clock", np.float64, 3),  # offset in s, drift, and half the drift's rate
        ("group_delay_s", np.float64, 3),  # on each of the system's bands
        # Keplerian elements, as in IS-GPS-200 table 20-III.
        ("root_axis", np.float64),  # in root metres
        ("eccentricity", np.float64),
        ("inclination_rad", np.float64),
        ("node_rad", np.float64),  # against Greenwich at the start of the system's week
        ("perigee_rad", np.float64),
        ("mean_anomaly_rad", np.float64),
        ("motion_offset_rad_s", np.float64),
        ("inclination_rate_rad_s", np.float64),
        ("node_rate_rad_s", np.float64),
        ("latitude_harmonic_rad", np.float64, 2),  # the cosine's amplitude, then the sine's
        ("radius_harmonic_m", np.float64, 2),
        ("inclination_harmonic_rad", np.float64, 2),
        # GLONASS broadcasts a state vector instead.
        ("position_ecef_m", np.float64, 3),
        ("velocity_ecef_m_s", np.float64, 3),
        ("lunisolar_ecef_m_s2", np.float64, 3),
        ("channel", np.int64),  # its frequency number
    ],
    align=True,
)

SATELLITE_STATE = np.dtype(
    [
        ("position_ecef_m", np.float64, 3),
        ("velocity_ecef_m_s", np.float64, 3),
        ("clock_s", np.float64),  # ahead of system time; with relativity, without group delay
        ("clock_drift", np.float64),
        ("group_delay_s", np.float64),  # on L1, G1, E1 or B1I; subtract it from the clock
        ("ephemeris", np.int64),  # the row of Orbits.ephemerides that was used
        ("valid", np.bool_),  # without it, all other fields are zero
    ],
    align=True,
)


def timeless_ephemerides(count: int) -> Records:
    """Blank records that are healthy and hold at any date."""
    ephemerides = np.zeros(count, EPHEMERIS)
    ephemerides["healthy"] = True
    ephemerides["valid_before_s"] = ephemerides["valid_after_s"] = np.inf
    return ephemerides
