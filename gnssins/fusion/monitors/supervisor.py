"""The monitors at each epoch: test, decide, repair, and then say so in events and the status."""

import math
from collections.abc import Callable, Sequence

from gnssins.base.arrays import Record, Records
from gnssins.base.events import Event
from gnssins.base.stateful import Stateful
from gnssins.fusion.doubts import RANGE_NOISE, RATE_NOISE
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.kalman import RANGE, RATE
from gnssins.fusion.monitors.bank import Bank
from gnssins.fusion.monitors.deciding import (
    SURE_LEAD,
    Blame,
    Reception,
    blame_for_ranges,
    blame_for_velocity,
    explains_well,
    is_isolated,
    onboard_fault,
)
from gnssins.fusion.monitors.hypotheses import RAMP, Match
from gnssins.fusion.monitors.imu import ImuMonitor
from gnssins.fusion.monitors.repairing import do_without, doubt_onboard
from gnssins.fusion.monitors.testing import Tests
from gnssins.fusion.monitors.watch import watch_excluded
from gnssins.fusion.output import FAULT
from gnssins.fusion.settings import NavigatorSettings
from gnssins.gnss.satellites import satellite_number
from gnssins.integrity.detectors.exclusions import Exclusions
from gnssins.integrity.detectors.records import DETECTED, EXCLUDED, PASSED, UNAVAILABLE
from gnssins.integrity.detectors.screen import QUIET_S
from gnssins.integrity.settings import RaimSettings

_REPAIR_S = 30.0  # a repair that has not helped within this time will not help a second time


class Monitors(Stateful):
    _state = {
        "tests": "tests",
        "exclusions": "_exclusions",
        "alarm_s": "_alarm_s",
        "repaired_s": "_repaired_s",
    }

    @staticmethod
    def are_needed(settings: NavigatorSettings) -> bool:
        inertial = settings.raim is not None and settings.raim.detector == "inertial"
        return inertial or settings.imu_monitor is not None or settings.protection is not None

    def __init__(
        self,
        settings: NavigatorSettings,
        kalman: Filter,
        bank: Bank | None,
        doubt_clock: Callable[[float, float], None],
    ) -> None:
        """``doubt_clock`` takes the time and the size of what looks like a jump of the clock."""
        self._doubt_clock = doubt_clock
        raim = settings.raim or RaimSettings(detector="inertial")
        self._kalman, self._bank = kalman, bank
        # Behind another detector, these tests stay silent until they find something.
        self._is_the_raim = raim.detector == "inertial" and bool(settings.raim or bank)
        self._tests_satellites = self._is_the_raim or bank is not None
        self._lead = max(raim.whitened.margin_sigma**2, SURE_LEAD if bank else 0.0)
        self.tests = Tests(settings, raim, kalman, bank, self._tests_satellites)
        self._exclusions = Exclusions(raim.restore_s)
        self._alarm_s = self._repaired_s = -math.inf

    @property
    def are_suspended(self) -> bool:
        return self._exclusions.are_suspended

    def withhold(self, sights: Records) -> None:
        if len(self._exclusions):
            self._exclusions.withhold(sights)

    def follow_front_end(self, time_s: float, events: Sequence[Event]) -> list[Event]:
        """Act on RAIM's exclusions, which may be wrong, and on noise that it has measured."""
        answers = []
        for event in events:
            if event.event == "satellite_excluded" and event.subject != "baro":
                satellite = satellite_number(event.subject)
                match = self._culprit(self.tests.hypotheses.matches(onboard=False))
                self._do_without(satellite, match if match and match.subject == satellite else None)
                self._kalman.feed_back()
            elif event.event == "noise_above_assumed":
                answers += self._exclusions.pardon(time_s)
                self.restart()
        return answers

    def prepare(self, sights: Records, status: Record) -> None:
        """Before an update. The tests go by the measured noise, even if the filter may not."""
        self.tests.track(sights)
        ratios, doubts = self.tests.hypotheses.noise_ratios, status["doubts"]
        ratios[RANGE] = status["range_noise_ratio"] if doubts & RANGE_NOISE else 1.0
        ratios[RATE] = status["rate_noise_ratio"] if doubts & RATE_NOISE else 1.0

    def judge(
        self, time_s: float, rows: Records, status: Record, reception: Reception
    ) -> list[Event]:
        """After an update and before its feedback."""
        events, imu, hypotheses = [], self.tests.imu, self.tests.hypotheses
        if len(self._exclusions):
            events += watch_excluded(
                time_s, rows, self._kalman, self._exclusions, hypotheses.noise_ratios
            )
        if self._tests_satellites:
            events += self._judge_satellites(time_s, status, reception)
        if imu and imu.add_epoch(time_s, rows, self._kalman.state, hypotheses.noise_ratios[RATE]):
            events += self._judge_imu(time_s, imu, status, reception)
        hypotheses.end_epoch()
        if events and self._bank:
            self._bank.bound(status)
        return events

    def account_for(
        self, time_s: float, status: Record, reception: Reception
    ) -> list[Event] | None:
        """The filter keeps apart from the fix. ``None``, unless one fault explains that well."""
        hypotheses = self.tests.hypotheses
        first, _, onboard = hypotheses.leaders()
        if self._tests_satellites and first > max(onboard, SURE_LEAD):
            return [] if explains_well(hypotheses.matches(onboard=False)) else None
        if onboard > SURE_LEAD and time_s > self._repaired_s + _REPAIR_S:
            return self._blame_onboard(time_s, status, reception) or None
        return None

    def restart(self) -> None:
        """Forget all evidence."""
        self.tests.restart()
        self._alarm_s = -math.inf

    def _judge_satellites(self, time_s: float, status: Record, reception: Reception) -> list[Event]:
        leaders, threshold = self.tests.hypotheses.leaders(), self.tests.threshold
        separated = self._bank is not None and self._bank.bound(status) > 1.0
        blame, events = blame_for_ranges(leaders, threshold, separated), []
        if blame is Blame.ON_BOARD:
            events = self._blame_onboard(time_s, status, reception)
        elif blame is Blame.A_SATELLITE:
            events = self._blame_a_satellite(time_s, reception)
        if self.are_suspended and reception.is_troubled:
            self._exclusions.suspend(time_s)
        events += self._exclusions.resume(time_s)
        self._show_raim(time_s, status, math.sqrt(leaders.first), threshold)
        return events

    def _judge_imu(
        self, time_s: float, monitor: ImuMonitor, status: Record, reception: Reception
    ) -> list[Event]:
        status["imu_statistic"], status["imu_threshold"] = monitor.statistic, monitor.threshold
        if status["imu"] != FAULT:
            status["imu"] = PASSED if len(monitor.inputs) else UNAVAILABLE
        alarmed = monitor.statistic > monitor.threshold
        if alarmed and blame_for_velocity(self.tests.hypotheses.leaders()) is Blame.ON_BOARD:
            return self._blame_onboard(time_s, status, reception)
        return []

    def _show_raim(self, time_s: float, status: Record, statistic: float, threshold: float) -> None:
        if self._is_the_raim:
            # A lone satellite's fault cannot be told from one of the clock.
            testable = status["satellites_used"] > 1 and not self.are_suspended
            status["raim"] = PASSED if testable else UNAVAILABLE
            status["raim_statistic"], status["raim_threshold"] = statistic, threshold
        if time_s - self._alarm_s <= QUIET_S:
            status["raim"] = DETECTED
        elif len(self._exclusions) and status["raim"] == PASSED:
            status["raim"] = EXCLUDED

    def _blame_a_satellite(self, time_s: float, reception: Reception) -> list[Event]:
        matches, exclusions = self.tests.hypotheses.matches(onboard=False), self._exclusions
        match, believable = self._culprit(matches), explains_well(matches)
        if (
            not believable and reception.passes
        ):  # the trouble is the filter's, and so not for a monitor
            self.restart()
            return []
        is_new, self._alarm_s = time_s - self._alarm_s > QUIET_S, time_s
        exclusions.accuse(time_s, matches[0].subject, is_new)
        if not believable or exclusions.are_suspended or exclusions.are_too_many(time_s):
            self.restart()
            return exclusions.suspend(time_s)
        events = [Event(time_s, "satellite_fault_detected")] if is_new else []
        if match:
            self._do_without(match.subject, match)
            events.append(exclusions.exclude(time_s, match.subject, match.kind == RAMP))
        return events

    def _blame_onboard(self, time_s: float, status: Record, reception: Reception) -> list[Event]:
        matches, names = self.tests.hypotheses.matches(onboard=True), self._kalman.names
        self.restart()
        if reception.is_troubled or not explains_well(matches):
            return []
        fault = onboard_fault(matches, names)
        doubt_onboard(self._kalman, fault)
        self._repaired_s = time_s
        if fault.of_clock:
            of_offset = names[matches[0].subject] == "clock.offset"
            self._doubt_clock(time_s, matches[0].size if of_offset else 0.0)
            return []
        status["imu"] = FAULT
        return [Event(time_s, "imu_fault_detected", " or ".join(fault.sensors) or "all")]

    def _culprit(self, matches: Sequence[Match]) -> Match | None:
        isolated = is_isolated(self.tests.hypotheses.leaders(), self._lead)
        return matches[0] if isolated and explains_well(matches) else None

    def _do_without(self, satellite: int, match: Match | None) -> None:
        do_without(self._kalman, self._bank, satellite, match)
        self.tests.drop(satellite)
        self.restart()
