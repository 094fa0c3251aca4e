"""Finding the crash that ends a flight. From then on the sensors are saturated, or loose."""

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.units import STANDARD_GRAVITY
from gnssins.geo.vectors import norm

_SHOCK_M_S2 = 8 * STANDARD_GRAVITY
_TUMBLE_S = 5.0  # from the first blow until the wreck lies still
_STILL_RAD_S = 0.1
_WALKING_M_S = 3.0


def find_impact(imu: Floats, fixes: Floats) -> tuple[float, float] | None:
    """The time and the size in g of a blow that hits a moving vehicle, which never moves on.

    A launch is followed by flight, a knock on the bench follows rest, and vibration is no single
    blow: none of them counts. The arrays are those of ``Content``.
    """
    time_s, rate_rad_s, force_m_s2 = imu[0], norm(imu[1:4]), norm(imu[4:7])
    shocks_s = time_s[force_m_s2 > _SHOCK_M_S2]
    speed_m_s = np.hypot(fixes[4], fixes[5])
    for blow_s in shocks_s[np.diff(shocks_s, prepend=time_s[0]) > _TUMBLE_S].tolist():
        before, after = (blow_s - 2, blow_s), (blow_s + _TUMBLE_S, np.inf)
        turned = _within(time_s, rate_rad_s, before)
        was_moving = (len(turned) and np.median(turned) > _STILL_RAD_S) or (
            _within(fixes[0], speed_m_s, before) > _WALKING_M_S
        ).any()
        turns = _within(time_s, rate_rad_s, after)
        lies_still = not len(turns) or np.median(turns) < _STILL_RAD_S
        # A receiver that lies on its face wanders, so a few fast fixes mean nothing.
        flies_on = (_within(fixes[0], speed_m_s, after) > _WALKING_M_S).sum() > 10
        if was_moving and lies_still and not flies_on:
            largest_m_s2 = _within(time_s, force_m_s2, (blow_s, after[0])).max()
            return blow_s, float(largest_m_s2 / STANDARD_GRAVITY)
    return None


def _within(time_s: Floats, values: Floats, span_s: tuple[float, float]) -> Floats:
    return values[(span_s[0] <= time_s) & (time_s < span_s[1])]
