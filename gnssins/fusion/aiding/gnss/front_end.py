"""The receiver's side of a navigator: the least-squares fix, and RAIM on top of it."""

import math

import numpy as np

from gnssins.base.arrays import Record, Records, new_record
from gnssins.base.events import Event
from gnssins.base.jit import kernel
from gnssins.base.stateful import Stateful
from gnssins.fusion.aiding.fix import FixErrors, take_given
from gnssins.fusion.aiding.gnss.quality import assess, new_quality, set_noise
from gnssins.fusion.aiding.outliers import weigh_sights
from gnssins.fusion.doubts import RANGE_NOISE, RATE_NOISE
from gnssins.fusion.measurements import Reading
from gnssins.fusion.monitors.deciding import Reception
from gnssins.fusion.output import set_doubt
from gnssins.fusion.settings import NavigatorSettings
from gnssins.geo.vectors import dot, norm, store, vector
from gnssins.gnss.adjustment import ADJUSTMENT, MAX_SIGHTS
from gnssins.gnss.epoch import GnssEpoch, observations_of
from gnssins.gnss.fix import FIX, open_sights, receiver_model, solve_fix
from gnssins.gnss.sight import BARO, SIGHT
from gnssins.integrity.detectors.raim import Raim
from gnssins.integrity.detectors.records import DETECTED

_OLDEST_BARO_S = 1.0
_WEIGHTLESS_M_S = 1e5
_NOISES = (
    ("range", "range", RANGE_NOISE),
    ("rate", "Doppler", RATE_NOISE),
)  # in the order of their bits


class FrontEnd(Stateful):
    """Turns an epoch into sights, judges their fix, and marks those that RAIM holds back.

    The monitors always go by the noise that is measured. The solution does if it may adapt.
    """

    _state = {
        "raim": "_raim",
        "quality": "quality",
        "noisy": "_noisy",
        "dopplers_aside": "_dopplers_aside",
        "baro_time_s": "_baro_time_s",
        "baro_height_m": "_baro_height_m",
    }

    def __init__(self, settings: NavigatorSettings) -> None:
        self.fix = new_record(FIX)
        raim, baro = settings.raim, settings.baro
        slow_m = math.hypot(baro.correlated_error_m, baro.bias_m) if baro else 0.0
        self.model = model = receiver_model(settings.gnss, (baro.noise_m if baro else 0.0, slow_m))
        self._fixes = settings.fixes
        self._sights = np.zeros(MAX_SIGHTS, SIGHT)
        self._baro_time_s, self._baro_height_m = -math.inf, 0.0
        self._height_m = math.nan  # the baro's part in the current epoch
        self._downweights = settings.filter.downweight_outliers
        self.quality, self._work = new_quality(), new_record(ADJUSTMENT)
        self.is_testable = self.ranges_agree = False  # the latest fix has a range to spare; it fits
        self._drops_dopplers = settings.filter.adapt and settings.solution == "hybrid"
        self._dopplers_aside = False
        self._adapts, self._noisy = settings.filter.adapt, False
        self._raim = None
        # A bank bounds the error whatever it is fed, and needs the data to isolate the fault.
        self._keeps_suspects = settings.solution == "hybrid" and settings.protection is not None
        # Only the hybrid filter has innovations; other solutions test the ranges in their place.
        if raim and not (raim.detector == "inertial" and settings.solution == "hybrid"):
            noise_m, baro_model = float(model["baro_noise_m"]), None
            if baro:
                baro_model = noise_m, slow_m, baro.correlated_error_time_s
            self._raim = Raim(raim, settings.gnss, baro_model)

    def hold_baro(self, reading: Reading) -> None:
        """Keep a height for the next epoch."""
        self._baro_time_s, self._baro_height_m = float(reading.time_s), float(reading.values[0])

    @property
    def reception(self) -> Reception:
        rates = self.quality["rates"]
        passes = self.ranges_agree and bool(rates["passes"] or rates["freedom"] < 0)
        return Reception(passes, bool(self.quality["troubled"]), passes and self.is_testable)

    @property
    def is_suspended(self) -> bool:
        return self._raim is not None and self._raim.exclusions.are_suspended

    @property
    def trusts_baro(self) -> bool:
        return self._raim is None or BARO not in self._raim.exclusions

    def has_kept(self, sights: Records) -> bool:
        """Whether RAIM has left in use every sight of the latest fix."""
        return bool((sights["used"] >= (self.fix["ranges"]["weight"][: len(sights)] > 0)).all())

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
        _start_search(state, self.fix)
        solve_fix(observations, self._height_m, self.model, sights, self.fix)
        return self.fix

    def take(self, reading: Reading, state: Record) -> FixErrors:
        """Make a receiver's own fix the latest. It has passed whatever tests the receiver has."""
        for kind in ("ranges", "rates"):
            own = self.quality[kind]
            own["freedom"], own["passes"], own["inflation"] = 1, 1, 1.0
        self.is_testable = self.ranges_agree = True
        return take_given(reading, self._fixes, state["velocity_ecef_m_s"], self.fix)

    def downweight(self, observations: Records, sights: Records) -> Record:
        """Solve the latest fix again if it has outliers that are to be down-weighted."""
        one_clock = not self.model["system_offset_m"]
        if (
            (self._downweights or self.is_suspended)
            and self.fix["has_position"]
            and weigh_sights(sights, one_clock)
        ):
            solve_fix(observations, self._height_m, self.model, sights, self.fix)
        return self.fix

    def screen(
        self, time_s: float, observations: Records, sights: Records, state: Record, status: Record
    ) -> list[Event]:
        """Solve and judge the fix, run RAIM if there is one, and note both in ``status``."""
        raim, quality = self._raim, self.quality
        if self._noisy:
            set_noise(observations, self.model, quality, True, sights)
        offered = None
        if raim and len(raim.exclusions):
            offered = sights["used"].copy()
            # A range that is far out would drag the point of linearization with it.
            raim.exclusions.withhold(sights)
        self.solve(observations, sights, state)
        changed, self.is_testable, self.ranges_agree, absurd = assess(
            time_s, sights, self.fix, self.model, quality, self._work, status
        )
        if offered is not None:
            sights["used"] = offered
        events = []
        if changed or self._noisy:
            events = self._note_noise(time_s, changed, status)
            set_noise(observations, self.model, quality, True, sights)
        if self._drops_dopplers and (absurd or self._dopplers_aside):
            events += self._set_dopplers_aside(time_s, absurd, sights)
        if raim:
            events += self._run_raim(raim, time_s, sights, status)
        if self._noisy and not self._adapts:
            set_noise(observations, self.model, quality, False, sights)
        return events

    def settle(
        self, epoch: GnssEpoch, state: Record, status: Record
    ) -> tuple[Records, list[Event]]:
        """Make the fix what RAIM and the down-weighting leave of an epoch; return its sights."""
        observations = observations_of(epoch)
        sights = self.open(epoch.time_s, observations, state)
        events = self.screen(epoch.time_s, observations, sights, state, status)
        if self._noisy or (self._raim and self._raim.status != "passed"):
            self.solve(observations, sights, state)
        self.downweight(observations, sights)
        return sights, events

    def _note_noise(self, time_s: float, changed: int, status: Record) -> list[Event]:
        events = []
        for bit, (kind, name, doubt) in enumerate(_NOISES):
            ratio = float(self.quality[f"{kind}s"]["noise_ratio"])
            status[f"{kind}_noise_ratio"] = ratio if ratio > 1 else 0.0
            set_doubt(status, doubt, ratio > 1 and not self._adapts)
            if changed >> bit & 1 and ratio > 1:
                events.append(Event(time_s, "noise_above_assumed", name))
        self._noisy = bool(status["range_noise_ratio"] or status["rate_noise_ratio"])
        return events + self._raim.start_again(time_s) if events and self._raim else events

    def _set_dopplers_aside(self, time_s: float, absurd: bool, sights: Records) -> list[Event]:
        if absurd:
            sights["rate_noise_m_s"] = _WEIGHTLESS_M_S
        changed, self._dopplers_aside = absurd != self._dopplers_aside, absurd
        event = "source_set_aside" if absurd else "source_restored"
        return [Event(time_s, event, "Doppler")] if changed else []

    def _run_raim(self, raim: Raim, time_s: float, sights: Records, status: Record) -> list[Event]:
        events = list((raim.advise if self._keeps_suspects else raim.screen)(time_s, sights))
        _show_raim(raim.monitor, bool(events), status)
        return events


# Python takes twice as long to reach one field of a record as to call a kernel.
@kernel
def _start_search(state: Record, fix: Record) -> None:
    store(fix.position_ecef_m, vector(state.position_ecef_m))


@kernel
def _show_raim(monitor: Records, has_events: bool, status: Record) -> None:
    own = monitor[0]
    status.raim, status.raim_statistic = own.status, own.statistic
    status.raim_threshold = own.threshold
    if (has_events or own.status == DETECTED) and own.rate_statistic > own.rate_threshold > 0:
        # An alarm of the Doppler test shows on the same time line, in proportion.
        in_proportion = own.threshold * own.rate_statistic / own.rate_threshold
        status.raim_statistic = max(own.statistic, in_proportion)
