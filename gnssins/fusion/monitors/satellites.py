"""Faults of satellites and of constellations: detecting, excluding, and taking back."""

import math
from collections.abc import Sequence

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.events import Event
from gnssins.base.stateful import Stateful
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.members import whole_system
from gnssins.fusion.monitors.bank import Bank, SystemFault
from gnssins.fusion.monitors.deciding import (
    Reception,
    explains_well,
    faulty_system,
    is_isolated,
    may_be_a_system,
)
from gnssins.fusion.monitors.hypotheses import CODE_RAMP, RAMP, Match
from gnssins.fusion.monitors.repairing import undo
from gnssins.fusion.monitors.testing import Tests
from gnssins.fusion.monitors.watch import fits_again, watch_excluded
from gnssins.gnss.satellites import NUMBERS_PER_SYSTEM, SYSTEMS, satellite_number, system_index
from gnssins.integrity.detectors.exclusions import Exclusions
from gnssins.integrity.detectors.records import DETECTED, EXCLUDED, PASSED, UNAVAILABLE
from gnssins.integrity.detectors.screen import QUIET_S
from gnssins.integrity.settings import RaimSettings

_NO_SYSTEM = -1
_LEAD_UNDER_A_BANK = 12.0  # odds of 400 to 1: a wrong exclusion costs it availability, and no more


class SatelliteJudge(Stateful):
    """Under a bank, every exclusion is made here, and the front end's RAIM only advises.

    The supervisor saves ``alarm_s`` and the exclusions.
    """

    _state = {
        "system": "_system",
        "system_misfit_s": "_system_misfit_s",
    }

    def __init__(
        self,
        raim: RaimSettings,
        kalman: Filter,
        bank: Bank | None,
        tests: Tests,
        exclusions: Exclusions,
    ) -> None:
        self._raim, self._kalman, self._bank, self._tests = raim, kalman, bank, tests
        self._lead = max(raim.whitened.margin_sigma**2, _LEAD_UNDER_A_BANK if bank else 0.0)
        self._exclusions, self.alarm_s = exclusions, -math.inf
        self._system, self._system_misfit_s = _NO_SYSTEM, -math.inf  # the one that is excluded

    @property
    def withholds(self) -> bool:
        return bool(len(self._exclusions)) or self._system != _NO_SYSTEM

    def is_alarmed(self, time_s: float) -> bool:
        return time_s - self.alarm_s <= QUIET_S

    def withhold(self, sights: Records) -> None:
        self._exclusions.withhold(sights)
        if self._system != _NO_SYSTEM:
            numbers = sights["satellite"]
            sights["used"][(numbers > 0) & (system_index(numbers) == self._system)] = 0

    def restart(self) -> None:
        """Forget all evidence."""
        self._tests.restart()
        self.alarm_s = -math.inf

    def watch(self, time_s: float, rows: Records, noise_ratios: Floats) -> list[Event]:
        """Take back what has looked healthy for long enough."""
        events = watch_excluded(time_s, rows, self._kalman, self._exclusions, noise_ratios)
        if self._system != _NO_SYSTEM:
            if not fits_again(self._system, rows, self._kalman, noise_ratios):
                self._system_misfit_s = time_s
            elif time_s >= self._system_misfit_s + self._raim.restore_s:
                events += self._restore_system(time_s)
        return events

    def pardon(self, time_s: float) -> list[Event]:
        return self._exclusions.pardon(time_s) + self._restore_system(time_s)

    def alarm(self, time_s: float) -> list[Event]:
        is_new, self.alarm_s = not self.is_alarmed(time_s), time_s
        return [Event(time_s, "satellite_fault_detected")] if is_new else []

    def follow_exclusion(self, event: Event) -> None:
        """Take out what the filter has swallowed of a satellite that the front end has excluded."""
        satellite, match = satellite_number(event.subject), self._culprit(self._matches())
        self._do_without(satellite, match if match and match.subject == satellite else None)
        self._kalman.feed_back()

    def blame(self, time_s: float, reception: Reception) -> list[Event]:
        """The hypotheses have raised an alarm."""
        matches, exclusions, bank = self._matches(), self._exclusions, self._bank
        if bank and may_be_a_system(systems := bank.system_faults(), matches, bank.has_refuted):
            events = self.alarm(time_s)
            fault = faulty_system(systems, matches, bank.has_refuted)
            return events + self._exclude_system(time_s, fault) if fault else events
        believable = explains_well(matches)
        if not believable and bank and bank.has_refuted:  # the fault's shape is another
            return self.alarm(time_s)
        if not believable and reception.passes:  # the trouble is the filter's
            self.restart()
            return []
        if matches:
            exclusions.accuse(time_s, matches[0].subject, not self.is_alarmed(time_s))
        if not believable or exclusions.are_suspended or exclusions.are_too_many(time_s):
            self.restart()
            return exclusions.suspend(time_s)
        events, match = self.alarm(time_s), self._culprit(matches)
        if match:
            unit = "m/s" if match.kind in (RAMP, CODE_RAMP) else "m"
            events += self._exclude(time_s, match.subject, match, (float(match.size), unit))
        return events

    def take_advice(self, time_s: float, advice: Event) -> list[Event]:
        """The front end alone has found a fault, as it does one that the filter has swallowed."""
        satellite, exclusions = satellite_number(advice.subject), self._exclusions
        if exclusions.are_suspended or (self._bank and self._bank.has_refuted):
            return []
        exclusions.accuse(time_s, satellite, True)
        if exclusions.are_too_many(time_s):
            self.restart()
            return exclusions.suspend(time_s)
        return self._exclude(time_s, satellite, None, (advice.size, advice.size_unit))

    def show(self, time_s: float, status: Record, test: tuple[float, float] | None) -> None:
        """``test`` is a statistic and its threshold, unless the front end has shown its own."""
        if test:
            # A lone satellite's fault cannot be told from one of the clock.
            status["raim"] = PASSED if status["satellites_used"] > 1 else UNAVAILABLE
            status["raim_statistic"], status["raim_threshold"] = test
        if self._exclusions.are_suspended:
            status["raim"] = UNAVAILABLE
        elif self.is_alarmed(time_s):
            status["raim"] = DETECTED
        elif self.withholds and status["raim"] in (PASSED, DETECTED):
            status["raim"] = EXCLUDED

    def _matches(self) -> list[Match]:
        matches, bank = self._tests.hypotheses.matches(onboard=False), self._bank
        if bank and bank.has_refuted:
            return [match for match in matches if not bank.is_refuted(match.subject)]
        return matches

    def _culprit(self, matches: Sequence[Match]) -> Match | None:
        isolated = is_isolated(matches, self._tests.hypotheses.leaders().onboard, self._lead)
        return matches[0] if isolated and explains_well(matches) else None

    def _exclude(
        self,
        time_s: float,
        satellite: int,
        match: Match | None,
        size: tuple[float | None, str | None],
    ) -> list[Event]:
        events = self._undo_exclusions(time_s, satellite)
        self._do_without(satellite, match)
        in_rate = bool(match and match.kind == RAMP)
        return [self._exclusions.exclude(time_s, satellite, in_rate, size), *events]

    def _exclude_system(self, time_s: float, fault: SystemFault) -> list[Event]:
        assert self._bank
        omitted = whole_system(fault.system * NUMBERS_PER_SYSTEM)
        events = self._undo_exclusions(time_s, omitted) + self._restore_system(time_s)
        events += self._exclusions.explain(time_s)
        self._bank.continue_without(omitted)
        self._system, self._system_misfit_s = fault.system, time_s
        self.restart()
        name = SYSTEMS[fault.system]
        return [Event(time_s, "constellation_excluded", name, fault.distance_m, "m"), *events]

    def _undo_exclusions(self, time_s: float, omitted: int) -> list[Event]:
        """One fault that explains everything is likelier than two."""
        return self.pardon(time_s) if self._bank and self._bank.is_rival(omitted) else []

    def _restore_system(self, time_s: float) -> list[Event]:
        system, self._system = self._system, _NO_SYSTEM
        if system == _NO_SYSTEM:
            return []
        return [Event(time_s, "constellation_restored", SYSTEMS[system])]

    def _do_without(self, satellite: int, match: Match | None) -> None:
        if self._bank:
            self._bank.continue_without(satellite)
        elif match:
            undo(self._kalman, match)
        self._tests.drop(satellite)
        self.restart()
