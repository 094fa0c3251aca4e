"""The tightly coupled solution, and the monitors that work on its innovations."""

from gnssins.base.arrays import Record, Records
from gnssins.base.events import Event
from gnssins.base.jit import kernel
from gnssins.fusion.aiding.baro import baro_row
from gnssins.fusion.aiding.constraints import Constraints
from gnssins.fusion.aiding.gnss.clock import follow_clock
from gnssins.fusion.aiding.gnss.front_end import FrontEnd
from gnssins.fusion.aiding.gnss.reacquisition import (
    LINEAR_M,
    allow_for_second_order,
    distant_rows,
    position_variance_m2,
)
from gnssins.fusion.aiding.linear import LinearAiding, user_rows
from gnssins.fusion.aiding.outliers import weigh_rows
from gnssins.fusion.filter.kalman import RANGE
from gnssins.fusion.measurements import BaroSample
from gnssins.fusion.monitors.supervisor import Monitors
from gnssins.fusion.settings import NavigatorSettings
from gnssins.fusion.solutions.inertial import Estimator
from gnssins.geo.pose import Pose
from gnssins.gnss.epoch import GnssEpoch, observations_of

# A silence this long is an outage, and not just the time between two epochs.
_OUTAGE_S = 10.0


class HybridEstimator(Estimator):
    """An extended Kalman filter on pseudoranges, Dopplers, the baro and users' own sensors."""

    _state = (*Estimator._state, "_front", "_monitors", "_constraints")

    def __init__(self, settings: NavigatorSettings, start: Pose | None) -> None:
        super().__init__(settings, start)
        self._front = FrontEnd(settings, self.filter.model)
        self._baro_is_screened = bool(settings.raim and settings.raim.baro)
        self._constraints = self._monitors = None
        if settings.filter.zero_velocity or settings.filter.road_vehicle:
            self._constraints = Constraints(self.filter, settings.filter)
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
        if follow_clock(kalman.state, rows, kalman.covariance):
            self.events.append(Event(time_s, "clock_jump"))
        if self.settings.filter.downweight_outliers:
            weigh_rows(
                rows, kalman.covariance[0], kalman.state["count"], self.settings.gnss.rate_hz
            )
        if monitors:
            monitors.track(sights[: len(observations)])
        kalman.update(rows)
        _note_epoch(rows, time_s, status)
        if monitors:
            self.events += monitors.judge(time_s, rows, status)
        kalman.feed_back()
        self._constrain()

    def add_baro(self, sample: BaroSample) -> None:
        if self.status["aligning"]:
            return
        if self._baro_is_screened:
            self._front.hold_baro(sample)
            if not self._front.trusts_baro:
                return
        kalman = self.filter
        kalman.predict()
        rows = kalman.rows[:1]
        baro_row(kalman.state, kalman.model, float(sample.height_m), rows[0])
        self._correct(rows)

    def add_aiding(self, aiding: LinearAiding) -> None:
        if self.status["aligning"]:
            return
        self.filter.predict()
        self._correct(user_rows(self.filter.state, aiding, self.filter.rows))
        self.status["aided"], self.status["last_aiding_s"] = True, aiding.time_s

    def _move_covariance(self) -> None:
        super()._move_covariance()
        self._constrain()

    def _constrain(self) -> None:
        if self._constraints and not self.status["aligning"]:
            rows = self._constraints.due_rows()
            if rows is not None:
                self._correct(rows)

    def _correct(self, rows: Records) -> None:
        self.filter.update(rows)
        self.filter.feed_back()
        self._bound_errors()

    def _rows(self, observations: Records, sights: Records) -> Records:
        kalman, status = self.filter, self.status
        if (
            position_variance_m2(kalman) < LINEAR_M**2
            or not sights["used"][: len(observations)].any()
        ):
            return kalman.gnss_rows(observations, sights)
        if status["aided"] and self.time_s - status["last_aiding_s"] > _OUTAGE_S:
            allow_for_second_order(kalman)
        fix = self._front.solve(observations, sights, kalman.state)
        return distant_rows(kalman, observations, sights, fix)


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
