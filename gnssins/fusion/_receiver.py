"""The solutions that rest on the receiver's fix: the fix itself, and an INS reset from it."""

import math

import numpy as np

from gnssins._base.arrays import Floats, Record, Records
from gnssins._base.jit import formula, kernel
from gnssins.fusion._baro_aiding import baro_row
from gnssins.fusion._estimator import Estimator
from gnssins.fusion._front_end import FrontEnd
from gnssins.fusion._gnss_aiding import antenna_offset
from gnssins.fusion._kalman import RATE, apply_gains
from gnssins.fusion._measurements import BaroSample
from gnssins.fusion._output import DETECTED, PASSED
from gnssins.fusion._settings import NavigatorSettings
from gnssins.fusion._start import UNKNOWN_ANGLE_RAD
from gnssins.fusion._state import ATTITUDE, DRIFT, NAVIGATION_STATES, POSITION, VELOCITY
from gnssins.geo._earth import SEMI_MAJOR_AXIS_M
from gnssins.geo._pose import Pose
from gnssins.geo._rotations import (
    from_euler,
    inverse,
    multiply,
    quaternion,
    rotate,
    store_quaternion,
)
from gnssins.geo._vectors import ZERO, axis, store, subtract, transform, vector
from gnssins.gnss._epoch import GnssEpoch
from gnssins.gnss._sight import BARO
from gnssins.integrity._protection import SnapshotProtection
from gnssins.integrity._settings import alert_limits_m

# The sigma of a velocity that the receiver could not measure.
_UNKNOWN_M_S = 300.0


class _FixUser(Estimator):
    _state = (*Estimator._state, "_front")

    def __init__(self, settings: NavigatorSettings, start: Pose | None) -> None:
        super().__init__(settings, start)
        self._front = FrontEnd(settings, self.filter.model)

    def add_baro(self, sample: BaroSample) -> None:
        self._front.hold_baro(sample)

    def _solve(self, epoch: GnssEpoch) -> tuple[Record, Records]:
        """The screened fix, and the sights that went into it."""
        front, state, status = self._front, self.filter.state, self.status
        time_s, observations = epoch.time_s, epoch._observations
        sights = front.open(time_s, observations, state)
        self.events += front.screen(time_s, observations, sights, state, status)
        if status["raim"] != PASSED:
            front.solve(observations, sights, state)
        front.downweight(observations, sights)
        _note_fix(front.fix, sights, time_s, status)
        return front.fix, sights


class ResetEstimator(_FixUser):
    """Overwrites position and velocity with each fix, and estimates neither tilt nor bias.

    Its covariance is the true one of that rule: Joseph's form with the least-squares gain.
    """

    def add_gnss(self, epoch: GnssEpoch) -> None:
        if self.status["aligning"] and not self._align(epoch):
            return
        kalman, observations = self.filter, epoch._observations
        kalman.predict()
        fix, sights = self._solve(epoch)
        if not fix["has_position"]:
            return
        _aim_at_fix(kalman.state, kalman.model, fix, kalman.errors[0])
        kalman.feed_back()
        rows = kalman.gnss_rows(observations, sights)
        if len(sights) > len(observations):
            rows = kalman.rows[: len(rows) + 1]
            baro_row(kalman.state, kalman.model, 0.0, rows[-1])
        changed = _copy_gains(kalman.state, fix, sights, rows)
        apply_gains(rows, kalman.state, changed, kalman.covariance[0], kalman.scratch)
        for follower in kalman.followers:
            follower.follow_update(rows)


class ReceiverEstimator(_FixUser):
    """The fix alone, at the antenna. Without one it holds the last. It points along its track."""

    needs_imu = False

    def __init__(self, settings: NavigatorSettings, start: Pose | None) -> None:
        super().__init__(settings, start)
        if settings.protection:
            self._snapshot_levels = SnapshotProtection(settings.protection, settings.gnss)
        if start is None:
            self.status["aligning"] = True
            self.filter.state["time_s"] = -math.inf

    def advance(self, samples: Floats, row: int, until_s: float) -> int:
        self.filter.state["time_s"] = until_s
        return len(samples)

    def write(self, outputs: Records, row: int, state: Record = None) -> None:
        super().write(outputs, row, state)
        _date_fix(outputs, row, self._view, self.settings.protection is not None)

    def bridge_gap(self, until_s: float) -> None:
        """There is no IMU to miss."""

    def add_gnss(self, epoch: GnssEpoch) -> None:
        fix, sights = self._solve(epoch)
        status, protection = self.status, self.settings.protection
        _take_fix(self.filter.state, fix, status, self.filter.covariance[0])
        if protection is not None:
            horizontal_m, vertical_m, detected = math.inf, math.inf, False
            if fix["has_position"]:
                horizontal_m, vertical_m, detected = self._snapshot_levels.levels(sights)
            if detected:
                horizontal_m, vertical_m, status["raim"] = math.inf, math.inf, DETECTED
            limits_m = alert_limits_m(protection)
            status["horizontal_protection_m"] = horizontal_m
            status["vertical_protection_m"] = vertical_m
            status["alert"] = horizontal_m > limits_m[0] or vertical_m > limits_m[1]


@kernel
def _note_fix(fix: Record, sights: Records, time_s: float, status: Record) -> None:
    status.last_epoch_s, status.satellites_used = time_s, 0
    if fix.has_position:
        status.aided, status.last_aiding_s = 1, time_s
        for index in range(len(sights)):
            status.satellites_used += sights[index].used and sights[index].satellite != BARO


@kernel
def _date_fix(outputs: Records, row: int, view: Record, protected: bool) -> None:
    """A fix keeps its own time. Once epochs fail to come, it is held and no longer bounded."""
    output = outputs[row]
    silent_s = output.time_s - output.status.last_epoch_s
    if silent_s <= view.timeout_s:
        output.time_s = output.status.last_epoch_s
        return
    for k in range(3):
        output.covariance[POSITION + k, POSITION + k] += (_UNKNOWN_M_S * silent_s) ** 2
    output.status.horizontal_protection_m = output.status.vertical_protection_m = math.inf
    output.status.alert = protected


@kernel
def _aim_at_fix(state: Record, model: Record, fix: Record, errors: Floats) -> None:
    """Set the errors whose feedback puts the antenna on the fix."""
    arm, swing = antenna_offset(state, vector(model.lever_arm_m))
    position = subtract(vector(fix.position_ecef_m), arm)
    store(errors, subtract(position, vector(state.position_ecef_m)), POSITION)
    if fix.has_velocity:
        velocity = subtract(vector(fix.velocity_ecef_m_s), swing)
        store(errors, subtract(velocity, vector(state.velocity_ecef_m_s)), VELOCITY)


@kernel
def _copy_gains(state: Record, fix: Record, sights: Records, rows: Records) -> int:
    """Give each row its share in the fix as its gain; return how many states that changes."""
    frame = quaternion(fix.ned_to_ecef)
    for index in range(len(rows)):
        row, sight = rows[index], 0
        while sights[sight].satellite != row.satellite:
            sight += 1
        store(row.gain, ZERO, POSITION)
        store(row.gain, ZERO, VELOCITY)
        if row.kind != RATE:
            store(row.gain, rotate(frame, vector(fix.ranges.gain_ned[sight])), POSITION)
        elif fix.has_velocity:
            store(row.gain, rotate(frame, vector(fix.rates.gain_ned[sight])), VELOCITY)
        # The fix has solved for the clock, so its errors cancel.
        row.jacobian[state.clock] = row.jacobian[state.clock + DRIFT] = 0.0
    return ATTITUDE if fix.has_velocity else VELOCITY


@kernel
def _take_fix(state: Record, fix: Record, status: Record, covariance: Floats) -> None:
    """Make the fix the state, or let the doubt about the one that is held grow."""
    for i in range(NAVIGATION_STATES):
        for j in range(NAVIGATION_STATES):
            covariance[i, j] = 0.0
    drifted_m = _UNKNOWN_M_S * (state.time_s - status.last_aiding_s)
    for k in range(3):
        covariance[POSITION + k, POSITION + k] = (
            drifted_m if status.aided else SEMI_MAJOR_AXIS_M
        ) ** 2
        covariance[VELOCITY + k, VELOCITY + k] = _UNKNOWN_M_S**2
        covariance[ATTITUDE + k, ATTITUDE + k] = UNKNOWN_ANGLE_RAD**2
    if not fix.has_position:
        return

    status.aligning = 0
    frame = quaternion(fix.ned_to_ecef)
    store(state.position_ecef_m, vector(fix.position_ecef_m))
    _rotate_covariance(fix.ranges.covariance_ned, fix, covariance, POSITION)
    if fix.has_velocity:
        store(state.velocity_ecef_m_s, vector(fix.velocity_ecef_m_s))
        _rotate_covariance(fix.rates.covariance_ned, fix, covariance, VELOCITY)
    north, east, _ = rotate(inverse(frame), vector(state.velocity_ecef_m_s))
    along_track = from_euler(0.0, 0.0, np.arctan2(east, north))
    store_quaternion(state.body_to_ecef, multiply(frame, along_track))


@formula
def _rotate_covariance(covariance_ned: Floats, fix: Record, covariance: Floats, first: int) -> None:
    ecef_to_ned = inverse(quaternion(fix.ned_to_ecef))
    for i in range(3):
        spread = transform(covariance_ned, rotate(ecef_to_ned, axis(i)))
        store(covariance[first + i], rotate(inverse(ecef_to_ned), spread), first)
