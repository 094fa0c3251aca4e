"""Finding a reference that does not lie where the receiver was, and the blunder behind that."""

from collections.abc import Iterator

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.units import DEG
from gnssins.geo.vectors import norm
from gnssins.io.tables.positions.rows import ecef_of, ned_of, place_of
from gnssins.io.tables.reference import Reference

_FAR_M = 30.0, 18.0  # level and vertical: beyond a receiver's usual error, short of most geoids
_FAR_SIGMAS = 4.0
_STRAY_FARS, _STRAY_SHARE = 10.0, 0.05  # a receiver in a street is not that far off so often
_ABSURD_M = 5e5
_GEOID_M = 110.0  # its greatest distance from the ellipsoid
_SHIFTS_S = (18, -18, *range(-60, 61), 3600, -3600)
_SAMPLES = 500
_FOOT_M = 0.3048


def far_reference_warnings(
    reference: Reference,
    time_s: Floats,
    fix_ecef_m: Floats,
    sigmas_m: Floats | float,
    delay_s: float = 0.0,
) -> list[str]:
    """A warning if the scores would measure the reference's error, and not a solution's.

    Args:
        reference: What they are scored against.
        time_s: Of the receiver's fixes; shape (n,).
        fix_ecef_m: Those fixes; shape (3, n).
        sigmas_m: Their expected error: one for both ways, or the horizontal and the vertical.
        delay_s: How late they may be.
    """
    covered, true_m = reference.at(time_s)
    if not covered.any():
        return []
    time_s, fix_ecef_m = time_s[covered], fix_ecef_m[:, covered]
    apart_m, true, fix = norm(true_m - fix_ecef_m), *map(_place, (true_m, fix_ecef_m))
    speed_m_s = np.median(norm(np.diff(fix_ecef_m)) / np.diff(time_s)) if len(time_s) > 1 else 0.0
    level_m, high_m = _level_m(true, fix), float(np.median(true[2] - fix[2]))
    far_m = np.maximum(_FAR_M, _FAR_SIGMAS * sigmas_m) + delay_s * speed_m_s
    if level_m > far_m[0]:
        close_m = max(far_m[0], level_m / 100)
        causes = [cause for cause, mended in _mended(true) if _level_m(mended, fix) < close_m]
        causes += _shifts(reference, time_s, fix_ecef_m, min(far_m[0], level_m / 3))
        finding = f"lies {_distance(level_m)} from the receiver's fixes"
        cause = causes[0] if causes else _unknown_cause(true, fix)
    elif abs(high_m) > far_m[1]:
        way = "above" if high_m > 0 else "below"
        finding = f"lies {_distance(abs(high_m))} {way} the receiver's fixes"
        cause = _height_cause(true[2], fix[2], far_m[1])
    else:
        # Programs write zeros where they have no position.
        stray = (apart_m > _STRAY_FARS * far_m[0]) | ~np.isfinite(apart_m)
        if stray.mean() < _STRAY_SHARE and not (apart_m[stray] > _ABSURD_M).any():
            return []
        finding = (
            f"lies up to {_distance(apart_m.max())} from the receiver's fixes in {stray.sum()} of "
            f"{len(stray)} epochs, first at {time_s[stray.argmax()]:.1f} s"
        )
        cause = "it has rows without a solution: leave them out with reference.where"
    return [
        f"the reference {finding}, so unless those are false, the scores are its error. "
        f"Likely {cause}"
    ]


def _place(position_ecef_m: Floats) -> Floats:
    return place_of(position_ecef_m, "ecef")


def _level_m(true: Floats, fix: Floats) -> float:
    """The usual distance between places, whatever their heights."""
    return float(np.median(norm(ecef_of(np.vstack([true[:2], fix[2:]])) - ecef_of(fix))))


def _distance(distance_m: float) -> str:
    return f"{distance_m:.0f} m" if distance_m < 1e4 else f"{distance_m / 1e3:.0f} km"


def _mended(true: Floats) -> Iterator[tuple[str, Floats]]:
    """Each blunder, and the latitudes and longitudes without it."""
    angles = true[:2]
    yield "its latitude and longitude are swapped: mend position.columns", angles[::-1]
    yield 'its angles are radians: set position.unit = "rad"', angles / DEG
    for name, signs in (("latitude", (-1, 1)), ("longitude", (1, -1)), ("angles", (-1, -1))):
        cause = f"the sign of its {name} is lost: list the hemisphere's column with the angle's"
        yield f"{cause}, or set position.factor", angles * np.reshape(signs, (2, 1))
    fraction, degrees = np.modf(angles)
    packed = "its angles hold minutes after the point: "
    yield f'{packed}set position.unit = "ddmm" and factor = [100, 100, 1]', degrees + fraction / 0.6
    seconds, minutes = np.modf(100 * fraction + np.copysign(1e-9, fraction))
    yield f"{packed}write them as degrees", degrees + minutes / 60 + seconds / 36
    for power in (*range(1, 10), -1, -2):
        yield (
            f"its angles need a position.factor {10.0**power:g} times as large",
            angles * 10.0**power,
        )


def _shifts(reference: Reference, time_s: Floats, fix_ecef_m: Floats, close_m: float) -> list[str]:
    every = slice(None, None, len(time_s) // _SAMPLES + 1)
    time_s, fix_ecef_m, apart_m = time_s[every], fix_ecef_m[:, every], {}
    for shift_s in _SHIFTS_S:
        covered, true_m = reference.at(time_s - shift_s)
        if covered.sum() > 2:
            own_m = fix_ecef_m[:, covered]
            north_m, east_m, _ = ned_of(true_m - own_m, "ecef", _place(own_m))
            apart_m[shift_s] = float(np.median(np.hypot(north_m, east_m)))
    best_s = min(apart_m, key=apart_m.__getitem__, default=0)
    if not best_s or apart_m[best_s] > close_m:
        return []
    mend = (
        "check time.scale, as UTC is 18 s behind GPS" if abs(best_s) == 18 else "set time.offset_s"
    )
    return [f"its times are {abs(best_s)} s {'early' if best_s > 0 else 'late'}: {mend}"]


def _unknown_cause(true: Floats, fix: Floats) -> str:
    if np.median(np.abs(true[0] - np.trunc(fix[0]))) < 1e-3:
        return (
            "its columns are degrees, minutes and seconds: list all three for each angle, as in "
            "position.columns = [[2, 3, 4], [5, 6, 7], 8]"
        )
    return "it is of another recording or datum, or position.columns or its time keys are wrong"


def _height_cause(true_m: Floats, fix_m: Floats, close_m: float) -> str:
    lacking_m = float(np.median(fix_m - true_m))
    if abs(lacking_m) < _GEOID_M:
        return (
            "the heights of one of the two are above sea level: give it the geoid's height as "
            f"position.height_offset_m, which here would be about {lacking_m:.0f} for the reference"
        )
    for what, factor in (
        ("feet", _FOOT_M),
        ("centimetres", 0.01),
        ("millimetres", 1e-3),
        ("down", -1),
    ):
        if abs(np.median(fix_m - factor * true_m)) < min(_GEOID_M + close_m, abs(lacking_m) / 2):
            return f"its heights are {what}: set position.factor = [1, 1, {factor:g}]"
    return "its heights count from the ground or the start, or position.columns is wrong"
