"""Aiding with a sensor of your own: ranges to two DME beacons, on a flight without satellites.

python examples/dme.py
"""

import math
from functools import partial

import numpy as np
import pymap3d

import gnssins

BEACONS_ECEF_M = [pymap3d.geodetic2ecef(0.5, 0.0, 200), pymap3d.geodetic2ecef(0.4, 1.0, 50)]
RANGE_NOISE_M = 50
HEIGHT_M, SPEED_M_S = 3000, 150

IMU = gnssins.ImuSettings(preset="ahrs")
BARO = gnssins.BaroSettings()


def true_pose(time_s: float) -> gnssins.Pose:
    """East along the equator."""
    longitude_deg = math.degrees(SPEED_M_S * time_s / (6378137 + HEIGHT_M))
    return gnssins.Pose(time_s, 0, longitude_deg, HEIGHT_M, east_m_s=SPEED_M_S, heading_deg=90)


def slant_range_m(beacon_ecef_m: tuple[float, ...], solution: gnssins.Solution) -> float:
    """The sensor's whole model. The navigator finds the derivatives by itself."""
    return math.dist(solution.position_ecef_m, beacon_ecef_m)


def fly(use_dme: bool) -> tuple[float, float]:
    """The position error after ten minutes, and the horizontal sigma that the navigator claims."""
    sensors = gnssins.SensorSuite(IMU, baro=BARO, seed=1)
    navigator = gnssins.Navigator(IMU, baro=BARO, start=sensors.initial_estimate(true_pose(0)))
    noise = np.random.default_rng(1)
    for frame in range(6001):
        pose = true_pose(frame / 10)
        navigator.step(sensors.sense(pose))
        true_ecef_m = pymap3d.geodetic2ecef(pose.latitude_deg, pose.longitude_deg, pose.height_m)
        if use_dme and frame % 20 == 0:
            for beacon in BEACONS_ECEF_M:
                measured_m = math.dist(true_ecef_m, beacon) + noise.normal(0, RANGE_NOISE_M)
                predict = partial(slant_range_m, beacon)
                navigator.add_aiding(pose.time_s, measured_m, predict, sigma=RANGE_NOISE_M)
    solution = navigator.solution()
    return math.dist(solution.position_ecef_m, true_ecef_m), solution.horizontal_sigma_m


if __name__ == "__main__":
    for name, use_dme in (("inertial and baro", False), ("with DME", True)):
        print("{}: {:.0f} m off, sigma {:.0f} m".format(name, *fly(use_dme)))
