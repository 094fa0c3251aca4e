"""The barometric height."""

import numpy as np

from gnssins.base.arrays import Record, Records
from gnssins.base.jit import kernel
from gnssins.fusion.aiding.estimate import Estimate, filter_of
from gnssins.fusion.aiding.slots import Slots, estimate_in, present, set_slope
from gnssins.fusion.aiding.source import ErrorState, Fragile
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.kalman import OTHER, open_row
from gnssins.fusion.filter.states import POSITION, VELOCITY
from gnssins.fusion.measurements import Reading
from gnssins.fusion.settings import BaroSettings
from gnssins.geo.earth import ecef_to_geodetic, ned_to_ecef
from gnssins.geo.rotations import rotate
from gnssins.geo.vectors import scale, store, vector
from gnssins.gnss.settings import RANGE_NOISE_FLOOR_M

BARO = "baro"
_NOTICED_S = 10.0  # within which a drift of the height sets the baro aside


class Baro(Fragile):
    """A reading is the IMU's height above the ellipsoid."""

    name, checks_itself, downweight = BARO, True, False

    def __init__(self, settings: BaroSettings) -> None:
        sigma_m, time_s = settings.correlated_error_m, settings.correlated_error_time_s
        slow = ErrorState(name="error", sigma=sigma_m, time_constant_s=time_s)
        constant = (
            ErrorState(name="bias_m", sigma=settings.bias_m),
            ErrorState(name="scale", sigma=settings.scale_ppm * 1e-6),
        )
        self.states, self._slots = (slow, *present(constant)), Slots(BARO, (slow, *constant))
        self._noise_m = max(float(settings.noise_m), RANGE_NOISE_FLOOR_M)

    def rows(self, reading: Reading, at: Estimate) -> Records:
        kalman = filter_of(at)
        rows = kalman.rows[:1]
        self.write_row(kalman, float(reading.values[0]), rows)
        return rows

    def share_the_blame(self, kalman: Filter, rows: Records) -> None:
        """The height cannot do without it, so the vertical channel is doubted until it fits."""
        up, size_m = rows["jacobian"][0, :VELOCITY], float(rows["residual"][0])
        for block, sigma in (("position", size_m), ("velocity", size_m / _NOTICED_S)):
            kalman.widen(kalman.block(block), sigma**2 * np.outer(up, up))
        error = kalman.index("baro.error")
        kalman.widen(slice(error, error + 1), np.array([[size_m**2]]))

    def write_row(self, kalman: Filter, height_m: float, rows: Records) -> None:
        """Into the last of the rows."""
        _baro_row(kalman.state, self._slots.of(kalman), height_m, self._noise_m, rows)


@kernel
def _baro_row(
    state: Record, slots: tuple[int, ...], height_m: float, noise_m: float, rows: Records
) -> None:
    latitude_rad, longitude_rad, estimated_m = ecef_to_geodetic(vector(state.position_ecef_m))
    row = rows[len(rows) - 1]
    open_row(row, OTHER, 0, state.count)
    up = rotate(ned_to_ecef(latitude_rad, longitude_rad), (0.0, 0.0, -1.0))
    error, bias, stretch = slots
    gain = 1.0 + estimate_in(state, stretch)
    store(row.jacobian, scale(gain, up), POSITION)
    row.jacobian[error] = 1.0
    set_slope(row, bias, 1.0)
    set_slope(row, stretch, estimated_m)
    row.residual = height_m - gain * estimated_m - state.estimate[error] - estimate_in(state, bias)
    row.variance = noise_m**2
