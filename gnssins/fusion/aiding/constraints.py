"""Asking the sources that need no sensor, only what is known of the vehicle's motion."""

import math

from gnssins.base.arrays import Record
from gnssins.base.stateful import Stateful
from gnssins.fusion.aiding.road import Road
from gnssins.fusion.aiding.source import AidingSource
from gnssins.fusion.aiding.still import Standstill
from gnssins.fusion.measurements import Reading
from gnssins.fusion.settings import FilterSettings

# Slip and rocking last about this long, so more frequent rows would add nothing new.
_PERIOD_S = 0.9


class Constraints(Stateful):
    """Attributes:
    sources: The strictest first. One that gives rows makes the rest needless.
    """

    _state = {"time_s": "_time_s", "standstill": "_standstill"}

    def __init__(self, settings: FilterSettings) -> None:
        self._time_s = -math.inf
        self._standstill = Standstill() if settings.zero_velocity else None
        road = Road() if settings.road_vehicle else None
        self.sources: list[AidingSource] = [one for one in (self._standstill, road) if one]

    def due(self, state: Record) -> list[Reading]:
        """An empty reading for each source, if it is time to ask them."""
        if state["time_s"] < self._time_s + _PERIOD_S or not state["last_interval_s"]:
            return []
        self._time_s = float(state["time_s"])
        return [Reading(self._time_s, source.name, ()) for source in self.sources]
