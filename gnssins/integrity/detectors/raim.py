"""The front end that keeps faulty satellites from the navigator."""

import math
from collections.abc import Sequence

import numpy as np

from gnssins.base.arrays import Ints, Records
from gnssins.base.errors import MeasurementError
from gnssins.base.events import Event
from gnssins.base.stateful import Stateful
from gnssins.gnss.satellites import MAX_SATELLITES
from gnssins.gnss.settings import GnssErrors
from gnssins.gnss.sight import BARO
from gnssins.integrity.detectors.exclusions import Exclusions, subject_name
from gnssins.integrity.detectors.records import (
    MONITOR,
    NOBODY,
    RANGE_THRESHOLD,
    SCRATCH,
    STATUS_NAMES,
    TRACK,
    UNAVAILABLE,
    WHITENED,
)
from gnssins.integrity.detectors.screen import ISOLATED, NEW_DETECTION, REALIGN, WATCH, screen_epoch
from gnssins.integrity.detectors.tuning import BaroModel, tune
from gnssins.integrity.settings import RaimSettings

_LONGEST_COAST_S = 60.0


class Raim(Stateful):
    """Detects, isolates, excludes and restores satellites, from the receiver's data alone.

    Args:
        settings: With their thresholds: see ``resolve_raim``.
        gnss: The errors that the navigator assumes, and the rate of the epochs.
        baro: The altimeter's noise, correlated error and time constant, for ``settings.baro``.
    """

    _state = {
        "monitor": "monitor",
        "tracks": "_tracks",
        "memory": "_memory",
        "explained": "_explained",
        "exclusions": "exclusions",
        "detected_s": "_detected_s",
        "alarmed": "_alarmed",
    }

    def __init__(
        self, settings: RaimSettings, gnss: GnssErrors, baro: BaroModel | None = None
    ) -> None:
        self._tuning = tune(settings, gnss, baro)
        self.exclusions = Exclusions(settings.restore_s)
        self.monitor: Records = np.zeros(1, MONITOR)
        self.monitor["status"] = UNAVAILABLE
        self.monitor["threshold"] = self._tuning.thresholds[RANGE_THRESHOLD, 2]
        self._alarmed, self._detected_s = False, math.inf
        # One row for each sight of the last epoch.
        self._tracks: Records = np.zeros(0, TRACK)
        self._memory = np.zeros((0, self._tuning.memory_epochs))
        self._explained = np.zeros((0, 0))
        self._scratch: Records = np.zeros(0, SCRATCH)
        self._work = np.zeros((3, 0, 0))

    @property
    def status(self) -> str:
        """``passed``, ``detected``, ``excluded`` (the rest passed) or ``unavailable``."""
        return STATUS_NAMES[self.monitor["status"][0]]

    @property
    def fault_m(self) -> float:
        """The range error of the likeliest culprit at the last alarm; 0 before the first."""
        return float(self.monitor["fault_m"][0])

    def screen(self, time_s: float, sights: Records) -> Sequence[Event]:
        """Test a contiguous ``SIGHT`` array, and clear ``used`` for what must not be used."""
        if self.exclusions.are_suspended:
            return self._look_on(time_s, sights)
        offered = sights["used"].tobytes()
        todo = self._test(time_s, sights)
        if not todo and not self._alarmed:
            return ()
        events = []
        while True:
            if todo & NEW_DETECTION:
                self._detected_s, self._alarmed = time_s, True
                events.append(Event(time_s, "satellite_fault_detected"))
            if self._is_unbelievable(time_s, bool(todo & NEW_DETECTION)):
                sights["used"] = np.frombuffer(offered, np.int64)
                return events + self._stand_down(self.exclusions.suspend(time_s))
            if not todo & ISOLATED:
                break
            events.append(self._exclude_candidate(time_s))
            todo = self._test(time_s, sights)
        self._alarmed = self.status == "detected"
        if self._alarmed and time_s > self._detected_s + _LONGEST_COAST_S:
            self._drop_only_suspects(sights, np.frombuffer(offered, np.int64))
        if todo & WATCH:
            events += self._watch(time_s)
        return events

    def advise(self, time_s: float, sights: Records) -> list[Event]:
        """Like ``screen``, but the verdict on a satellite is only told, and is the caller's."""
        offered, events = sights["used"].copy(), []
        todo = self._test(time_s, sights)
        if todo & NEW_DETECTION:
            events.append(Event(time_s, "satellite_fault_detected"))
        if todo & ISOLATED:
            satellite = int(self._tracks["satellite"][self.monitor["candidate"][0]])
            if satellite == BARO:
                events.append(self._exclude_candidate(time_s))
            else:
                self.monitor["restart"] = 1
                events.append(
                    Event(time_s, "satellite_excluded", subject_name(satellite), *self._size())
                )
        sights["used"] = offered
        self.exclusions.withhold(sights)
        return events + self._watch(time_s) if todo & WATCH else events

    def _size(self) -> tuple[float | None, str | None]:
        return (None, None) if self.monitor["rate_fault"][0] else (self.fault_m, "m")

    def start_again(self, time_s: float) -> list[Event]:
        """Forget all evidence and all verdicts, as the assumed noise has turned out wrong."""
        return self._stand_down(self.exclusions.pardon(time_s))

    def _is_unbelievable(self, time_s: float, is_new: bool) -> bool:
        """Whether the ranges are worse than assumed, rather than one more of them faulty."""
        monitor = self.monitor[0]
        if monitor["candidate"] == NOBODY:
            return False
        self.exclusions.accuse(time_s, int(self._tracks["satellite"][monitor["candidate"]]), is_new)
        return self.exclusions.are_too_many(time_s) or bool(monitor["unexplained"])

    def _stand_down(self, events: list[Event]) -> list[Event]:
        self._tracks["excluded"], self._alarmed = 0, False
        self.monitor["restart"], self.monitor["status"] = 1, UNAVAILABLE
        return events

    def _look_on(self, time_s: float, sights: Records) -> list[Event]:
        """Test a copy, only to see when the alarms cease."""
        if self._test(time_s, sights.copy()) & (NEW_DETECTION | ISOLATED):
            return self._stand_down(self.exclusions.suspend(time_s))
        self.monitor["status"] = UNAVAILABLE
        return self.exclusions.resume(time_s)

    def _drop_only_suspects(self, sights: Records, offered: Ints) -> None:
        """Coasting is for a fault that is soon isolated. It must not go on for ever."""
        cleared = offered * (self._tracks["suspect"] == 0) * (self._tracks["excluded"] == 0)
        sights["used"] = cleared

    def _test(self, time_s: float, sights: Records) -> int:
        parameters, thresholds, trace, _ = self._tuning
        todo = screen_epoch(
            float(time_s),
            sights,
            self._tracks,
            self._scratch,
            self._memory,
            self._explained,
            self.monitor,
            parameters,
            thresholds,
            trace,
            self._work,
        )
        if todo != REALIGN:
            return todo
        self._realign(sights["satellite"].tolist())
        return self._test(time_s, sights)

    def _realign(self, satellites: list[int]) -> None:
        """Give each sight its row: the satellite's own from the last epoch, or an empty one."""
        count = len(satellites)
        if count > MAX_SATELLITES + 1:
            raise MeasurementError(f"an epoch holds up to {MAX_SATELLITES} satellites, not {count}")
        rows = {number: row for row, number in enumerate(self._tracks["satellite"].tolist())}
        new = np.array([row for row, number in enumerate(satellites) if number in rows], int)
        old = np.array([rows[number] for number in satellites if number in rows], int)
        tracks = np.zeros(count, TRACK)
        tracks[new] = self._tracks[old]
        tracks["satellite"] = satellites
        excluded = set(self.exclusions)
        tracks["excluded"] = [number in excluded for number in satellites]
        if tracks["suspect"].sum() < self._tracks["suspect"].sum():
            self.monitor["restart"] = 1
        memory = np.zeros((count, self._tuning.memory_epochs))
        memory[new] = self._memory[old]
        self._tracks, self._memory = tracks, memory
        if self._tuning.parameters["detector"][0] == WHITENED:
            explained = np.zeros((count, count))
            explained[new[:, None], new] = self._explained[old[:, None], old]
            self._explained = explained
        self._restored()

    def _exclude_candidate(self, time_s: float) -> Event:
        track = self._tracks[self.monitor["candidate"][0]]
        track["excluded"] = self.monitor["restart"] = 1
        rate_fault = bool(self.monitor["rate_fault"][0])
        return self.exclusions.exclude(time_s, int(track["satellite"]), rate_fault, self._size())

    def _watch(self, time_s: float) -> list[Event]:
        events = []
        for row in self._tracks["excluded"].nonzero()[0]:
            track, now = self._tracks[row], self._scratch[row]
            looks = now["watch_range"], now["watch_rate"], now["watch_sigma_m"]
            if event := self.exclusions.watch(time_s, int(track["satellite"]), *map(float, looks)):
                track["excluded"] = 0
                events.append(event)
        return events

    def _restored(self) -> None:
        count = len(self._tracks)
        if self._work.shape[1] != count:
            self._scratch, self._work = np.zeros(count, SCRATCH), np.zeros((3, count, count))
