"""The receiver's side of a navigator: the least-squares fix, and RAIM on top of it."""

import math

import numpy as np

from gnssins.base.arrays import Record, Records, new_record
from gnssins.base.events import Event
from gnssins.base.stateful import Stateful
from gnssins.fusion.aiding.outliers import weigh_sights
from gnssins.fusion.measurements import Reading
from gnssins.fusion.settings import NavigatorSettings
from gnssins.geo.vectors import dot, norm
from gnssins.gnss.adjustment import MAX_SIGHTS
from gnssins.gnss.fix import FIX, open_sights, receiver_model, solve_fix
from gnssins.gnss.sight import BARO, SIGHT
from gnssins.integrity.detectors.raim import Raim
from gnssins.integrity.detectors.records import STATUS_NAMES

_OLDEST_BARO_S = 1.0


class FrontEnd(Stateful):
    """Turns an epoch into sights, and marks those that RAIM holds back."""

    _state = {"raim": "_raim", "baro_time_s": "_baro_time_s", "baro_height_m": "_baro_height_m"}

    def __init__(self, settings: NavigatorSettings) -> None:
        self.fix = new_record(FIX)
        raim, baro = settings.raim, settings.baro
        baro_sigmas_m = (baro.noise_m, baro.correlated_error_m) if baro else (0.0, 0.0)
        self.model = model = receiver_model(settings.gnss, baro_sigmas_m)
        self._sights = np.zeros(MAX_SIGHTS, SIGHT)
        self._baro_time_s, self._baro_height_m = -math.inf, 0.0
        self._height_m = math.nan  # the baro's part in the current epoch
        self._downweights = settings.filter.downweight_outliers
        self._raim = None
        # A bank bounds the error whatever it is fed, and needs the data to isolate the fault.
        self._keeps_suspects = settings.solution == "hybrid" and settings.protection is not None
        # Only the hybrid filter has innovations; other solutions test the ranges in their place.
        if raim and not (raim.detector == "inertial" and settings.solution == "hybrid"):
            noise_m, baro_model = float(model["baro_noise_m"]), None
            if baro:
                baro_model = noise_m, baro.correlated_error_m, baro.correlated_error_time_s
            self._raim = Raim(raim, settings.gnss, baro_model)

    def hold_baro(self, reading: Reading) -> None:
        """Keep a height for the next epoch."""
        self._baro_time_s, self._baro_height_m = float(reading.time_s), float(reading.values[0])

    @property
    def has_passed(self) -> bool:
        """Whether RAIM has just tested every sight, so that its fix stands."""
        return self._raim is not None and self._raim.status == "passed"

    @property
    def trusts_baro(self) -> bool:
        return self._raim is None or BARO not in self._raim.exclusions

    def open(self, time_s: float, observations: Records, state: Record) -> Records:
        """The sights of an epoch, all in use; the last is the baro's if a fresh height is held."""
        count = len(observations)
        if (age_s := time_s - self._baro_time_s) <= _OLDEST_BARO_S and count:
            self._height_m, self._baro_time_s = self._baro_height_m, -math.inf
            if age_s > 0:
                position = state["position_ecef_m"]
                climb_m_s = dot(position, state["velocity_ecef_m_s"]) / max(norm(position), 1.0)
                self._height_m += age_s * climb_m_s
            count += 1
        sights = self._sights[:count]
        open_sights(observations, self.model, sights)
        return sights

    def solve(self, observations: Records, sights: Records, state: Record) -> Record:
        """The fix from the sights in use. The state only says where to start looking."""
        self.fix["position_ecef_m"] = state["position_ecef_m"]
        solve_fix(observations, self._height_m, self.model, sights, self.fix)
        return self.fix

    def downweight(self, observations: Records, sights: Records) -> Record:
        """Solve the latest fix again if it has outliers that are to be down-weighted."""
        one_clock = not self.model["system_offset_m"]
        if self._downweights and self.fix["has_position"] and weigh_sights(sights, one_clock):
            solve_fix(observations, self._height_m, self.model, sights, self.fix)
        return self.fix

    def screen(
        self, time_s: float, observations: Records, sights: Records, state: Record, status: Record
    ) -> list[Event]:
        """Run RAIM, if there is one, and note its verdict in ``status``."""
        raim = self._raim
        if raim is None:
            return []
        offered = sights["used"].copy() if self._keeps_suspects or len(raim.exclusions) else None
        if offered is not None:
            # A range that is far out would drag the point of linearization with it.
            raim.exclusions.withhold(sights)
        self.solve(observations, sights, state)
        if offered is not None:
            sights["used"] = offered
        events = list(raim.screen(time_s, sights))
        if self._keeps_suspects and raim.status == "detected":
            sights["used"] = offered
            raim.exclusions.withhold(sights)
        status["raim"] = STATUS_NAMES.index(raim.status)
        status["raim_statistic"], status["raim_threshold"] = raim.statistic, raim.threshold
        if (events or raim.status == "detected") and raim.rate_statistic > raim.rate_threshold > 0:
            # An alarm of the Doppler test shows on the same time line, in proportion.
            in_proportion = raim.threshold * raim.rate_statistic / raim.rate_threshold
            status["raim_statistic"] = max(raim.statistic, in_proportion)
        return events
