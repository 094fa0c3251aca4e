"""Compiles the filter's update kernels on a second core, while a first run compiles its others.

It runs as a process of its own, and the two meet only in the disk cache.
"""

from gnssins.fusion.measurements import BaroSample, Measurements
from gnssins.fusion.navigator import Navigator
from gnssins.fusion.settings import BaroSettings
from gnssins.geo.earth import SEMI_MAJOR_AXIS_M
from gnssins.geo.pose import Pose
from gnssins.gnss.epoch import GnssEpoch
from gnssins.ins.settings import ImuSettings

_TIME_S = 0.0  # an integer would compile a variant that no study uses
_RANGE_M = 2e7
# From latitude and longitude zero, in ECEF.
_DIRECTIONS = ((1, 0, 0), (0.6, 0.8, 0), (0.6, -0.8, 0), (0.6, 0, 0.8))


def compile_updates() -> None:
    places_m = [
        (SEMI_MAJOR_AXIS_M + _RANGE_M * x, _RANGE_M * y, _RANGE_M * z) for x, y, z in _DIRECTIONS
    ]
    epoch = GnssEpoch(_TIME_S, ["G01", "G02", "G03", "G04"], places_m, [_RANGE_M] * 4)
    for solution in ("hybrid", "reset"):
        navigator = Navigator(
            ImuSettings(), baro=BaroSettings(), start=Pose(_TIME_S, 0, 0, 0), solution=solution
        )
        repr(navigator.step(Measurements(gnss=[epoch], baro=[BaroSample(_TIME_S, 0.0)])))


if __name__ == "__main__":
    compile_updates()
