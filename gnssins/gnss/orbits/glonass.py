"""A GLONASS satellite's motion from its broadcast state vector: ICD 5.1, appendix A.3.1.2."""

import math

from gnssins.base.arrays import Record
from gnssins.base.jit import formula
from gnssins.geo.earth import earth_rate_cross
from gnssins.geo.vectors import Vector, add, add_scaled, dot, store, vector
from gnssins.gnss.orbits.ephemeris import GLONASS, SYSTEM_GM_M3_S2

_GM_M3_S2 = SYSTEM_GM_M3_S2[GLONASS]
_OBLATENESS_M2 = 1.5 * 1.08262575e-3 * 6378136.0**2  # 3/2 J2 a^2 of PZ-90
_MAX_STEP_S = 60.0  # leaves under a millimetre in half an hour


@formula
def _acceleration(position_m: Vector, velocity_m_s: Vector, lunisolar_m_s2: Vector) -> Vector:
    square_m2 = dot(position_m, position_m)
    central = _GM_M3_S2 / (square_m2 * math.sqrt(square_m2))
    oblate = central * _OBLATENESS_M2 / square_m2
    inward = central + oblate * (1.0 - 5.0 * position_m[2] * position_m[2] / square_m2)
    total = add_scaled(lunisolar_m_s2, -inward, position_m)
    total = add(total, (0.0, 0.0, -2.0 * oblate * position_m[2]))
    # The centrifugal and the Coriolis term together.
    turning = earth_rate_cross(add_scaled(earth_rate_cross(position_m), 2.0, velocity_m_s))
    return add_scaled(total, -1.0, turning)


@formula
def glonass_state(orbit: Record, gps_s: float, state: Record) -> None:
    """Fill in position and velocity, by the classical Runge-Kutta method."""
    age_s = gps_s - orbit.reference_gps_s
    steps = int(abs(age_s) / _MAX_STEP_S) + 1
    step_s = age_s / steps
    position_m, velocity_m_s = vector(orbit.position_ecef_m), vector(orbit.velocity_ecef_m_s)
    lunisolar_m_s2 = vector(orbit.lunisolar_ecef_m_s2)
    for _ in range(steps):
        start_m, start_m_s = position_m, velocity_m_s
        stage_m, stage_m_s = position_m, velocity_m_s
        for weight, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
            stage_m_s2 = _acceleration(stage_m, stage_m_s, lunisolar_m_s2)
            position_m = add_scaled(position_m, weight * step_s, stage_m_s)
            velocity_m_s = add_scaled(velocity_m_s, weight * step_s, stage_m_s2)
            stage_m = add_scaled(start_m, reach * step_s, stage_m_s)
            stage_m_s = add_scaled(start_m_s, reach * step_s, stage_m_s2)
    store(state.position_ecef_m, position_m)
    store(state.velocity_ecef_m_s, velocity_m_s)
