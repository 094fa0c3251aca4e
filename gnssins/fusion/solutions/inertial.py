"""The unaided INS, on which the other solutions build. It takes measurements in time order."""

import numpy as np

from gnssins.base.arrays import Floats, Record, Records, new_record
from gnssins.base.events import Event
from gnssins.base.stateful import Stateful
from gnssins.base.units import DEG
from gnssins.fusion.aiding.baro import BARO
from gnssins.fusion.aiding.clipping import Clipping
from gnssins.fusion.aiding.damping import Damping
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.mechanization import mechanize
from gnssins.fusion.filter.states import NAVIGATION_STATES, POSITION, VELOCITY
from gnssins.fusion.measurements import MAGNETOMETER, Epoch, Reading
from gnssins.fusion.monitors.bank import Bank
from gnssins.fusion.output import VIEW, new_status, write_output
from gnssins.fusion.settings import NavigatorSettings
from gnssins.fusion.start.given import add_swing, start_from
from gnssins.fusion.start.motion import MotionAligner
from gnssins.fusion.start.rest import RestAligner
from gnssins.geo.pose import Pose
from gnssins.ins.samples import SAME_TIME_S

# What a vehicle may do unseen while its IMU is silent, 1 sigma.
_UNSEEN_M_S2, _UNSEEN_RAD_S, _UNSEEN_RAD = 3.0, 10 * DEG, 30 * DEG


class Estimator(Stateful):
    """The strapdown and its covariance. Subclasses say what the measurements do to them."""

    _state = {
        "filter": "filter",
        "status": "status",
        "lacks_swing": "_lacks_swing",
        "aligner": "aligner",
        "clipping": "_clipping",
        "began_s": "_began_s",
        "bank": "_bank",
        "damping": "_damping",
    }
    needs_imu = True

    def __init__(self, settings: NavigatorSettings, start: Pose | None) -> None:
        self.settings = settings
        self.filter = Filter(settings.imu, settings.filter.engine)
        self.status = new_status(0.0 if start is None else float(start.time_s))
        self._began_s = 0.0 if start is None else float(start.time_s)
        self.events: list[Event] = []
        self._view = new_record(VIEW)
        self._view["offset_m"] = settings.offset_m if self.needs_imu else 0.0
        self._view["timeout_s"] = 1.01 / settings.gnss.rate_hz + settings.filter.latency_s
        self._view["protected"] = settings.protection is not None
        self._clipping = Clipping(self.filter) if self.needs_imu else None
        self._bank = None
        if settings.protection and settings.solution in ("hybrid", "inertial"):
            self._bank = Bank(self.filter, settings.protection, settings.offset_m)
        is_damped = settings.solution == "inertial" and settings.filter.baro_damping
        self._damping = None
        if settings.baro and (is_damped or settings.solution == "reset"):
            self._damping = Damping(self.filter, settings.baro, settings.imu)
        self.status["alert"] = settings.protection is not None  # until there is a bound

        self._lacks_swing = any(settings.offset_m) and settings.alignment.method == "given"
        self.aligner: RestAligner | MotionAligner | None = None
        if settings.alignment.method == "motion" and self.needs_imu:
            self.aligner = MotionAligner(self.filter, settings, self.status["last_epoch_s"])
            self.status["aligning"] = True
        elif start is not None:
            start_from(self.filter, settings, start)
            if settings.alignment.method == "rest" and self.needs_imu:
                self.aligner = RestAligner(self.filter, settings, start)
                self.status["aligning"] = True
        self._bound_errors()

    @property
    def time_s(self) -> float:
        return float(self.filter.state["time_s"])

    @property
    def awaits_imu(self) -> bool:
        """Whether it has no start, and takes its time from whatever comes next."""
        return isinstance(self.aligner, MotionAligner) and not self.aligner.has_imu

    def advance(self, samples: Floats, row: int, until_s: float) -> int:
        """Run the strapdown from ``row`` to ``until_s``; return the first row not used up."""
        if self._lacks_swing and row < len(samples) and until_s > self.time_s + SAME_TIME_S:
            add_swing(self.filter.state, self.settings.offset_m, samples[row])
            self._lacks_swing = False
        while True:
            row, due, arrived = mechanize(self.filter.state, samples, row, float(until_s))
            if due:
                self._move_covariance()
            if arrived or not due:
                return row

    def add_gnss(self, epoch: Epoch) -> None:
        """The unaided solution only brings its covariance up to date."""
        if not self.status["aligning"] or self._align(epoch):
            self._move_covariance()

    def add_reading(self, reading: Reading) -> None:
        """A compass may align it, and the baro damps its height while no fix sets that."""
        status = self.status
        if status["aligning"]:
            if self.aligner and reading.source == MAGNETOMETER:
                self.aligner.compass.hold(reading)
        elif self._damping and reading.source == BARO:
            since_s = reading.time_s - status["last_aiding_s"]
            if since_s > self._view["timeout_s"]:
                self._predict()
                self._damping.damp(reading)
                self._bound_errors()

    def add_clipping(self, reading: Reading) -> None:
        """Take in what ``Limits`` says of a saturated sample."""
        assert self._clipping
        self.events += self._clipping.note(reading)
        if not self.status["aligning"]:
            self._predict()
            self._clipping.doubt(reading)
            self._suspect_imu()

    def bridge_gap(self, until_s: float) -> None:
        """Cross a hole in the IMU data at constant velocity and attitude, and doubt both."""
        self._move_covariance()
        state, gap_s = self.filter.state, until_s - self.time_s
        if not self.awaits_imu:
            self.events.append(Event(until_s, "imu_gap"))
        else:
            self._began_s = until_s
        state["time_s"], state["last_interval_s"] = until_s, 0.0
        if self.status["aligning"]:
            state["covariance_time_s"] = until_s
            return
        state["position_ecef_m"] += gap_s * state["velocity_ecef_m_s"]
        state["transition"][VELOCITY : VELOCITY + 3, POSITION : POSITION + 3] = gap_s * np.eye(3)
        self._predict()
        doubts = (
            0.5 * _UNSEEN_M_S2 * gap_s**2,
            _UNSEEN_M_S2 * gap_s,
            min(_UNSEEN_RAD_S * gap_s, _UNSEEN_RAD),
        )
        self.filter.widen(slice(0, NAVIGATION_STATES), np.diag(np.repeat(doubts, 3) ** 2))
        self._suspect_imu()
        self._bound_errors()

    def keep_calibration(self, earlier: "Estimator") -> None:
        """Take over what an earlier estimator had learnt about the same IMU."""
        kalman, before, inertial = self.filter, earlier.filter, self.filter.inertial
        sensors = slice(NAVIGATION_STATES, inertial.stop)
        kalman.start_afresh(sensors, before.covariance[0, sensors, sensors])
        kalman.correct(sensors, before.state["estimate"][sensors])
        kalman.feed_back()
        kalman.state["noise_density"][inertial] = before.state["noise_density"][inertial]
        self.status["imu"] = earlier.status["imu"]

    def keep_linear(self) -> None:
        """Treat every error as small, as a covariance analysis does."""

    def write(self, outputs: Records, row: int, state: Record = None) -> None:
        """Write the solution, or the one that another ``state`` would give, to ``outputs[row]``."""
        kalman = self.filter
        state = kalman.state if state is None else state
        write_output(state, kalman.covariance, self.status, self._view, outputs, row)

    def _align(self, epoch: Epoch) -> bool:
        """Give an epoch to an aligner that has a use for it. True: the filter is aligned."""
        if isinstance(self.aligner, MotionAligner):
            self._move_covariance()
            if self.aligner.add_gnss(epoch, self.status, self.events):
                self._end_alignment()
                self._bound_errors()
        return not self.status["aligning"]

    def _end_alignment(self) -> None:
        self.status["aligning"] = False
        self.events.append(Event(self.time_s, "aligned"))

    def _move_covariance(self) -> None:
        if self.aligner is None or not self.status["aligning"]:
            self._predict()
        elif self.time_s > self.filter.state["covariance_time_s"] and self.aligner.observe(
            self.events
        ):
            self._end_alignment()
        self._bound_errors()

    def _predict(self) -> None:
        self.filter.predict()

    def _suspect_imu(self) -> None:
        """Some of its data are known to be wrong or missing."""

    def _bound_errors(self) -> None:
        if self._bank is not None and not self.status["aligning"]:
            self._bank.bound(self.status)
