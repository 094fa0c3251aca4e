"""Aiding the hybrid filter with what is known of the vehicle's motion."""

import math

from gnssins.base.arrays import Records
from gnssins.base.stateful import Stateful
from gnssins.fusion.aiding.road import add_mounting_states, road_rows
from gnssins.fusion.aiding.still import Standstill, still_rows
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.settings import FilterSettings

# Slip and rocking last about this long, so more frequent rows would add nothing new.
_PERIOD_S = 0.9


class Constraints(Stateful):
    _state = ("_time_s", "_standstill")

    def __init__(self, kalman: Filter, settings: FilterSettings) -> None:
        self._kalman, self._time_s = kalman, -math.inf
        self._standstill = Standstill() if settings.zero_velocity else None
        self._mounting = add_mounting_states(kalman) if settings.road_vehicle else None

    def due_rows(self) -> Records | None:
        """The rows to apply now, if any. The covariance must be up to date."""
        kalman, state = self._kalman, self._kalman.state
        if state["time_s"] < self._time_s + _PERIOD_S or not state["last_interval_s"]:
            return None
        self._time_s = float(state["time_s"])
        if self._standstill and self._standstill.look(state, kalman.covariance[0]):
            return still_rows(state, kalman.rows)
        return None if self._mounting is None else road_rows(state, self._mounting, kalman.rows)
