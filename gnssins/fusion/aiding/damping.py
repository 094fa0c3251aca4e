"""The vertical channel of a plain INS: a loop with fixed gains on the baro's height."""

import math

import numpy as np

from gnssins.base.stateful import Stateful
from gnssins.fusion.aiding.baro import BARO, Baro
from gnssins.fusion.aiding.sources import Sources
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.states import ATTITUDE, POSITION, VELOCITY
from gnssins.fusion.measurements import Reading
from gnssins.fusion.settings import BaroSettings
from gnssins.geo.earth import down_ecef
from gnssins.ins.settings import ImuErrors, accel_errors

_QUICKEST_S, _SLOWEST_S = 3.0, 100.0


class Damping(Stateful):
    """Attributes:
    baro: The source, whose states the filter carries and never estimates.
    """

    _state = {"time_s": "_time_s"}

    def __init__(self, kalman: Filter, baro: BaroSettings, imu: ImuErrors) -> None:
        self._kalman, self._time_s, self.baro = kalman, -math.inf, Baro(baro)
        Sources(kalman).add(self.baro)
        # An accelerometer's bias then holds the height off by about the baro's own noise.
        accel = accel_errors(imu)
        bias_m_s2 = max(math.hypot(accel.bias, accel.instability), 1e-9)
        self._loop_s = min(max(math.sqrt(baro.noise_m / bias_m_s2), _QUICKEST_S), _SLOWEST_S)
        self._step_s = 1 / baro.rate_hz

    def damp(self, reading: Reading) -> None:
        """The covariance is up to date."""
        kalman, rows = self._kalman, self._kalman.rows[:1]
        step_s = min(reading.time_s - self._time_s, 2 * self._step_s)
        self._time_s = float(reading.time_s)
        # A double pole at the loop's time constant, however long the step.
        kept = math.exp(-step_s / self._loop_s)
        self.baro.write_row(kalman, float(reading.values[0]), rows)
        up, gain = -np.array(down_ecef(kalman.state["position_ecef_m"])), rows["gain"][0]
        gain[:] = 0.0
        gain[POSITION:VELOCITY] = (1 - kept**2) * up
        gain[VELOCITY:ATTITUDE] = (1 - kept) ** 2 / step_s * up
        kalman.apply_gains(rows, BARO, ATTITUDE)
        kalman.correct(slice(0, ATTITUDE), gain[:ATTITUDE] * rows["residual"][0])
        kalman.feed_back()
