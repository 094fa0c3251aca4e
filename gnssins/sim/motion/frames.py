"""Following a host's poses frame by frame, and refusing those that cannot be motion."""

import math
from typing import Any

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.base.errors import ImuGapError, MeasurementError, PoseJumpError, TimeOrderError
from gnssins.base.jit import kernel
from gnssins.base.stateful import Stateful
from gnssins.base.units import DEG
from gnssins.geo.earth import ecef_to_geodetic
from gnssins.geo.pose import EcefState, pose_to_ecef
from gnssins.geo.rotations import store_quaternion
from gnssins.geo.vectors import Vector, add, add_scaled, norm, scale, store, subtract, vector
from gnssins.ins.samples import COLUMNS
from gnssins.sim.motion.increments import (
    TRACK,
    advance,
    latest_state,
    new_track,
    point_at,
    turn_between,
)

SHORTEST_STEP_S = 1e-6
LONGEST_STEP_S = 2.0

# What passes for motion. Positions in single precision are up to 2 m coarse, a touchdown stops a
# sink rate within one frame, and some hosts fly on a sphere or move by Euler steps.
_POSITION_SLACK_M = 5.0
_DISTANCE_SLACK = 0.1
_VELOCITY_SLACK_M_S, _GREATEST_ACCELERATION_M_S2 = 15.0, 300.0
_ATTITUDE_SLACK_RAD, _GREATEST_RATE_RAD_S = 10 * DEG, 720 * DEG

# Small mismatches between position and velocity add up, less what each step may explain. They do
# not fade with time, or a slow vehicle could contradict itself for ever.
_CREEP_M_S = 0.01  # what a host's integrator may lose at rest
_SLIP_GRACE_S = 2.0  # of the distance's slack

_ACCEPTED, _POSITION_JUMP, _VELOCITY_JUMP, _ATTITUDE_JUMP, _SLIP = range(5)
_JUMPS = {
    _POSITION_JUMP: "the position is {:.4g} m from where the velocity leads",
    _VELOCITY_JUMP: "the velocity changes by {:.4g} m/s in one step",
    _ATTITUDE_JUMP: "the attitude changes by {:.4g} deg in one step",
    _SLIP: "the position has slipped {:.4g} m against north_m_s, east_m_s and down_m_s",
}


class Frames(Stateful):
    """The latest poses of a host.

    Attributes:
        time_s: Of the latest pose.
        body_to_ecef: At the latest pose; shape (1, 4).
    """

    _state = {
        "track": "_track",
        "slip_m": "_slip_m",
        "time_s": "time_s",
        "body_to_ecef": "body_to_ecef",
        "announced": "_announced",
    }

    def __init__(self, imu_offset_m: Vector) -> None:
        self._imu_offset_m = imu_offset_m
        self._track = np.zeros(1, TRACK)
        self._slip_m = np.zeros(3)
        self.time_s = math.nan
        self._announced = False
        self.body_to_ecef = np.zeros((1, 4))

    @property
    def position_ecef_m(self) -> Floats:
        return self._track["position_ecef_m"][0]

    @property
    def has_rate(self) -> bool:
        """Whether a step has been taken since the beginning."""
        return bool(self._track["interval_s"][0])

    def begin(self, values: tuple[float, ...], announced: bool = False) -> None:
        """Start afresh from ``pose_values``. A pose that was only announced may yet be sent."""
        self._announced = announced
        self._track = new_track(self._imu_offset_m, values[0], pose_to_ecef(values))
        self._slip_m = np.zeros(3)
        self.time_s = values[0]

    def follow(self, values: tuple[float, ...]) -> Floats:
        """The ideal sample table of the step to ``pose_values``. A refusal changes nothing."""
        if not SHORTEST_STEP_S <= values[0] - self.time_s <= LONGEST_STEP_S:
            if self._announced and values[0] == self.time_s:
                self.begin(values)
                return np.empty((0, COLUMNS))
            raise self._bad_time(values[0])
        table = np.empty((1, COLUMNS))
        verdict, size = _follow(self._track, self._slip_m, values, table, self.body_to_ecef)
        if verdict != _ACCEPTED:
            raise PoseJumpError(
                f"pose at {values[0]:g} s: {_JUMPS[verdict].format(size)}. "
                "If the vehicle was moved, call reposition(pose)"
            )
        self.time_s, self._announced = values[0], False
        return table

    def point(self, time_s: float, offset_m: Vector) -> tuple[tuple[float, ...], float]:
        """A point of the body within the latest step: ECEF position and velocity, and height."""
        return _locate(self._track, time_s, offset_m)

    def imu_state(self, time_s: float) -> EcefState:
        """Within the latest step."""
        return _state_at(self._track, time_s, self._imu_offset_m)

    def _bad_time(self, time_s: float) -> MeasurementError:
        step_s = time_s - self.time_s
        if step_s > LONGEST_STEP_S:
            return ImuGapError(
                f"pose at {time_s:g} s: a step of {step_s:g} s is longer than "
                f"{LONGEST_STEP_S:g} s. Send poses more often, or call reposition(pose)"
            )
        if step_s < 0:
            return TimeOrderError(
                f"pose at {time_s:g} s: time went back by {-step_s:g} s. "
                "If that is meant, call reposition(pose)"
            )
        return TimeOrderError(f"pose at {time_s:g} s: the time is repeated. To pause, send no pose")


@kernel
def _locate(tracks: Records, time_s: float, offset_m: Vector) -> tuple[tuple[float, ...], float]:
    position, velocity, _ = point_at(tracks[0], time_s, offset_m)
    return position + velocity, ecef_to_geodetic(position)[2]


@kernel
def _state_at(tracks: Records, time_s: float, offset_m: Vector) -> EcefState:
    return point_at(tracks[0], time_s, offset_m)


@kernel
def _follow(
    tracks: Records, slip_m: Floats, values: Any, table: Floats, body_to_ecef: Floats
) -> tuple[int, float]:
    """Check a pose and advance to it; or give what is wrong with it, and by how much."""
    track = tracks[0]
    before, after = latest_state(track), pose_to_ecef(values)
    step_s = values[0] - track.time_s
    twice_velocity = add(before[1], after[1])
    speed_m_s, change_m_s = 0.5 * norm(twice_velocity), norm(subtract(after[1], before[1]))
    if change_m_s > _VELOCITY_SLACK_M_S + _GREATEST_ACCELERATION_M_S2 * step_s:
        return _VELOCITY_JUMP, change_m_s
    miss_m = add_scaled(subtract(after[0], before[0]), -0.5 * step_s, twice_velocity)
    explained_m = step_s * (_DISTANCE_SLACK * speed_m_s + change_m_s + _CREEP_M_S)
    if norm(miss_m) > _POSITION_SLACK_M + explained_m:
        return _POSITION_JUMP, norm(miss_m)
    slipped_m = add(miss_m, vector(slip_m))
    slipped_m = scale(1.0 - explained_m / max(norm(slipped_m), explained_m), slipped_m)
    if norm(slipped_m) > _POSITION_SLACK_M + _SLIP_GRACE_S * _DISTANCE_SLACK * speed_m_s:
        return _SLIP, norm(slipped_m)
    turn_rad = norm(turn_between(before[2], after[2]))
    if turn_rad > _ATTITUDE_SLACK_RAD + _GREATEST_RATE_RAD_S * step_s:
        return _ATTITUDE_JUMP, turn_rad / DEG

    store(slip_m, slipped_m)
    store_quaternion(body_to_ecef[0], after[2])
    advance(track, values[0], after, table[0])
    return _ACCEPTED, 0.0
