"""Starting with no pose: position and velocity from the receiver, and attitude from the motion."""

import math
from typing import Any

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.events import Event
from gnssins.base.jit import kernel
from gnssins.base.stateful import Stateful
from gnssins.base.units import DEG, STANDARD_GRAVITY
from gnssins.fusion.aiding.gnss.front_end import FrontEnd
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.mechanization import body_rate, point_offset, take_motion
from gnssins.fusion.filter.states import ATTITUDE, GYRO_BIAS, NAVIGATION_STATES, POSITION, VELOCITY
from gnssins.fusion.measurements import Epoch, Reading
from gnssins.fusion.settings import FILTERED, NavigatorSettings
from gnssins.fusion.start.compass import Compass
from gnssins.fusion.start.given import UNKNOWN_ANGLE_RAD, place
from gnssins.fusion.start.rest import MOVING_M_S, MOVING_RAD_S
from gnssins.geo.earth import EARTH_RATE_RAD_S, SEMI_MAJOR_AXIS_M, local_frame
from gnssins.geo.rotations import from_euler, from_rotation_vector, multiply, to_matrix
from gnssins.geo.vectors import ZERO, subtract
from gnssins.gnss.adjustment import chi_square, largest_square
from gnssins.gnss.epoch import GnssEpoch, observations_of
from gnssins.ins.alignment import level
from gnssins.ins.matching import KNOT, Match, Matching
from gnssins.ins.samples import INTERVAL, SAME_TIME_S, TIME
from gnssins.ins.settings import TriadErrors, accel_errors, gyro_errors

# Three times this is still a small angle to the filter.
GOOD_HEADING_RAD = 5 * DEG

# The fit looks back as long as the gyros take to drift by so much, within limits.
_DRIFT_RAD, _SHORTEST_S, _LONGEST_S = 1 * DEG, 15.0, 300.0
_WITHOUT_DOPPLER = 3  # times as long: a manoeuvre takes a while to show in the position
_MOST_KNOTS, _FEWEST_FIXES = 1000, 4
_ATTEMPT_S = 0.99
_LONGEST_WITHOUT_FIX_S = 10.0
_UNMODELLED_M_S = 0.02  # of the IMU's path: time tags, vibration and scale factors
_UNKNOWN_M_S = 300.0
_UNLIKE_FIXES = 2.0  # on a variance: the fit takes their errors to be independent, and they are not
# A filter goes on to take the same ranges, and must not count them twice.
FIX_DOUBT = 10.0
_WILD = 100.0  # times the limit of a fix's own test, which a street does not reach

_SHORTEST_STILL_S, _PARKED_S = 3.0, 5.0
# A slow turn on the spot looks like a bias, but is seldom so steady for so long.
_CONVINCING_STILL_S, _LARGEST_BIAS_SIGMAS = 10.0, 5.0
_WOBBLE_RAD = 0.2 * DEG  # of something that is parked, or held in the hand

_BIASES = slice(GYRO_BIAS, GYRO_BIAS + 6)


class MotionAligner(Stateful):
    """Follows the receiver's fix, and tries each second to match the IMU's path to it.

    Attributes:
        heading_sigma_rad: The best that any attempt has reached; infinite before the first.
    """

    _state = {
        "knots": "_knots",
        "front": "_front",
        "body_to_ecef": "_body_to_ecef",
        "body_to_fixed": "_body_to_fixed",
        "last_fix": "_last_fix",
        "doubts": "_doubts",
        "attempt_s": "_attempt_s",
        "turn": "_turn",
        "still": "_still",
        "longest_still": "_longest_still",
        "compass": "compass",
        "observed": "_observed",
        "heading_sigma_rad": "heading_sigma_rad",
    }

    def __init__(self, kalman: Filter, settings: NavigatorSettings, time_s: float) -> None:
        self._kalman, self._settings = kalman, settings
        self._front = FrontEnd(settings.model_copy(update={"raim": None}))
        self._gyro, self._accel = gyro_errors(settings.imu), accel_errors(settings.imu)
        drift_rad_s = max(math.hypot(self._gyro.bias, self._gyro.instability), 1e-12)
        self._window_s = min(max(_DRIFT_RAD / drift_rad_s, _SHORTEST_S), _LONGEST_S)

        self.compass = Compass(settings)
        self.heading_sigma_rad, self._observed = math.inf, False
        self._knots: Records = np.zeros(0, KNOT)
        self._body_to_ecef = self._body_to_fixed = np.array([1.0, 0.0, 0.0, 0.0])
        self._last_fix = np.zeros(1, KNOT)
        self._last_fix["position_ecef_m"] = SEMI_MAJOR_AXIS_M, 0.0, 0.0
        # The ECEF covariances of that fix's position and velocity.
        self._doubts = np.multiply.outer((SEMI_MAJOR_AXIS_M**2, _UNKNOWN_M_S**2), np.eye(3))
        self._attempt_s = -math.inf
        # Each is a duration and the angle that the gyros summed in it.
        self._turn, self._still, self._longest_still = np.zeros((3, 4))
        kalman.state["time_s"] = time_s
        self._hold()

    @property
    def has_imu(self) -> bool:
        return self._observed or bool(self._kalman.state["last_interval_s"])

    def observe(self, events: list[Event]) -> bool:
        """Take in what the IMU sensed since the last call. It takes an epoch to be aligned."""
        state, self._observed = self._kalman.state, True
        interval_s, angle_rad, force_m_s = take_motion(state, self._body_to_ecef)
        middle = multiply(self._body_to_fixed, from_rotation_vector(angle_rad / 2))
        self._body_to_fixed = np.array(multiply(middle, from_rotation_vector(angle_rad / 2)))
        self._turn = self._turn + np.r_[interval_s, angle_rad]
        if self._is_interrupted(state["time_s"] - interval_s):
            self._knots = self._knots[:0]
        self._add_knot(to_matrix(middle) @ force_m_s)
        frame = local_frame(self._last_fix["position_ecef_m"][0])
        self._body_to_ecef = np.array(multiply(frame, from_euler(*level(force_m_s), 0.0)))
        self._hold()
        return False

    def add_gnss(self, epoch: Epoch, status: Record, events: list[Event]) -> bool:
        """Take in an epoch at the time of the last ``observe``. True: the filter is aligned."""
        state, status["last_epoch_s"] = self._kalman.state, epoch.time_s
        if isinstance(epoch, Reading):
            self._front.take(epoch, state)
            usable, status["satellites_used"] = True, 0
        else:
            usable = self._solve(epoch)
            status["satellites_used"] = len(observations_of(epoch)) * usable
        status["is_fixed"] = usable
        if usable:
            self._take_fix(self._front.fix)
        self._hold()
        if not usable or state["time_s"] < self._attempt_s + _ATTEMPT_S:
            return False
        self._note_stillness()
        events += self._doubt_gyros()
        self._attempt_s = float(state["time_s"])
        if (match := self._attempt() or self._by_compass()) is not None:
            self._hand_over(match)
        return match is not None

    def _solve(self, epoch: GnssEpoch) -> bool:
        """False: it has no fix that is of any use."""
        state, observations = self._kalman.state, observations_of(epoch)
        sights = self._front.open(epoch.time_s, observations, state)
        if not self._last_fix["has_position"][0]:
            state["position_ecef_m"] = 0.0  # so that the search starts under the satellites
        self._front.solve(observations, sights, state)
        fix = self._front.downweight(observations, sights)
        return bool(fix["has_position"]) and not _is_wild(fix, sights)

    def _is_interrupted(self, time_s: float) -> bool:
        """Whether a gap of the IMU or of the fixes parts the knots from a time."""
        return bool(len(self._knots)) and (
            abs(self._knots["time_s"][-1] - time_s) > 1e-4
            or time_s > self._last_fix["time_s"][0] + _LONGEST_WITHOUT_FIX_S
        )

    def _add_knot(self, force_fixed_m_s: Floats) -> None:
        state, knot = self._kalman.state, np.zeros(1, KNOT)
        knot["time_s"], knot["rate_rad_s"] = state["time_s"], body_rate(state)
        knot["body_to_fixed"] = to_matrix(self._body_to_fixed)
        knot["force_fixed_m_s"] = force_fixed_m_s
        window_s = self._window_s * (1 if self._last_fix["has_velocity"][0] else _WITHOUT_DOPPLER)
        first = np.searchsorted(self._knots["time_s"], state["time_s"] - window_s)
        self._knots = np.concatenate([self._knots[first:], knot], dtype=KNOT)[-_MOST_KNOTS:]

    def _take_fix(self, fix: Record) -> None:
        if not len(self._knots) or self._is_interrupted(self._kalman.state["time_s"]):
            self._knots = self._knots[:0]
            self._add_knot(np.zeros(3))
        knot, frame = self._knots[-1:], to_matrix(fix["ned_to_ecef"])
        for name in ("has_position", "has_velocity", "position_ecef_m"):
            knot[name] = fix[name]
        self._doubts = np.array(
            [frame @ fix[part]["covariance_ned"] @ frame.T for part in ("ranges", "rates")]
        )
        if fix["has_velocity"]:
            knot["velocity_ecef_m_s"] = fix["velocity_ecef_m_s"]
        else:
            self._doubts[1] = _UNKNOWN_M_S**2 * np.eye(3)
        unmodelled = _UNMODELLED_M_S**2 + self._accel.noise_density**2 * self._window_s / 2
        doubt = self._doubts[fix["has_velocity"]] + unmodelled * np.eye(3)
        knot["whitening"] = np.linalg.inv(np.linalg.cholesky(doubt))
        self._last_fix = knot.copy()

    def _hold(self, fix_doubt: float = 1.0) -> None:
        """Put the antenna on the last fix, carried on at its velocity."""
        kalman, fix = self._kalman, self._last_fix[0]
        time_s = float(kalman.state["time_s"])
        age_s = time_s - fix["time_s"] if fix["has_position"] else 0.0
        carried_m = min(age_s, _LONGEST_WITHOUT_FIX_S) * fix["velocity_ecef_m_s"]
        kalman.state["body_to_ecef"] = self._body_to_ecef
        arm, swing = point_offset(kalman.state, self._settings.gnss.lever_arm_m)
        position = subtract(fix["position_ecef_m"] + carried_m, arm)
        ecef = position, subtract(fix["velocity_ecef_m_s"], swing), self._body_to_ecef
        covariance = UNKNOWN_ANGLE_RAD**2 * np.eye(NAVIGATION_STATES)
        unseen = (_UNKNOWN_M_S * age_s) ** 2, _UNKNOWN_M_S**2 * (age_s > 0)
        for first, doubt, more in zip((POSITION, VELOCITY), self._doubts, unseen, strict=True):
            block = slice(first, first + 3)
            covariance[block, block] = fix_doubt**2 * doubt + more * np.eye(3)
        place(kalman, time_s, ecef, covariance)

    def _note_stillness(self) -> None:
        """Extend or end the still period by the time since the last attempt."""
        turn, self._turn = self._turn, np.zeros(4)
        recent = self._knots[self._knots["time_s"] > self._attempt_s]
        velocities_m_s = recent["velocity_ecef_m_s"][recent["has_velocity"]]
        if not turn[0] or not len(velocities_m_s):
            self._still = np.zeros(4)
            return
        rate_rad_s, still = turn[1:] / turn[0], self._still
        allowed_rad_s = _WOBBLE_RAD / turn[0] + 5 * self._gyro.noise_density / math.sqrt(turn[0])
        if (
            np.linalg.norm(velocities_m_s.mean(axis=0)) > MOVING_M_S
            or np.linalg.norm(rate_rad_s) > MOVING_RAD_S + 3 * self._gyro.bias
        ):
            self._still = np.zeros(4)
        elif still[0] and np.linalg.norm(rate_rad_s - still[1:] / still[0]) > allowed_rad_s:
            self._still = turn
        else:
            self._still = still + turn
        if self._still[0] > self._longest_still[0]:
            self._longest_still = self._still

    def _doubt_gyros(self) -> list[Event]:
        """A rate at rest that the assumed bias cannot explain is believed, and not shrunk."""
        kalman, duration_s, block = self._kalman, self._still[0], self._kalman.block("gyro_bias")
        if not self._settings.filter.adapt or duration_s < _CONVINCING_STILL_S:
            return []
        rate_rad_s = float(np.abs(self._still[1:]).max()) / duration_s
        known = kalman.covariance[0].diagonal()[block].max() + self._still_variance(duration_s)
        if rate_rad_s**2 < _LARGEST_BIAS_SIGMAS**2 * known:
            return []
        kalman.widen(block, rate_rad_s**2 * np.eye(3))
        kalman.state["sigma"][block] = np.hypot(kalman.state["sigma"][block], rate_rad_s)
        return [Event(float(kalman.state["time_s"]), "bias_above_assumed", "gyro")]

    def _still_variance(self, duration_s: float) -> float:
        """Of a gyro's mean rate at rest, about its turn-on bias."""
        variance = self._gyro.noise_density**2 / duration_s + (_WOBBLE_RAD / duration_s) ** 2
        return variance + (EARTH_RATE_RAD_S**2 + self._wander(self._gyro))

    def _prior(self) -> tuple[Floats, Floats]:
        """The biases that are still in the samples. Noise acts like one over the window."""
        variances = self._kalman.covariance[0].diagonal()[_BIASES] + np.repeat(
            [self._wander(self._gyro), self._wander(self._accel)], 3
        )
        means, duration_s = np.zeros(6), self._longest_still[0]
        if duration_s >= _SHORTEST_STILL_S:
            gain = variances[:3] / (variances[:3] + self._still_variance(duration_s))
            means[:3] = gain * self._longest_still[1:] / duration_s
            variances[:3] *= 1 - gain
        return means, np.sqrt(variances + 1e-20)

    def _wander(self, triad: TriadErrors) -> float:
        return triad.instability**2 + triad.noise_density**2 / self._window_s

    def _attempt(self) -> Match | None:
        fixes = np.flatnonzero(self._knots["has_position"])
        if len(fixes) < _FEWEST_FIXES:
            return None
        lever_arm_m = np.array(self._settings.gnss.lever_arm_m)
        matching = Matching(self._knots[fixes[0] :], lever_arm_m, self._prior())
        match = matching.best()
        self.heading_sigma_rad = min(self.heading_sigma_rad, float(match.heading_sigma_rad))
        good = match.heading_sigma_rad < GOOD_HEADING_RAD and matching.is_unrivalled(match)
        return match if good else None

    def _by_compass(self) -> Match | None:
        """For a vehicle that has stood for a while."""
        if self._still[0] < _PARKED_S or not self._settings.magnetometer:
            return None
        knots = self._knots[self._knots["time_s"] > self._attempt_s - _SHORTEST_STILL_S]
        force = knots["force_fixed_m_s"].sum(axis=0) @ knots["body_to_fixed"][-1]
        position_m = self._last_fix["position_ecef_m"][0]
        if not (found := self.compass.attitude(force, position_m)):
            return None
        biases, sigmas = self._prior()
        tilt_rad = math.hypot(sigmas[3:].max() / STANDARD_GRAVITY, _WOBBLE_RAD)
        # A filter finds from the fixes how the tilt goes with the accelerometers' biases.
        tilt_rad *= 3 if self._settings.solution in FILTERED else 1
        covariance = np.diag(np.r_[np.zeros(3), sigmas**2])
        frame = to_matrix(local_frame(position_m))
        variances = np.array([tilt_rad, tilt_rad, found[1]]) ** 2 / _UNLIKE_FIXES
        covariance[:3, :3] = frame * variances @ frame.T
        velocity = np.zeros(3), self._doubts[1]
        return Match(to_matrix(found[0]), biases, covariance, *velocity, found[1], 0.0)

    def _hand_over(self, match: Match) -> None:
        from scipy.spatial.transform import Rotation

        kalman = self._kalman
        kalman.correct(_BIASES, match.biases)
        kalman.feed_back()
        self._body_to_ecef = np.roll(Rotation.from_matrix(match.body_to_ecef).as_quat(), 1)
        if not self._last_fix["has_velocity"][0]:
            self._last_fix["velocity_ecef_m_s"] = match.velocity_ecef_m_s
            self._doubts[1] = match.velocity_covariance
        self._hold(FIX_DOUBT if self._settings.solution in FILTERED else 1.0)

        # A bias is known no worse than before; scaling keeps the covariance positive.
        before = kalman.covariance[0].diagonal()[_BIASES]
        scales = np.sqrt(np.r_[np.ones(3), np.minimum(before / match.covariance.diagonal()[3:], 1)])
        fitted = match.covariance * np.outer(scales, scales)
        fitted[:3, :3] *= _UNLIKE_FIXES
        kalman.start_afresh(slice(ATTITUDE, _BIASES.stop), fitted)


@kernel
def _is_wild(fix: Record, sights: Records) -> bool:
    square, freedom = chi_square(sights, fix.ranges, ZERO)
    return freedom > 0 and square > _WILD * largest_square(freedom)


def from_first_sample(table: Floats, measurements: list[Any]) -> tuple[float, list[Any]]:
    """When a navigator without a start begins, and the measurements from then on.

    That is with its first IMU sample. Until there is one, it begins anew with each measurement.
    """
    if len(table):
        start_s = table.item(0, TIME) - table.item(0, INTERVAL)
    else:
        start_s = float(max(measurement.time_s for measurement in measurements))
    # Written so that a NaN stays, to be refused.
    return start_s, [one for one in measurements if not one.time_s < start_s - SAME_TIME_S]
