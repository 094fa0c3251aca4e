"""Driving a filter so that its whole run can be smoothed at the end."""

import math
from typing import NamedTuple

import numpy as np

from gnssins.base.arrays import Floats, Ints, Records
from gnssins.fusion.aiding.slots import NO_STATE
from gnssins.fusion.core import Core
from gnssins.fusion.measurements import AIR_DATA, Measurements
from gnssins.fusion.output import ALIGNING, OUTPUT, is_finite
from gnssins.fusion.smoothing.backward import smooth
from gnssins.fusion.smoothing.lead_in import LeadIn, joined_to
from gnssins.fusion.smoothing.tape import Tape
from gnssins.ins.samples import SAME_TIME_S

_BIASES = [
    (f"{triad}_bias.{axis}", f"{triad}_instability.{axis}")
    for triad in ("gyro", "accel")
    for axis in "xyz"
]
_WIND = [(f"{AIR_DATA}.wind_{to}_m_s", f"{AIR_DATA}.change_{to}_m_s") for to in ("north", "east")]
_FAULTS = ("_detected", "_excluded")
_GROWING_S = 300.0  # for which a fault may have grown before it was found
_FIRST_OWN = len(_BIASES) + len(_WIND)


class Smoothed(NamedTuple):
    """Attributes:
    source_states: Of users' sources, by name: the estimates and the sigmas; (2, n).
    """

    outputs: Records
    source_states: dict[str, Floats]


class Smoother:
    """Takes the place of ``Core.track``. Measurements must not come late."""

    def __init__(self, core: Core) -> None:
        self._core, kalman = core, core.estimator.filter
        self._own = list(core.source_states()) if core.sources else []
        pairs = [*_BIASES, *_WIND, *((name, "") for name in self._own)]
        self._indices: Ints = np.array(
            [[kalman.index(n) if n and n in kalman else NO_STATE for n in pair] for pair in pairs]
        )
        self._tape, self._count = Tape(kalman), 0
        self._faults_s: set[float] = set()
        self._outputs: list[Records] = []
        self._sums: list[Floats] = [np.zeros((0, 2, len(pairs)))]
        in_motion = core.settings.alignment.method == "motion" and core.estimator.status["aligning"]
        self._lead_in = LeadIn(core) if in_motion else None

    def track(self, measurements: Measurements, outputs: Records) -> None:
        """``outputs`` has room for the epochs, and takes the filter's own."""
        estimator, first, indices = self._core.estimator, self._count, self._indices
        offset_m, sums = self._core.settings.offset_m, np.zeros((len(outputs), 2, len(indices)))
        estimates = np.zeros((len(outputs), *indices.shape))

        def note() -> None:
            row = self._count - first
            estimates[row] = estimator.filter.state["estimate"][indices]
            if not estimator.status["aligning"]:
                self._tape.show(self._count, offset_m, indices, sums[row, 1])
            self._count += 1

        if self._lead_in:
            self._lead_in.keep(measurements)
        try:
            self._core.track(measurements, outputs, note)
        finally:  # a solution that diverges is smoothed as far as it went
            events = self._core.timeline.unread
            self._faults_s |= {one.time_s for one in events if one.event.endswith(_FAULTS)}
            sums[:, 0] = (estimates * (indices != NO_STATE)).sum(axis=2)
            self._outputs.append(outputs[: self._count - first].copy())
            self._sums.append(sums[: self._count - first])

    def finish(self) -> Smoothed:
        """Every output so far. Those that no aligned filter reaches stay ``ALIGNING``."""
        outputs, sums = self._smoothed()
        shown = outputs["mode"] != ALIGNING
        for name, values in (("bias", sums[:, 0]), ("bias_variance", sums[:, 1])):
            outputs[name][shown] = values[shown, : len(_BIASES)].reshape(-1, 2, 3)
        status = outputs["status"]
        status["wind_m_s"] = sums[:, 0, len(_BIASES) : _FIRST_OWN]
        # The filter's level is about the filter's own estimate.
        status["horizontal_protection_m"] = status["vertical_protection_m"] = math.inf
        status["alert"] = self._core.settings.protection is not None
        sums[:, 1] = np.sqrt(np.maximum(sums[:, 1], 0.0))
        return Smoothed(outputs, dict(zip(self._own, sums[:, :, _FIRST_OWN:].T, strict=True)))

    def _smoothed(self) -> tuple[Records, Floats]:
        outputs, end, sums = np.empty(self._count, OUTPUT), self._count, np.concatenate(self._sums)
        while self._outputs:  # they go as they are copied, so that none is held twice
            block = self._outputs.pop()
            outputs[end - len(block) : end], end = block, end - len(block)
        shown, alignment = outputs["mode"] != ALIGNING, self._core.settings.alignment
        aligned = int(shown.argmax()) if shown.any() else 0
        early = self._lead_in.early_core(outputs[: aligned + 1]) if self._lead_in else None
        next_s = np.array([*sorted(self._faults_s), math.inf])
        suspect = next_s[next_s.searchsorted(outputs["time_s"])] < outputs["time_s"] + _GROWING_S
        smooth(self._tape, len(self._core.estimator.filter.names), outputs, sums, suspect)
        if self._lead_in and early:
            first = int(outputs["time_s"].searchsorted(early.estimator.time_s - SAME_TIME_S))
            smoother = Smoother(early)
            self._lead_in.feed(early, smoother.track)
            own, own_sums = (part[: aligned - first + 1] for part in smoother._smoothed())
            if len(own) > aligned - first and is_finite(own).all():
                outputs[first:aligned] = joined_to(own, outputs[aligned])[:-1]
                sums[first:aligned] = own_sums[:-1]
        elif aligned and alignment.method == "rest":  # it stood as it did afterwards
            time_s = outputs["time_s"].copy()
            first = int(time_s.searchsorted(time_s[aligned] - alignment.duration_s - 1))
            outputs[first:aligned], sums[first:aligned] = outputs[aligned], sums[aligned]
            outputs["time_s"] = time_s
        return outputs, sums
