"""The tightly coupled solution."""

import math

from gnssins.base.arrays import Records
from gnssins.fusion.aiding.baro import BARO
from gnssins.fusion.aiding.gnss.deltas import DELTAS, Deltas
from gnssins.fusion.aiding.gnss.reacquisition import (
    LINEAR_M,
    allow_for_a_coast,
    allow_for_curvature,
    distant_rows,
    position_variance_m2,
)
from gnssins.fusion.aiding.gnss.source import GNSS, GnssSource
from gnssins.fusion.aiding.outliers import drop_outliers, is_one_satellite, weigh_rows
from gnssins.fusion.doubts import CLOCK
from gnssins.fusion.measurements import Epoch, Reading
from gnssins.fusion.solutions.filtered import HELD_S, FilteredEstimator
from gnssins.gnss.epoch import GnssEpoch, observations_of


class HybridEstimator(FilteredEstimator):
    """The filter on pseudoranges and Dopplers."""

    _state = {"gnss": "_gnss", "deltas": "_deltas"}
    _receiver = GNSS

    def add_reading(self, reading: Reading) -> None:
        raim = self.settings.raim
        if raim and raim.baro and reading.source == BARO and not self._is_aligning:
            self._front.hold_baro(reading)
            if not self._front.trusts_baro:
                return
        super().add_reading(reading)

    def doubt_clock(self, time_s: float, shift_m: float) -> None:
        self._gnss.clock.doubt(time_s, shift_m)

    def _add_receiver(self) -> None:
        self._gnss = GnssSource(self.filter, self.settings.gnss, self._front.model, self._adapts)
        gnss = self.settings.gnss
        self._deltas = Deltas(self.filter, gnss) if gnss.delta_ranges else None

    def _receive(self, epoch: Epoch) -> None:
        assert isinstance(epoch, GnssEpoch)
        state, front, monitors, time_s = (
            self.filter.state,
            self._front,
            self._monitors,
            epoch.time_s,
        )
        self._observations = observations = observations_of(epoch)
        self._sights = sights = front.open(time_s, observations, state)
        if monitors:
            monitors.withhold(sights)
        if screened := front.screen(time_s, observations, sights, state, self.status):
            self.events += monitors.follow_front_end(time_s, screened) if monitors else screened

    def _takes_issue(self, found: int) -> bool:
        if self._guard and not self._front.is_testable:
            # With no range to spare, one faulty satellite moves the fix as a spoofer does.
            return not is_one_satellite(self._refused_rows(), self.filter)
        return self._front.has_kept(self._sights)

    def _rows(self, time_s: float, found: int) -> Records:
        rows = self._linearized(self._observations, self._sights)
        self.events += self._gnss.clock.follow(time_s, rows, self._front.ranges_agree)
        self._weigh(time_s, rows)
        if self._monitors:
            self._monitors.prepare(self._sights[: len(self._observations)], rows, self.status)
        return rows

    def _update(self, time_s: float, rows: Records) -> None:
        super()._update(time_s, rows)
        if not (deltas := self._deltas) or (self._guard and self._guard.is_refusing):
            return
        if self._monitors:  # they may just have excluded one
            self._monitors.withhold(self._sights)
        if len(rows := deltas.rows(self._observations, self._sights, self.events)):
            self.filter.update(rows, DELTAS)
            self._feed_back()
            self._bound_errors()
        deltas.anchor(self._observations)

    def _lower_weights(self, rows: Records) -> float:
        weigh_rows(rows, self.filter, self.settings.gnss.rate_hz)
        return math.inf if self._front.is_testable else HELD_S  # the fix would end a lock-out

    def _refused_rows(self) -> Records:
        sights = self._sights.copy()
        if not self._front.reception.passes and self._front.fix["has_position"]:
            drop_outliers(sights, one_clock=not self.settings.gnss.system_offset_m)
        rows = self._gnss.rows(self._observations, sights)
        allow_for_curvature(self.filter, rows)
        return rows

    def _forget_receiver(self, wholly: bool) -> None:
        if self._deltas:
            self._deltas.forget()
        if wholly:
            self._gnss.forget()
        else:
            self._gnss.clock.lose()

    def _receiver_doubts(self, time_s: float) -> int:
        return CLOCK * (time_s < self._gnss.clock.misfit_s + 3 * HELD_S)

    def _linearized(self, observations: Records, sights: Records) -> Records:
        kalman, status = self.filter, self.status
        is_near = position_variance_m2(kalman) < LINEAR_M**2
        if is_near or not sights["used"][: len(observations)].any():
            return self._gnss.rows(observations, sights)
        allow_for_a_coast(kalman, status)
        fix = self._front.solve(observations, sights, kalman.state)
        return distant_rows(kalman, self._gnss, observations, sights, fix)
