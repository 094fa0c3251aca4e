"""Gathering evidence from the filter's innovations. Nothing here changes a belief or a status."""

import numpy as np

from gnssins.base.arrays import Records
from gnssins.base.stateful import Stateful
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.kalman import RATE
from gnssins.fusion.monitors.bank import Bank
from gnssins.fusion.monitors.hypotheses import Hypotheses
from gnssins.fusion.monitors.imu import ImuMonitor, MatchedMonitor
from gnssins.fusion.settings import NavigatorSettings
from gnssins.integrity.detectors.whitened import whitened_threshold
from gnssins.integrity.settings import RaimSettings

_REMEMBERED_S = 120.0  # a satellite that is gone can still be blamed, without a bank


class Tests(Stateful):
    """The fault hypotheses, the IMU monitor and the bank, kept in step with the satellites."""

    _state = {
        "hypotheses": "hypotheses",
        "imu": "imu",
        "tracked": "_tracked",
        "last_used_s": "_last_used_s",
    }

    def __init__(
        self,
        settings: NavigatorSettings,
        raim: RaimSettings,
        kalman: Filter,
        bank: Bank | None,
        of_satellites: bool,
    ) -> None:
        self._kalman, self._bank = kalman, bank
        self._raim, self._rate_hz = raim, settings.gnss.rate_hz
        monitor = settings.imu_monitor
        matched = monitor is not None and monitor.detector == "matched"
        # To the CUSUM, only a fault in the Dopplers can pass for one of the IMU.
        window_epochs = raim.whitened.window_epochs if of_satellites or matched else 0
        in_doppler = raim.doppler or not of_satellites
        self.hypotheses = Hypotheses(kalman, self._rate_hz, window_epochs, in_doppler)
        self.imu: ImuMonitor | MatchedMonitor | None = None
        if monitor:
            self.imu = MatchedMonitor(monitor, self.hypotheses) if matched else ImuMonitor(monitor)
        self._tracked = np.zeros(0, np.int64)
        self._last_used_s = np.zeros(0)

    @property
    def threshold(self) -> float:
        """For the likeliest fault of a satellite, in sigmas."""
        count = max(len(self._tracked), 1) * self.hypotheses.per_satellite
        return self._raim.whitened.threshold_sigma or whitened_threshold(
            self._raim.false_alarm_time_h, self._rate_hz, count
        )

    def track(self, sights: Records) -> None:
        """Before an update: see that each satellite in it has its hypotheses and its sub-filter."""
        time_s, tracked = self._kalman.state["time_s"], self._tracked.tolist()
        used = sights["satellite"][sights["used"] != 0].tolist()
        if used == tracked:
            self._last_used_s[:] = time_s
            return
        seen_s = dict(zip(tracked, self._last_used_s.tolist(), strict=True))
        if new := [satellite for satellite in used if satellite not in seen_s]:
            self.hypotheses.add_satellites(new)
            if self._bank:
                self._bank.add(new)
        seen_s |= dict.fromkeys(used, time_s)
        for satellite in [key for key, at_s in seen_s.items() if time_s - at_s > _REMEMBERED_S]:
            seen_s[satellite] = time_s
            if not (self._bank and self._bank.has_influence(satellite)):
                del seen_s[satellite]
                self._forget(satellite)
        order = sorted(seen_s)
        self._tracked = np.array(order, np.int64)
        self._last_used_s = np.array([seen_s[satellite] for satellite in order], np.float64)

    def test_imu(self, time_s: float, rows: Records) -> bool:
        """After an update. True: a step of the IMU monitor has ended."""
        ratio = self.hypotheses.noise_ratios[RATE]
        return self.imu is not None and self.imu.add_epoch(time_s, rows, self._kalman.state, ratio)

    def drop(self, satellite: int) -> None:
        """Forget the hypotheses on a satellite that has been excluded. Its sub-filter stays."""
        if self._bank and satellite in self._tracked:
            self.hypotheses.drop_satellite(satellite)
            self.hypotheses.add_satellites([satellite])
            return
        kept = self._tracked != satellite
        self._tracked, self._last_used_s = self._tracked[kept], self._last_used_s[kept]
        self._forget(satellite)

    def restart(self) -> None:
        """Forget all evidence, as after a fault has been dealt with."""
        self.hypotheses.restart()
        if self.imu:
            self.imu.restart()

    def _forget(self, satellite: int) -> None:
        self.hypotheses.drop_satellite(satellite)
        if self._bank:
            self._bank.remove(satellite)
