"""What any file of positions holds, before its rows are chosen and checked."""

from dataclasses import dataclass

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.units import DEG
from gnssins.geo.earth import ecef_to_geodetic, geodetic_to_ecef, ned_to_ecef
from gnssins.geo.rotations import inverse, rotate
from gnssins.io.tables.reader import Cells

# Where each quantity lies in an array of shape (QUANTITIES, n). NaN stands for an unknown.
PLACE = slice(0, 3)  # latitude and longitude in degrees, and height
VELOCITY = slice(3, 6)  # north, east, down
SIGMAS = slice(6, 9)  # along one level axis, vertical, and of the velocity along one level axis
ATTITUDE = slice(9, 12)  # roll, pitch and heading in degrees
QUANTITIES = 12


@dataclass(frozen=True)
class Rows:
    """The numbers in a table's rows.

    Attributes:
        time_s: Shape (n,).
        values: Shape (QUANTITIES, n).
        time_column: For messages.
        place_columns: Likewise.
    """

    time_s: Floats
    values: Floats
    time_column: Cells
    place_columns: tuple[Cells, Cells, Cells]


def unknown_values(count: int) -> Floats:
    return np.full((QUANTITIES, count), np.nan)


def place_of(position: Floats, frame: str) -> Floats:
    """Degrees, degrees and metres, of shape (3, n)."""
    if frame == "geodetic":
        return position
    with np.errstate(all="ignore"):  # the Earth's centre gives NaN, which no limit admits
        return np.array(ecef_to_geodetic(position)) / [[DEG], [DEG], [1.0]]


def ecef_of(place: Floats) -> Floats:
    return np.array(geodetic_to_ecef(place[0] * DEG, place[1] * DEG, place[2]))


def ned_of(vectors: Floats, frame: str, place: Floats) -> Floats:
    """Vectors of shape (3, n) in north, east, down."""
    if frame == "ecef":
        return np.array(rotate(inverse(ned_to_ecef(place[0] * DEG, place[1] * DEG)), vectors))
    north, east = vectors[1::-1] if frame == "enu" else vectors[:2]
    return np.array([north, east, vectors[2] if frame == "ned" else -vectors[2]])


def level_sigma(north: Floats, east: Floats) -> Floats:
    """The one sigma along each level axis that gives the same horizontal error."""
    return np.hypot(north, east) / np.sqrt(2)
