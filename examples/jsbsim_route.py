"""An autopilot flies JSBSim's 737 along a route on the navigator's output, through an outage.

    python examples/jsbsim_route.py [PLOT.png]

It flies twice, with the same sensor errors: on the hybrid solution, and on an INS that is only
reset from the receiver. The autopilot believes that it is on the route both times.
"""

import math
import sys

import numpy as np
import pymap3d
from matplotlib.figure import Figure

import gnssins

START = gnssins.Pose(0, latitude_deg=47, longitude_deg=8, height_m=3000, north_m_s=130)
ROUTE_M = np.array([(0, 0), (18e3, 0), (30e3, 12e3), (30e3, 32e3), (8e3, 54e3)])  # north, east
OUTAGE_S = (180, 540)
DURATION_S = 640

IMU = gnssins.ImuSettings(preset="ahrs")
GNSS = gnssins.GnssSettings()
BARO = gnssins.BaroSettings()

State = gnssins.Pose | gnssins.Solution


def north_east_m(state: State) -> np.ndarray:
    origin = (START.latitude_deg, START.longitude_deg, 0)
    return np.array(pymap3d.geodetic2ned(state.latitude_deg, state.longitude_deg, 0, *origin)[:2])


def clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


class Autopilot:
    """Holds the route, a height and the start's speed. It sees only the state that it is given."""

    def __init__(self, aircraft: gnssins.JsbsimAircraft) -> None:
        self.height_m = START.height_m
        self._aircraft = aircraft
        self._trim_pitch_deg = aircraft.pose.pitch_deg
        self._trim_throttle = aircraft["fcs/throttle-cmd-norm"]
        self._leg = 0

    def steer(self, state: State) -> None:
        course_error_deg = self._course_deg(state) - math.degrees(
            math.atan2(state.east_m_s, state.north_m_s)
        )
        bank_deg = clip(2 * ((course_error_deg + 180) % 360 - 180), 25)
        climb_m_s = clip(0.1 * (self.height_m - state.height_m), 6)
        pitch_deg = self._trim_pitch_deg + 0.44 * climb_m_s + 0.5 * (climb_m_s + state.down_m_s)
        too_slow_m_s = START.north_m_s - math.hypot(state.north_m_s, state.east_m_s)
        throttle = min(max(self._trim_throttle + 0.05 * too_slow_m_s, 0), 1)

        self._aircraft["fcs/aileron-cmd-norm"] = clip(0.02 * (bank_deg - state.roll_deg), 0.3)
        self._aircraft["fcs/elevator-cmd-norm"] = clip(0.1 * (state.pitch_deg - pitch_deg), 0.5)
        for engine in range(2):
            self._aircraft[f"fcs/throttle-cmd-norm[{engine}]"] = throttle

    def _course_deg(self, state: State) -> float:
        """Towards a point a little ahead on the leg, which changes shortly before its end."""
        here_m = north_east_m(state)
        begin_m, end_m = ROUTE_M[self._leg : self._leg + 2]
        along = (end_m - begin_m) / np.linalg.norm(end_m - begin_m)
        if (end_m - here_m) @ along < 2000 and self._leg + 2 < len(ROUTE_M):
            self._leg += 1
        north_m, east_m = begin_m + along * ((here_m - begin_m) @ along + 2500) - here_m
        return math.degrees(math.atan2(east_m, north_m))


def fly(solution_name: str) -> np.ndarray:
    """Each second's time, true north and east, and the solution's horizontal error."""
    aircraft = gnssins.JsbsimAircraft("737", START, step_s=1 / 60)
    autopilot = Autopilot(aircraft)
    sensors = gnssins.SensorSuite(IMU, GNSS, BARO, seed=1)
    start = sensors.initial_estimate(aircraft.pose)
    navigator = gnssins.Navigator(IMU, GNSS, BARO, start=start, solution=solution_name)

    track = []
    pose = aircraft.pose
    for frame in range(60 * DURATION_S):
        if frame == 60 * OUTAGE_S[0]:
            sensors.jam_gnss()
        if frame == 60 * OUTAGE_S[1]:
            sensors.restore_gnss()
        solution = navigator.step(sensors.sense(pose))
        if frame % 6 == 0:
            autopilot.steer(solution)
        if frame % 60 == 0:
            true_m = north_east_m(pose)
            track.append((pose.time_s, *true_m, math.dist(true_m, north_east_m(solution))))
        pose = aircraft.step()
    return np.array(track).T


def plot(tracks: dict[str, np.ndarray], path: str) -> None:
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    chart, errors = figure.subplots(1, 2, width_ratios=(3, 2))
    chart.plot(*ROUTE_M.T[::-1] / 1000, "k--", marker="o", linewidth=1, label="route")
    for name, (time_s, north_m, east_m, error_m) in tracks.items():
        (line,) = chart.plot(east_m / 1000, north_m / 1000, label=f"true track, {name}")
        ends = list(OUTAGE_S)
        chart.plot(east_m[ends] / 1000, north_m[ends] / 1000, "x", color=line.get_color())
        errors.plot(time_s, error_m, label=name)
    errors.axvspan(*OUTAGE_S, color="0.9", label="outage")
    chart.set(xlabel="East, km", ylabel="North, km", aspect="equal")
    chart.set_title("The outage lasts from cross to cross")
    errors.set(xlabel="Time, s", ylabel="Horizontal error of the solution, m")
    chart.legend()
    errors.legend()
    figure.savefig(path, dpi=120)


if __name__ == "__main__":
    tracks = {name: fly(name) for name in ("hybrid", "reset")}
    for name, track in tracks.items():
        print(f"{name}: {track[3, OUTAGE_S[1] - 1]:.0f} m off at the end of the outage")
    plot(tracks, sys.argv[1] if len(sys.argv) > 1 else "jsbsim_route.png")
