"""The numbers of a RINEX navigation record, and how they map to an ephemeris and back."""

import numpy as np

from gnssins.base.arrays import Bools, Floats, Ints, Records
from gnssins.base.units import HOUR
from gnssins.geo.time import WEEK_S, gps_to_utc, utc_to_gps
from gnssins.gnss.orbits.ephemeris import (
    BEIDOU,
    BEIDOU_LAG_S,
    EPHEMERIS,
    GALILEO,
    GLONASS,
    GPS,
    QZSS,
    QZSS_GOOD_HEALTH,
)
from gnssins.gnss.orbits.kepler import system_week_seconds
from gnssins.gnss.satellites import system_index
from gnssins.gnss.signals.bands import CARRIER_HZ

# A record is a grid of four columns, whose first cell holds the time. Cells count from there.
CELLS_PER_LINE = 4
CELL_WIDTH = 19
KEPLER_LINES = 8
STATE_VECTOR_LINES = 4
CELL_COUNT = CELLS_PER_LINE * KEPLER_LINES

_KEPLER_CELLS: dict[str, int | list[int]] = {
    "clock": [1, 2, 3],
    "radius_harmonic_m": [17, 5],
    "motion_offset_rad_s": 6,
    "mean_anomaly_rad": 7,
    "latitude_harmonic_rad": [8, 10],
    "eccentricity": 9,
    "root_axis": 11,
    "inclination_harmonic_rad": [13, 15],
    "node_rad": 14,
    "inclination_rad": 16,
    "perigee_rad": 18,
    "node_rate_rad_s": 19,
    "inclination_rate_rad_s": 20,
    "accuracy_m": 24,
}
_ISSUE, _TOE, _SOURCES, _WEEK, _HEALTH, _DELAY, _SECOND_DELAY = 4, 12, 21, 22, 25, 26, 27
_SENT, _FIT = 28, 29
_KILOMETRE_CELLS = {
    "position_ecef_m": [4, 8, 12],
    "velocity_ecef_m_s": [5, 9, 13],
    "lunisolar_ecef_m_s2": [6, 10, 14],
}
_FRAME_TIME, _GLONASS_HEALTH, _CHANNEL = 3, 7, 11

# Cells that no writer leaves blank.
KEPLER_NEEDS = [*range(1, 21), _HEALTH]
STATE_VECTOR_NEEDS = [1, 2, *range(4, 15)]

# Hours before and after toe, by system. Galileo fits its orbits forwards only.
_VALID_H = np.array([(2.0, 2.0), (0.5, 0.5), (0.0, 4.0), (2.0, 2.0), (1.0, 1.0)])
_MARGIN_S = 1.0  # a signal received on the hour was sent just before it
_FROM_FNAV, _FROM_INAV = 0b01_0000_0010, 0b10_0000_0001  # Galileo's signal and clock bits
_NO_ACCURACY_M = 6144.0
_BEIDOU_FIRST_WEEK = 1356


def decode(satellites: Ints, calendar_s: Floats, cells: Floats) -> tuple[Records, Bools]:
    """Ephemerides from records, and which of them are possible orbits.

    Of those with one satellite and time, the one to trust comes last, as ``Orbits`` needs it.

    Args:
        satellites: The records' satellites; (n,).
        calendar_s: Their times, each on its system's scale; (n,).
        cells: Their numbers, zero where blank; (n, CELL_COUNT).
    """
    systems = system_index(satellites)
    ephemerides = np.zeros(len(cells), EPHEMERIS)
    ephemerides["satellite"], ephemerides["broadcast"] = satellites, True
    ephemerides["valid_before_s"], ephemerides["valid_after_s"] = (
        _VALID_H[systems] * HOUR + _MARGIN_S
    ).T
    glonass = systems == GLONASS
    for rows, fill in ((glonass, _decode_state_vectors), (~glonass, _decode_elements)):
        ephemerides[rows] = fill(ephemerides[rows], calendar_s[rows], cells[rows])
    order = np.lexsort((~ephemerides["healthy"], ~_is_fnav(systems, cells)))
    return ephemerides[order], _is_possible(ephemerides, cells)[order]


def hold_before_sent(ephemerides: Records) -> None:
    """Let BeiDou's records hold before they were sent, unless the health changes with them.

    ``decode`` cannot tell, as the record before may be in another file. ``ephemerides`` are
    sorted by satellite and time.
    """
    satellites, healthy = ephemerides["satellite"], ephemerides["healthy"]
    beidou = (system_index(satellites) == BEIDOU) & ephemerides["broadcast"]
    after_healthy = (np.diff(satellites, prepend=0) != 0) | np.roll(healthy, 1)
    early_s = _VALID_H[BEIDOU, 0] * HOUR + _MARGIN_S
    ephemerides["valid_before_s"][beidou & healthy & after_healthy] = early_s
    ephemerides["valid_before_s"][beidou & ~healthy] = _MARGIN_S  # a station may hear it late


def _bits(cells: Floats) -> Ints:
    return np.clip(cells, -(2**31), 2**31).astype(np.int64)


def _is_fnav(systems: Ints, cells: Floats) -> Bools:
    return (systems == GALILEO) & (_bits(cells[:, _SOURCES]) & _FROM_FNAV != 0)


def _decode_state_vectors(orbits: Records, utc_s: Floats, cells: Floats) -> Records:
    orbits["reference_gps_s"] = orbits["clock_reference_gps_s"] = utc_to_gps(utc_s)
    orbits["clock"][:, :2] = cells[:, 1:3]
    for name, places in _KILOMETRE_CELLS.items():
        orbits[name] = 1e3 * cells[:, places]
    orbits["healthy"] = cells[:, _GLONASS_HEALTH] == 0
    orbits["channel"] = (_bits(cells[:, _CHANNEL]) + 128) % 256 - 128  # some write it unsigned
    return orbits


def _decode_elements(orbits: Records, calendar_s: Floats, cells: Floats) -> Records:
    systems = system_index(orbits["satellite"])
    for name, places in _KEPLER_CELLS.items():
        orbits[name] = cells[:, places]
    orbits["clock_reference_gps_s"] = calendar_s + BEIDOU_LAG_S * (systems == BEIDOU)
    # The date fixes toe's week. The week number is often wrapped, or that of transmission.
    lead_s = (cells[:, _TOE] - calendar_s + WEEK_S / 2) % WEEK_S - WEEK_S / 2
    orbits["reference_gps_s"] = orbits["clock_reference_gps_s"] + lead_s
    fit_h = np.where((systems == GPS) & (cells[:, _FIT] <= 146), cells[:, _FIT], 0.0)
    for name in ("valid_before_s", "valid_after_s"):
        orbits[name] = np.maximum(orbits[name], fit_h / 2 * HOUR + _MARGIN_S)

    # BeiDou sends a message from its toe on. A sending time of 0.9999e9 stands for none.
    late_s = (cells[:, _SENT] - cells[:, _TOE]) % WEEK_S
    late_s[(late_s > _VALID_H[BEIDOU, 1] * HOUR) | (np.abs(cells[:, _SENT]) > 2 * WEEK_S)] = 0.0
    orbits["valid_before_s"][systems == BEIDOU] = -late_s[systems == BEIDOU]

    health, accuracy_m = _bits(cells[:, _HEALTH]), orbits["accuracy_m"]
    well = np.where(systems == QZSS, np.isin(health, QZSS_GOOD_HEALTH), health == 0)
    orbits["healthy"] = well & (accuracy_m >= 0) & (accuracy_m < _NO_ACCURACY_M)
    orbits["group_delay_s"] = _group_delays_s(systems, cells)
    return orbits


def _group_delays_s(systems: Ints, cells: Floats) -> Floats:
    first_s, second_s = cells[:, _DELAY], cells[:, _SECOND_DELAY]
    dispersion = (CARRIER_HZ[systems, :1] / CARRIER_HZ[systems]) ** 2
    gps_s = dispersion * first_s[:, None]
    # The BeiDou clock is that of B3I.
    beidou_s = np.column_stack([first_s, np.zeros(len(cells)), second_s])
    # A Galileo clock is that of E1 with E5a in F/NAV, which lacks E5b's delay, and else with E5b.
    e1_s = np.where(_is_fnav(systems, cells), first_s, second_s)
    galileo_s = e1_s[:, None] + (dispersion - 1) * np.column_stack([e1_s, e1_s, first_s])
    system = systems[:, None]
    return np.select([system == BEIDOU, system == GALILEO], [beidou_s, galileo_s], gps_s)


def _is_possible(orbits: Records, cells: Floats) -> Bools:
    """Receivers log half-decoded messages. The bounds lie well beyond any message's range."""

    def within(name: str, limit: float | tuple[float, ...]) -> Bools:
        inside = np.abs(orbits[name]) <= limit
        return inside if inside.ndim == 1 else inside.all(axis=1)

    radius_m = np.linalg.norm(orbits["position_ecef_m"], axis=1)
    state_vector = (radius_m > 2e7) & (radius_m < 3e7) & within("velocity_ecef_m_s", 5e3)
    state_vector &= within("lunisolar_ecef_m_s2", 1e-3) & within("channel", 24)
    elements = is_possible_ellipse(orbits) & (cells[:, _TOE] >= 0) & (cells[:, _TOE] <= WEEK_S)
    elements &= within("radius_harmonic_m", 1e4) & within("group_delay_s", 1e-5)
    for name in ("latitude_harmonic_rad", "inclination_harmonic_rad"):
        elements &= within(name, 1e-3)
    for name in ("motion_offset_rad_s", "inclination_rate_rad_s"):
        elements &= within(name, 1e-6)
    glonass = system_index(orbits["satellite"]) == GLONASS
    return np.where(glonass, state_vector, elements) & within("clock", (0.1, 1e-6, 1e-12))


def is_possible_ellipse(orbits: Records) -> Bools:
    """Whether Keplerian elements can be those of a navigation satellite."""
    angles = ("inclination_rad", "node_rad", "perigee_rad", "mean_anomaly_rad")
    return (
        (np.abs(orbits["root_axis"] - 5800) < 1300)
        & (np.abs(orbits["eccentricity"] - 0.25) <= 0.25)
        & (np.abs(orbits["node_rate_rad_s"]) < 1e-5)
        & np.all([np.abs(orbits[name]) < 7 for name in angles], axis=0)
    )


def encode(orbit: Records) -> tuple[float, Floats]:
    """One healthy ephemeris as its time on its system's scale and its cells."""
    system = system_index(orbit["satellite"])
    if system == GLONASS:
        utc_s = float(gps_to_utc(orbit["reference_gps_s"]))
        cells = np.zeros(CELLS_PER_LINE * STATE_VECTOR_LINES)
        cells[1:3], cells[_CHANNEL] = orbit["clock"][:2], orbit["channel"]
        cells[_FRAME_TIME] = utc_s % WEEK_S
        for name, places in _KILOMETRE_CELLS.items():
            cells[places] = orbit[name] / 1e3
        return utc_s, cells

    cells = np.zeros(CELL_COUNT)
    for name, place in _KEPLER_CELLS.items():
        cells[place] = orbit[name]
    calendar_s = orbit["reference_gps_s"] - BEIDOU_LAG_S * (system == BEIDOU)
    cells[_TOE] = cells[_SENT] = system_week_seconds(orbit["satellite"], orbit["reference_gps_s"])
    cells[_WEEK] = calendar_s // WEEK_S - _BEIDOU_FIRST_WEEK * (system == BEIDOU)
    cells[_ISSUE] = calendar_s // 1800 % 240  # readers drop a record that repeats the issue
    cells[_DELAY] = orbit["group_delay_s"][0]
    if system == GALILEO:
        cells[_SOURCES], cells[_SECOND_DELAY] = _FROM_INAV, cells[_DELAY]
    elif system != BEIDOU:
        cells[_SECOND_DELAY], cells[_FIT] = cells[_ISSUE], 4 * (system == GPS)
    return float(calendar_s), cells
