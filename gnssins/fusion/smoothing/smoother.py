"""Driving a filter so that its whole run can be smoothed at the end."""

import math
from typing import NamedTuple

import numpy as np

from gnssins.base.arrays import Floats, Ints, Records
from gnssins.base.events import Event
from gnssins.fusion.aiding.slots import NO_STATE
from gnssins.fusion.core import Core
from gnssins.fusion.measurements import AIR_DATA, Measurements
from gnssins.fusion.output import ALIGNING, OUTPUT
from gnssins.fusion.smoothing.backward import smooth
from gnssins.fusion.smoothing.lead_in import early_start, from_then_on
from gnssins.fusion.smoothing.tape import Tape
from gnssins.ins.samples import SAME_TIME_S, TIME, table_of

_BIASES = [
    (f"{triad}_bias.{axis}", f"{triad}_instability.{axis}")
    for triad in ("gyro", "accel")
    for axis in "xyz"
]
_WIND = [(f"{AIR_DATA}.wind_{to}_m_s", f"{AIR_DATA}.change_{to}_m_s") for to in ("north", "east")]
_FIRST_OWN = len(_BIASES) + len(_WIND)


class Smoothed(NamedTuple):
    """Attributes:
    source_states: Of users' sources, by name: the estimates and the sigmas; (2, n).
    """

    outputs: Records
    source_states: dict[str, Floats]


class Smoother:
    """Takes the place of ``Core.track``. Measurements must not come late.

    Attributes:
        core: It is replaced once it has aligned in motion, by one that starts at the first fix.
    """

    def __init__(self, core: Core) -> None:
        self._own = list(core.source_states()) if core.sources else []
        self._outputs: list[Records] = []
        self._sums: list[Floats] = []
        self._count = 0
        self._calls: list[tuple[float, Measurements]] = []  # while it aligns in motion
        self._follow(core)

    def track(self, measurements: Measurements, outputs: Records) -> None:
        """``outputs`` has room for the epochs, and takes the filter's own."""
        estimator, settings = self.core.estimator, self.core.settings
        if not (estimator.status["aligning"] and settings.alignment.method == "motion"):
            self._track(measurements, outputs)
            return
        self._calls.append((estimator.time_s, measurements))
        self._track(measurements, outputs)
        if not estimator.status["aligning"]:
            self._start_again()

    def finish(self) -> Smoothed:
        """Every output so far. Those that no aligned filter reaches stay ``ALIGNING``."""
        outputs, sums = self._joined()
        smooth(self._tape, len(self.core.estimator.filter.names), outputs, sums)
        if self.core.settings.alignment.method == "rest":
            self._hold_the_first(outputs, sums)
        shown = outputs["mode"] != ALIGNING
        for name, values in (("bias", sums[:, 0]), ("bias_variance", sums[:, 1])):
            outputs[name][shown] = values[shown, : len(_BIASES)].reshape(-1, 2, 3)
        status = outputs["status"]
        status["wind_m_s"] = sums[:, 0, len(_BIASES) : _FIRST_OWN]
        # The filter's level is about the filter's own estimate.
        status["horizontal_protection_m"] = status["vertical_protection_m"] = math.inf
        status["alert"] = self.core.settings.protection is not None
        sums[:, 1] = np.sqrt(np.maximum(sums[:, 1], 0.0))
        return Smoothed(outputs, dict(zip(self._own, sums[:, :, _FIRST_OWN:].T, strict=True)))

    def _follow(self, core: Core) -> None:
        self.core, kalman = core, core.estimator.filter
        self._tape = Tape(kalman)
        pairs = [*_BIASES, *_WIND, *((name, None) for name in self._own)]
        self._indices: Ints = np.array(
            [[kalman.index(n) if n and n in kalman else NO_STATE for n in pair] for pair in pairs]
        )

    def _track(self, measurements: Measurements, outputs: Records) -> None:
        estimator, first, indices = self.core.estimator, self._count, self._indices
        offset_m, sums = self.core.settings.offset_m, np.zeros((len(outputs), 2, len(indices)))
        estimates = np.zeros((len(outputs), *indices.shape))

        def note() -> None:
            row = self._count - first
            estimates[row] = estimator.filter.state["estimate"][indices]
            if not estimator.status["aligning"]:
                self._tape.show(self._count, offset_m, indices, sums[row, 1])
            self._count += 1

        try:
            self.core.track(measurements, outputs, note)
        finally:  # a solution that diverges is smoothed as far as it went
            sums[:, 0] = (estimates * (indices != NO_STATE)).sum(axis=2)
            self._outputs.append(outputs[: self._count - first].copy())
            self._sums.append(sums[: self._count - first])

    def _joined(self) -> tuple[Records, Floats]:
        """The blocks go as they are copied, so that no output is held twice."""
        outputs, end = np.empty(self._count, OUTPUT), self._count
        while self._outputs:
            block = self._outputs.pop()
            outputs[end - len(block) : end], end = block, end - len(block)
        sums, self._sums = [np.zeros((0, 2, len(self._indices))), *self._sums], []
        return outputs, np.concatenate(sums)

    def _start_again(self) -> None:
        """Go through all once more, from the first fix on, with the attitude that was found."""
        calls, before, (outputs, sums) = self._calls, self.core, self._joined()
        first = int((outputs["status"]["is_fixed"] != 0).argmax())
        aligned = outputs[int((outputs["mode"] != ALIGNING).argmax())]
        from_s = float(outputs["time_s"][first])
        samples = np.concatenate([table_of(measurements.imu) for _, measurements in calls])
        ends = samples[:, TIME].searchsorted(np.add([from_s, aligned["time_s"]], SAME_TIME_S))
        start, alignment = early_start(outputs[first], aligned, samples[slice(*ends)])

        self._calls, self._count = [], first
        self._outputs, self._sums = [outputs[:first].copy()], [sums[:first]]
        settings = before.settings.model_copy(update={"alignment": alignment})
        self._follow(Core(settings, start, before.sources))
        self.core.timeline.unread.append(Event(from_s, "aligned"))
        for began_s, measurements in calls:
            if began_s > self.core.estimator.time_s + SAME_TIME_S:
                self.core.timeline.bridge_gap(began_s)
            left = from_then_on(measurements, from_s)
            self._track(left, np.zeros(len(left.gnss) + len(left.fixes), OUTPUT))

    def _hold_the_first(self, outputs: Records, sums: Floats) -> None:
        """While it aligned at rest, the vehicle was as it was afterwards."""
        if (aligned := outputs["mode"] != ALIGNING).any():
            last, time_s = int(aligned.argmax()), outputs["time_s"].copy()
            first = time_s.searchsorted(time_s[last] - self.core.settings.alignment.duration_s - 1)
            outputs[first:last], sums[first:last] = outputs[last], sums[last]
            outputs["time_s"] = time_s
