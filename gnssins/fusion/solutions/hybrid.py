"""The tightly coupled solution, and the monitors that work on its innovations."""

import math
from collections.abc import Sequence

from gnssins.base.arrays import Records, new_record
from gnssins.base.events import Event
from gnssins.fusion.aiding.baro import BARO, Baro
from gnssins.fusion.aiding.constraints import Constraints
from gnssins.fusion.aiding.curvature import FLAT_M, follow_the_surface
from gnssins.fusion.aiding.gnss.agreement import AGREEMENT, AGREES, KEEPS_APART, compare
from gnssins.fusion.aiding.gnss.front_end import FrontEnd
from gnssins.fusion.aiding.gnss.reacquisition import (
    LINEAR_M,
    allow_for_curvature,
    allow_for_second_order,
    distant_rows,
    position_variance_m2,
)
from gnssins.fusion.aiding.gnss.source import GNSS, GnssSource
from gnssins.fusion.aiding.linear import Linear
from gnssins.fusion.aiding.misfits import Misfits
from gnssins.fusion.aiding.outliers import limit_gross_rows, weigh_reading, weigh_rows
from gnssins.fusion.aiding.source import AidingSource
from gnssins.fusion.aiding.sources import Sources
from gnssins.fusion.doubts import CLOCK, DISAGREEMENT, REFUSAL, SKY, SOURCE
from gnssins.fusion.measurements import Reading
from gnssins.fusion.monitors.hypotheses import Match
from gnssins.fusion.monitors.spoofing import SpoofingGuard
from gnssins.fusion.monitors.supervisor import Monitors
from gnssins.fusion.monitors.verdict import VERDICT, note_epoch
from gnssins.fusion.settings import NavigatorSettings
from gnssins.fusion.solutions.inertial import Estimator
from gnssins.fusion.solutions.recovery import Recovery
from gnssins.fusion.start.heading import HeadingFinder
from gnssins.geo.pose import Pose
from gnssins.gnss.epoch import GnssEpoch, observations_of

# A silence this long is an outage, and not just the time between two epochs.
_OUTAGE_S = 10.0
_HELD_S = 10.0  # a doubt outlasts its cause by the time that the cause would take to show again


class HybridEstimator(Estimator):
    """An extended Kalman filter on pseudoranges, Dopplers and the readings of its sources."""

    _state = {
        "front": "_front",
        "gnss": "_gnss",
        "monitors": "_monitors",
        "constraints": "_constraints",
        "heading": "_heading",
        "misfits": "_misfits",
        "verdict": "_verdict",
        "agreement": "_agreement",
        "apart_s": "_apart_s",
        "recovery": "_recovery",
        "guard": "_guard",
    }

    def __init__(
        self, settings: NavigatorSettings, start: Pose | None, sources: Sequence[AidingSource] = ()
    ) -> None:
        super().__init__(settings, start)
        kalman, self._adapts = self.filter, settings.filter.adapt
        self._front = FrontEnd(settings)
        self._gnss = GnssSource(kalman, settings.gnss, self._front.model, self._adapts)
        self._baro_is_screened = bool(settings.raim and settings.raim.baro)
        self._constraints = self._monitors = None
        built_in: list[AidingSource] = [Baro(settings.baro)] if settings.baro else []
        if settings.filter.zero_velocity or settings.filter.road_vehicle:
            self._constraints = Constraints(settings.filter)
            built_in += self._constraints.sources
        self._sources = Sources(kalman)
        for source in (*built_in, Linear(), *sources):
            self._sources.add(source)
        self._misfits = Misfits(kalman, list(self._sources.by_name), float(self._view["timeout_s"]))
        if Monitors.are_needed(settings):
            self._monitors = Monitors(settings, kalman, self._bank, self)
        self._guard = settings.spoofing and SpoofingGuard(
            kalman, settings.spoofing, settings.gnss.rate_hz
        )
        self._heading, self._recovery = HeadingFinder(kalman), Recovery(kalman)
        self._verdict, self._agreement = new_record(VERDICT), new_record(AGREEMENT)
        self._apart_s = -math.inf  # when it last kept apart from the fix
        self._is_apart = False  # within one epoch

    def add_gnss(self, epoch: GnssEpoch) -> None:
        kalman, status, front, monitors = self.filter, self.status, self._front, self._monitors
        if status["aligning"] and not self._align(epoch):
            return
        time_s, observations, guard = epoch.time_s, observations_of(epoch), self._guard
        self._predict()
        sights = front.open(time_s, observations, kalman.state)
        if monitors:
            monitors.withhold(sights)
        if screened := front.screen(time_s, observations, sights, kalman.state, status):
            self.events += monitors.follow_front_end(time_s, screened) if monitors else screened
        found = compare(
            kalman.state,
            kalman.covariance,
            front.fix,
            front.quality,
            front.model,
            self._verdict,
            self._agreement,
        )
        self._is_apart = found != AGREES
        if guard and not guard.is_refusing:
            guard.branch(time_s)
        if self._is_apart and front.has_kept(sights):
            self._choose(time_s, found == KEEPS_APART)
        if guard and guard.is_refusing:
            self._coast(time_s, observations, sights)
        else:
            self._update(time_s, observations, sights)
        self._constrain()

    def add_reading(self, reading: Reading) -> None:
        if self.status["aligning"]:
            return
        if self._baro_is_screened and reading.source == BARO:
            self._front.hold_baro(reading)
            if not self._front.trusts_baro:
                return
        self._predict()
        self._aid(reading)

    def keep_linear(self) -> None:
        self._heading.switch_off()

    def doubt_clock(self, time_s: float, shift_m: float) -> None:
        self._gnss.clock.doubt(time_s, shift_m)

    def takes_for_spoofing(self, time_s: float, soft: Match | None) -> bool:
        """Refuse the signals, if they agree with each other and the IMU is above suspicion."""
        guard, status = self._guard, self.status
        if not guard or guard.is_refusing:
            return bool(guard)
        if soft and guard.is_soft_gyro_fault(soft):
            return False
        reception = self._front.reception
        untested = not self._front.is_testable and not reception.is_troubled
        if not (guard.trusts_imu(time_s, status) and (reception.passes or untested)):
            return False
        self._heading.give_up()
        before_m = self.filter.state["position_ecef_m"].copy()
        guard.refuse(time_s, status, has_jumped=self._is_apart)
        if self._monitors:
            self.events += self._monitors.stand_by(time_s)
        self._agreement["apart_m"] -= self.filter.state["position_ecef_m"] - before_m
        self._verdict = new_record(VERDICT)
        self._show_refusal()
        distance_m = math.hypot(*status["refused_ecef_m"])
        self.events.append(Event(time_s, "spoofing_detected", "all", distance_m, "m"))
        return True

    def _update(self, time_s: float, observations: Records, sights: Records) -> None:
        kalman, status, front, monitors = self.filter, self.status, self._front, self._monitors
        rows, guard = self._rows(observations, sights), self._guard
        self.events += self._gnss.clock.follow(time_s, rows, front.ranges_agree)
        self._weigh(time_s, rows)
        if monitors:
            monitors.prepare(sights[: len(observations)], rows, status)
        kalman.update(rows, GNSS)
        note_epoch(rows, kalman.state, kalman.covariance, front.model, self._verdict, status)
        if monitors:
            self.events += monitors.judge(time_s, rows, status, front.reception)
        if guard and not guard.is_refusing and guard.has_separated(status):
            self._choose(time_s, must=False)
        self._feed_back()
        if not (guard and guard.is_refusing):
            self._note_doubts(time_s)

    def _coast(self, time_s: float, observations: Records, sights: Records) -> None:
        """An epoch whose signals are refused."""
        assert self._guard
        rows = self._gnss.rows(observations, sights)
        allow_for_curvature(self.filter, rows)
        self._show_refusal()
        self.events += self._guard.try_signals(time_s, rows, self.status)
        if not self._guard.is_refusing:
            self.status["doubts"] &= ~REFUSAL
            self.status["refused_ecef_m"] = 0.0
            self._gnss.clock.lose()
            self._agreement["sums"], self._agreement["has_agreed"] = 0.0, 0
            if self._monitors:
                self._monitors.restart()

    def _show_refusal(self) -> None:
        status = self.status
        status["last_epoch_s"], status["satellites_used"] = self.time_s, 0
        status["innovation_square"] = status["innovation_count"] = 0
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
        if monitors and monitors.blames_satellites():
            self._agreement["has_agreed"] *= not must
        elif not self.takes_for_spoofing(time_s, None) and must:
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
            self._gnss.forget()
            self._recovery.restart(time_s, self._agreement, bool(self._front.fix["has_velocity"]))
            self._verdict = new_record(VERDICT)
            if self._monitors:
                self._monitors.restart()
            self.events.append(Event(time_s, "filter_restarted"))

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

    def _weigh(self, time_s: float, rows: Records) -> None:
        # Against a prior that is known to be wrong, the good satellites would be the outliers.
        is_wrong = not self._adapts and time_s < self._apart_s + _HELD_S
        if (self.settings.filter.downweight_outliers or self._is_suspended) and not is_wrong:
            weigh_rows(rows, self.filter, self.settings.gnss.rate_hz)
        if self._adapts and self._front.is_testable:  # or else nothing would end a lock-out
            limit_gross_rows(rows, self.filter)

    @property
    def _is_suspended(self) -> bool:
        return self._front.is_suspended or bool(self._monitors and self._monitors.are_suspended)

    def _note_doubts(self, time_s: float) -> None:
        apart = self._is_apart or time_s < self._apart_s + _HELD_S
        doubts = DISAGREEMENT * apart | SKY * self._is_suspended
        doubts |= CLOCK * (time_s < self._gnss.clock.misfit_s + 3 * _HELD_S)
        if self.status["satellites_used"]:
            self.status["doubts"] = self.status["doubts"] & ~(DISAGREEMENT | SKY | CLOCK) | doubts
            self._recovery.relax(time_s)

    def _end_alignment(self) -> None:
        super()._end_alignment()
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
        if self._constraints and not self.status["aligning"]:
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
        self.events += self._misfits.judge(
            name, rows, self.status, self._adapts and name != Linear.name
        )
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
