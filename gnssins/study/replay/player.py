"""Feeding a recording to one navigator, across the gaps of its IMU log."""

import copy
import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gnssins.base.arrays import Records
from gnssins.base.errors import DivergenceError
from gnssins.base.events import Event
from gnssins.fusion.core import Core
from gnssins.fusion.measurements import (
    AirDataSample,
    BaroSample,
    Fix,
    MagnetometerSample,
    Measurements,
)
from gnssins.fusion.output import OUTPUT, is_finite
from gnssins.fusion.saving import load_core, save_core
from gnssins.fusion.smoothing.smoother import Smoother
from gnssins.gnss.epoch import NO_SATELLITES, GnssEpoch, epoch_over
from gnssins.ins.samples import (
    INTERVAL,
    NO_SAMPLES,
    NO_TABLE,
    SAME_TIME_S,
    TIME,
    ImuSamples,
    samples_over,
)
from gnssins.study.replay.inputs import Inputs

_SAMPLES = {"baro": BaroSample, "air_data": AirDataSample, "magnetometer": MagnetometerSample}


class Player:
    """A navigator and its place in the recording.

    Attributes:
        epochs: The numbers of those that are yet to be played.
        diverged: Once it has, nothing more is played.
    """

    def __init__(self, core: Core, inputs: Inputs, epochs: range) -> None:
        self.core, self.epochs, self._inputs = core, epochs, inputs
        self._smoother: Smoother | None = None
        self.events: list[Event] = []
        self.diverged = False
        self._time_s = float(inputs.time_s[epochs.start])
        self._aided_s = self._time_s - SAME_TIME_S / 2  # the other sensors have been fed up to it

        self._imu = inputs.imu if core.estimator.needs_imu else NO_TABLE
        self._imu_s = self._imu[:, TIME].copy()
        ends_s, starts_s = self._imu_s[:-1], (self._imu_s - self._imu[:, INTERVAL])[1:]
        long = starts_s - ends_s > core.max_gap_s + SAME_TIME_S
        self._gaps_s = np.vstack([np.column_stack([ends_s, starts_s])[long], [math.inf] * 2])

    def branch(self) -> "Player":
        """One that goes on from here by itself."""
        saved, other = io.BytesIO(), copy.copy(self)
        save_core(self.core, saved)
        other.core, other.events = load_core(saved, ()), []
        return other

    def smooth_from_here(self) -> Smoother:
        """Its ``finish`` gives the smoothed outputs of all that is played from now on."""
        self._smoother = Smoother(self.core)
        return self._smoother

    def play(self, until: int, *, jammed: bool = False) -> Records:
        """The outputs of the epochs before number ``until``; fewer if the solution diverges."""
        first = self.epochs.start
        epochs = self._inputs.epochs[first : min(until, self.epochs.stop)]
        self.epochs = self.epochs[len(epochs) :]
        if jammed:
            epochs = [epoch_over(epoch.time_s, NO_SATELLITES) for epoch in epochs]
        outputs, done = np.zeros(len(epochs), OUTPUT), 0
        outputs["time_s"] = math.nan
        try:
            while done < len(epochs) and not self.diverged:
                done += self._feed(epochs[done:], outputs[done:])
        except DivergenceError:
            self.diverged = True
            self.events.append(Event(self.core.estimator.time_s, "diverged"))
        # A gap is crossed from epoch to epoch, and reported once.
        self.events += [
            event
            for event in self.core.take_events()
            if event.event != "imu_gap" or event.time_s in self._gaps_s[:, 1]
        ]
        return outputs[is_finite(outputs)]

    def _feed(self, epochs: Sequence[GnssEpoch | Fix], outputs: Records) -> int:
        """Go on to the next gap, or one step within it; return how many epochs that took."""
        now_s = self._time_s
        gap_from_s, gap_to_s = self._gaps_s[self._gaps_s[:, 1] > now_s + SAME_TIME_S][0].tolist()
        if gap_from_s > now_s + SAME_TIME_S:
            until_s = min(gap_from_s, epochs[-1].time_s)
            samples = self._samples(until_s)
        else:
            until_s = min(gap_to_s, epochs[0].time_s)
            until_s = gap_to_s if until_s > gap_to_s - SAME_TIME_S else until_s
            if until_s > self.core.estimator.time_s + SAME_TIME_S:
                self.core.timeline.bridge_gap(until_s)
            samples, self._aided_s = NO_SAMPLES, max(self._aided_s, until_s - SAME_TIME_S)
        due = [epoch for epoch in epochs if epoch.time_s <= until_s + SAME_TIME_S]
        self._time_s = until_s
        ranges = [epoch for epoch in due if isinstance(epoch, GnssEpoch)]
        fixes = [epoch for epoch in due if isinstance(epoch, Fix)]
        measurements = Measurements(samples, ranges, fixes=fixes, **self._aids(until_s))
        (self._smoother or self.core).track(measurements, outputs)
        return len(due)

    def _samples(self, until_s: float) -> ImuSamples:
        """Those up to a time. One that reaches past it is cut there, and comes again next time."""
        first, end = np.searchsorted(self._imu_s, np.add((self._time_s, until_s), SAME_TIME_S))
        reached_s = self._imu_s[end - 1] if end > first else self._time_s
        table, flags = self._imu[first:end], self._inputs.clipped
        if end < len(self._imu) and reached_s < until_s - SAME_TIME_S:
            table = self._imu[first : end + 1].copy()
            table[-1, INTERVAL:] *= min((until_s - reached_s) / table[-1, INTERVAL], 1.0)
            table[-1, TIME] = until_s
        return samples_over(table, None if flags is None else flags[first : first + len(table)])

    def _aids(self, until_s: float) -> dict[str, Any]:
        """The other sensors' samples up to a time, by their fields in ``Measurements``."""
        span_s = self._aided_s, max(self._aided_s, until_s + SAME_TIME_S / 2)
        self._aided_s = span_s[1]
        return {
            name: list(
                map(_SAMPLES[name], *log[:, slice(*np.searchsorted(log[0], span_s))].tolist())
            )
            for name, (_, log) in self._inputs.aids.items()
        }
