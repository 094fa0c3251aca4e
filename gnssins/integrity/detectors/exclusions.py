"""The excluded satellites, and the watch that lets them back in."""

import math
from collections.abc import Iterator

import numpy as np

from gnssins.base.arrays import Records
from gnssins.base.events import Event
from gnssins.base.stateful import Stateful
from gnssins.gnss.satellites import satellite_name
from gnssins.gnss.sight import BARO
from gnssins.integrity.detectors.cusum import cusum_step
from gnssins.integrity.detectors.doppler import RATE_SHIFT_SIGMA

_ENTRY = np.dtype(
    [
        ("satellite", np.int64),
        ("seen_s", np.float64),
        ("step_s", np.float64),  # the usual time between two looks
        # The first look: the fault's size and how well it could be seen.
        ("fault_m", np.float64),
        ("sigma_m", np.float64),
        # The present probation.
        ("healthy_s", np.float64),
        ("residual_sum_s", np.float64),
        ("rate_rising", np.float64),
        ("rate_falling", np.float64),
    ]
)

_ACCUSATION = np.dtype([("time_s", np.float64), ("satellite", np.int64)])

_GROSS_SIGMA = 4.5  # one residual above it ends a probation
# The probation's mean must lie within a third of the fault, but within no less or more than these.
_MEAN_LIMITS_SIGMA = (1.0, 2.0)
# A look counts if the fault would stand out by so many sigmas, or nearly as well as at first.
_VISIBLE_SIGMA = 6.0
_BLUR = 1.5
# The sums on the range rate stop at the ceiling, and are healthy below a third of it.
_RATE_CEILING = 30.0

# Satellites fail once in years each. A third within minutes means a street, or too small a sigma.
_MOST_RECENT, _RECENT_S = 2, 300.0
_CALM_S = 120.0


def subject_name(satellite: int) -> str:
    return "baro" if satellite == BARO else satellite_name(satellite)


class Exclusions(Stateful):
    """Satellite numbers, each of which leaves the set after ``restore_s`` of looking healthy."""

    _state = {
        "entries": "_entries",
        "accused": "_accused",
        "suspended_until_s": "_suspended_until_s",
    }

    def __init__(self, restore_s: float) -> None:
        self._restore_s = restore_s
        self._entries: Records = np.zeros(0, _ENTRY)
        self._accused: Records = np.zeros(0, _ACCUSATION)
        self._suspended_until_s = -math.inf

    @property
    def are_suspended(self) -> bool:
        """Whether no satellite is blamed at present, as the ranges are worse than assumed."""
        return self._suspended_until_s > -math.inf

    def accuse(self, time_s: float, satellite: int, is_new: bool) -> None:
        """Note the likeliest culprit of an alarm: of a new one, or of the one that goes on."""
        kept = self._accused[: None if is_new else -1]
        kept = kept[kept["time_s"] > time_s - _RECENT_S]
        self._accused = np.concatenate([kept, np.array([(time_s, satellite)], _ACCUSATION)])

    def are_too_many(self, time_s: float) -> bool:
        """Whether so many satellites have been accused that faults are an unlikely story."""
        recent = self._accused["satellite"][self._accused["time_s"] > time_s - _RECENT_S]
        return len(set(recent.tolist())) > _MOST_RECENT

    def suspend(self, time_s: float) -> list[Event]:
        """Take every satellite back, and blame none until the alarms have ceased for a while."""
        events = [] if self.are_suspended else [Event(time_s, "raim_suspended")]
        self._suspended_until_s = time_s + _CALM_S
        return events + self.pardon(time_s)

    def resume(self, time_s: float) -> list[Event]:
        """End a suspension whose time is up."""
        return self.explain(time_s) if time_s > self._suspended_until_s > -math.inf else []

    def explain(self, time_s: float) -> list[Event]:
        """The accusations so far are settled, and with them any suspension."""
        events = [Event(time_s, "raim_resumed")] if self.are_suspended else []
        self._suspended_until_s, self._accused = -math.inf, self._accused[:0]
        return events

    def pardon(self, time_s: float) -> list[Event]:
        """Take every satellite back. One that is faulty will be found again."""
        events = [Event(time_s, "satellite_restored", subject_name(number)) for number in self]
        self._entries = self._entries[:0]
        return events

    def __len__(self) -> int:
        return len(self._entries)

    def __iter__(self) -> Iterator[int]:
        return iter(self._entries["satellite"].tolist())

    def exclude(
        self,
        time_s: float,
        satellite: int,
        rate_fault: bool = False,
        size: tuple[float | None, str | None] = (None, None),
    ) -> Event:
        """Add a satellite. With ``rate_fault``, its range rate must prove itself too."""
        rate_sum = _RATE_CEILING * rate_fault
        entry = np.array([(satellite, time_s, 0, 0, 0, 0, 0, rate_sum, rate_sum)], _ENTRY)
        others = self._entries[self._entries["satellite"] != satellite]
        self._entries = np.concatenate([others, entry])
        return Event(time_s, "satellite_excluded", subject_name(satellite), *size)

    def withhold(self, sights: Records) -> None:
        """Clear ``used`` for the excluded satellites in a ``SIGHT`` array."""
        for satellite in self:
            sights["used"][sights["satellite"] == satellite] = 0

    def watch(
        self,
        time_s: float,
        satellite: int,
        normalized_residual: float,
        normalized_rate: float = math.nan,
        sigma_m: float = 1.0,
    ) -> Event | None:
        """Take one look at an excluded satellite; returns the event if that restores it.

        Args:
            time_s: Now.
            satellite: Its number.
            normalized_residual: Its range against a solution without it, in sigmas.
            normalized_rate: Its range rate likewise; NaN without Doppler.
            sigma_m: The residual's sigma. If given, looks too blurred to show the fault are void.
        """
        if not math.isfinite(normalized_residual):
            return None
        row = list(self).index(satellite)
        _, seen_s, step_s, fault_m, first_sigma_m, healthy_s, sum_s, *rates = self._entries.item(
            row
        )
        if first_sigma_m == 0:
            fault_m, first_sigma_m = abs(normalized_residual) * sigma_m, sigma_m
        if sigma_m > max(_BLUR * first_sigma_m, fault_m / _VISIBLE_SIGMA):
            return None
        # A step much longer than usual was spent out of view.
        elapsed_s = time_s - seen_s
        counted_s = elapsed_s if elapsed_s <= 2 * step_s else 0.0
        step_s = min(elapsed_s, 2 * step_s) or elapsed_s
        healthy = abs(normalized_residual) < _GROSS_SIGMA
        if math.isfinite(normalized_rate):
            stepped = cusum_step(rates[0], rates[1], normalized_rate, RATE_SHIFT_SIGMA)
            rates = [min(rate_sum, _RATE_CEILING) for rate_sum in stepped]
            healthy = healthy and max(rates) < _RATE_CEILING / 3
        healthy_s += counted_s
        sum_s += counted_s * normalized_residual
        if healthy and healthy_s >= self._restore_s:
            tightest, widest = _MEAN_LIMITS_SIGMA
            if abs(sum_s) / healthy_s < min(max(fault_m / sigma_m / 3, tightest), widest):
                self._entries = np.delete(self._entries, row)
                return Event(time_s, "satellite_restored", subject_name(satellite))
            healthy = False
        if not healthy:
            healthy_s = sum_s = 0.0
        probation = healthy_s, sum_s, *rates
        self._entries[row] = satellite, time_s, step_s, fault_m, first_sigma_m, *probation
        return None
