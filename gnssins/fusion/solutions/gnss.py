"""The receiver's own solution, and what the reset solution shares with it."""

import math

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.events import Event
from gnssins.base.jit import formula, kernel
from gnssins.fusion.aiding.baro import BARO as BARO_SOURCE
from gnssins.fusion.aiding.fix import FixErrors
from gnssins.fusion.aiding.gnss.front_end import FrontEnd
from gnssins.fusion.doubts import INNOVATIONS, SKY
from gnssins.fusion.filter.states import ATTITUDE, NAVIGATION_STATES, POSITION, VELOCITY
from gnssins.fusion.measurements import Epoch, Reading
from gnssins.fusion.output import set_doubt
from gnssins.fusion.settings import NavigatorSettings
from gnssins.fusion.solutions.inertial import Estimator
from gnssins.fusion.start.given import UNKNOWN_ANGLE_RAD
from gnssins.geo.earth import SEMI_MAJOR_AXIS_M
from gnssins.geo.pose import Pose
from gnssins.geo.rotations import (
    from_euler,
    inverse,
    multiply,
    quaternion,
    rotate,
    store_quaternion,
)
from gnssins.geo.vectors import ZERO, axis, store, transform, vector
from gnssins.gnss.adjustment import chi_square, largest_square
from gnssins.gnss.epoch import GnssEpoch
from gnssins.gnss.sight import BARO
from gnssins.integrity.detectors.records import DETECTED, PASSED, UNAVAILABLE
from gnssins.integrity.detectors.screen import QUIET_S
from gnssins.integrity.levels.snapshot import SnapshotProtection
from gnssins.integrity.settings import alert_limits_m

# The sigma of a velocity that the receiver could not measure.
_UNKNOWN_M_S = 300.0
_MISFIT = 1.5  # times the limit of a fix's own test: a sound one passes it once in 1e5 epochs


class FixUser(Estimator):
    """A solution that rests on the screened least-squares fix."""

    _state = {"front": "_front"}

    def __init__(self, settings: NavigatorSettings, start: Pose | None) -> None:
        super().__init__(settings, start)
        self._front = FrontEnd(settings)

    def add_reading(self, reading: Reading) -> None:
        if reading.source == BARO_SOURCE:
            self._front.hold_baro(reading)
        super().add_reading(reading)

    def _solve(self, epoch: GnssEpoch) -> Records:
        """Have the front end screen and solve the fix; return the sights that went into it."""
        front = self._front
        sights, events = front.settle(epoch, self.filter.state, self.status)
        self.events += events
        _note_fix(front.fix, sights, epoch.time_s, front.is_suspended, self.status)
        return sights

    def _take(self, fix: Reading) -> FixErrors:
        status = self.status
        status["aided"], status["satellites_used"], status["is_fixed"] = 1, 0, 1
        status["last_epoch_s"] = status["last_aiding_s"] = fix.time_s
        return self._front.take(fix, self.filter.state)


class ReceiverEstimator(FixUser):
    """The fix alone, at the antenna. Without one it holds the last. It points along its track."""

    _state = {"separated_s": "_separated_s"}
    needs_imu = False

    def __init__(self, settings: NavigatorSettings, start: Pose | None) -> None:
        super().__init__(settings, start)
        self._separated_s = -math.inf  # when the subsets last disagreed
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

    def add_gnss(self, epoch: Epoch) -> None:
        fix, sights = self._front.fix, None
        if isinstance(epoch, Reading):
            self._take(epoch)
        else:
            sights = self._solve(epoch)
        covariance = np.zeros((NAVIGATION_STATES, NAVIGATION_STATES))
        _take_fix(self.filter.state, fix, self.status, covariance)
        self.filter.start_afresh(slice(0, NAVIGATION_STATES), covariance)
        if self.settings.protection:
            self._bound_fix(epoch.time_s, fix, sights, alert_limits_m(self.settings.protection))

    def _bound_fix(
        self, time_s: float, fix: Record, sights: Records | None, limits_m: tuple[float, float]
    ) -> None:
        status, horizontal_m, vertical_m, detected = self.status, math.inf, math.inf, False
        if fix["has_position"] and sights is not None:
            horizontal_m, vertical_m, detected = self._snapshot_levels.levels(sights)
        if detected:
            if time_s - self._separated_s > QUIET_S:
                self.events.append(Event(time_s, "satellite_fault_detected"))
            horizontal_m, vertical_m, self._separated_s = math.inf, math.inf, time_s
            status["raim"] = DETECTED
        elif self.settings.raim is None:
            status["raim"] = PASSED if horizontal_m < math.inf else UNAVAILABLE
        status["horizontal_protection_m"] = horizontal_m
        status["vertical_protection_m"] = vertical_m
        status["alert"] = horizontal_m > limits_m[0] or vertical_m > limits_m[1]


@kernel
def _note_fix(fix: Record, sights: Records, time_s: float, suspended: bool, status: Record) -> None:
    status.last_epoch_s, status.satellites_used, status.is_fixed = time_s, 0, fix.has_position
    if fix.has_position:
        status.aided, status.last_aiding_s = 1, time_s
        square, freedom = chi_square(sights, fix.ranges, ZERO)
        misfits = square > _MISFIT * largest_square(freedom)
        if fix.has_velocity:
            velocity = rotate(inverse(quaternion(fix.ned_to_ecef)), vector(fix.velocity_ecef_m_s))
            square, freedom = chi_square(sights, fix.rates, velocity)
            misfits |= square > _MISFIT * largest_square(freedom)
        set_doubt(status, INNOVATIONS, misfits)
        set_doubt(status, SKY, suspended)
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
def _take_fix(state: Record, fix: Record, status: Record, covariance: Floats) -> None:
    """Make the fix the state, or let the doubt about the one that is held grow."""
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
