"""A simulator's frames: their time, and memory over a long flight."""

import time

import numpy as np
import psutil
from peers import Peers
from timing import Figure, fastest_s, poses, standard

import gnssins

_FRAMES = 72_000
_MONITORED = {"imu_monitor": {}, "protection": {"alert_limit_m": 556}}
_GUARDED = _MONITORED | {
    "spoofing": {},
    "gnss.constellations": ["gps", "galileo"],
    "phase": [{"from_s": 0, "satellites": 10}],
}


def _frame_times_s(
    scenario: gnssins.Scenario, delay_s: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The wall time of each ``sense`` and ``step`` in one pass, and which frames had an epoch."""
    flight = poses(scenario, np.arange(_FRAMES) / 100)
    sensors, navigator = scenario.sensors(gnss_delay_s=delay_s), scenario.navigator(flight[0])
    times_s, aided = np.empty(_FRAMES), np.empty(_FRAMES, bool)
    for frame, pose in enumerate(flight):
        started_s = time.perf_counter()
        measurements = sensors.sense(pose)
        navigator.step(measurements)
        times_s[frame] = time.perf_counter() - started_s
        aided[frame] = bool(measurements.gnss)
    return times_s, aided


def frames() -> list[Figure]:
    peers = Peers(standard())
    gnssins.warm_up()
    times_s, aided = _frame_times_s(standard())
    plain_s = times_s[~aided].mean()
    peer_s = fastest_s(peers.integrate_200_singly, rounds=5)[0] / 200
    figures = [
        Figure("A frame without GNSS, mean", 1e6 * plain_s, "us"),
        Figure("One sample a call, python-ins", 1e6 * peer_s, "us"),
        Figure("  gnssins is faster by", peer_s / plain_s, "times"),
    ]
    for name, frames_s in (
        ("with RAIM", times_s),
        ("with RAIM, GNSS 0.5 s late", _frame_times_s(standard(), 0.5)[0]),
        ("with RAIM, IMU monitor and bank", _frame_times_s(standard(**_MONITORED))[0]),
        ("with those and spoofing, 10 satellites", _frame_times_s(standard(**_GUARDED))[0]),
    ):
        figures.append(
            Figure(f"99.9th percentile frame {name}", 1e6 * np.quantile(frames_s, 0.999), "us")
        )
    return figures


def memory() -> list[Figure]:
    """Ten hours at 50 frames a second, with every monitor on and GNSS late."""
    scenario = standard(**{"leg[3].duration_s": 36_000, "phase": []}, **_MONITORED)
    sensors, navigator = scenario.sensors(gnss_delay_s=0.5), scenario.navigator()
    sizes_mb = []
    for minute in range(600):
        for pose in poses(scenario, 60 * minute + np.arange(3000) / 50):
            navigator.step(sensors.sense(pose))
        sizes_mb.append(psutil.Process().memory_info().rss / 1e6)
    return [
        Figure("Memory after 1 hour", sizes_mb[59], "MB"),
        Figure("Growth in 9 more hours", sizes_mb[-1] - sizes_mb[59], "MB"),
    ]
