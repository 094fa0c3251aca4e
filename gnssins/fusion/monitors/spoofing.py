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
from gnssins.gnss.adjustment import largest_square
from gnssins.ins.samples import SAME_TIME_S
from gnssins.integrity.detectors.records import PASSED, UNAVAILABLE
from gnssins.integrity.settings import SpoofingSettings, stagger_s

_AGREEING_SQUARE = 21.0  # of three degrees: true signals pass it once in ten thousand trials
_SOFT_SIGMAS = 30.0  # of a gyro's assumed bias; the paper's faults are 7 to 15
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
    }

    def __init__(self, kalman: Filter, settings: SpoofingSettings, rate_hz: float) -> None:
        self._kalman, self._settings, self._stagger_s = kalman, settings, stagger_s(settings)
        self._kept_s, self._epoch_s = settings.window_s + self._stagger_s, 1 / rate_hz
        tests = settings.false_alarm_time_h * HOUR * rate_hz * self._kept_s / self._stagger_s
        self.threshold = _chi_square_of_three(1 / max(TRIADS * tests, 100.0))
        self.is_refusing = False
        self._branch_s = self._imu_doubted_s = -math.inf
        self._agreed_s = 0.0  # for how long the signals on trial have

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
        if not status["satellites_used"]:
            status["spoofing"] = UNAVAILABLE
            return False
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
        clean = int(np.append(turns_rad[:-1] < LARGEST_TILT_RAD, True).argmax())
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
            for name, sigma in _CLOCK_DOUBTS.items():
                index = kalman.index(name)
                kalman.widen(slice(index, index + 1), np.array([[sigma**2]]), [trial])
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
        self._agreed_s = float(agrees) * (self._agreed_s + self._epoch_s)
        status["spoofing_statistic"] = square**0.5
        if self._agreed_s < self._settings.restore_s:
            return []
        self._drop(np.flatnonzero(roles))
        kalman.notes["until_s"][self._coasting()] = time_s + self._settings.window_s
        self.is_refusing, self._branch_s, status["spoofing"] = False, -math.inf, PASSED
        return [Event(time_s, "spoofing_ended")]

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
