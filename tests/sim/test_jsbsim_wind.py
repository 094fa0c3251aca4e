import numpy as np

import gnssins
from gnssins.base.units import FOOT


def test_the_wind_is_known_after_one_turn():
    wind_ned_m_s, start = (-6.0, 10.0, 0.0), gnssins.Pose(0, 47, 8, 3000, north_m_s=130)
    aircraft = gnssins.JsbsimAircraft("737", start, step_s=1 / 60)
    pitch_deg = aircraft.pose.pitch_deg + 1

    def fly(bank_deg):
        pose = aircraft.pose
        down_deg = pose.pitch_deg - pitch_deg - 0.5 * pose.down_m_s
        aircraft["fcs/aileron-cmd-norm"] = np.clip(0.02 * (bank_deg - pose.roll_deg), -0.3, 0.3)
        aircraft["fcs/elevator-cmd-norm"] = np.clip(0.1 * down_deg, -0.5, 0.5)
        return aircraft.step()

    for share in np.minimum(np.arange(3600) / 1800, 1):  # the wind rises, and the aircraft settles
        for along, speed_m_s in zip(("north", "east"), wind_ned_m_s, strict=False):
            aircraft[f"atmosphere/wind-{along}-fps"] = share * speed_m_s / FOOT
        fly(0)

    imu, gnss = gnssins.ImuSettings(preset="industrial"), gnssins.GnssSettings(range_noise_m=1)
    air = gnssins.AirDataSettings(noise_m_s=0.5, sideslip_noise_deg=1, wind_change_m_s=0.5)
    sensors = gnssins.SensorSuite(imu, gnss, air_data=air, seed=1)
    pose, turned_deg = aircraft.pose, 0.0
    navigator = gnssins.Navigator(imu, gnss, air_data=air, start=sensors.initial_estimate(pose))
    while turned_deg < 360:
        solution = navigator.step(sensors.sense(pose, wind_ned_m_s))
        before_deg, pose = pose.heading_deg, fly(30)
        turned_deg += (pose.heading_deg - before_deg + 180) % 360 - 180
    found_m_s = solution.wind_north_m_s, solution.wind_east_m_s, 0
    print(f"the wind is {np.subtract(found_m_s, wind_ned_m_s).round(2)} m/s off")
    assert np.linalg.norm(np.subtract(found_m_s, wind_ned_m_s)) < 1
