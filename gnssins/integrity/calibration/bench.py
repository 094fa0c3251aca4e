"""A detector under a still sky, as false-alarm counts and fault trials both need it."""

import math
from dataclasses import dataclass

import numpy as np

from gnssins.base.arrays import Records
from gnssins.base.errors import InputError
from gnssins.gnss.settings import GnssErrors
from gnssins.integrity.detectors.records import MONITOR, SCRATCH, TRACK, UNAVAILABLE, Screening
from gnssins.integrity.detectors.screen import screen_epoch
from gnssins.integrity.detectors.tuning import BaroModel, RangeModel, tune
from gnssins.integrity.detectors.whitened import settled_filter
from gnssins.integrity.settings import RaimSettings

_FORGOTTEN = 5.0  # time constants
_MOST_SETTLING_EPOCHS = 100_000


@dataclass(frozen=True)
class Bench:
    """A detector, the errors that it meets and the ``SIGHT`` array of its sky."""

    raim: RaimSettings
    gnss: GnssErrors
    sights: Records
    baro: BaroModel | None = None

    @property
    def model(self) -> RangeModel:
        return RangeModel.of(self.gnss)

    @property
    def settling_epochs(self) -> int:
        """How long the whitening filter takes to forget its start and to fill its window."""
        decay, gain, _ = settled_filter(*self.model)
        epochs = _FORGOTTEN / (1 - decay * (1 - gain)) if gain > 0 else 0
        return math.ceil(min(epochs, _MOST_SETTLING_EPOCHS)) + self.raim.whitened.window_epochs

    def with_raim(self, **changes: object) -> "Bench":
        return Bench(self.raim.model_copy(update=changes), self.gnss, self.sights, self.baro)

    def screening(self) -> Screening:
        """The kernels' arrays before the first epoch. Only ranges are simulated here."""
        tuning = tune(self.with_raim(doppler=False).raim, self.gnss, self.baro)
        parameters, thresholds, trace, memory_epochs = tuning
        count = len(self.sights)
        tracks = np.zeros(count, TRACK)
        tracks["satellite"] = self.sights["satellite"]
        memory, explained = np.zeros((count, memory_epochs)), np.zeros((count, count))
        scratch, work = np.zeros(count, SCRATCH), np.zeros((3, count, count))
        monitor = np.zeros(1, MONITOR)
        return Screening(
            tracks, scratch, memory, explained, monitor, parameters, thresholds, trace, work
        )

    def settled(self, epochs: int) -> Screening:
        """The same after so many error-free epochs, with the detector's W in ``work[0]``."""
        screening = self.screening()
        sights = self.sights.copy()
        for epoch in range(epochs):
            screen_epoch(epoch * self.model.interval_s, sights, *screening)
        return screening

    def require_testable(self) -> None:
        if self.with_raim(detector="snapshot").settled(1).monitor["status"][0] == UNAVAILABLE:
            raise InputError(
                f"the {len(self.sights)} ranges of this sky cannot be tested against each other: "
                "give at least five satellites in different directions and at different "
                "elevations, and one more for each further constellation"
            )
