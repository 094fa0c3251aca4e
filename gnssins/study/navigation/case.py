"""A navigation scenario made ready to run anywhere: its files are read, its thresholds known."""

import functools
import hashlib
import math
from dataclasses import dataclass

from gnssins.base.version import __version__
from gnssins.fusion.measurements import AIR_DATA, MAGNETOMETER
from gnssins.gnss.orbits.states import Orbits
from gnssins.sim.flight import Flight
from gnssins.sim.motion.trajectory import Trajectory
from gnssins.sim.sensors.sources import SimulatedSource
from gnssins.sim.settings import Phase
from gnssins.study.navigation.schema import NavigationSettings
from gnssins.study.results.phases import Span

_READING_WORK = 2000  # of a user's source, which is Python


@dataclass(frozen=True, eq=False)
class Outline:
    """What the result tables need to know of a flight, be it planned or served."""

    settings: NavigationSettings
    duration_s: float

    @property
    def phases(self) -> list[tuple[Span, Phase]]:
        """The phases with their spans, from the start on. The last has no end."""
        phases = self.settings.phase
        if not phases or phases[0].from_s > 0:
            phases = [Phase(from_s=0), *phases]
        ends_s = [*(phase.from_s for phase in phases[1:]), math.inf]
        return [((phase.from_s, end_s), phase) for phase, end_s in zip(phases, ends_s, strict=True)]

    @property
    def outage(self) -> Span | None:
        return last_outage(self.settings.phase)


@dataclass(frozen=True, eq=False)
class Case(Outline):
    """It pickles whole, so that a worker needs no file.

    Attributes:
        file_digest: Stands for the content of the files that were read.
    """

    trajectory: Trajectory
    orbits: Orbits | None
    file_digest: str
    sources: tuple[SimulatedSource, ...] = ()

    @functools.cached_property
    def fingerprint(self) -> str:
        """The same for two cases only if they give the same tables, users' code aside."""
        described = repr(self.settings.model_dump(exclude={"title", "filter"}))
        assumed = self.settings.assumed
        parts = __version__, self.file_digest, described, repr((self.settings.filter, assumed))
        own = (repr((s.source.name, s.source.states, s.rate_hz, s.states)) for s in self.sources)
        return hashlib.sha256("\n".join((*parts, *own)).encode()).hexdigest()

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Case) and other.fingerprint == self.fingerprint

    @property
    def work_per_run(self) -> float:
        """In IMU samples, an epoch counting as a hundred; a million take about a quarter second."""
        settings = self.settings
        rate_hz = settings.imu.rate_hz + 100 * settings.gnss.rate_hz
        rate_hz += 50 * sum(_instruments_hz(settings).values())
        readings_hz = _READING_WORK * sum(twin.rate_hz for twin in self.sources)
        return self.duration_s * (rate_hz * len(settings.solutions) + readings_hz)


def last_outage(phases: list[Phase]) -> Span | None:
    """The last time without satellites, over as many phases as it lasts."""
    span = None
    for phase in phases:
        ongoing = span is not None and span[1] == math.inf
        if phase.satellites in (0, ()) and not ongoing:
            span = phase.from_s, math.inf
        elif phase.satellites not in (0, ()) and span is not None and ongoing:
            span = span[0], phase.from_s
    return span


@functools.lru_cache(maxsize=1)
def flight_of(case: Case) -> Flight:
    """A process works through one case at a time, and computes its truth once."""
    settings = case.settings
    return Flight(
        case.trajectory,
        settings.imu,
        settings.gnss,
        settings.baro,
        settings.phase,
        settings.start.time,
        case.orbits,
        settings.fault,
        _instruments_hz(settings),
    )


def _instruments_hz(settings: NavigationSettings) -> dict[str, float]:
    tables = {AIR_DATA: settings.air_data, MAGNETOMETER: settings.magnetometer}
    return {name: table.rate_hz for name, table in tables.items() if table}
