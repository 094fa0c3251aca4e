"""The standard flight as python-ins and navtk take it."""

import numpy as np
import pandas as pd
from navtk.inertial import mechanization_standard
from pyins import filters, inertial_sensor, measurements, sim, strapdown
from scipy.spatial.transform import Rotation
from timing import case_of, poses

import gnssins
from gnssins.ins.settings import accel_errors, gyro_errors
from gnssins.sim.suite import sense_stretch
from gnssins.study.navigation.case import flight_of


class Peers:
    """Both get the very IMU samples that gnssins gets."""

    def __init__(self, scenario: gnssins.Scenario) -> None:
        case = case_of(scenario)
        (stretch,) = flight_of(case).stretches()
        self.samples = samples = sense_stretch(scenario.sensors(), stretch).imu
        self._imu = case.settings.imu
        names = ["lat", "lon", "alt", "VN", "VE", "VD", "roll", "pitch", "heading"]
        truth = pd.DataFrame(poses(scenario, stretch.epoch_time_s)).set_index("time_s")
        self._truth = truth.set_axis(names, axis=1)

        readings = np.hstack([samples.delta_angle_rad, samples.delta_velocity_m_s])
        columns = [f"{triad}_{axis}" for triad in ("gyro", "accel") for axis in "xyz"]
        log = pd.DataFrame(np.vstack([readings[:1], readings]), np.r_[0, samples.time_s], columns)
        self._increments = strapdown.compute_increments_from_imu(log, "increment")
        self._single_increments = [self._increments.iloc[k : k + 1] for k in range(200)]
        self._fixes = [
            measurements.Position(sim.generate_position_measurements(self._truth, 20, 1), 20),
            measurements.NedVelocity(
                sim.generate_ned_velocity_measurements(self._truth, 0.1, 2), 0.1
            ),
        ]

    def integrate(self) -> None:
        strapdown.Integrator(self._truth.iloc[0]).integrate(self._increments)

    def integrate_200_singly(self) -> None:
        integrator = strapdown.Integrator(self._truth.iloc[0])
        for increment in self._single_increments:
            integrator.integrate(increment)

    def feedback_filter(self) -> None:
        """Loosely coupled, on positions and velocities that were simulated beforehand."""
        models = [
            inertial_sensor.EstimationModel(bias_sd=triad.bias, noise=triad.noise_density)
            for triad in (gyro_errors(self._imu), accel_errors(self._imu))
        ]
        filters.run_feedback_filter(
            self._truth.iloc[0], 100, 1, 0.06, 0.5, self._increments, *models, self._fixes, 1.0
        )

    def navtk_arguments(self, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Contiguous copies, which navtk needs."""
        return [
            (sample.delta_velocity_m_s[0].copy(), sample.delta_angle_rad[0].copy())
            for sample in self.samples[:count]
        ]

    def navtk_mechanize(self, arguments: list[tuple[np.ndarray, np.ndarray]]) -> None:
        start = self._truth.iloc[0].to_numpy()
        place, velocity = np.r_[np.radians(start[:2]), start[2]], start[3:6].copy()
        attitude, before = Rotation.from_euler("xyz", start[6:], degrees=True).as_matrix(), velocity
        for delta_velocity, delta_angle in arguments:
            place, after, attitude = mechanization_standard(
                delta_velocity, delta_angle, 0.01, place, attitude, velocity, before
            )
            before, velocity = velocity, after
