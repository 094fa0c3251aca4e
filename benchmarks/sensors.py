"""The speed of the simulated sensors. With ``--day``, also a flight of 24 hours."""

import resource
import sys
import time
from collections.abc import Callable

import numpy as np

from gnssins.fusion._settings import BaroSettings
from gnssins.geo._pose import Pose, ecef_to_pose
from gnssins.ins._settings import ImuSettings
from gnssins.sim._flight import Flight
from gnssins.sim._legs import LegTrajectory
from gnssins.sim._settings import GnssSettings, Leg, Start
from gnssins.sim._suite import SensorSuite

IMU, GNSS, BARO = ImuSettings(preset="ahrs"), GnssSettings(correlated_error_m=30), BaroSettings()


def fastest_s(work: Callable[[], object], repeats: int) -> float:
    times_s = []
    for _ in range(repeats):
        started_s = time.process_time()
        work()
        times_s.append(time.process_time() - started_s)
    return min(times_s)


def new_flight(duration_s: float = 720) -> Flight:
    legs = [Leg(duration_s=200), Leg(duration_s=20, turn_deg=30), Leg(duration_s=duration_s - 220)]
    return Flight(LegTrajectory(Start(height_m=3000, speed_m_s=200), legs), IMU, GNSS, BARO)


def run(flight: Flight, imu: ImuSettings = IMU) -> None:
    suite = SensorSuite(imu, GNSS, BARO)
    for stretch in flight.stretches():
        suite._sense_stretch(stretch)


def frame_times_us(poses: list[Pose], gnss: GnssSettings, reselect: bool) -> tuple[float, float]:
    """The median frame without and with GNSS. Of five passes, each frame's fastest counts."""
    times_s = np.empty((5, len(poses)))
    for row in times_s:
        suite = SensorSuite(IMU, gnss, BARO)
        for k, pose in enumerate(poses):
            if reselect and k % 100 == 50:
                suite.limit_satellites(6 if k % 200 == 50 else 0)
            started_s = time.perf_counter()
            suite.sense(pose)
            row[k] = time.perf_counter() - started_s
    best_us = 1e6 * times_s.min(axis=0)
    return np.median(best_us), np.median(best_us[100::200])


def main() -> None:
    flight = new_flight()
    print(f"first run, compiling or loading: {fastest_s(lambda: run(flight), 1):.1f} s")
    truth_s = fastest_s(lambda: list(new_flight().stretches()), 5)
    print(f"truth of 720 s, once a study: {1e3 * truth_s:.0f} ms")
    for imu in (IMU, ImuSettings(preset="tactical")):
        run_s = fastest_s(lambda imu=imu: run(flight, imu), 100)
        print(f"one run, {imu.preset}: {1e3 * run_s:.1f} ms")

    time_s = np.arange(20001) / 100
    columns = ecef_to_pose(time_s, flight.trajectory.states(time_s))
    poses = [Pose(*row) for row in np.transpose(columns).tolist()]
    plain_us, aided_us = frame_times_us(poses, GNSS, reselect=False)
    print(f"frame: {plain_us:.1f} us; with GPS and baro: {aided_us:.0f} us")
    crowded = GnssSettings(constellations=("gps", "glonass", "galileo"))
    for gnss in (GNSS, crowded):
        aided_us = frame_times_us(poses, gnss, reselect=True)[1]
        print(f"frame that chooses 6 afresh from {', '.join(gnss.systems)}: {aided_us:.0f} us")

    if "--day" in sys.argv:
        day_s = fastest_s(lambda: run(new_flight(86400)), 1)
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        print(f"24 h, truth and one run: {day_s:.1f} s; peak memory {peak_mb:.0f} MB")


if __name__ == "__main__":
    main()
