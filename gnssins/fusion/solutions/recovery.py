"""Starting a hybrid that has lost its way again from the fix, and keeping what is still good.

The first time, only position and velocity are given up, as after a shock. If the filter soon goes
astray again, the cause lasts: the attitude and the biases are then doubted, each by as much as
would explain it. From the third time on, the IMU is taken to be noisier too.
"""

import math

import numpy as np

from gnssins.base.arrays import Floats, Record
from gnssins.base.events import Event
from gnssins.base.stateful import Stateful
from gnssins.base.units import STANDARD_GRAVITY
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.heading import level_part
from gnssins.fusion.filter.states import ATTITUDE, NAVIGATION_STATES
from gnssins.fusion.monitors.hypotheses import LARGEST_ACCEL_BIAS_M_S2, LARGEST_GYRO_BIAS_RAD_S
from gnssins.fusion.monitors.repairing import LARGEST_TILT_RAD
from gnssins.fusion.monitors.verdict import is_swollen
from gnssins.geo.earth import down_ecef

# So wide that the fix leaves no mark, and each sub-filter starts from its own satellites alone.
_UNKNOWN_M, _UNKNOWN_M_S = 1e4, 300.0

_SOON_S = 300.0  # a restart within this time of the last has the same cause
_SUDDEN_S = 15.0  # corrections since so short a time were all the upset's work, and are undone
_CALM_S = 900.0  # after which the noise is the assumed one again
_MARGIN = 2.0  # a doubt over the error that would explain the disagreement
_TILTED_M_S2, _LEVELLED_RAD = 1.5, 0.1  # beyond the reach of small angles; what levelling leaves
_WANDER_S = 1000.0  # a bias may change by its own doubt in this time


class Recovery(Stateful):
    _state = {"last_s": "_last_s", "stage": "_stage", "densities": "_densities"}

    def __init__(self, kalman: Filter) -> None:
        self._kalman, self._last_s, self._stage = kalman, -math.inf, 0
        self._densities: Floats = np.zeros(5)  # added to the first five triads of states

    def suspect_imu(self, time_s: float) -> None:
        """The IMU is known to have failed, so the next restart doubts more than the velocity."""
        recent = time_s < self._last_s + _SOON_S
        self._last_s, self._stage = time_s, max(self._stage * recent, 1)

    def relax(self, time_s: float) -> None:
        if self._stage and time_s > self._last_s + _CALM_S:
            self._add_noise(-self._densities)
            self._stage = 0

    def believe_estimates(self, time_s: float) -> list[Event]:
        """An error of the IMU that is estimated far beyond its sigma takes that size for it."""
        kalman, state, events = self._kalman, self._kalman.state, []
        blocks = (
            name.partition(".")[0]
            for name in kalman.names[NAVIGATION_STATES : kalman.inertial.stop]
        )
        for name in dict.fromkeys(blocks):
            block = kalman.block(name)
            if any(
                is_swollen(state, kalman.covariance[0], k) for k in range(block.start, block.stop)
            ):
                size = float(np.abs(state["estimate"][block]).max())
                kalman.widen(block, size**2 * np.eye(block.stop - block.start))
                state["sigma"][block] = np.hypot(state["sigma"][block], size)
                events.append(Event(time_s, "bias_above_assumed", name.partition("_")[0]))
        return events

    def restart(self, time_s: float, agreement: Record, has_velocity: bool) -> None:
        kalman, state = self._kalman, self._kalman.state
        since_s = max(time_s - agreement["agreed_s"], 1.0)
        self._stage = self._stage + 1 if time_s < self._last_s + _SOON_S else 1
        self._stage, self._last_s = max(self._stage, 1 + int(since_s > _SUDDEN_S)), time_s

        changed = state["estimate"][kalman.inertial] - agreement["estimate"][kalman.inertial]
        changed[:NAVIGATION_STATES] = state["total_correction"] - agreement["total_correction"]
        moved_m, sped_m_s = changed[kalman.block("position")], changed[kalman.block("velocity")]
        # The mean acceleration that the IMU sensed, and by how much that was wrong.
        felt = (state["velocity_ecef_m_s"] - agreement["velocity_ecef_m_s"] - sped_m_s) / since_s
        missed = (agreement["apart_m_s"] + sped_m_s) / since_s
        if not has_velocity:
            missed = 2 * (agreement["apart_m"] + moved_m) / since_s**2

        learnt = slice(ATTITUDE, kalman.inertial.stop)
        if self._stage == 1:
            kalman.move(learnt, -changed[learnt])
        if self._stage > 1 or len(kalman.omitted) > 1:  # a sub-filter may have learnt otherwise
            kalman.widen(learnt, np.diag(np.minimum(changed[learnt] ** 2, LARGEST_TILT_RAD**2)))
        self._doubt(felt, missed, since_s)
        motion = slice(0, ATTITUDE)
        kalman.move(motion, np.concatenate([agreement["apart_m"], agreement["apart_m_s"]]))
        kalman.start_afresh(motion, np.diag(np.repeat([_UNKNOWN_M, _UNKNOWN_M_S], 3) ** 2))
        agreement["has_agreed"] = 0

    def _doubt(self, felt: Floats, missed: Floats, since_s: float) -> None:
        kalman, attitude = self._kalman, self._kalman.block("attitude")
        down = np.array(down_ecef(kalman.state["position_ecef_m"]))
        size_m_s2, level_m_s2 = math.hypot(*missed), math.hypot(*level_part(felt, down))
        # In a manoeuvre the heading may be the cause, and is found again in the same one.
        heading_rad = _MARGIN * size_m_s2 / level_m_s2 if level_m_s2 > size_m_s2 / 3 else 0.0
        if self._stage > 1:
            if self._level(felt - STANDARD_GRAVITY * down, missed):
                heading_rad, tilt_rad = math.pi, _LEVELLED_RAD
                size_m_s2 *= 1.0 if self._stage > 2 else 0.01
            else:
                tilt_rad = min(_MARGIN * size_m_s2 / STANDARD_GRAVITY, 2 * _LEVELLED_RAD)
            kalman.widen(attitude, tilt_rad**2 * np.eye(3))
            self._doubt_the_sensors(size_m_s2, since_s)
        kalman.widen(attitude, min(heading_rad, math.pi) ** 2 * np.outer(down, down))

    def _level(self, force: Floats, missed: Floats) -> bool:
        """Turn the sensed force onto the true one, if they are far apart and equally long."""
        true, size_m_s2 = force + missed, math.hypot(*missed)
        across = np.cross(force, true)
        equal = abs(math.hypot(*true) - math.hypot(*force)) < size_m_s2 / 3
        if size_m_s2 < _TILTED_M_S2 or not equal or not across.any():
            return False
        sine = math.hypot(*across)
        self._kalman.turn_attitude(math.atan2(sine, force @ true) / sine * across)
        return True

    def _doubt_the_sensors(self, size_m_s2: float, since_s: float) -> None:
        kalman = self._kalman
        accel_m_s2 = min(_MARGIN * size_m_s2, LARGEST_ACCEL_BIAS_M_S2)
        # A gyro is blamed for a sudden disagreement only once the others have not explained it.
        tilting_s = since_s if self._stage > 2 else max(since_s, _SOON_S)
        gyro_rad_s = min(2 * accel_m_s2 / STANDARD_GRAVITY / tilting_s, LARGEST_GYRO_BIAS_RAD_S)
        for name, sigma in (("gyro_bias", gyro_rad_s), ("accel_bias", accel_m_s2)):
            block = kalman.block(name)
            kalman.widen(block, sigma**2 * np.eye(3))
            kalman.state["sigma"][block] = np.hypot(kalman.state["sigma"][block], sigma)
        if self._stage > 2:
            # White noise that would cause as much in the same time.
            velocity = min(size_m_s2, LARGEST_ACCEL_BIAS_M_S2) ** 2 * since_s
            attitude = velocity / (STANDARD_GRAVITY * max(since_s, 10.0)) ** 2
            walks = np.array([gyro_rad_s, accel_m_s2]) ** 2 / _WANDER_S
            self._add_noise(np.maximum(np.r_[0.0, velocity, attitude, walks] - self._densities, 0))

    def _add_noise(self, densities: Floats) -> None:
        own = self._kalman.state["noise_density"][: 3 * len(densities)]
        own[:] = np.maximum(own + np.repeat(densities, 3), 0.0)
        self._densities = self._densities + densities
