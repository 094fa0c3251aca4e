"""The loosely coupled solution."""

import numpy as np

from gnssins.base.arrays import Records
from gnssins.base.events import Event
from gnssins.fusion.aiding.fix import FixErrors, FixSource, solved_errors
from gnssins.fusion.aiding.gnss.agreement import IS_APART, KEEPS_APART
from gnssins.fusion.aiding.gnss.reacquisition import (
    LINEAR_M,
    allow_for_a_coast,
    position_variance_m2,
)
from gnssins.fusion.aiding.outliers import weigh_reading
from gnssins.fusion.doubts import DISAGREEMENT
from gnssins.fusion.measurements import FIX, Epoch, Reading
from gnssins.fusion.settings import NavigatorSettings
from gnssins.fusion.solutions.filtered import FilteredEstimator
from gnssins.gnss.sight import SIGHT

_GLITCH_S = 1.0
_NO_SIGHTS = np.zeros(0, SIGHT)


class LooseEstimator(FilteredEstimator):
    """The filter on the receiver's own fixes, or else on the least-squares fix of each epoch.

    A fix has nothing to spare by which a jump could be told from a fault on board. So one that lies
    far off is left out, until it comes back or has kept apart for long enough to be believed.
    """

    _state = {"fixes": "_fixes", "aside": "_is_aside"}
    _receiver = FIX

    def _add_receiver(self) -> None:
        self._fixes, self._is_aside = FixSource(self.filter), False
        self._fixes.add_states(self.settings.fixes.correlated_error_time_s)
        self._errors: FixErrors | None = None  # of the latest epoch's fix, if it has one
        self._satellites = 0

    def _monitored(self) -> NavigatorSettings:
        return self.settings.model_copy(update={"raim": None, "protection": None})

    def _receive(self, epoch: Epoch) -> None:
        front, state, self._errors, self._satellites = self._front, self.filter.state, None, 0
        if isinstance(epoch, Reading):
            self._errors = front.take(epoch, state)
            return
        sights, events = front.settle(epoch, state, self.status)
        self.events += events
        if front.fix["has_position"]:
            time_constant_s = self.settings.gnss.correlated_error_time_s
            self._errors = solved_errors(front.fix, sights, time_constant_s)
            self._satellites = int(sights["used"].sum())

    def _takes_issue(self, found: int) -> bool:
        return found == KEEPS_APART

    def _rows(self, time_s: float, found: int) -> Records:
        if self._errors and position_variance_m2(self.filter) > LINEAR_M**2:
            allow_for_a_coast(self.filter, self.status)
        rows = self._refused_rows()
        is_aside = found == IS_APART and self._adapts and self._front.is_testable
        if len(rows) and is_aside != self._is_aside:
            self._is_aside = is_aside
            event = "source_set_aside" if is_aside else "source_restored"
            self.events.append(Event(time_s, event, FIX))
        if is_aside:
            rows["used"] = 0
            self.status["doubts"] |= DISAGREEMENT
        self._weigh(time_s, rows)
        if self._monitors:
            self._monitors.prepare(_NO_SIGHTS, rows, self.status)
        return rows

    def _lower_weights(self, rows: Records) -> float:
        """No row of a fix can stand in for another, so each would be locked out on its own."""
        if rows["used"].any():
            weigh_reading(rows, self.filter)
        return _GLITCH_S

    def _refused_rows(self) -> Records:
        if self._errors is None:
            return self.filter.rows[:0]
        return self._fixes.rows(self._front.fix, self._errors, self._front.model)

    def _forget_receiver(self, wholly: bool) -> None:
        if wholly:
            self._fixes.forget()

    def _note_epoch(self, rows: Records) -> int:
        row_count = super()._note_epoch(rows)
        self.status["is_fixed"] = is_fixed = bool(row_count)
        self.status["satellites_used"] = self._satellites * is_fixed
        return row_count
