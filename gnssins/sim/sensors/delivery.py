"""GNSS epochs on their way from the receiver to the host."""

import numpy as np

from gnssins.base.arrays import Floats, Ints, Records
from gnssins.base.stateful import Entries, Saved, Stateful, entries_of
from gnssins.gnss.epoch import NO_SATELLITES, GnssEpoch, epoch_over, observations_of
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

    def _export(self) -> Entries:
        observations = np.concatenate([NO_SATELLITES, *map(observations_of, self.waiting)])
        return entries_of("observations", observations) | {
            "time_s": np.array([epoch.time_s for epoch in self.waiting]),
            "count": np.array([len(epoch) for epoch in self.waiting], np.int64),
        }

    def _adopt(self, saved: Saved) -> None:
        time_s, observations = saved.take("time_s"), saved.value("observations", NO_SATELLITES)
        epoch_of_row = np.repeat(np.arange(len(time_s)), saved.take("count"))
        self.waiting = split_epochs(time_s, observations, epoch_of_row)
