"""The standard atmosphere, up to 20 km, and beyond that as if it stayed as cold."""

from typing import Any

import numpy as np

from gnssins.base.jit import formula
from gnssins.base.units import STANDARD_GRAVITY

SEA_LEVEL_DENSITY_KG_M3 = 1.225
_SEA_LEVEL_PA, _SEA_LEVEL_K = 101325.0, 288.15
_LAPSE_K_M, _TROPOPAUSE_M = 0.0065, 11000.0
_GAS_J_KG_K = 287.05287

_EXPONENT = STANDARD_GRAVITY / (_GAS_J_KG_K * _LAPSE_K_M)
_COLDEST_K = _SEA_LEVEL_K - _LAPSE_K_M * _TROPOPAUSE_M
_TROPOPAUSE_PA = _SEA_LEVEL_PA * (_COLDEST_K / _SEA_LEVEL_K) ** _EXPONENT
_SCALE_HEIGHT_M = _GAS_J_KG_K * _COLDEST_K / STANDARD_GRAVITY  # above the tropopause


def pressure_height_m(pressure_pa: Any) -> Any:
    """What an altimeter shows on the standard setting; of a number or an array."""
    lower_pa = np.maximum(pressure_pa, _TROPOPAUSE_PA)
    lower_m = _SEA_LEVEL_K / _LAPSE_K_M * (1 - (lower_pa / _SEA_LEVEL_PA) ** (1 / _EXPONENT))
    return lower_m + _SCALE_HEIGHT_M * np.log(lower_pa / pressure_pa)


@formula
def density_ratio(height_m: Any) -> Any:
    """The air's density over that at sea level. Its root turns a true airspeed into a pitot's."""
    lower_m = np.minimum(height_m, _TROPOPAUSE_M)
    cooled = 1 - _LAPSE_K_M * lower_m / _SEA_LEVEL_K
    return cooled ** (_EXPONENT - 1) * np.exp((lower_m - height_m) / _SCALE_HEIGHT_M)
