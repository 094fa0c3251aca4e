"""A recorded baro, airspeed and magnetometer, made fit for the filter; and what it assumes of them.

Real sensors have errors that a simulated one lacks unless it is asked for them, so a replay has
defaults of its own.
"""

import math
from typing import Any

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.fusion.settings import AirDataSettings, BaroSettings, MagnetometerSettings
from gnssins.geo.earth import ecef_to_geodetic
from gnssins.geo.magnetism import about_the_year, field_ecef_nt
from gnssins.geo.time import decimal_year
from gnssins.geo.vectors import norm
from gnssins.study.replay.fixes import Fixes
from gnssins.study.replay.recording import Recording

# Their errors last longer than this, so more samples would only feign knowledge.
_SHORTEST_STEP_S = 0.5
_DATUM_S = 10  # of the first fixes, against which an unknown datum is taken
_UNKNOWN_DATUM = {"noise_m": 2.0, "correlated_error_m": 2.0, "correlated_error_time_s": 100.0}
_DATUM_M, _WEATHER_PPM = 20.0, 3e4
_FAR_BARO_M, _FAR_BARO_SIGMAS = 20.0, 4.0
_FLYING_M_S, _STALL_SHARE = 8.0, 0.7  # of the usual airspeed in flight
_REAL_AIR = {"sideslip_bias_deg": 2.0, "sideslip_noise_deg": 4.0, "noise_m_s": 1.5}
_REAL_FIELD = {"correlated_error_nt": 1500.0, "scale_ppm": 5e4, "declination_deg": 1.0}


def prepared_aids(recording: Recording, fixes: Fixes) -> dict[str, tuple[Any, Floats]]:
    """By the name of each sensor, its settings and its series."""
    preparers = {"baro": _baro, "air_data": _air_data, "magnetometer": _magnetometer}
    return {name: preparers[name](recording, log, fixes) for name, log in recording.series.items()}


def _rate_hz(log: Floats) -> float:
    step_s = float(np.median(np.diff(log[0]))) if log.shape[1] > 1 else 1.0
    return min(max(1 / step_s, 0.01), 50)


def _thinned(log: Floats, averaged: bool) -> Floats:
    """A vector on a turning body cannot be averaged, and is only picked."""
    if (count := math.floor(_SHORTEST_STEP_S * _rate_hz(log) + 0.01)) < 2 or log.shape[1] < count:
        return log
    blocks = log[:, : log.shape[1] // count * count].reshape(len(log), -1, count)
    whole = np.ptp(blocks[0], axis=1) < 2 * _SHORTEST_STEP_S
    return np.where(whole & averaged, blocks.mean(axis=2), blocks[..., 0])


def _baro(recording: Recording, log: Floats, fixes: Fixes) -> tuple[BaroSettings, Floats]:
    known = ~np.isnan(fixes.position_ecef_m[:, 0])
    known &= (log[0, 0] - 1 <= fixes.time_s) & (fixes.time_s <= log[0, -1] + 1)
    if recording.stated["baro"]["has_datum"]:
        settings = recording.assumed("baro", BaroSettings, rate_hz=_rate_hz(log))
        if known.any():
            heights_m = ecef_to_geodetic(fixes.position_ecef_m[known].T)[2]
            read_m = np.interp(fixes.time_s[known], *log)
            fix_sigma_m = float(np.median(fixes.sigmas_m[known, 1]))
            recording.warnings += _far_baro_warnings(read_m, heights_m, fix_sigma_m, settings)
        return settings, log
    if not len(first := np.flatnonzero(known)[:_DATUM_S]):
        raise InputError("baro: no fix falls within its log, so its datum cannot be found")
    heights_m = ecef_to_geodetic(fixes.position_ecef_m[first].T)[2]
    log = _thinned(log, averaged=True)
    log = np.array([log[0], log[1] + np.median(heights_m - np.interp(fixes.time_s[first], *log))])
    # The scale counts from the ellipsoid, and the bias must be able to make up for that.
    bias_m = _DATUM_M + 3e-6 * _WEATHER_PPM * abs(heights_m[0])
    usual = _UNKNOWN_DATUM | {"bias_m": float(bias_m), "scale_ppm": _WEATHER_PPM}
    return recording.assumed("baro", BaroSettings, rate_hz=_rate_hz(log), **usual), log


def _far_baro_warnings(
    read_m: Floats, heights_m: Floats, fix_sigma_m: float, settings: BaroSettings
) -> list[str]:
    apart_m = float(np.median(read_m - heights_m))
    scale_m = 1e-6 * settings.scale_ppm * float(np.abs(heights_m).max())
    sigma_m = math.hypot(settings.noise_m, settings.correlated_error_m, settings.bias_m, scale_m)
    if abs(apart_m) < _FAR_BARO_M + _FAR_BARO_SIGMAS * math.hypot(sigma_m, fix_sigma_m):
        return []
    return [
        f"the baro lies {abs(apart_m):.0f} m {'above' if apart_m > 0 else 'below'} the receiver's "
        'fixes: set baro.height_factor = 0.3048 if it is in feet, or baro.datum = "unknown" if it '
        "does not count from the ellipsoid"
    ]


def _air_data(recording: Recording, log: Floats, fixes: Fixes) -> tuple[AirDataSettings, Floats]:
    usual, log = dict(_REAL_AIR), _thinned(log, averaged=True)
    if len(flying_m_s := log[1, log[1] > _FLYING_M_S]):
        usual["min_airspeed_m_s"] = max(_STALL_SHARE * float(np.median(flying_m_s)), _FLYING_M_S)
    return recording.assumed("air_data", AirDataSettings, rate_hz=_rate_hz(log), **usual), log


def _magnetometer(
    recording: Recording, log: Floats, fixes: Fixes
) -> tuple[MagnetometerSettings, Floats]:
    if recording.date is None:
        raise InputError("date: the magnetic model needs it, and no file tells it: add it")
    year, usual, log = decimal_year(recording.date), dict(_REAL_FIELD), _thinned(log, False)
    recording.warnings += about_the_year(year)
    places_m = fixes.position_ecef_m[~np.isnan(fixes.position_ecef_m[:, 0])]
    if not recording.stated["magnetometer"].get("unit") and len(places_m):
        # Its usual size stands for the Earth's. Offsets and gain may each be all of that.
        size_nt = float(norm(field_ecef_nt(places_m[0], year)))
        log = np.vstack([log[0], log[1:] * size_nt / np.median(norm(log[1:]))])
        usual |= {"bias_nt": size_nt, "scale_ppm": 7e5}
    settings = recording.assumed(
        "magnetometer", MagnetometerSettings, rate_hz=_rate_hz(log), **usual
    )
    return settings, log
