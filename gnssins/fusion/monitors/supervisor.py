"""The monitors at each epoch: test, decide, repair, and then say so in events and the status."""

import math
from collections.abc import Sequence

from gnssins.base.arrays import Record, Records
from gnssins.base.events import Event
from gnssins.base.stateful import Stateful
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.monitors.bank import Bank
from gnssins.fusion.monitors.deciding import (
    SURE_LEAD,
    Blame,
    blame_for_ranges,
    blame_for_velocity,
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


class Monitors(Stateful):
    _state = {"tests": "tests", "exclusions": "_exclusions", "alarm_s": "_alarm_s"}

    @staticmethod
    def are_needed(settings: NavigatorSettings) -> bool:
        inertial = settings.raim is not None and settings.raim.detector == "inertial"
        return inertial or settings.imu_monitor is not None or settings.protection is not None

    def __init__(self, settings: NavigatorSettings, kalman: Filter, bank: Bank | None) -> None:
        raim = settings.raim or RaimSettings(detector="inertial")
        self._kalman, self._bank = kalman, bank
        # Behind another detector, these tests stay silent until they find something.
        self._is_the_raim = raim.detector == "inertial" and bool(settings.raim or bank)
        self._tests_satellites = self._is_the_raim or bank is not None
        self._lead = max(raim.whitened.margin_sigma**2, SURE_LEAD if bank else 0.0)
        self.tests = Tests(settings, raim, kalman, bank, self._tests_satellites)
        self._exclusions = Exclusions(raim.restore_s)
        self._alarm_s = -math.inf

    def withhold(self, sights: Records) -> None:
        if len(self._exclusions):
            self._exclusions.withhold(sights)

    def follow_raim(self, events: Sequence[Event]) -> None:
        """Act on the satellites that the front end has excluded, which it may have done wrongly."""
        for event in events:
            if event.event == "satellite_excluded" and event.subject != "baro":
                satellite = satellite_number(event.subject)
                match = self._culprit()
                self._do_without(satellite, match if match and match.subject == satellite else None)
                self._kalman.feed_back()

    def judge(self, time_s: float, rows: Records, status: Record) -> list[Event]:
        """After an update and before its feedback."""
        events, imu = [], self.tests.imu
        if len(self._exclusions):
            events += watch_excluded(time_s, rows, self._kalman, self._exclusions)
        if self._tests_satellites:
            events += self._judge_satellites(time_s, status)
        if imu and imu.add_epoch(time_s, rows, self._kalman.state):
            events += self._judge_imu(time_s, imu, status)
        self.tests.hypotheses.end_epoch()
        if events and self._bank:
            self._bank.bound(status)
        return events

    def _judge_satellites(self, time_s: float, status: Record) -> list[Event]:
        leaders, threshold = self.tests.hypotheses.leaders(), self.tests.threshold
        separated = self._bank is not None and self._bank.bound(status) > 1.0
        blame, events = blame_for_ranges(leaders, threshold, separated), []
        if blame is Blame.ON_BOARD:
            events = self._blame_onboard(time_s, status)
        elif blame is Blame.A_SATELLITE:
            events = self._blame_a_satellite(time_s)
        self._show_raim(time_s, status, math.sqrt(leaders.first), threshold)
        return events

    def _judge_imu(self, time_s: float, monitor: ImuMonitor, status: Record) -> list[Event]:
        status["imu_statistic"], status["imu_threshold"] = monitor.statistic, monitor.threshold
        if status["imu"] != FAULT:
            status["imu"] = PASSED if len(monitor.inputs) else UNAVAILABLE
        alarmed = monitor.statistic > monitor.threshold
        if alarmed and blame_for_velocity(self.tests.hypotheses.leaders()) is Blame.ON_BOARD:
            return self._blame_onboard(time_s, status)
        return []

    def _show_raim(self, time_s: float, status: Record, statistic: float, threshold: float) -> None:
        if self._is_the_raim:
            # A lone satellite's fault cannot be told from one of the clock.
            status["raim"] = PASSED if status["satellites_used"] > 1 else UNAVAILABLE
            status["raim_statistic"], status["raim_threshold"] = statistic, threshold
        if time_s - self._alarm_s <= QUIET_S:
            status["raim"] = DETECTED
        elif len(self._exclusions) and status["raim"] == PASSED:
            status["raim"] = EXCLUDED

    def _blame_a_satellite(self, time_s: float) -> list[Event]:
        events = (
            [Event(time_s, "satellite_fault_detected")] if time_s - self._alarm_s > QUIET_S else []
        )
        self._alarm_s = time_s
        if match := self._culprit():
            self._do_without(match.subject, match)
            events.append(self._exclusions.exclude(time_s, match.subject, match.kind == RAMP))
        return events

    def _blame_onboard(self, time_s: float, status: Record) -> list[Event]:
        fault = onboard_fault(self.tests.hypotheses.matches(onboard=True), self._kalman.names)
        doubt_onboard(self._kalman, fault)
        self._restart()
        if fault.of_clock:
            return [Event(time_s, "clock_jump")]
        status["imu"] = FAULT
        return [Event(time_s, "imu_fault_detected", " or ".join(fault.sensors) or "all")]

    def _culprit(self) -> Match | None:
        hypotheses = self.tests.hypotheses
        isolated = is_isolated(hypotheses.leaders(), self._lead)
        return hypotheses.matches(onboard=False)[0] if isolated else None

    def _do_without(self, satellite: int, match: Match | None) -> None:
        do_without(self._kalman, self._bank, satellite, match)
        self.tests.drop(satellite)
        self._restart()

    def _restart(self) -> None:
        self.tests.restart()
        self._alarm_s = -math.inf
