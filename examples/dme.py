"""Aiding with a sensor of your own: ranges to two DME beacons, on a flight without satellites.

python examples/dme.py
"""

import math
from collections.abc import Iterable

import numpy as np
import pymap3d

import gnssins

RANGE_NOISE_M, BIAS_M = 50, 100
HEIGHT_M, SPEED_M_S = 3000, 150


class Beacon(gnssins.AidingSource):
    """A slant range, with the constant bias of the transponder's delay."""

    states = (gnssins.ErrorState(name="bias_m", sigma=BIAS_M),)

    def __init__(
        self, name: str, latitude_deg: float, longitude_deg: float, height_m: float
    ) -> None:
        self.name, self.ecef_m = name, pymap3d.geodetic2ecef(latitude_deg, longitude_deg, height_m)

    def rows(self, reading: gnssins.Reading, at: gnssins.Estimate) -> Iterable[gnssins.Row]:
        return at.rows(reading.values, self.range_m, RANGE_NOISE_M)

    def range_m(self, at: gnssins.Estimate) -> float:
        """The sensor's whole model. The navigator finds the derivatives by itself."""
        return math.dist(at.position_ecef_m, self.ecef_m) + at["bias_m"]


BEACONS = [Beacon("ALP", 0.2, 0.2, 200), Beacon("BRV", -0.15, 0.6, 50)]
TRUE_BIASES_M = [120, -70]

IMU = gnssins.ImuSettings(preset="ahrs")
BARO = gnssins.BaroSettings()


def true_pose(time_s: float) -> gnssins.Pose:
    """East along the equator."""
    longitude_deg = math.degrees(SPEED_M_S * time_s / (6378137 + HEIGHT_M))
    return gnssins.Pose(time_s, 0, longitude_deg, HEIGHT_M, east_m_s=SPEED_M_S, heading_deg=90)


def fly(beacons: list[Beacon]) -> tuple[float, gnssins.Solution]:
    """The position error after ten minutes, and the last solution."""
    sensors = gnssins.SensorSuite(IMU, baro=BARO, seed=1)
    start = sensors.initial_estimate(true_pose(0))
    navigator = gnssins.Navigator(IMU, baro=BARO, start=start, sources=beacons)
    noise = np.random.default_rng(1)
    for frame in range(6001):
        pose = true_pose(frame / 10)
        navigator.step(sensors.sense(pose))
        true_ecef_m = pymap3d.geodetic2ecef(pose.latitude_deg, pose.longitude_deg, pose.height_m)
        for beacon, bias_m in zip(beacons if frame % 20 == 0 else (), TRUE_BIASES_M, strict=False):
            range_m = math.dist(true_ecef_m, beacon.ecef_m) + noise.normal(bias_m, RANGE_NOISE_M)
            navigator.add_reading(gnssins.Reading(pose.time_s, beacon.name, range_m))
    solution = navigator.solution()
    return math.dist(solution.position_ecef_m, true_ecef_m), solution


if __name__ == "__main__":
    for name, beacons in (("inertial and baro", []), ("with DME", BEACONS)):
        error_m, last = fly(beacons)
        print(f"{name}: {error_m:.0f} m off, sigma {last.horizontal_sigma_m:.0f} m")
    for state, (estimate_m, sigma_m) in last.source_states.items():
        print(f"{state}: {estimate_m:.0f} +- {sigma_m:.0f}")
