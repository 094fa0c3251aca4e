"""The Earth's magnetic field, by the World Magnetic Model."""

import functools
from typing import Any

from gnssins.base.units import DEG
from gnssins.geo.earth import ecef_to_geodetic, ned_to_ecef
from gnssins.geo.rotations import rotate
from gnssins.geo.vectors import Vector

_FIRST_YEAR, _LAST_YEAR = 2010.0, 2030.0  # that the models cover; beyond them the field is held
_MODEL_YEARS = 5
_CELL_M = 1000.0  # within which the field changes by 20 nT at most, a tenth of the model's error


def field_ecef_nt(position_ecef_m: Vector, year: float) -> Vector:
    x_m, y_m, z_m = position_ecef_m
    return _in_cell(round(x_m / _CELL_M), round(y_m / _CELL_M), round(z_m / _CELL_M), year)


def about_the_year(year: float) -> list[str]:
    """A warning if no model covers it."""
    if _FIRST_YEAR <= year < _LAST_YEAR:
        return []
    return [
        f"magnetometer: the magnetic model covers {_FIRST_YEAR:.0f} to {_LAST_YEAR - 1:.0f}, so "
        f"the field of {int(year)} is taken from its nearest end"
    ]


@functools.lru_cache(maxsize=8192)
def _in_cell(x: int, y: int, z: int, year: float) -> Vector:
    latitude_rad, longitude_rad, height_m = ecef_to_geodetic(
        (x * _CELL_M, y * _CELL_M, z * _CELL_M)
    )
    year = min(max(year, _FIRST_YEAR), _LAST_YEAR - 1e-6)
    place = latitude_rad / DEG, longitude_rad / DEG, height_m / 1000
    field = _model(int(year // _MODEL_YEARS) * _MODEL_YEARS).calculate(*map(float, place), year)
    ecef_nt = rotate(ned_to_ecef(latitude_rad, longitude_rad), (field.x, field.y, field.z))
    return tuple(map(float, ecef_nt))


@functools.cache
def _model(first_year: int) -> Any:
    from pygeomag import GeoMag

    return GeoMag(base_year=first_year)
