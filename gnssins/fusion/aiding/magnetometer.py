"""The Earth's field along the body's axes, with the sensor's offsets and its gain as states."""

import math

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.jit import kernel
from gnssins.base.units import DEG
from gnssins.fusion.aiding.estimate import Estimate, filter_of
from gnssins.fusion.aiding.slots import NO_STATE, Slots, estimate_in, present, set_slope
from gnssins.fusion.aiding.source import ErrorState, Fragile
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.heading import LOST_HEADING_RAD, level_part
from gnssins.fusion.filter.kalman import OTHER, open_row
from gnssins.fusion.filter.states import ATTITUDE, ecef_state
from gnssins.fusion.measurements import MAGNETOMETER, Reading
from gnssins.fusion.settings import MagnetometerSettings
from gnssins.geo.earth import down_ecef
from gnssins.geo.magnetism import field_ecef_nt
from gnssins.geo.rotations import from_rotation_vector, rotate
from gnssins.geo.vectors import Vector, axis, cross, dot, scale, store

AXES = ("forward", "right", "down")
LEAST_NOISE_NT = 10.0
WORST_COMPASS_RAD = 15 * DEG  # beyond which its offsets leave no heading to start from
_LASTING_S = 20.0  # of an error of the attitude, whose square is no white noise
_SCALE, _DECLINATION = 6, 7


def magnetometer_states(settings: MagnetometerSettings) -> tuple[ErrorState, ...]:
    slow = {"sigma": settings.correlated_error_nt}
    slow["time_constant_s"] = settings.correlated_error_time_s
    return (
        *(ErrorState(name=f"bias_{along}_nt", sigma=settings.bias_nt) for along in AXES),
        *(ErrorState(name=f"error_{along}_nt", **slow) for along in AXES),
        ErrorState(name="scale", sigma=settings.scale_ppm * 1e-6),
        ErrorState(name="declination_rad", sigma=settings.declination_deg * DEG),
    )


class Magnetometer(Fragile):
    """A reading is the field forward, right and down."""

    name, checks_itself = MAGNETOMETER, True

    def __init__(self, settings: MagnetometerSettings, year: float) -> None:
        states, self._year = magnetometer_states(settings), year
        self.states, self._slots = present(states), Slots(self.name, states)
        self._noise_nt = max(float(settings.noise_nt), LEAST_NOISE_NT)
        self._lasting = max(_LASTING_S * settings.rate_hz, 1.0)

    def rows(self, reading: Reading, at: Estimate) -> Records:
        kalman = filter_of(at)
        state, measured_nt = kalman.state, tuple(reading.values.tolist())
        field_nt = field_ecef_nt(state["position_ecef_m"].tolist(), self._year)
        own = self._slots.of(kalman), field_nt, measured_nt, self._noise_nt, self._lasting
        return kalman.rows[: _field_rows(state, kalman.covariance, *own, kalman.rows)]

    def heading_error_rad(self, reading: Reading, kalman: Filter) -> float | None:
        """Of any size. ``None``: the offsets are too little known, or the field is disturbed."""
        state, slots = kalman.state, np.array(self._slots.of(kalman)[:_SCALE])
        down = down_ecef(state["position_ecef_m"])
        field_nt = field_ecef_nt(state["position_ecef_m"].tolist(), self._year)
        offsets_nt, variances_nt2 = (
            np.where(slots == NO_STATE, 0.0, values[slots]).reshape(2, 3).sum(axis=0)
            for values in (state["estimate"], kalman.covariance[0].diagonal())
        )
        seen_nt = rotate(state["body_to_ecef"], reading.values - offsets_nt)
        seen, true = level_part(seen_nt, down), level_part(field_nt, down)
        allowed_nt = WORST_COMPASS_RAD * math.hypot(*true)
        misfit_nt = math.hypot(
            math.hypot(*seen) - math.hypot(*true), dot(seen_nt, down) - dot(field_nt, down)
        )
        if variances_nt2.max() > allowed_nt**2 or misfit_nt > 3 * allowed_nt:
            return None
        return math.atan2(dot(cross(seen, true), down), dot(seen, true))


@kernel
def _field_rows(
    state: Record,
    covariance: Floats,
    slots: tuple[int, ...],
    field_nt: Vector,
    measured_nt: Vector,
    noise_nt: float,
    lasting: float,
    rows: Records,
) -> int:
    p = covariance[0]
    turn_rad2 = (
        p[ATTITUDE, ATTITUDE] + p[ATTITUDE + 1, ATTITUDE + 1] + p[ATTITUDE + 2, ATTITUDE + 2]
    )
    if turn_rad2 > LOST_HEADING_RAD**2:
        return 0
    position, _, body_to_ecef = ecef_state(state)
    down, gain = down_ecef(position), 1.0 + estimate_in(state, slots[_SCALE])
    declination = from_rotation_vector(scale(estimate_in(state, slots[_DECLINATION]), down))
    field_nt = rotate(declination, field_nt)
    # The product of the errors of the attitude and of the gain, which the rows leave out.
    gain_variance = 0.0 if slots[_SCALE] == NO_STATE else p[slots[_SCALE], slots[_SCALE]]
    left_out_nt2 = lasting * dot(field_nt, field_nt) * turn_rad2 * gain_variance / 3.0
    level_nt = level_part(field_nt, down)
    left_out_nt2 += dot(level_nt, level_nt) * turn_rad2**2 / 2.0
    for k in range(3):
        row, along = rows[k], rotate(body_to_ecef, axis(k))
        open_row(row, OTHER, 0, state.count)
        store(row.jacobian, scale(gain, cross(along, field_nt)), ATTITUDE)
        set_slope(row, slots[k], 1.0)
        set_slope(row, slots[3 + k], 1.0)
        set_slope(row, slots[_SCALE], dot(along, field_nt))
        set_slope(row, slots[_DECLINATION], gain * dot(along, cross(down, field_nt)))
        offset_nt = estimate_in(state, slots[k]) + estimate_in(state, slots[3 + k])
        row.residual = measured_nt[k] - gain * dot(along, field_nt) - offset_nt
        row.variance, row.added = noise_nt**2 + left_out_nt2, left_out_nt2
    return 3
