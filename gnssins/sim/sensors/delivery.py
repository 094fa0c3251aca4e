"""GNSS epochs on their way from the receiver to the host."""

import numpy as np

from gnssins.base.arrays import Floats, Ints, Records
from gnssins.base.stateful import Stateful
from gnssins.gnss.epoch import OBSERVATION, GnssEpoch, epoch_over, observations_of
from gnssins.ins.samples import SAME_TIME_S


def split_epochs(time_s: Floats, observations: Records, epoch_of_row: Ints) -> list[GnssEpoch]:
    """An epoch for each time, over its own rows."""
    ends = epoch_of_row.searchsorted(np.arange(len(time_s)), side="right").tolist()
    return [
        epoch_over(time, observations[first:end])
        for time, first, end in zip(time_s.tolist(), [0, *ends], ends, strict=False)
    ]


class Delivery(Stateful):
    """A queue that holds each epoch back for a fixed time."""

    _state = ("_saved",)

    def __init__(self, delay_s: float) -> None:
        self._delay_s = delay_s
        self.waiting: list[GnssEpoch] = []

    @property
    def next_s(self) -> float:
        """When the next epoch arrives."""
        return self.waiting[0].time_s + self._delay_s if self.waiting else np.inf

    def arrived(self, time_s: float) -> list[GnssEpoch]:
        epochs = []
        while self.next_s <= time_s + SAME_TIME_S:
            epochs.append(self.waiting.pop(0))
        return epochs

    @property
    def _saved(self) -> Records:
        """The waiting epochs as one array, each padded to the longest."""
        widest = max(map(len, self.waiting), default=1) or 1
        row = [
            ("time_s", np.float64),
            ("count", np.int64),
            ("observations", OBSERVATION, (widest,)),
        ]
        saved = np.zeros(len(self.waiting), row)
        for entry, epoch in zip(saved, self.waiting, strict=True):
            entry["time_s"], entry["count"] = epoch.time_s, len(epoch)
            entry["observations"][: len(epoch)] = observations_of(epoch)
        return saved

    @_saved.setter
    def _saved(self, saved: Records) -> None:
        self.waiting = [
            epoch_over(float(entry["time_s"]), entry["observations"][: entry["count"]].copy())
            for entry in saved
        ]
