"""The receiver's states in the filter, which come and go with the satellites, and its rows."""

import numpy as np

from gnssins.base.arrays import Record, Records
from gnssins.base.stateful import Stateful
from gnssins.fusion.aiding.gnss.clock import CLOCK_DRIFT, CLOCK_OFFSET, DOPPLER_BIAS, Clock
from gnssins.fusion.aiding.gnss.rows import SLOTS, gnss_rows
from gnssins.fusion.aiding.slots import NO_STATE
from gnssins.fusion.filter.ekf import Filter
from gnssins.gnss.satellites import SYSTEMS, satellite_name, system_index
from gnssins.gnss.settings import GnssErrors

GNSS = "gnss"

# A range error is kept this many time constants after its satellite was last seen. Taken up
# afresh after a short outage, the same error would count as a second, independent one.
_KEPT_TIME_CONSTANTS = 3.0


class GnssSource(Stateful):
    """Pseudoranges and Dopplers. Unlike a reading, an epoch passes RAIM and the monitors."""

    _state = {"clock": "clock", "reference_system": "_reference_system"}

    def __init__(self, kalman: Filter, gnss: GnssErrors, model: Record, adapts: bool) -> None:
        self._kalman, self._gnss, self._model = kalman, gnss, model
        self.clock = Clock(kalman, gnss, adapts)
        self._reference_system = ""  # whose time the clock keeps
        self._slots: Records = np.zeros(0, SLOTS)
        # What they hold for: the satellites, the reference system and the filter's layout.
        self._slotted: tuple[bytes, str, tuple[str, ...]] = b"", "", ()

    def rows(self, observations: Records, sights: Records) -> Records:
        """The rows of an epoch, with states for its satellites."""
        kalman, satellites = self._kalman, observations["satellite"]
        key = satellites.tobytes()
        if (key, self._reference_system, kalman.names) != self._slotted:
            self._slots = np.array([self._claim(one) for one in satellites.tolist()], SLOTS)
            self._slotted = key, self._reference_system, kalman.names
        state, rows = kalman.state, kalman.rows
        return rows[: gnss_rows(state, self._model, observations, sights, self._slots, rows)]

    def forget(self) -> None:
        """Give up all that has been learnt about the receiver's errors."""
        for name in self._kalman.names:
            if name.startswith(("range_error.", "system_offset.")):
                self._kalman.drop_state(name)
        self.clock.lose()

    def _claim(self, satellite: int) -> tuple[int, ...]:
        """A satellite's ``SLOTS``."""
        gnss, system = self._gnss, SYSTEMS[system_index(satellite)]
        self._reference_system = self._reference_system or system
        system_offset = range_error = NO_STATE
        if system != self._reference_system and gnss.system_offset_m:
            system_offset = self._slot(f"system_offset.{system}", sigma=gnss.system_offset_m)
        if gnss.correlated_error_m:
            range_error = self._slot(
                f"range_error.{satellite_name(satellite)}",
                sigma=gnss.correlated_error_m,
                time_constant_s=gnss.correlated_error_time_s,
                kept_s=_KEPT_TIME_CONSTANTS * gnss.correlated_error_time_s,
            )
        kalman = self._kalman
        bias = kalman.index(DOPPLER_BIAS) if DOPPLER_BIAS in kalman else NO_STATE
        return *map(kalman.index, (CLOCK_OFFSET, CLOCK_DRIFT)), bias, system_offset, range_error

    def _slot(self, name: str, **process: float) -> int:
        kalman = self._kalman
        if name not in kalman:
            kalman.add_state(name, None, **process)
        index = kalman.index(name)
        if "kept_s" in process:  # so that the next satellite of this epoch does not oust it
            kalman.state["last_seen_s"][index] = kalman.state["time_s"]
        return index
