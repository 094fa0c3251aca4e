"""An INS that is simply reset from the receiver's fix."""

import numpy as np

from gnssins.base.arrays import Floats, Record, Records, new_record
from gnssins.base.jit import kernel
from gnssins.fusion.aiding.fix import FixSource
from gnssins.fusion.aiding.gnss.agreement import AGREEMENT, AGREES, compare
from gnssins.fusion.aiding.gnss.clock import CLOCK_DRIFT, CLOCK_OFFSET
from gnssins.fusion.aiding.gnss.source import GNSS, GnssSource
from gnssins.fusion.doubts import DISAGREEMENT
from gnssins.fusion.filter.kalman import RATE
from gnssins.fusion.filter.mechanization import point_offset
from gnssins.fusion.filter.states import ATTITUDE, POSITION, VELOCITY
from gnssins.fusion.measurements import FIX, Epoch, Reading
from gnssins.fusion.monitors.verdict import VERDICT
from gnssins.fusion.output import set_doubt
from gnssins.fusion.settings import NavigatorSettings
from gnssins.fusion.solutions.gnss import FixUser
from gnssins.geo.pose import Pose
from gnssins.geo.rotations import quaternion, rotate
from gnssins.geo.vectors import ZERO, store, subtract, vector
from gnssins.gnss.epoch import observations_of


class ResetEstimator(FixUser):
    """Overwrites position and velocity with each fix, and estimates neither tilt nor bias.

    Its covariance is the true one of that rule: Joseph's form with the least-squares gain.
    """

    _state = {"gnss": "_gnss", "agreement": "_agreement"}

    def __init__(self, settings: NavigatorSettings, start: Pose | None) -> None:
        super().__init__(settings, start)
        self._gnss = GnssSource(self.filter, settings.gnss, self._front.model, adapts=False)
        self._fixes = FixSource(self.filter)
        self._agreement, self._no_verdict = new_record(AGREEMENT), new_record(VERDICT)

    def add_gnss(self, epoch: Epoch) -> None:
        if self.status["aligning"] and not self._align(epoch):
            return
        kalman, front = self.filter, self._front
        kalman.predict()
        if isinstance(epoch, Reading):
            errors = self._take(epoch)
            self._move_onto_fix()
            rows = self._fixes.rows(front.fix, errors, front.model)
            rows["gain"], rows["gain"][:, :ATTITUDE] = 0.0, rows["jacobian"][:, :ATTITUDE]
            kalman.apply_gains(rows, FIX, ATTITUDE)
            return
        sights, observations = self._solve(epoch), observations_of(epoch)
        if not front.fix["has_position"]:
            return
        self._move_onto_fix()
        rows = self._gnss.rows(observations, sights)
        if self._damping and len(sights) > len(observations):
            rows = kalman.rows[: len(rows) + 1]
            self._damping.baro.write_row(kalman, 0.0, rows)
        clock = kalman.index(CLOCK_OFFSET), kalman.index(CLOCK_DRIFT)
        kalman.apply_gains(rows, GNSS, _copy_gains(clock, front.fix, sights, rows))

    def _move_onto_fix(self) -> None:
        kalman, front = self.filter, self._front
        seen = front.fix, front.quality, front.model
        found = compare(kalman.state, kalman.covariance, *seen, self._no_verdict, self._agreement)
        if found or self.status["doubts"]:
            set_doubt(self.status, DISAGREEMENT, found != AGREES)
        errors = np.zeros(ATTITUDE)
        _aim_at_fix(kalman.state, front.model, front.fix, errors)
        kalman.correct(slice(0, ATTITUDE), errors)
        kalman.feed_back()


@kernel
def _aim_at_fix(state: Record, model: Record, fix: Record, errors: Floats) -> None:
    """Set the errors whose feedback puts the antenna on the fix."""
    arm, swing = point_offset(state, vector(model.lever_arm_m))
    position = subtract(vector(fix.position_ecef_m), arm)
    store(errors, subtract(position, vector(state.position_ecef_m)), POSITION)
    if fix.has_velocity:
        velocity = subtract(vector(fix.velocity_ecef_m_s), swing)
        store(errors, subtract(velocity, vector(state.velocity_ecef_m_s)), VELOCITY)


@kernel
def _copy_gains(clock: tuple[int, int], fix: Record, sights: Records, rows: Records) -> int:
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
        row.jacobian[clock[0]] = row.jacobian[clock[1]] = 0.0
    return ATTITUDE if fix.has_velocity else VELOCITY
