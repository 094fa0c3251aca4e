"""The barometric height."""

from gnssins.base.arrays import Record, Records
from gnssins.base.jit import kernel
from gnssins.fusion.aiding.estimate import Estimate, filter_of
from gnssins.fusion.aiding.source import AidingSource, ErrorState
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.kalman import OTHER, open_row
from gnssins.fusion.filter.states import POSITION
from gnssins.fusion.measurements import Reading
from gnssins.fusion.settings import BaroSettings
from gnssins.geo.earth import ecef_to_geodetic, ned_to_ecef
from gnssins.geo.rotations import rotate
from gnssins.geo.vectors import store, vector
from gnssins.gnss.settings import RANGE_NOISE_FLOOR_M

BARO = "baro"


class Baro(AidingSource):
    """A reading is the IMU's height above the ellipsoid."""

    name, counts_as_aiding, downweight = BARO, False, False

    def __init__(self, settings: BaroSettings) -> None:
        sigma_m, time_s = settings.correlated_error_m, settings.correlated_error_time_s
        self.states = (ErrorState(name="error", sigma=sigma_m, time_constant_s=time_s),)
        self._noise_m = max(float(settings.noise_m), RANGE_NOISE_FLOOR_M)

    def rows(self, reading: Reading, at: Estimate) -> Records:
        kalman = filter_of(at)
        rows = kalman.rows[:1]
        self.write_row(kalman, float(reading.values[0]), rows)
        return rows

    def write_row(self, kalman: Filter, height_m: float, rows: Records) -> None:
        """Into the last of the rows."""
        _baro_row(kalman.state, kalman.index("baro.error"), height_m, self._noise_m, rows)


@kernel
def _baro_row(state: Record, error: int, height_m: float, noise_m: float, rows: Records) -> None:
    latitude_rad, longitude_rad, estimated_m = ecef_to_geodetic(vector(state.position_ecef_m))
    row = rows[len(rows) - 1]
    open_row(row, OTHER, 0, state.count)
    up = rotate(ned_to_ecef(latitude_rad, longitude_rad), (0.0, 0.0, -1.0))
    store(row.jacobian, up, POSITION)
    row.jacobian[error] = 1.0
    row.residual = height_m - estimated_m - state.estimate[error]
    row.variance = noise_m**2
