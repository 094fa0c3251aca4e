"""The one flight that all ports share: a scenario's sensors, and a navigator for each solution."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np

from gnssins.base.arrays import Records
from gnssins.base.errors import (
    DivergenceError,
    GnssinsError,
    ImuGapError,
    InputError,
    PoseJumpError,
)
from gnssins.base.events import Event
from gnssins.fusion.navigator import Navigator, core_of
from gnssins.fusion.output import OUTPUT
from gnssins.fusion.settings import SolutionName
from gnssins.fusion.solution import Solution
from gnssins.geo.pose import Pose
from gnssins.gnss.epoch import GnssEpoch
from gnssins.serve.orders import Orders, PlacedFault, checked_limit
from gnssins.sim.settings import Fault
from gnssins.sim.suite import SensorSuite
from gnssins.study.navigation.kind import NavigationStudy

MOST_INJECTED = 64
MOST_NOTES = 200

_EXCLUDING = ("satellite_excluded", "constellation_excluded")
_RESTORING = ("satellite_restored", "constellation_restored")


@dataclass
class Station:
    """A navigator, and what is known of it from outside.

    Attributes:
        latest: Its solution of the latest frame; ``None`` before one, and once it has stopped.
        excluded: The satellites and systems that its events have excluded.
        stopped: Why it takes no more measurements, until a reposition.
    """

    navigator: Navigator
    latest: Solution | None = None
    excluded: set[str] = field(default_factory=set)
    stopped: str = ""

    def outputs(self) -> Records:
        """Its present state, in the form that studies score."""
        outputs = np.empty(1, OUTPUT)
        core_of(self.navigator).estimator.write(outputs, 0)
        return outputs


class Note(NamedTuple):
    """An event of a solution, or an order of the instructor, at its time in ``flown_s``."""

    number: int
    who: str
    event: Event


class Session:
    """Every call that raises an ``InputError`` leaves it as it was.

    Attributes:
        stations: By solution. There are none before the first pose.
        pose: The latest true one.
        origin_s: The time of the first pose, from which phases and satellites count.
        flown_s: Since the first pose. Unlike the host's time, it never jumps.
        epoch: The latest one; ``last_seen`` is the latest that had satellites.
        source: The option that the poses come from, if it is not ``--json``.
        jumps: Counts the repositions and loads.
        watchers: Called after each frame, with whether it had an epoch.
        listeners: Called with each new note.
    """

    def __init__(self, study: NavigationStudy, source: str = "") -> None:
        self.study, self.source = study, source
        self.sensors: SensorSuite = study.sensors()
        self.orders = Orders(faults=tuple(map(PlacedFault, study.settings.fault)))
        self.stations: dict[str, Station] = {}
        self.pose: Pose | None = None
        self.epoch: GnssEpoch | None = None
        self.last_seen: GnssEpoch | None = None
        self.origin_s = self.flown_s = self._ahead_s = 0.0
        self.frames = self.jumps = 0
        self.notes: deque[Note] = deque(maxlen=MOST_NOTES)
        self.watchers: list[Callable[[bool], None]] = []
        self.listeners: list[Callable[[Note], None]] = []
        self._is_replying = False
        self._unwatched: bool | None = None  # whether the frame that waits for them had an epoch

    @property
    def elapsed_s(self) -> float:
        return self.pose.time_s - self.origin_s if self.pose else 0.0

    def step(self, pose: Pose, wind_ned_m_s: Sequence[float] | None = None) -> None:
        """Fly to a pose. The first one starts the navigators."""
        stations = self.stations or self._new_stations(pose)
        measurements = self.sensors.sense(pose, wind_ned_m_s)
        if not self.stations:
            self._begin(pose, stations)
        self.pose, self.flown_s = pose, pose.time_s - self._ahead_s
        self.frames += 1
        if measurements.gnss:
            self.epoch = measurements.gnss[-1]
            self.last_seen = self.epoch if len(self.epoch) else self.last_seen
        for name, station in stations.items():
            if station.stopped:
                continue
            try:
                station.latest = station.navigator.step(measurements)
                events = station.latest.events
            except GnssinsError as error:  # the sensors have moved on, so it cannot catch up
                station.latest, station.stopped = None, str(error)
                events = (*core_of(station.navigator).take_events(), Event(pose.time_s, "diverged"))
            for event in events:
                self._take_event(name, station, event)
        self._unwatched = bool(measurements.gnss)
        if not self._is_replying:
            self._watch()

    @contextmanager
    def replying(self) -> Iterator[None]:
        """The watchers see a frame only after this block, so that the host does not wait."""
        self._is_replying = True
        try:
            yield
        finally:
            self._is_replying = False
            self._watch()

    def follow(self, pose: Pose) -> None:
        """``step``, for a source that cannot announce its jumps."""
        try:
            self.step(pose)
        except (PoseJumpError, ImuGapError):
            self.reposition(pose)
            self.step(pose)

    def solution(self, name: str | None = None) -> Solution:
        """That of the latest frame; left out, the scenario's first."""
        names = self.study.settings.solutions
        name = names[0] if name is None else name
        if name not in names:
            raise InputError(f"solution: choose among the scenario's: {', '.join(names)}")
        station = self.stations.get(name)
        if station and station.stopped:
            raise DivergenceError(f"{name} has stopped until a reposition: {station.stopped}")
        if not station or not station.latest:
            raise InputError("there is no solution yet: it comes with the next pose")
        return station.latest

    def reposition(self, pose: Pose) -> None:
        """Put the vehicle at any place and time, and start the navigators again from there."""
        fresh = self._new_stations(pose, only_stopped=bool(self.stations))
        self.sensors.reposition(pose)
        if not self.pose:
            self._begin(pose, fresh)
            return
        for name, station in self.stations.items():
            navigator = fresh.get(name, station).navigator  # a stopped one has nothing to keep
            navigator.reposition(pose)
            self.stations[name] = Station(navigator)
        self.orders = self.orders.after_jump(pose.time_s - self.pose.time_s)
        self.jump_to(pose)

    def jump_to(self, pose: Pose) -> None:
        """Note that the sensors and the stations have been put there."""
        self.pose, self._ahead_s = pose, pose.time_s - self.flown_s
        self.epoch = None
        self.jumps += 1

    def jam_gnss(self) -> None:
        self.sensors.jam_gnss()
        self._order("jam_gnss", jammed=True)

    def restore_gnss(self) -> None:
        self.sensors.restore_gnss()
        self._order("restore_gnss", jammed=False)

    def limit_satellites(self, satellites: Any) -> None:
        limit = checked_limit(satellites)
        self.sensors.limit_satellites(limit)
        self._order("limit_satellites", "all" if limit is None else _worded(limit), limit=limit)

    def inject_fault(self, fault: Fault) -> None:
        if sum(one.injected for one in self.orders.faults) >= MOST_INJECTED:
            raise InputError(f"{MOST_INJECTED} faults have been injected: clear_faults first")
        self.sensors.inject_fault(fault)
        keys = fault.model_dump(exclude_defaults=True)
        faults = (*self.orders.faults, PlacedFault(fault, self.elapsed_s, injected=True))
        self._order("inject_fault", ", ".join(map(_worded, keys.items())), faults=faults)

    def clear_faults(self) -> None:
        self.sensors.clear_faults()
        self._order("clear_faults", faults=())

    def note(self, who: str, event: Event) -> None:
        note = Note(self.notes[-1].number + 1 if self.notes else 0, who, event)
        self.notes.append(note)
        for listen in self.listeners:
            listen(note)

    def _watch(self) -> None:
        had_epoch, self._unwatched = self._unwatched, None
        if had_epoch is not None:
            for watch in self.watchers:
                watch(had_epoch)

    def _new_stations(self, pose: Pose, only_stopped: bool = False) -> dict[str, Station]:
        return {
            name: Station(self.study.navigator(pose, solution=cast(SolutionName, name)))
            for name in self.study.settings.solutions
            if not only_stopped or self.stations[name].stopped
        }

    def _begin(self, pose: Pose, stations: dict[str, Station]) -> None:
        self.pose, self.stations = pose, stations
        self.origin_s = self._ahead_s = pose.time_s

    def _take_event(self, name: str, station: Station, event: Event) -> None:
        if event.event in _EXCLUDING:
            station.excluded.add(event.subject)
        elif event.event in _RESTORING:
            station.excluded.discard(event.subject)
        self.note(name, replace(event, time_s=event.time_s - self._ahead_s))

    def _order(self, call: str, subject: str = "all", **changes: Any) -> None:
        self.orders = replace(self.orders, **changes)
        self.note("instructor", Event(self.flown_s, call, subject))


def _worded(value: Any) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_worded, value))
    return f"{value:g}" if isinstance(value, float) else str(value)
