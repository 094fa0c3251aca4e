"""Finding epochs that are not on the time scale that their file names.

The satellites are then looked up where they were at another time, and each range is off by its
rate times the offset: hundreds of metres a second. So the offset is one more unknown of a fix.
"""

import math

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.base.errors import InputError
from gnssins.geo.time import gps_to_utc
from gnssins.geo.vectors import dot
from gnssins.gnss.fix import receiver_model
from gnssins.gnss.orbits.ephemeris import BEIDOU_LAG_S
from gnssins.gnss.orbits.states import Orbits
from gnssins.gnss.range import geometric_range
from gnssins.gnss.residuals import fit, fix_and_sights, geometry
from gnssins.gnss.satellites import MAX_SATELLITES
from gnssins.gnss.settings import GnssErrors
from gnssins.gnss.signals.corrections import Signals, transmission_states
from gnssins.io.rinex.observations import ObservationFile

_EPOCHS, _ROUNDS = 15, 6
_LEAST_OFFSET_S, _SETTLED_S = 0.5, 0.05
_RANGE_SIGMA_M = 10.0  # with the atmosphere still in it
_WORST_MISFIT = 10.0  # in those sigmas: a street's
_CLEAR_SIGMAS = 5.0
_TAI_AHEAD_S = 19


def check_time_scale(file: ObservationFile, orbits: Orbits) -> None:
    """Refuse a file if most epochs, of a sample, fit their ranges only at another time."""
    epochs = file.measurements["epoch"]
    rows = file.measurements[np.isin(epochs, epochs[:: len(epochs) // _EPOCHS + 1])]
    gps_s, offset_s = file.week_start_gps_s + file.clock_time_s[rows["epoch"]], 0.0
    for _ in range(_ROUNDS):
        found_s, clear = _offsets(rows, gps_s, offset_s, orbits)
        if not len(found_s):
            return
        before_s, offset_s = offset_s, float(np.median(found_s))
        if abs(offset_s) < _LEAST_OFFSET_S:
            return
        if abs(offset_s - before_s) < _SETTLED_S:
            break
    if np.mean((clear > 0) & (np.abs(found_s - offset_s) < _LEAST_OFFSET_S)) > 0.5:
        raise InputError(_diagnosis(offset_s, float(gps_s[-1])))


def _offsets(rows: Records, gps_s: Floats, about_s: float, orbits: Orbits) -> Floats:
    """For each epoch that can tell: what its time lacks, and whether clearly so; (2, n)."""
    states = transmission_states(rows, gps_s + about_s, orbits)
    valid, model, found = states["valid"], receiver_model(GnssErrors()), []
    if not valid.any():
        return np.empty((2, 0))
    observations = Signals(rows[valid], states[valid], orbits).uncorrected()
    for epoch in np.split(observations, np.flatnonzero(np.diff(rows["epoch"][valid])) + 1):
        own = epoch[:MAX_SATELLITES]
        fix, sights = fix_and_sights(own, model)
        design = geometry(sights, one_clock=False)
        # With a single spare range, an offset explains any fault.
        if not fix["has_position"] or len(own) < design.shape[1] + 2:
            continue
        direction = geometric_range(own["position_ecef_m"].T, fix["position_ecef_m"])[1]
        rate_m_s = dot(direction, own["velocity_ecef_m_s"].T)
        residual_m = sights["range_residual_m"] + about_s * rate_m_s
        sigma_m = np.full(len(own), _RANGE_SIGMA_M)
        plain = fit(design, residual_m, sigma_m)
        timed = fit(np.column_stack([design, rate_m_s]), residual_m, sigma_m)
        misfit = max(math.sqrt(timed.square_sum / timed.spare), 1.0)
        # The offset must explain more than the failure of any one satellite does.
        lead = plain.square_sum - plain.drops.max() - timed.square_sum
        clear = misfit < _WORST_MISFIT and lead > (_CLEAR_SIGMAS * misfit) ** 2
        found.append((timed.shift[-1], clear))
    return np.reshape(found, (-1, 2)).T


def _diagnosis(offset_s: float, gps_s: float) -> str:
    whole = abs(offset_s - round(offset_s)) < 0.2
    offset_s = round(offset_s, 0 if whole else 1)
    cause = header = ""
    for name, behind_s, code in (
        ("TAI", -_TAI_AHEAD_S, None),
        ("BeiDou time", BEIDOU_LAG_S, "BDT"),
        ("UTC", round(gps_s - gps_to_utc(gps_s)), "GLO"),
    ):
        if offset_s == behind_s:
            cause = f", as when {name} is taken for GPS time"
            header = f"write {code} as the time system of TIME OF FIRST OBS, or " * bool(code)
    return (
        f"its epochs are {abs(offset_s):g} s {'early' if offset_s > 0 else 'late'} for its "
        f"ranges{cause}, so that no fix would be right: {header}shift every epoch by "
        f"{offset_s:+g} s"
    )
