"""The front end that keeps faulty satellites from the navigator."""

from collections.abc import Sequence

import numpy as np

from gnssins.base.arrays import Records
from gnssins.base.errors import MeasurementError
from gnssins.base.events import Event
from gnssins.base.stateful import Stateful
from gnssins.gnss.satellites import MAX_SATELLITES
from gnssins.gnss.settings import GnssErrors
from gnssins.integrity.detectors.exclusions import Exclusions
from gnssins.integrity.detectors.records import (
    MONITOR,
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


class Raim(Stateful):
    """Detects, isolates, excludes and restores satellites, from the receiver's data alone.

    Args:
        settings: With their thresholds: see ``resolve_raim``.
        gnss: The errors that the navigator assumes, and the rate of the epochs.
        baro: The altimeter's noise, correlated error and time constant, for ``settings.baro``.
    """

    _state = {
        "monitor": "_monitor",
        "tracks": "_tracks",
        "memory": "_memory",
        "explained": "_explained",
        "exclusions": "exclusions",
    }

    def __init__(
        self, settings: RaimSettings, gnss: GnssErrors, baro: BaroModel | None = None
    ) -> None:
        self._tuning = tune(settings, gnss, baro)
        self.exclusions = Exclusions(settings.restore_s)
        self._monitor: Records = np.zeros(1, MONITOR)
        self._monitor["status"] = UNAVAILABLE
        self._monitor["threshold"] = self._tuning.thresholds[RANGE_THRESHOLD, 2]
        # One row for each sight of the last epoch.
        self._tracks: Records = np.zeros(0, TRACK)
        self._memory = np.zeros((0, self._tuning.memory_epochs))
        self._explained = np.zeros((0, 0))
        self._scratch: Records = np.zeros(0, SCRATCH)
        self._work = np.zeros((3, 0, 0))

    @property
    def status(self) -> str:
        """``passed``, ``detected``, ``excluded`` (the rest passed) or ``unavailable``."""
        return STATUS_NAMES[self._monitor["status"][0]]

    @property
    def statistic(self) -> float:
        """Of the test on the ranges: in metres for `cusum` and `glt`, else in sigmas."""
        return float(self._monitor["statistic"][0])

    @property
    def threshold(self) -> float:
        return float(self._monitor["threshold"][0])

    @property
    def rate_statistic(self) -> float:
        """Of the test on the range rates, in sigmas."""
        return float(self._monitor["rate_statistic"][0])

    @property
    def rate_threshold(self) -> float:
        return float(self._monitor["rate_threshold"][0])

    @property
    def fault_m(self) -> float:
        """The range error of the likeliest culprit at the last alarm; 0 before the first."""
        return float(self._monitor["fault_m"][0])

    def screen(self, time_s: float, sights: Records) -> Sequence[Event]:
        """Test a contiguous ``SIGHT`` array, and clear ``used`` for what must not be used."""
        todo = self._test(time_s, sights)
        if not todo:
            return ()
        if todo == REALIGN:
            self._realign(sights["satellite"].tolist())
            todo = self._test(time_s, sights)
        events = []
        while True:
            if todo & NEW_DETECTION:
                events.append(Event(time_s, "satellite_fault_detected"))
            if not todo & ISOLATED:
                break
            events.append(self._exclude_candidate(time_s))
            todo = self._test(time_s, sights)
        if todo & WATCH:
            events += self._watch(time_s)
        return events

    def _test(self, time_s: float, sights: Records) -> int:
        parameters, thresholds, trace, _ = self._tuning
        return screen_epoch(
            float(time_s),
            sights,
            self._tracks,
            self._scratch,
            self._memory,
            self._explained,
            self._monitor,
            parameters,
            thresholds,
            trace,
            self._work,
        )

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
            self._monitor["restart"] = 1
        memory = np.zeros((count, self._tuning.memory_epochs))
        memory[new] = self._memory[old]
        self._tracks, self._memory = tracks, memory
        if self._tuning.parameters["detector"][0] == WHITENED:
            explained = np.zeros((count, count))
            explained[new[:, None], new] = self._explained[old[:, None], old]
            self._explained = explained
        self._restored()

    def _exclude_candidate(self, time_s: float) -> Event:
        track = self._tracks[self._monitor["candidate"][0]]
        track["excluded"] = self._monitor["restart"] = 1
        rate_fault = bool(self._monitor["rate_fault"][0])
        return self.exclusions.exclude(time_s, int(track["satellite"]), rate_fault)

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
