"""An INS that is simply reset from the receiver's fix."""

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.jit import kernel
from gnssins.fusion.aiding.baro import baro_row
from gnssins.fusion.aiding.gnss.rows import antenna_offset
from gnssins.fusion.filter.kalman import RATE, apply_gains
from gnssins.fusion.filter.states import ATTITUDE, DRIFT, POSITION, VELOCITY
from gnssins.fusion.solutions.gnss import FixUser
from gnssins.geo.rotations import (
    quaternion,
    rotate,
)
from gnssins.geo.vectors import ZERO, store, subtract, vector
from gnssins.gnss.epoch import GnssEpoch, observations_of


class ResetEstimator(FixUser):
    """Overwrites position and velocity with each fix, and estimates neither tilt nor bias.

    Its covariance is the true one of that rule: Joseph's form with the least-squares gain.
    """

    def add_gnss(self, epoch: GnssEpoch) -> None:
        if self.status["aligning"] and not self._align(epoch):
            return
        kalman, observations = self.filter, observations_of(epoch)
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
