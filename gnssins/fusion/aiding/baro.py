"""The barometric height as a row of the filter."""

from gnssins.base.arrays import Record
from gnssins.base.jit import kernel
from gnssins.fusion.filter.kalman import OTHER, open_row
from gnssins.fusion.filter.states import BARO_STATE, POSITION
from gnssins.geo.earth import ecef_to_geodetic, ned_to_ecef
from gnssins.geo.rotations import rotate
from gnssins.geo.vectors import store, vector


@kernel
def baro_row(state: Record, model: Record, height_m: float, row: Record) -> None:
    latitude_rad, longitude_rad, estimated_m = ecef_to_geodetic(vector(state.position_ecef_m))
    open_row(row, OTHER, 0, state.count)
    up = rotate(ned_to_ecef(latitude_rad, longitude_rad), (0.0, 0.0, -1.0))
    store(row.jacobian, up, POSITION)
    row.jacobian[state.clock + BARO_STATE] = 1.0
    row.residual = height_m - estimated_m - state.estimate[state.clock + BARO_STATE]
    row.variance = model.baro_noise_m**2
