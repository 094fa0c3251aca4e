"""Watching for false signals with sub-filters that coast from staggered past times."""

import math

import numpy as np

from gnssins.base.arrays import Ints, Record, Records
from gnssins.base.events import Event
from gnssins.base.stateful import Stateful
from gnssins.base.units import HOUR
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.members import EVERY_SYSTEM, ON_TRIAL, WITNESS
from gnssins.fusion.monitors.hypotheses import Match
from gnssins.fusion.monitors.repairing import LARGEST_TILT_RAD
from gnssins.fusion.monitors.separations import TRIADS, separation_square
from gnssins.fusion.output import FAULT, REFUSING
from gnssins.geo.earth import local_frame
from gnssins.geo.rotations import to_matrix
from gnssins.gnss.adjustment import largest_square
from gnssins.ins.samples import SAME_TIME_S
from gnssins.integrity.detectors.records import PASSED, UNAVAILABLE
from gnssins.integrity.settings import SpoofingSettings, stagger_s

_AGREEING_SQUARE = 21.0  # of three degrees: true signals pass it once in ten thousand trials
_SOFT_SIGMAS = 30.0  # of a gyro's assumed bias; the paper's faults are 7 to 15
_STREET_S = 20.0  # longer than a spoofer takes to capture every channel, or RAIM to exclude
_REACH_M = 3000.0  # of the sigma of a sub-filter to go back to
_BARO_DRIFT_M_S, _BARO_MARGIN = 1.0, 10.0
_CLOCK_DOUBTS = {"clock.offset": 3e5, "clock.drift": 1e3}  # it may have jumped meanwhile


class SpoofingGuard(Stateful):
    """Attributes:
    is_refusing: Whether the navigation filter does without the satellites.
    """

    _state = {
        "refusing": "is_refusing",
        "branch_s": "_branch_s",
        "imu_doubted_s": "_imu_doubted_s",
        "agreed_s": "_agreed_s",
        "epoch_time_s": "_epoch_time_s",
        "misfit_s": "_misfit_s",
    }

    def __init__(self, kalman: Filter, settings: SpoofingSettings, rate_hz: float) -> None:
        self._kalman, self._settings, self._stagger_s = kalman, settings, stagger_s(settings)
        self._kept_s, self._epoch_s = settings.window_s + self._stagger_s, 1 / rate_hz
        tests = settings.false_alarm_time_h * HOUR * rate_hz * self._kept_s / self._stagger_s
        self.threshold = _chi_square_of_three(1 / max(TRIADS * tests, 100.0))
        self.is_refusing = False
        self._branch_s = self._imu_doubted_s = -math.inf
        self._agreed_s = 0.0  # for how long the signals on trial have
        self._epoch_time_s, self._step_s = -math.inf, 0.0
        self._misfit_s = 0.0  # for how long the signals have lately not fitted each other

    def listen(self, time_s: float, misfits: bool) -> None:
        """At each epoch."""
        self._step_s = min(time_s - self._epoch_time_s, self._epoch_s)
        self._epoch_time_s, fading = time_s, math.exp(-self._step_s / self._kept_s)
        self._misfit_s = fading * self._misfit_s + misfits * self._step_s

    @property
    def is_in_a_street(self) -> bool:
        """There the filter leaves its sub-filters with no spoofer's help."""
        return self._misfit_s > _STREET_S

    def note_restart(self) -> None:
        self._kalman.notes["spoilt"][self._coasting()] = 1

    def doubt_imu(self, time_s: float) -> None:
        """Some of its data are known to be wrong or missing."""
        self._imu_doubted_s = time_s

    def trusts_imu(self, time_s: float, status: Record) -> bool:
        return status["imu"] != FAULT and time_s > self._imu_doubted_s + self._kept_s

    def is_soft_gyro_fault(self, match: Match) -> bool:
        """The one fault of the IMU that is likelier than a spoofer who does the same."""
        of_gyro = self._kalman.names[match.subject].startswith("gyro")
        return (
            of_gyro and abs(match.size) < _SOFT_SIGMAS * self._kalman.state["sigma"][match.subject]
        )

    def branch(self, time_s: float) -> None:
        """Before an update: start a sub-filter if it is time, and end those that have served."""
        if time_s < self._branch_s + self._stagger_s - SAME_TIME_S:
            return
        kalman, self._branch_s = self._kalman, time_s
        kalman.add_members([EVERY_SYSTEM])
        kalman.notes[-1]["since_s"] = kalman.notes[-1]["until_s"] = time_s
        # One is left that began before the window did, however the epochs fall.
        coasting, notes = self._coasting(), kalman.notes
        begun_s = notes["since_s"][coasting]
        served = np.r_[begun_s[1:] < time_s - self._settings.window_s + SAME_TIME_S, False]
        self._drop(coasting[served & (notes["until_s"][coasting] < time_s + SAME_TIME_S)])

    def has_separated(self, status: Record) -> bool:
        """After an update: whether the filter has left any of those that coast."""
        if not status["innovation_count"] or self.is_in_a_street:
            status["spoofing"] = UNAVAILABLE
            return False
        square = max(map(self._separation, self._coasting().tolist()))
        if square > self.threshold and "baro.error" in self._kalman:
            for member in self._coasting().tolist():
                self._excuse_the_baro(member)
            square = max(map(self._separation, self._coasting().tolist()))
        status["spoofing"], status["spoofing_statistic"] = PASSED, square**0.5
        status["spoofing_threshold"] = self.threshold**0.5
        return square > self.threshold

    def refuse(self, time_s: float, status: Record, has_jumped: bool) -> None:
        """Go back to the oldest sub-filter that is still within reach of the linear model.

        Its sigma may be so wide that the false signals agree with it. So if they came suddenly,
        the youngest is kept for a window as a witness against them.
        """
        kalman, coasting = self._kalman, self._coasting()
        is_sudden = has_jumped or self._separation(coasting[-1]) > self.threshold
        turns_rad = np.linalg.norm(kalman.errors[coasting, kalman.block("attitude")], axis=1)
        spreads_m2 = kalman.covariance[coasting, :3, :3].trace(axis1=1, axis2=2)
        near = (turns_rad < LARGEST_TILT_RAD) & (spreads_m2 < max(_REACH_M**2, 4 * spreads_m2[-1]))
        clean = int(np.append(near[:-1], True).argmax())
        kalman.go_on_from(int(coasting[clean]), [0])
        status["last_aiding_s"] = kalman.notes[coasting[clean]]["since_s"]
        if is_sudden and clean < len(coasting) - 1:
            witness, coasting = kalman.notes[coasting[-1]], coasting[:-1]
            witness["role"], witness["until_s"] = WITNESS, time_s + self._settings.window_s
        self._drop(coasting[clean + 1 :])
        kalman.feed_back()
        kalman.add_members([EVERY_SYSTEM])
        kalman.notes[-1]["since_s"], kalman.notes[-1]["role"] = time_s, ON_TRIAL
        self.is_refusing, self._agreed_s, status["spoofing"] = True, 0.0, REFUSING

    def try_signals(self, time_s: float, rows: Records, status: Record) -> list[Event]:
        """Give the rows to a sub-filter of their own, and take the signals back if it stays near.

        That tells more than each fix would: a pull shows in its tilt before it does in its place.
        """
        kalman, roles = self._kalman, self._kalman.notes["role"]
        trial = roles.tolist().index(ON_TRIAL)
        if not rows["used"].any():
            return []
        if not self._agreed_s:
            kalman.go_on_from(0, [trial])
            for name in filter(kalman.__contains__, _CLOCK_DOUBTS):
                index, variance = kalman.index(name), _CLOCK_DOUBTS[name] ** 2
                kalman.widen(slice(index, index + 1), np.array([[variance]]), [trial])
        kalman.try_out(rows, trial)
        square, note = (
            separation_square(kalman.errors, kalman.covariance, 0, trial),
            kalman.notes[trial],
        )
        for witness in np.flatnonzero((roles == WITNESS) & (kalman.notes["until_s"] > time_s)):
            apart_m = kalman.errors[witness, :3] - kalman.errors[trial, :3]
            spread_m2 = kalman.covariance[[witness, trial], :3, :3].sum(axis=0)
            square = max(square, apart_m @ np.linalg.solve(spread_m2, apart_m))
        agrees = square < _AGREEING_SQUARE and note["square"] < 2 * largest_square(note["rows"])
        self._agreed_s = float(agrees) * (self._agreed_s + self._step_s)
        status["spoofing_statistic"], status["spoofing_threshold"] = (
            square**0.5,
            _AGREEING_SQUARE**0.5,
        )
        if self._agreed_s < self._settings.restore_s:
            return []
        self._drop(np.flatnonzero(roles))
        kalman.notes["until_s"][self._coasting()] = time_s + self._settings.window_s
        self.is_refusing, self._branch_s, status["spoofing"] = False, -math.inf, PASSED
        return [Event(time_s, "spoofing_ended")]

    def _excuse_the_baro(self, member: int) -> None:
        """A sub-filter that has left only in height, and slowly, may have followed a bad baro."""
        kalman, baro = self._kalman, self._kalman.index("baro.error")
        apart, wide = kalman.errors[member] - kalman.errors[0], kalman.covariance[member]
        frame = to_matrix(local_frame(kalman.state["position_ecef_m"]))
        if abs(apart[kalman.block("velocity")] @ frame[:, 2]) > _BARO_DRIFT_M_S:
            return
        level, vertical = frame[:, :2], np.outer(frame[:, 2], frame[:, 2])
        doubt = np.zeros_like(wide)
        for block in map(kalman.block, ("position", "velocity")):
            shift, spread = apart[block] @ level, level.T @ wide[block, block] @ level
            if shift @ np.linalg.solve(spread, shift) > _AGREEING_SQUARE:
                return
            doubt[block, block] = (apart[block] @ frame[:, 2]) ** 2 * vertical
        doubt[baro, baro] = _BARO_MARGIN**2 * doubt[:3, :3].trace()
        biases = kalman.block("accel_bias")
        doubt[biases, biases] = np.diag(apart[biases] ** 2)
        kalman.widen(slice(0, len(doubt)), doubt, [member])

    def _coasting(self) -> Ints:
        """The oldest first."""
        kalman = self._kalman
        return np.flatnonzero((kalman.omitted == EVERY_SYSTEM) & (kalman.notes["role"] == 0))

    def _separation(self, member: int) -> float:
        return separation_square(self._kalman.errors, self._kalman.covariance, int(member), 0)

    def _drop(self, members: Ints) -> None:
        if len(members):
            self._kalman.keep_members(np.delete(range(len(self._kalman.omitted)), members).tolist())


def _chi_square_of_three(probability: float) -> float:
    """From the tail's asymptote, ``sqrt(2 x / pi) exp(-x / 2) (1 + 1 / x)``."""
    square = 10.0
    for _ in range(8):
        square = 2 * math.log(math.sqrt(2 * square / math.pi) * (1 + 1 / square) / probability)
    return square
