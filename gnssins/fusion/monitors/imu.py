"""The monitors for soft IMU faults: the paper's CUSUM, and the fault hypotheses in its place.

The CUSUM's input at each step is the likeliest velocity offset along north, east and down, from
every Doppler innovation within the step, over its sigma. Innovations are white, so it is too.
"""

import math

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.jit import kernel
from gnssins.base.stateful import Stateful
from gnssins.base.units import HOUR
from gnssins.fusion.filter.kalman import RATE
from gnssins.fusion.filter.states import MAX_STATES, VELOCITY
from gnssins.fusion.monitors.hypotheses import Hypotheses, follow_row
from gnssins.geo.earth import local_frame
from gnssins.geo.rotations import rotate
from gnssins.geo.vectors import axis, vector
from gnssins.ins.samples import SAME_TIME_S
from gnssins.integrity.detectors.cusum import cusum_step, siegmund_threshold
from gnssins.integrity.detectors.whitened import whitened_threshold
from gnssins.integrity.settings import ImuMonitorSettings

_CHANNELS = 3


class ImuMonitor(Stateful):
    """Attributes:
    inputs: The latest step's three inputs; empty if it held no Doppler.
    """

    _state = {"sums": "_sums", "cusums": "_cusums", "step_end_s": "_step_end_s", "inputs": "inputs"}

    def __init__(self, settings: ImuMonitorSettings) -> None:
        self._settings = settings
        steps = settings.false_alarm_time_h * HOUR / settings.step_s
        self.threshold = siegmund_threshold(settings.shift_sigma, steps, _CHANNELS)
        self.inputs: Floats = np.zeros(0)
        self._sums = np.zeros((2, _CHANNELS))
        self._cusums = np.zeros((_CHANNELS, 2))
        self._step_end_s = -math.inf
        self._responses, self._signature = np.zeros((MAX_STATES, _CHANNELS)), np.zeros(_CHANNELS)

    @property
    def statistic(self) -> float:
        return float(self._cusums.max())

    @property
    def has_tested(self) -> bool:
        return bool(len(self.inputs))

    def add_epoch(self, time_s: float, rows: Records, state: Record, noise_ratio: float) -> bool:
        """Take in the rows of an update. True: a step has ended."""
        _match_velocity(rows, state, noise_ratio, self._responses, self._sums, self._signature)
        if self._step_end_s == -math.inf:
            self._step_end_s = time_s + self._settings.step_s
        if time_s < self._step_end_s - SAME_TIME_S:
            return False
        self._step_end_s = time_s + self._settings.step_s
        score, information = self._sums
        self.inputs = score / np.sqrt(information) if information.all() else np.zeros(0)
        for sums, value in zip(self._cusums, self.inputs, strict=False):
            sums[:] = cusum_step(sums[0], sums[1], value, self._settings.shift_sigma)
        self._sums[:] = 0.0
        return True

    def restart(self) -> None:
        self._sums[:] = self._cusums[:] = 0.0


class MatchedMonitor(Stateful):
    """Tests the likeliest fault on board at each step, against the union bound over them all."""

    _state = {
        "statistic": "statistic",
        "has_tested": "has_tested",
        "has_rows": "_has_rows",
        "step_end_s": "_step_end_s",
    }

    def __init__(self, settings: ImuMonitorSettings, hypotheses: Hypotheses) -> None:
        self._step_s, self._hypotheses = settings.step_s, hypotheses
        self.threshold = whitened_threshold(
            settings.false_alarm_time_h, 1 / settings.step_s, hypotheses.onboard_count
        )
        self.statistic, self._step_end_s = 0.0, -math.inf
        self.has_tested = self._has_rows = False

    def add_epoch(self, time_s: float, rows: Records, state: Record, noise_ratio: float) -> bool:
        """The hypotheses have followed the update. True: a step has ended."""
        self._has_rows = self._has_rows or bool(rows["used"].any())
        if self._step_end_s == -math.inf:
            self._step_end_s = time_s + self._step_s
        if time_s < self._step_end_s - SAME_TIME_S:
            return False
        self._step_end_s, self.has_tested, self._has_rows = (
            time_s + self._step_s,
            self._has_rows,
            False,
        )
        self.statistic = math.sqrt(self._hypotheses.leaders().onboard) * self.has_tested
        return True

    def restart(self) -> None:
        self.statistic = 0.0


@kernel
def _match_velocity(
    rows: Records, state: Record, ratio: float, responses: Floats, sums: Floats, signature: Floats
) -> None:
    frame = local_frame(vector(state.position_ecef_m))
    for channel in range(_CHANNELS):
        direction = rotate(frame, axis(channel))
        for i in range(state.count):
            responses[i, channel] = direction[i - VELOCITY] if 0 <= i - VELOCITY < 3 else 0.0
    for index in range(len(rows)):
        if rows[index].used and rows[index].kind == RATE:
            signature[0] = signature[1] = signature[2] = 0.0
            follow_row(rows[index], state.count, ratio, responses, sums, signature)
