"""The verdicts on the hybrid filter's innovations, and what is done about a fault.

The IMU monitor, the ``inertial`` detector and the sub-filter bank each raise alarms. The fault
hypotheses then say whether a satellite, a sensor or the receiver's clock is to blame.
"""

import math
from collections.abc import Sequence

import numpy as np

from gnssins.base.arrays import Record, Records
from gnssins.base.events import Event
from gnssins.base.stateful import Stateful
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.states import GYRO_BIAS
from gnssins.fusion.monitors.bank import Bank
from gnssins.fusion.monitors.hypotheses import RAMP, SENSOR_NAMES, Hypotheses, Match
from gnssins.fusion.monitors.imu import ImuMonitor
from gnssins.fusion.monitors.watch import watch_excluded
from gnssins.fusion.output import FAULT
from gnssins.fusion.settings import NavigatorSettings
from gnssins.gnss.satellites import satellite_number
from gnssins.integrity.detectors.exclusions import Exclusions
from gnssins.integrity.detectors.records import DETECTED, EXCLUDED, PASSED, UNAVAILABLE
from gnssins.integrity.detectors.screen import QUIET_S
from gnssins.integrity.detectors.whitened import whitened_threshold
from gnssins.integrity.settings import RaimSettings

# Leads in twice the log likelihood ratio. A protection level rests on the right satellite being
# excluded, and so does a failing IMU, so both ask for odds of 270,000 to 1.
_SURE_LEAD = 25.0
_NAMED_LEAD = 6.0  # sensors that are less far behind are named too
_DOUBTED_LEAD = 12.0  # and these are doubted too

_FAULT_DOUBT = 2.0  # the sigma given to a sensor's fault, over its estimated size
_FAULT_WANDER_S = 1000.0  # a faulty bias may change by its own size in this time
_REMEMBERED_S = 120.0  # a satellite that is gone can still be blamed, without a bank


class Monitors(Stateful):
    _state = ("_hypotheses", "_imu", "_exclusions", "_tracked", "_last_used_s", "_alarm_s")

    @staticmethod
    def are_needed(settings: NavigatorSettings) -> bool:
        inertial = settings.raim is not None and settings.raim.detector == "inertial"
        return inertial or settings.imu_monitor is not None or settings.protection is not None

    def __init__(self, settings: NavigatorSettings, kalman: Filter, bank: Bank | None) -> None:
        raim = self._raim = settings.raim or RaimSettings(detector="inertial")
        self._kalman, self._bank, self._rate_hz = kalman, bank, settings.gnss.rate_hz
        # Behind another detector, these tests stay silent until they find something.
        self._is_the_raim = raim.detector == "inertial" and bool(settings.raim or bank)
        self._tests_satellites = self._is_the_raim or bank is not None
        self._lead = max(raim.whitened.margin_sigma**2, _SURE_LEAD if bank else 0.0)

        # For the IMU monitor alone, only a fault in the Dopplers can pass for one of the IMU.
        window_epochs = raim.whitened.window_epochs if self._tests_satellites else 0
        in_doppler = raim.doppler or not self._tests_satellites
        self._hypotheses = Hypotheses(kalman, self._rate_hz, window_epochs, in_doppler)
        self._imu = ImuMonitor(settings.imu_monitor) if settings.imu_monitor else None
        self._exclusions = Exclusions(raim.restore_s)
        self._tracked = np.zeros(0, np.int64)
        self._last_used_s = np.zeros(0)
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

    def track(self, sights: Records) -> None:
        """Before an update: see that each satellite in it has its hypotheses and its sub-filter."""
        time_s, tracked = self._kalman.state["time_s"], self._tracked.tolist()
        used = sights["satellite"][sights["used"] != 0].tolist()
        if used == tracked:
            self._last_used_s[:] = time_s
            return
        seen_s = dict(zip(tracked, self._last_used_s.tolist(), strict=True))
        if new := [satellite for satellite in used if satellite not in seen_s]:
            self._hypotheses.add_satellites(new)
            if self._bank:
                self._bank.add(new)
        seen_s |= dict.fromkeys(used, time_s)
        for satellite in [key for key, at_s in seen_s.items() if time_s - at_s > _REMEMBERED_S]:
            seen_s[satellite] = time_s
            if not (self._bank and self._bank.has_influence(satellite)):
                del seen_s[satellite]
                self._forget(satellite)
        order = sorted(seen_s)
        self._tracked = np.array(order, np.int64)
        self._last_used_s = np.array([seen_s[satellite] for satellite in order], np.float64)

    def judge(self, time_s: float, rows: Records, status: Record) -> list[Event]:
        """After an update and before its feedback: test, repair the filter, and set the status."""
        events = []
        if len(self._exclusions):
            events += watch_excluded(time_s, rows, self._kalman, self._exclusions)
        if self._tests_satellites:
            events += self._judge_satellites(time_s, status)
        if self._imu and self._imu.add_epoch(time_s, rows, self._kalman.state):
            events += self._judge_imu(time_s, self._imu, status)
        self._hypotheses.end_epoch()
        if events and self._bank:
            self._bank.bound(status)
        return events

    def _judge_satellites(self, time_s: float, status: Record) -> list[Event]:
        first, _, onboard = self._hypotheses.leaders()
        count = max(len(self._tracked), 1) * self._hypotheses.per_satellite
        threshold = self._raim.whitened.threshold_sigma or whitened_threshold(
            self._raim.false_alarm_time_h, self._rate_hz, count
        )
        separated = self._bank is not None and self._bank.bound(status) > 1.0
        events = []
        if first > threshold**2 or (separated and first > _SURE_LEAD):
            if onboard > max(first + _DOUBTED_LEAD, threshold**2):
                events.append(self._doubt_the_sensors(time_s, status))
            elif first > onboard:
                if time_s - self._alarm_s > QUIET_S:
                    events.append(Event(time_s, "satellite_fault_detected"))
                self._alarm_s = time_s
                if match := self._culprit():
                    self._do_without(match.subject, match)
                    events.append(
                        self._exclusions.exclude(time_s, match.subject, match.kind == RAMP)
                    )

        if self._is_the_raim:
            # A lone satellite's fault cannot be told from one of the clock.
            status["raim"] = PASSED if status["satellites_used"] > 1 else UNAVAILABLE
            status["raim_statistic"], status["raim_threshold"] = math.sqrt(first), threshold
        if time_s - self._alarm_s <= QUIET_S:
            status["raim"] = DETECTED
        elif len(self._exclusions) and status["raim"] == PASSED:
            status["raim"] = EXCLUDED
        return events

    def _judge_imu(self, time_s: float, monitor: ImuMonitor, status: Record) -> list[Event]:
        status["imu_statistic"], status["imu_threshold"] = monitor.statistic, monitor.threshold
        if status["imu"] != FAULT:
            status["imu"] = PASSED if len(monitor.inputs) else UNAVAILABLE
        if monitor.statistic <= monitor.threshold:
            return []
        satellite, _, onboard = self._hypotheses.leaders()
        if satellite > max(onboard, _SURE_LEAD):
            return []  # a faulty Doppler explains it better
        return [self._doubt_the_sensors(time_s, status)]

    def _culprit(self) -> Match | None:
        """The satellite whose fault leads every other explanation by enough, if there is one."""
        first, second, onboard = self._hypotheses.leaders()
        isolated = first > max(second + self._lead, onboard + _SURE_LEAD)
        return self._hypotheses.matches(onboard=False)[0] if isolated else None

    def _do_without(self, satellite: int, match: Match | None) -> None:
        """Undo a satellite's influence. ``match`` is its fault, if that is known for sure."""
        kalman = self._kalman
        if self._bank:
            self._bank.continue_without(satellite, sure=match is not None)
        elif match:
            kalman.errors[0] += match.size * match.response
            kalman.covariance[0] += match.size_variance * np.outer(match.response, match.response)
        kept = self._tracked != satellite
        self._tracked, self._last_used_s = self._tracked[kept], self._last_used_s[kept]
        self._forget(satellite)
        self._restart()

    def _doubt_the_sensors(self, time_s: float, status: Record) -> Event:
        """Widen the covariance as if the likely faults had been allowed for from their onsets."""
        kalman, matches = self._kalman, self._hypotheses.matches(onboard=True)
        of_clock = bool(matches) and matches[0].subject >= kalman.state["clock"]
        names = []
        for match in matches:
            behind, of_imu = matches[0].square - match.square, match.subject < kalman.state["clock"]
            if behind <= _DOUBTED_LEAD:
                effect = _FAULT_DOUBT * match.size * match.response
                # The diagonal part allows for an onset or a shape other than the one matched.
                kalman.covariance += np.outer(effect, effect) + np.diag(effect**2) / 4
                if of_imu and not of_clock:
                    kalman.state["noise_density"][match.subject] += match.size**2 / _FAULT_WANDER_S
            if of_imu and behind <= _NAMED_LEAD:
                names.append(SENSOR_NAMES[match.subject - GYRO_BIAS])
        self._restart()
        if of_clock:
            return Event(time_s, "clock_jump")
        status["imu"] = FAULT
        return Event(time_s, "imu_fault_detected", " or ".join(names) or "all")

    def _forget(self, satellite: int) -> None:
        self._hypotheses.drop_satellite(satellite)
        if self._bank:
            self._bank.remove(satellite)

    def _restart(self) -> None:
        self._hypotheses.restart()
        self._alarm_s = -math.inf
        if self._imu:
            self._imu.restart()
