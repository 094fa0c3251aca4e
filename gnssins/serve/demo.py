"""``--demo``: the scenario's own flight, in real time."""

import asyncio
from collections.abc import Iterator

import numpy as np

from gnssins.geo.pose import Pose, ecef_to_pose
from gnssins.serve.session import Session
from gnssins.sim.motion.trajectory import Trajectory

RATE_HZ = 50

_LONGEST_LAG_S = 1.0  # more, as after the computer has slept, counts as a pause


def poses(trajectory: Trajectory) -> Iterator[Pose]:
    count = int(trajectory.duration_s * RATE_HZ) + 1
    for first in range(0, count, RATE_HZ):
        time_s = np.arange(first, min(first + RATE_HZ, count)) / RATE_HZ
        columns = ecef_to_pose(time_s, trajectory.states(time_s))
        yield from (Pose(*row) for row in np.transpose(columns).tolist())


async def fly(session: Session) -> None:
    clock = asyncio.get_running_loop().time
    began_s = clock()
    for pose in poses(session.study.case.trajectory):
        if clock() - began_s - pose.time_s > _LONGEST_LAG_S:
            began_s = clock() - pose.time_s
        await asyncio.sleep(max(began_s + pose.time_s - clock(), 0.0))
        session.follow(pose)
