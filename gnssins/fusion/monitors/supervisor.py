"""The monitors at each epoch: test, decide, repair, and then say so in events and the status."""

import math
from collections.abc import Sequence
from typing import Protocol

from gnssins.base.arrays import Record, Records
from gnssins.base.events import Event
from gnssins.base.stateful import Stateful
from gnssins.fusion.doubts import RANGE_NOISE, RATE_NOISE, SUSPECTS, UNEXPLAINED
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
    onboard_fault,
)
from gnssins.fusion.monitors.hypotheses import Match
from gnssins.fusion.monitors.repairing import doubt_onboard
from gnssins.fusion.monitors.satellites import SatelliteJudge
from gnssins.fusion.monitors.testing import Tests
from gnssins.fusion.output import FAULT, set_doubt
from gnssins.fusion.settings import NavigatorSettings
from gnssins.integrity.detectors.exclusions import Exclusions
from gnssins.integrity.detectors.records import PASSED, UNAVAILABLE
from gnssins.integrity.settings import RaimSettings

_REPAIR_S = 30.0  # a repair that has not helped within this time will not help a second time
_UNEXPLAINED_S = 20.0  # by which the sub-filters would be refuted again


class Host(Protocol):
    """What the monitors leave to the solution that they watch."""

    def doubt_clock(self, time_s: float, shift_m: float) -> None:
        """All ranges have moved alike."""

    def takes_for_spoofing(self, time_s: float, suspects: Sequence[Match]) -> bool:
        """The IMU looks faulty; with an IMU monitor, in one of these ways."""


class Monitors(Stateful):
    _state = {
        "tests": "tests",
        "exclusions": "_exclusions",
        "alarm_s": "_alarm_s",
        "satellites": "_judge",
        "repaired_s": "_repaired_s",
        "unexplained_s": "_unexplained_s",
    }

    @staticmethod
    def are_needed(settings: NavigatorSettings) -> bool:
        inertial = settings.raim is not None and settings.raim.detector == "inertial"
        return inertial or settings.imu_monitor is not None or settings.protection is not None

    def __init__(
        self, settings: NavigatorSettings, kalman: Filter, bank: Bank | None, host: Host
    ) -> None:
        raim = settings.raim or RaimSettings(detector="inertial")
        self._kalman, self._bank, self._host = kalman, bank, host
        # Behind another detector, these tests stay silent until they find something.
        self._is_the_raim = raim.detector == "inertial" and bool(settings.raim or bank)
        self._tests_satellites = self._is_the_raim or bank is not None
        self.tests = Tests(settings, raim, kalman, bank, self._tests_satellites)
        self._exclusions = Exclusions(raim.restore_s)
        self._judge = SatelliteJudge(raim, kalman, bank, self.tests, self._exclusions)
        self._repaired_s = self._unexplained_s = -math.inf
        self._advice: Event | None = None  # of the front end, within one epoch

    @property
    def are_suspended(self) -> bool:
        return self._exclusions.are_suspended

    @property
    def _alarm_s(self) -> float:
        return self._judge.alarm_s

    @_alarm_s.setter
    def _alarm_s(self, time_s: float) -> None:
        self._judge.alarm_s = time_s

    def withhold(self, sights: Records) -> None:
        if self._judge.withholds:
            self._judge.withhold(sights)

    def follow_front_end(self, time_s: float, events: Sequence[Event]) -> list[Event]:
        """Act on what RAIM has found, and on measured noise; return the events that stand."""
        standing = []
        for event in events:
            excludes = event.event == "satellite_excluded" and event.subject != "baro"
            if self._bank and event.event == "satellite_fault_detected":
                standing += [] if self.are_suspended else self._judge.alarm(time_s)
            elif self._bank and excludes:
                self._advice = event
            else:
                standing.append(event)
                if excludes:
                    self._judge.follow_exclusion(event)
                elif event.event == "noise_above_assumed":
                    standing += self._judge.pardon(time_s)
                    self.restart()
        return standing

    def prepare(self, sights: Records, rows: Records, status: Record) -> None:
        """Before an update. The tests go by the measured noise, even if the filter may not."""
        self.tests.track(sights)
        ratios, doubts = self.tests.hypotheses.noise_ratios, status["doubts"]
        ratios[RANGE] = status["range_noise_ratio"] if doubts & RANGE_NOISE else 1.0
        ratios[RATE] = status["rate_noise_ratio"] if doubts & RATE_NOISE else 1.0
        if self._bank:
            self._bank.prepare(rows)

    def judge(
        self, time_s: float, rows: Records, status: Record, reception: Reception
    ) -> list[Event]:
        """After an update and before its feedback."""
        events, hypotheses, bank = [], self.tests.hypotheses, self._bank
        if self._judge.withholds:
            events += self._judge.watch(time_s, rows, hypotheses.noise_ratios)
        if bank:
            self._test_members(time_s, bank, status, reception)
        if self._tests_satellites:
            events += self._judge_satellites(time_s, status, reception)
        if self.tests.test_imu(time_s, rows):
            events += self._judge_imu(time_s, status, reception)
        hypotheses.end_epoch()
        self._advice = None
        set_doubt(status, SUSPECTS, self._judge.is_alarmed(time_s))
        if bank and (events or bank.is_alarmed):
            bank.is_alarmed = self._judge.is_alarmed(time_s) or bank.has_refuted
            bank.bound(status)
        return events

    def blames_satellites(self, status: Record) -> bool:
        """Whether a fault of some satellites explains the innovations well."""
        if self._bank and self._bank.has_refuted:
            return True
        first, _, onboard = self.tests.hypotheses.leaders()
        leads = self._tests_satellites and first > max(onboard, SURE_LEAD)
        matches = self.tests.hypotheses.matches(onboard=False) if leads else []
        # With no epoch since the onset, any old bias of a satellite explains a lone baro reading.
        return explains_well(matches) and matches[0].onset_s < status["last_epoch_s"]

    def onboard_suspects(self) -> list[Match]:
        """The faults among which the IMU monitor is about to choose, if there are any."""
        matches = self.tests.hypotheses.matches(onboard=True) if self.tests.imu else []
        if not explains_well(matches) or matches[0].square < SURE_LEAD:
            return []
        return onboard_fault(matches, self._kalman.names).doubted

    def account_for(
        self, time_s: float, status: Record, reception: Reception
    ) -> list[Event] | None:
        """The filter keeps apart from the fix. ``None``, unless a fault on board explains that."""
        first, _, onboard = self.tests.hypotheses.leaders()
        likeliest = onboard > max(SURE_LEAD, first * self._tests_satellites)
        if likeliest and time_s > self._repaired_s + _REPAIR_S:
            return self._blame_onboard(time_s, status, reception) or None
        return None

    def restart(self) -> None:
        """Forget all evidence, as the cause was no satellite."""
        self._judge.restart()
        self._advice = None
        if self._bank:
            self._bank.acquit()

    def stand_by(self) -> None:
        """The solution has gone back to before false signals, which the bank has taken in."""
        if self._bank:
            self._bank.mark_rivals()
            self._bank.is_alarmed = False
        self._judge.restart()
        self._advice, self._unexplained_s = None, -math.inf

    def _test_members(
        self, time_s: float, bank: Bank, status: Record, reception: Reception
    ) -> None:
        # A solution that a fault has dragged far off spoils the linearization of every member.
        # Too few satellites do not show that again, so only a fix that tests itself ends the doubt.
        stands = time_s < self._unexplained_s + _UNEXPLAINED_S and not reception.vouches
        if not bank.test() or stands:
            self._unexplained_s = time_s
        set_doubt(status, UNEXPLAINED, time_s < self._unexplained_s + _UNEXPLAINED_S)
        if not self._judge.withholds and self._kalman.notes["rival"].any():
            bank.settle()
        bank.is_alarmed = self._judge.is_alarmed(time_s) or bank.has_refuted

    def _judge_satellites(self, time_s: float, status: Record, reception: Reception) -> list[Event]:
        leaders, threshold, judge = (
            self.tests.hypotheses.leaders(),
            self.tests.threshold,
            self._judge,
        )
        separated = self._bank is not None and (
            self._bank.bound(status) > 1.0 or self._bank.has_refuted
        )
        blame, events = blame_for_ranges(leaders, threshold, separated), []
        if blame is not Blame.NOBODY and self._bank and self._bank.has_refuted:
            blame = Blame.A_SATELLITE  # a fault on board would refute them all
        if blame is Blame.ON_BOARD:
            events = self._blame_onboard(time_s, status, reception)
        elif blame is Blame.A_SATELLITE:
            events = judge.blame(time_s, reception)
        elif self._advice:
            events = judge.take_advice(time_s, self._advice)
        if self.are_suspended and reception.is_troubled:
            self._exclusions.suspend(time_s)
        events += self._exclusions.resume(time_s)
        judge.show(
            time_s, status, (math.sqrt(leaders.first), threshold) if self._is_the_raim else None
        )
        return events

    def _judge_imu(self, time_s: float, status: Record, reception: Reception) -> list[Event]:
        monitor = self.tests.imu
        assert monitor
        status["imu_statistic"], status["imu_threshold"] = monitor.statistic, monitor.threshold
        if status["imu"] != FAULT:
            status["imu"] = PASSED if monitor.has_tested else UNAVAILABLE
        alarmed = monitor.statistic > monitor.threshold
        if alarmed and blame_for_velocity(self.tests.hypotheses.leaders()) is Blame.ON_BOARD:
            return self._blame_onboard(time_s, status, reception)
        return []

    def _blame_onboard(self, time_s: float, status: Record, reception: Reception) -> list[Event]:
        matches, names = self.tests.hypotheses.matches(onboard=True), self._kalman.names
        self._judge.restart()
        if reception.is_troubled or not explains_well(matches):
            return []
        fault = onboard_fault(matches, names)
        self.restart()
        suspects = fault.doubted if self.tests.imu else []
        if not fault.of_clock and self._host.takes_for_spoofing(time_s, suspects):
            return []
        doubt_onboard(self._kalman, fault)
        self._repaired_s = time_s
        if reception.vouches:
            self._unexplained_s = -math.inf
        if fault.of_clock:
            of_offset = names[matches[0].subject] == "clock.offset"
            self._host.doubt_clock(time_s, matches[0].size if of_offset else 0.0)
            return []
        status["imu"] = FAULT
        return [
            Event(time_s, "imu_fault_detected", " or ".join(fault.sensors) or "all", *fault.size)
        ]
