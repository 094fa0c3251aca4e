"""Flights, and ways through them, that the simulator's tests share."""

import numba
import numpy as np
import pymap3d

from gnssins.geo.pose import Pose, ecef_to_pose
from gnssins.gnss.epoch import observations_of
from gnssins.ins.samples import table_of
from gnssins.ins.settings import ImuSettings
from gnssins.ins.strapdown import strapdown_step
from gnssins.sim.flight import Flight
from gnssins.sim.motion.legs import LegTrajectory
from gnssins.sim.settings import GnssSettings, Leg, Start
from gnssins.sim.suite import SensorSuite, sense_stretch

IDEAL = ImuSettings()


def perfect_gnss(**keys):
    exact = {"range_noise_m": 0, "range_rate_noise_m_s": 0, "clock": "ideal", "system_offset_m": 0}
    return GnssSettings(**exact | keys)


def parked(duration_s, **start):
    return LegTrajectory(Start(**start), [Leg(duration_s=duration_s)])


def weaving():
    """Half a minute of climbing turns."""
    legs = [Leg(duration_s=2), Leg(duration_s=16, turn_deg=60, climb_m=80)]
    legs.append(Leg(duration_s=12, turn_deg=-25, speed_change_m_s=15))
    return LegTrajectory(Start(height_m=900, speed_m_s=90, heading_deg=70), legs)


def poses(trajectory, time_s):
    time_s = np.asarray(time_s, float)
    columns = ecef_to_pose(time_s, trajectory.states(time_s))
    return [Pose(*row) for row in np.transpose(columns).tolist()]


def uneven_times(duration_s, shortest_s=0.004, longest_s=0.04):
    steps = np.random.default_rng(1).uniform(shortest_s, longest_s, int(duration_s / shortest_s))
    time_s = np.cumsum(steps)
    return np.concatenate([[0.0], time_s[time_s < duration_s - shortest_s], [duration_s]])


def joined(measurements):
    """The sample table, the epochs and the baro samples of several ``Measurements``."""
    parts = list(measurements)
    table = np.concatenate([table_of(part.imu) for part in parts])
    return table, [e for part in parts for e in part.gnss], [b for p in parts for b in p.baro]


def in_blocks(trajectory, imu=IDEAL, gnss=None, baro=None, *, phases=(), **keys):
    flight = Flight(trajectory, imu, gnss, baro, phases, orbits=keys.get("_orbits"))
    suite = SensorSuite(imu, gnss, baro, phases=phases, **keys)
    return joined(sense_stretch(suite, stretch) for stretch in flight.stretches())


def as_bytes(measurements):
    table, epochs, baro = joined(measurements)
    return table.tobytes(), [(e.time_s, observations_of(e).tobytes()) for e in epochs], baro


@numba.njit
def _integrate(state, table, track):
    previous = (0.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    for k in range(len(table)):
        row = table[k]
        current = (row[1], (row[2], row[3], row[4]), (row[5], row[6], row[7]))
        state, force = strapdown_step(state, previous, current)
        previous = current
        values = state[0] + state[1] + state[2] + force
        for i in range(13):
            track[i, k] = values[i]


def integrate(state, table):
    """Position, velocity, attitude and force increment after each sample; samples are columns."""
    track = np.empty((13, len(table)))
    _integrate(tuple(tuple(map(float, np.ravel(part))) for part in state), table, track)
    return np.split(track, [3, 6, 10])


def position_errors(position_ecef_m, true_ecef_m):
    """The largest horizontal and the largest vertical error."""
    latitude, longitude, _ = pymap3d.ecef2geodetic(*true_ecef_m)
    north, east, down = pymap3d.ecef2nedv(*(position_ecef_m - true_ecef_m), latitude, longitude)
    return np.hypot(north, east).max(), np.abs(down).max()
