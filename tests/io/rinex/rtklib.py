"""RTKLIB as a peer."""

import itertools

import numpy as np
import pyrtklib as rtk


def read(*paths):
    observations, navigation = rtk.obs_t(), rtk.nav_t()
    for path in paths:
        assert rtk.readrnx(str(path), 1, "", observations, navigation, rtk.sta_t()) == 1
    rtk.uniqnav(navigation)
    return observations, navigation


def time(gps_s):
    return rtk.gpst2time(int(gps_s // 604800), gps_s % 604800)


def doubles(values):
    array = rtk.Arr1Ddouble(len(values))
    for index, value in enumerate(values):
        array[index] = value
    return array


def satellite_state(navigation, name, gps_s):
    """Position, velocity and clock, or None without a healthy ephemeris."""
    motion, clock, health = rtk.Arr1Ddouble(6), rtk.Arr1Ddouble(2), rtk.Arr1Dint(1)
    when, number = time(gps_s), rtk.satid2no(name)
    found = rtk.satpos(when, when, number, 0, navigation, motion, clock, doubles([0]), health)
    return np.array([*motion, clock[0]]) if found and health[0] <= (name[0] == "J") else None


def solve(observation_path, navigation_path, start_gps_s, letters):
    """Time, position and velocity of each epoch, by single-point positioning above 10 degrees."""
    observations, navigation = read(observation_path, navigation_path)
    options = rtk.prcopt_t()
    flags = {"G": "GPS", "R": "GLO", "E": "GAL", "C": "CMP", "J": "QZS"}
    options.navsys = sum(getattr(rtk, "SYS_" + flags[letter]) for letter in letters)
    options.nf, options.elmin, options.maxgdop = 1, np.radians(10), 30.0
    options.ionoopt, options.tropopt = rtk.IONOOPT_BRDC, rtk.TROPOPT_SAAS
    options.err[4] = 1.0
    start, rows = time(start_gps_s), []
    by_time = itertools.groupby(
        range(observations.n), lambda k: rtk.timediff(observations.data[k].time, start)
    )
    for _, members in by_time:
        first, *others = members
        count, solution = 1 + len(others), rtk.sol_t()
        room = rtk.Arr1Ddouble(2 * count), rtk.Arr1Dssat_t(rtk.MAXSAT), rtk.Arr1Dchar(256)
        arguments = observations.data[first], count, navigation, options, solution
        assert rtk.pntpos(*arguments, room[0], room[1][0], room[2]), room[2].ptr
        rows.append([rtk.timediff(solution.time, start), *solution.rr])
    return np.array(rows)
