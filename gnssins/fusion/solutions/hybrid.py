"""The tightly coupled solution, and the monitors that work on its innovations."""

from collections.abc import Sequence

from gnssins.base.arrays import Record, Records
from gnssins.base.events import Event
from gnssins.base.jit import kernel
from gnssins.fusion.aiding.baro import BARO, Baro
from gnssins.fusion.aiding.constraints import Constraints
from gnssins.fusion.aiding.gnss.front_end import FrontEnd
from gnssins.fusion.aiding.gnss.reacquisition import (
    LINEAR_M,
    allow_for_second_order,
    distant_rows,
    position_variance_m2,
)
from gnssins.fusion.aiding.gnss.source import GNSS, GnssSource
from gnssins.fusion.aiding.linear import Linear
from gnssins.fusion.aiding.outliers import weigh_reading, weigh_rows
from gnssins.fusion.aiding.source import AidingSource
from gnssins.fusion.aiding.sources import Sources
from gnssins.fusion.filter.kalman import RANGE
from gnssins.fusion.measurements import Reading
from gnssins.fusion.monitors.supervisor import Monitors
from gnssins.fusion.settings import NavigatorSettings
from gnssins.fusion.solutions.inertial import Estimator
from gnssins.geo.pose import Pose
from gnssins.gnss.epoch import GnssEpoch, observations_of

# A silence this long is an outage, and not just the time between two epochs.
_OUTAGE_S = 10.0


class HybridEstimator(Estimator):
    """An extended Kalman filter on pseudoranges, Dopplers and the readings of its sources."""

    _state = {
        "front": "_front",
        "gnss": "_gnss",
        "monitors": "_monitors",
        "constraints": "_constraints",
    }

    def __init__(
        self, settings: NavigatorSettings, start: Pose | None, sources: Sequence[AidingSource] = ()
    ) -> None:
        super().__init__(settings, start)
        self._front = FrontEnd(settings)
        self._gnss = GnssSource(self.filter, settings.gnss, self._front.model)
        self._baro_is_screened = bool(settings.raim and settings.raim.baro)
        self._constraints = self._monitors = None
        built_in: list[AidingSource] = [Baro(settings.baro)] if settings.baro else []
        if settings.filter.zero_velocity or settings.filter.road_vehicle:
            self._constraints = Constraints(settings.filter)
            built_in += self._constraints.sources
        self._sources = Sources(self.filter)
        for source in (*built_in, Linear(), *sources):
            self._sources.add(source)
        if Monitors.are_needed(settings):
            self._monitors = Monitors(settings, self.filter, self._bank)

    def add_gnss(self, epoch: GnssEpoch) -> None:
        kalman, status, monitors = self.filter, self.status, self._monitors
        if status["aligning"] and not self._align(epoch):
            return
        time_s, observations = epoch.time_s, observations_of(epoch)
        kalman.predict()
        sights = self._front.open(time_s, observations, kalman.state)
        if monitors:
            monitors.withhold(sights)
        screened = self._front.screen(time_s, observations, sights, kalman.state, status)
        self.events += screened
        if monitors and screened:
            monitors.follow_raim(screened)

        rows = self._rows(observations, sights)
        if self._gnss.clock.follow(rows):
            self.events.append(Event(time_s, "clock_jump"))
        if self.settings.filter.downweight_outliers:
            weigh_rows(
                rows, kalman.covariance[0], kalman.state["count"], self.settings.gnss.rate_hz
            )
        if monitors:
            monitors.tests.track(sights[: len(observations)])
        kalman.update(rows, GNSS)
        _note_epoch(rows, time_s, status)
        if monitors:
            self.events += monitors.judge(time_s, rows, status)
        kalman.feed_back()
        self._constrain()

    def add_reading(self, reading: Reading) -> None:
        if self.status["aligning"]:
            return
        if self._baro_is_screened and reading.source == BARO:
            self._front.hold_baro(reading)
            if not self._front.trusts_baro:
                return
        self.filter.predict()
        self._aid(reading)

    def _move_covariance(self) -> None:
        super()._move_covariance()
        self._constrain()

    def _constrain(self) -> None:
        if self._constraints and not self.status["aligning"]:
            for reading in self._constraints.due(self.filter.state):
                if self._aid(reading):
                    break

    def _aid(self, reading: Reading) -> bool:
        """Correct the filter, whose covariance is up to date. False: the source gave no rows."""
        kalman, source = self.filter, self._sources.by_name[reading.source]
        rows = self._sources.rows(reading)
        if not len(rows):
            return False
        if source.downweight and self.settings.filter.downweight_outliers:
            weigh_reading(rows, kalman.covariance[0], len(kalman.names))
        kalman.update(rows, reading.source)
        kalman.feed_back()
        self._bound_errors()
        if source.counts_as_aiding:
            self.status["aided"], self.status["last_aiding_s"] = True, reading.time_s
        return True

    def _rows(self, observations: Records, sights: Records) -> Records:
        kalman, status = self.filter, self.status
        if (
            position_variance_m2(kalman) < LINEAR_M**2
            or not sights["used"][: len(observations)].any()
        ):
            return self._gnss.rows(observations, sights)
        if status["aided"] and self.time_s - status["last_aiding_s"] > _OUTAGE_S:
            allow_for_second_order(kalman)
        fix = self._front.solve(observations, sights, kalman.state)
        return distant_rows(kalman, self._gnss, observations, sights, fix)


@kernel
def _note_epoch(rows: Records, time_s: float, status: Record) -> None:
    status.last_epoch_s, status.innovation_square = time_s, 0.0
    status.satellites_used = status.innovation_count = 0
    for index in range(len(rows)):
        row = rows[index]
        if row.used:
            status.innovation_square += row.innovation**2 / row.innovation_variance
            status.innovation_count += 1
            status.satellites_used += row.kind == RANGE
            status.aided, status.last_aiding_s = 1, time_s
