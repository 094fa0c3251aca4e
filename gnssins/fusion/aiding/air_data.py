"""The airspeed and the sideslip, which tie the velocity and the heading to the wind.

The airspeed is that in the aircraft's plane of symmetry. Both rows are then nearly linear in a wind
that is not yet known.
"""

import math
from collections.abc import Callable

import numpy as np

from gnssins.base.arrays import Record, Records, new_record
from gnssins.base.jit import formula, kernel
from gnssins.base.units import DEG
from gnssins.fusion.aiding.estimate import Estimate, filter_of
from gnssins.fusion.aiding.slots import Slots, estimate_in, present, set_slope
from gnssins.fusion.aiding.source import ErrorState, Fragile
from gnssins.fusion.filter.heading import LOST_HEADING_RAD
from gnssins.fusion.filter.kalman import OTHER, open_row
from gnssins.fusion.filter.states import ATTITUDE, POSITION, VELOCITY, ecef_state
from gnssins.fusion.measurements import AIR_DATA, Reading
from gnssins.fusion.settings import AirDataSettings
from gnssins.geo.air import density_ratio
from gnssins.geo.earth import ecef_to_geodetic, ned_to_ecef
from gnssins.geo.rotations import Quaternion, rotate
from gnssins.geo.vectors import Vector, add_scaled, axis, cross, dot, norm, scale, store, subtract

_MODEL = np.dtype(
    [
        (name, np.float64)
        for name in ("noise_m_s", "sideslip_noise_rad", "least_m_s", "is_indicated")
    ]
)
_LEAST_NOISE_M_S, _LEAST_NOISE_RAD = 0.01, 0.01 * DEG
_ALIVE_SIGMAS, _ALIVE_M_S = 8.0, 6.0  # a change that the noise on a blocked pitot does not reach
_ROLLING = 0.3  # of the least airspeed: slower over the ground, it is the wind that blows


def air_states(settings: AirDataSettings) -> tuple[ErrorState, ...]:
    """The wind is the sum of its steady part and its change."""
    change = {"sigma": settings.wind_change_m_s, "time_constant_s": settings.wind_change_time_s}
    return (
        *(ErrorState(name=f"wind_{to}_m_s", sigma=settings.wind_m_s) for to in ("north", "east")),
        *(ErrorState(name=f"change_{to}_m_s", **change) for to in ("north", "east")),
        ErrorState(name="scale", sigma=settings.scale_ppm * 1e-6),
        ErrorState(name="sideslip_rad", sigma=settings.sideslip_bias_deg * DEG),
    )


def air_noises(settings: AirDataSettings) -> tuple[float, float]:
    """What the filter assumes of the airspeed in m/s, and of the sideslip in rad."""
    sideslip_rad = max(settings.sideslip_noise_deg * DEG, _LEAST_NOISE_RAD)
    return max(settings.noise_m_s, _LEAST_NOISE_M_S), sideslip_rad


class AirData(Fragile):
    """A reading is the airspeed and the sideslip in degrees. The wind goes into the status."""

    name = AIR_DATA

    def __init__(self, settings: AirDataSettings, status: Callable[[], Record]) -> None:
        states, self._status = air_states(settings), status
        self.states, self._slots = present(states), Slots(self.name, states)
        self._model = model = new_record(_MODEL)
        model["noise_m_s"], model["sideslip_noise_rad"] = air_noises(settings)
        self.alive_by = min(_ALIVE_SIGMAS * float(model["noise_m_s"]), _ALIVE_M_S)
        model["least_m_s"] = settings.min_airspeed_m_s
        model["is_indicated"] = settings.kind == "indicated"

    def rows(self, reading: Reading, at: Estimate) -> Records:
        kalman, (airspeed_m_s, sideslip_deg) = filter_of(at), reading.values.tolist()
        own = self._slots.of(kalman), self._model, self._status()
        return kalman.rows[: _air_rows(kalman.state, *own, airspeed_m_s, sideslip_deg, kalman.rows)]


@kernel
def _air_rows(
    state: Record,
    slots: tuple[int, ...],
    model: Record,
    status: Record,
    airspeed_m_s: float,
    sideslip_deg: float,
    rows: Records,
) -> int:
    position, velocity, body_to_ecef = ecef_state(state)
    for k in range(2):
        status.wind_m_s[k] = estimate_in(state, slots[k]) + estimate_in(state, slots[2 + k])
    is_borne = airspeed_m_s >= model.least_m_s and norm(velocity) >= _ROLLING * model.least_m_s
    if not is_borne or state.heading_variance > LOST_HEADING_RAD**2:
        return 0
    latitude_rad, longitude_rad, height_m = ecef_to_geodetic(position)
    frame = ned_to_ecef(latitude_rad, longitude_rad)
    through_air = subtract(velocity, rotate(frame, (status.wind_m_s[0], status.wind_m_s[1], 0.0)))
    forward, right = rotate(body_to_ecef, axis(0)), rotate(body_to_ecef, axis(1))
    along = add_scaled(through_air, -dot(through_air, right), right)
    # Until the wind is known, the aircraft may seem to fly backwards.
    along = scale(1.0 / norm(along), along) if dot(along, forward) > norm(along) / 2 else forward

    thin = thinner = 1.0
    if model.is_indicated:
        thin, thinner = math.sqrt(density_ratio(height_m)), math.sqrt(density_ratio(height_m + 1))
    speed_m_s, gain = dot(along, through_air), 1.0 + estimate_in(state, slots[4])
    # While the wind's estimate settles, slopes that follow it would feign knowledge of the heading.
    row, true_m_s = rows[0], airspeed_m_s / (gain * thin)
    as_read = scale(true_m_s, along)
    _open(row, state, slots, scale(gain * thin, along), as_read, frame)
    store(row.jacobian, rotate(frame, (0.0, 0.0, gain * speed_m_s * (thin - thinner))), POSITION)
    set_slope(row, slots[4], thin * speed_m_s)
    row.residual, row.variance = airspeed_m_s - gain * thin * speed_m_s, model.noise_m_s**2

    row = rows[1]
    _open(row, state, slots, right, as_read, frame)
    set_slope(row, slots[5], true_m_s)
    slip = math.tan(sideslip_deg * DEG) - estimate_in(state, slots[5])
    row.residual = true_m_s * slip - dot(right, through_air)
    row.variance = (true_m_s * model.sideslip_noise_rad) ** 2
    return 2


@formula
def _open(
    row: Record,
    state: Record,
    slots: tuple[int, ...],
    gradient: Vector,
    through_air: Vector,
    ned_to_ecef: Quaternion,
) -> None:
    """A row on the velocity through the air, along a direction that turns with the body."""
    open_row(row, OTHER, 0, state.count)
    store(row.jacobian, gradient, VELOCITY)
    store(row.jacobian, cross(gradient, through_air), ATTITUDE)
    for k in range(4):
        set_slope(row, slots[k], -dot(gradient, rotate(ned_to_ecef, axis(k % 2))))
