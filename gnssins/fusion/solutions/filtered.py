"""What the hybrid and the loose solution share: their sources, monitors and recovery."""

import math
from collections.abc import Sequence

from gnssins.base.arrays import Records, new_record
from gnssins.base.events import Event
from gnssins.fusion.aiding.air_data import AirData
from gnssins.fusion.aiding.baro import BARO, Baro
from gnssins.fusion.aiding.constraints import Constraints
from gnssins.fusion.aiding.curvature import FLAT_M, follow_the_surface
from gnssins.fusion.aiding.gnss.agreement import AGREEMENT, AGREES, KEEPS_APART, compare
from gnssins.fusion.aiding.gnss.front_end import FrontEnd
from gnssins.fusion.aiding.gnss.reacquisition import position_variance_m2
from gnssins.fusion.aiding.linear import Linear
from gnssins.fusion.aiding.magnetometer import Magnetometer
from gnssins.fusion.aiding.misfits import Misfits
from gnssins.fusion.aiding.outliers import limit_gross_rows, weigh_reading
from gnssins.fusion.aiding.source import AidingSource
from gnssins.fusion.aiding.sources import Sources
from gnssins.fusion.doubts import CLOCK, DISAGREEMENT, REFUSAL, SENSOR_ERROR, SKY, SOURCE
from gnssins.fusion.measurements import MAGNETOMETER, Epoch, Reading
from gnssins.fusion.monitors.hypotheses import Match
from gnssins.fusion.monitors.spoofing import SpoofingGuard
from gnssins.fusion.monitors.supervisor import Monitors
from gnssins.fusion.monitors.verdict import VERDICT, note_epoch
from gnssins.fusion.output import replace_doubts
from gnssins.fusion.settings import NavigatorSettings
from gnssins.fusion.solutions.inertial import Estimator
from gnssins.fusion.solutions.recovery import Recovery
from gnssins.fusion.start.heading import HeadingFinder
from gnssins.geo.pose import Pose

_FAR_OUT = 4.0  # times its variance
HELD_S = 10.0  # a doubt outlasts its cause by the time that the cause would take to show again


class FilteredEstimator(Estimator):
    """An extended Kalman filter on the receiver's rows, which a subclass makes, and on readings.

    Attributes:
        shown_sources: The built-in ones whose states a solution tells.
    """

    _receiver: str  # what followers hear its rows called

    _state = {
        "front": "_front",
        "monitors": "_monitors",
        "constraints": "_constraints",
        "heading": "_heading",
        "misfits": "_misfits",
        "verdict": "_verdict",
        "agreement": "_agreement",
        "apart_s": "_apart_s",
        "fitted_s": "_fitted_s",
        "recovery": "_recovery",
        "guard": "_guard",
    }

    def __init__(
        self, settings: NavigatorSettings, start: Pose | None, sources: Sequence[AidingSource] = ()
    ) -> None:
        super().__init__(settings, start)
        kalman, self._adapts = self.filter, settings.filter.adapt
        self._front = FrontEnd(settings)
        self._add_receiver()
        self._constraints = self._monitors = None
        built_in: list[AidingSource] = [Baro(settings.baro)] if settings.baro else []
        if settings.filter.zero_velocity or settings.filter.road_vehicle:
            self._constraints = Constraints(settings.filter)
            built_in += self._constraints.sources
        air = settings.air_data and AirData(settings.air_data, lambda: self.status)
        self._compass = settings.magnetometer and Magnetometer(settings.magnetometer, settings.year)
        self.shown_sources = tuple(source for source in (air, self._compass) if source)
        self._sources = Sources(kalman)
        for source in (*built_in, *self.shown_sources, Linear(), *sources):
            self._sources.add(source)
        self._misfits = Misfits(kalman, list(self._sources.by_name), float(self._view["timeout_s"]))
        if Monitors.are_needed(monitored := self._monitored()):
            self._monitors = Monitors(monitored, kalman, self._bank, self)
        self._guard = settings.spoofing and SpoofingGuard(
            kalman, settings.spoofing, settings.gnss.rate_hz
        )
        self._heading, self._recovery = HeadingFinder(kalman), Recovery(kalman)
        self._verdict, self._agreement = new_record(VERDICT), new_record(AGREEMENT)
        self._apart_s = -math.inf  # when it last kept apart from the fix
        self._fitted_s = math.inf  # when its rows last needed little down-weighting
        self._is_apart = False  # within one epoch
        self._restored()

    def _restored(self) -> None:
        self._is_aligning = bool(self.status["aligning"])  # a record's field is slow to read

    def add_gnss(self, epoch: Epoch) -> None:
        if self._is_aligning and not self._align(epoch):
            return
        kalman, front, time_s, guard = self.filter, self._front, epoch.time_s, self._guard
        self._predict()
        self._receive(epoch)
        seen = front.fix, front.quality, front.model
        found = compare(kalman.state, kalman.covariance, *seen, self._verdict, self._agreement)
        self._is_apart = found != AGREES
        if guard:
            guard.listen(time_s, front.is_testable and not front.reception.passes)
            if not guard.is_refusing:
                guard.branch(time_s)
        if self._is_apart and self._takes_issue(found):
            self._choose(time_s, found == KEEPS_APART)
        if guard and guard.is_refusing:
            self._coast(time_s)
        else:
            self._update(time_s, self._rows(time_s, found))
        self._constrain()

    def add_reading(self, reading: Reading) -> None:
        if self._is_aligning:
            super().add_reading(reading)
            return
        self._predict()
        if self._compass and reading.source == MAGNETOMETER and self._heading.is_lost:
            self._heading.set_roughly(self._compass.heading_error_rad(reading, self.filter))
        self._aid(reading)

    def keep_linear(self) -> None:
        self._heading.switch_off()

    def doubt_clock(self, time_s: float, shift_m: float) -> None:
        """A loose solution has none."""

    def takes_for_spoofing(self, time_s: float, suspects: Sequence[Match]) -> bool:
        """Refuse the signals, if they agree with each other and the IMU is above suspicion."""
        guard, status = self._guard, self.status
        if not guard or guard.is_refusing:
            return bool(guard)
        if guard.is_in_a_street or any(map(guard.is_soft_gyro_fault, suspects)):
            return False
        reception = self._front.reception
        untested = not self._front.is_testable and not reception.is_troubled
        if not (guard.trusts_imu(time_s, status) and (reception.passes or untested)):
            return False
        self._heading.give_up()
        before_m = self.filter.state["position_ecef_m"].copy()
        guard.refuse(time_s, status, has_jumped=self._is_apart)
        if self._monitors:
            self._monitors.stand_by()
        self._agreement["apart_m"] -= self.filter.state["position_ecef_m"] - before_m
        self._verdict = new_record(VERDICT)
        self._show_refusal()
        distance_m = math.hypot(*status["refused_ecef_m"])
        self.events.append(Event(time_s, "spoofing_detected", "all", distance_m, "m"))
        return True

    def _add_receiver(self) -> None:
        """Give the filter the receiver's states."""
        raise NotImplementedError

    def _monitored(self) -> NavigatorSettings:
        """The settings as the monitors are to see them."""
        return self.settings

    def _receive(self, epoch: Epoch) -> None:
        """Have the front end solve and judge the fix."""
        raise NotImplementedError

    def _takes_issue(self, found: int) -> bool:
        """Whether a disagreement with that fix calls for a choice."""
        raise NotImplementedError

    def _rows(self, time_s: float, found: int) -> Records:
        """Of the latest epoch, ready for the update."""
        raise NotImplementedError

    def _refused_rows(self) -> Records:
        """The same for a sub-filter, with no change to the others."""
        raise NotImplementedError

    def _forget_receiver(self, wholly: bool) -> None:
        """Give up what is known of its errors: all, or only what a spoofer may have moved."""
        raise NotImplementedError

    def _note_epoch(self, rows: Records) -> int:
        kalman, model = self.filter, self._front.model
        return note_epoch(rows, kalman.state, kalman.covariance, model, self._verdict, self.status)

    def _update(self, time_s: float, rows: Records) -> None:
        status, monitors, guard = self.status, self._monitors, self._guard
        self.filter.update(rows, self._receiver)
        row_count = self._note_epoch(rows)
        if monitors:
            self.events += monitors.judge(time_s, rows, status, self._front.reception)
        if guard and not guard.is_refusing and guard.has_separated(status):
            self._choose(time_s, must=False)
        self._feed_back()
        if row_count and not (guard and guard.is_refusing):
            self._note_doubts(time_s)

    def _coast(self, time_s: float) -> None:
        """An epoch whose signals are refused."""
        assert self._guard
        rows = self._refused_rows()
        self._show_refusal()
        self.events += self._guard.try_signals(time_s, rows, self.status)
        if not self._guard.is_refusing:
            self.status["doubts"] &= ~REFUSAL
            self.status["refused_ecef_m"] = 0.0
            self._forget_receiver(wholly=False)
            self._agreement["sums"], self._agreement["has_agreed"] = 0.0, 0
            if self._monitors:
                self._monitors.restart()

    def _show_refusal(self) -> None:
        status = self.status
        status["last_epoch_s"], status["satellites_used"] = self.time_s, 0
        status["innovation_square"] = status["innovation_count"] = status["is_fixed"] = 0
        status["doubts"] = status["doubts"] & SOURCE | REFUSAL
        if self._front.fix["has_position"]:
            status["refused_ecef_m"] = self._agreement["apart_m"]
        self._bound_errors()

    def _choose(self, time_s: float, must: bool) -> None:
        """The one place where the filter and a fix that it disagrees with are chosen between.

        Args:
            must: They have kept apart for so long that one of them has to give way.
        """
        monitors = self._monitors
        if not (must or self._guard):
            return
        if monitors and monitors.blames_satellites(self.status):
            if must:
                self._agreement["has_agreed"] = 0
            return
        is_slow = self._guard and not self._is_apart
        suspects = monitors.onboard_suspects() if monitors and is_slow else []
        if not self.takes_for_spoofing(time_s, suspects) and must:
            self._give_way(time_s)

    def _give_way(self, time_s: float) -> None:
        monitors, reception = self._monitors, self._front.reception
        if explained := monitors and monitors.account_for(time_s, self.status, reception):
            self.events += explained
            self._agreement["has_agreed"] = 0  # a restart is not to undo what a monitor has done
            return
        self._apart_s = time_s
        if self._adapts:
            self._heading.give_up()
            self._forget_receiver(wholly=True)
            if self._guard:
                self._guard.note_restart()
            self._recovery.restart(time_s, self._agreement, bool(self._front.fix["has_velocity"]))
            self._verdict = new_record(VERDICT)
            if self._monitors:
                self._monitors.restart()
            self.events.append(Event(time_s, "filter_restarted"))

    def _weigh(self, time_s: float, rows: Records) -> None:
        # Against a prior that is known to be wrong, the good satellites would be the outliers.
        is_wrong = not self._adapts and time_s < self._apart_s + HELD_S
        if (self.settings.filter.downweight_outliers or self._is_suspended) and not is_wrong:
            self._downweight(time_s, rows)
        if self._adapts and self._front.is_testable:  # or else nothing would end a lock-out
            limit_gross_rows(rows, self.filter)

    def _downweight(self, time_s: float, rows: Records) -> None:
        """Rows that stay far out, with nothing else to end that, are taken as they are."""
        assumed = rows["variance"].copy()
        patience_s = self._lower_weights(rows)
        if patience_s == math.inf or (rows["variance"] < _FAR_OUT * assumed).all():
            self._fitted_s = time_s if len(rows) else math.inf
        self._fitted_s = min(self._fitted_s, time_s)
        if time_s > self._fitted_s + patience_s:
            rows["variance"], rows["added"] = assumed, 0.0

    def _lower_weights(self, rows: Records) -> float:
        """Of the outlying rows. Returns for how many seconds that may go on."""
        raise NotImplementedError

    @property
    def _is_suspended(self) -> bool:
        return self._front.is_suspended or bool(self._monitors and self._monitors.are_suspended)

    def _note_doubts(self, time_s: float) -> None:
        apart = self._is_apart or time_s < self._apart_s + HELD_S
        doubts = DISAGREEMENT * apart | SKY * self._is_suspended | self._receiver_doubts(time_s)
        doubts = replace_doubts(self.status, DISAGREEMENT | SKY | CLOCK, doubts)
        self._recovery.relax(time_s)
        # With a monitor, such an estimate is its evidence of a fault or of false signals.
        if doubts & SENSOR_ERROR and self._adapts and not (self._monitors or self._guard):
            self.events += self._recovery.believe_estimates(time_s)

    def _receiver_doubts(self, time_s: float) -> int:
        return 0

    def _end_alignment(self) -> None:
        super()._end_alignment()
        self._is_aligning = False
        self._sources.catch_up(self.time_s - self._began_s)

    def _predict(self) -> None:
        if self.filter.predict():
            self._heading.apply_manoeuvre()

    def _feed_back(self) -> None:
        if self._heading.is_searching:
            self._heading.turn()
        self.filter.feed_back()

    def _suspect_imu(self) -> None:
        self._recovery.suspect_imu(self.time_s)
        if self._guard:
            self._guard.doubt_imu(self.time_s)

    def _move_covariance(self) -> None:
        super()._move_covariance()
        self._constrain()

    def _constrain(self) -> None:
        if self._constraints and not self._is_aligning:
            for reading in self._constraints.due(self.filter.state):
                if self._aid(reading):
                    break

    def _aid(self, reading: Reading) -> bool:
        """Correct the filter, whose covariance is up to date. False: the source gave no rows."""
        kalman, name = self.filter, reading.source
        source, rows = self._sources.by_name[name], self._sources.rows(reading)
        if not len(rows):
            return False
        # Readings of add_aiding may be of many sensors, which must not suffer for one of them.
        adapts = self._adapts and name != Linear.name
        self.events += self._misfits.judge(source, reading, rows, self.status, adapts)
        if source.downweight and self.settings.filter.downweight_outliers:
            weigh_reading(rows, kalman)
        kalman.update(rows, name)
        if name == BARO and self.settings.baro and position_variance_m2(kalman) > FLAT_M**2:
            follow_the_surface(kalman, 1 / self.settings.baro.rate_hz)
        self._feed_back()
        self._bound_errors()
        if source.counts_as_aiding:
            self.status["aided"], self.status["last_aiding_s"] = True, reading.time_s
        return True
