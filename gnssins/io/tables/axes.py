"""Where the x, y and z of a sensor's log point on the vehicle."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from gnssins.base.arrays import Floats
from gnssins.base.settings import as_tuple
from gnssins.base.units import DEG
from gnssins.geo.rotations import from_euler, rotate
from gnssins.geo.vectors import determinant

_Direction = Literal["forward", "back", "right", "left", "down", "up"]
_DIRECTIONS = {"forward": (1, 0, 0), "right": (0, 1, 0), "down": (0, 0, 1)}
_DIRECTIONS |= {"back": (-1, 0, 0), "left": (0, -1, 0), "up": (0, 0, -1)}
_Three = tuple[_Direction, _Direction, _Direction]

BODY_AXES: _Three = ("forward", "right", "down")


def to_body(axes: Sequence[str]) -> Floats:
    """Row k is the file's axis k in forward, right, down."""
    return np.array([_DIRECTIONS[axis] for axis in axes], float)


def mounted(axes: Sequence[str], mounting_deg: Sequence[float]) -> Floats:
    """As ``to_body``, for a sensor that is also turned by a roll, a pitch and a yaw."""
    if not any(mounting_deg):
        return to_body(axes)
    return np.array(rotate(from_euler(*DEG * np.array(mounting_deg)), to_body(axes).T)).T


def opposite(axis: str) -> str:
    reverse = tuple(-part for part in _DIRECTIONS[axis])
    return next(name for name, direction in _DIRECTIONS.items() if direction == reverse)


def _one_of_each(axes: _Three) -> _Three:
    if determinant(to_body(axes)) == 0:
        raise ValueError("must name one each of forward or back, right or left, down or up")
    return axes


Axes = Annotated[_Three, BeforeValidator(as_tuple), AfterValidator(_one_of_each)]
_Angle = Annotated[float, Field(ge=-360, le=360)]
Mounting = Annotated[tuple[_Angle, _Angle, _Angle], BeforeValidator(as_tuple)]
MOUNTING = "Roll, pitch and yaw of the sensor on the vehicle, from where `axes` puts it"
