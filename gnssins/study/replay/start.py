"""How a replay's navigators start, from the recording alone."""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gnssins.base.arrays import Record
from gnssins.base.errors import InputError
from gnssins.base.settings import Settings
from gnssins.base.units import DEG
from gnssins.fusion.navigator import Navigator, core_of
from gnssins.fusion.settings import BaroSettings, FilterSettings, SolutionName
from gnssins.fusion.start.motion import FIX_DOUBT, GOOD_HEADING_RAD
from gnssins.fusion.start.rest import MOVING_M_S
from gnssins.geo.earth import local_frame
from gnssins.geo.pose import Pose, ecef_to_pose
from gnssins.geo.rotations import from_euler, multiply
from gnssins.geo.vectors import ZERO, subtract, vector
from gnssins.gnss.epoch import observations_of
from gnssins.gnss.fix import least_squares_fix, receiver_model
from gnssins.gnss.settings import GnssErrors
from gnssins.ins.settings import AlignmentSettings, ImuErrors, ImuSettings
from gnssins.integrity.settings import RaimSettings
from gnssins.study.replay.assumed_imu import checked_imu
from gnssins.study.replay.first_fix import first_with_fix, start_state
from gnssins.study.replay.fixes import fixes_each_second
from gnssins.study.replay.inputs import Inputs
from gnssins.study.replay.lag import lag_warnings
from gnssins.study.replay.player import Player
from gnssins.study.replay.schema import ReplaySettings, StartAttitude

_Table = TypeVar("_Table", bound=Settings)

_STILL_SPAN_S = 10.0  # the receiver's velocities are judged in parts of this length
_PARKED_M_S = 0.02


class Starter:
    """Checks the IMU log, chooses the method of alignment, and makes each solution's player.

    Attributes:
        warnings: Where the log contradicts the scenario: in its time, or in its errors.

    Raises:
        InputError: The recording does not allow the method that the scenario asks for.
    """

    def __init__(self, settings: ReplaySettings, inputs: Inputs) -> None:
        self._settings, self._inputs = settings, inputs
        arm_m = settings.imu.lever_arm_m if settings.imu else (0.0, 0.0, 0.0)
        self.gnss = _part(GnssErrors, settings.gnss, rate_hz=inputs.rate_hz, lever_arm_m=arm_m)
        self.alignment = AlignmentSettings(method="motion")
        self._pose: Pose | None = None
        self.warnings: list[str] = []
        if not settings.imu or not settings.inertial_solutions:
            return
        self._epochs, self._model = inputs.within_imu, receiver_model(self.gnss)
        first = first_with_fix(inputs, self._epochs, self._model)
        if first is None:
            raise InputError(
                "imu: no epoch within its log has a fix, which takes four satellites, so nothing "
                "can align: check its time, the phases and gnss.constellations"
            )
        fixes = fixes_each_second(inputs, self.gnss)
        errors, noted = checked_imu(settings.imu, inputs.imu, fixes, adapt=settings.filter.adapt)
        self.warnings = lag_warnings(inputs.imu, fixes) + noted
        # Poses are the antenna's, as the reference is.
        keys = {key: getattr(errors, key) for key in ImuErrors.model_fields}
        self._imu = ImuSettings(**keys, offset_m=subtract(ZERO, arm_m))
        chosen = "method" in settings.alignment.model_fields_set
        if settings.start:
            self._start_at(first, settings.start)
        elif not chosen or settings.alignment.method == "rest":
            try:
                self._start_at_rest(first, trusted=chosen)
            except InputError as error:
                if chosen:
                    raise InputError(". ".join([str(error), *self.warnings])) from None
                self.alignment, self._pose = AlignmentSettings(method="motion"), None
                self._epochs = inputs.within_imu

    def player(self, solution: SolutionName, raim: RaimSettings | None = None) -> Player:
        settings, alignment, alone = self._settings, self.alignment, solution == "gnss"
        if solution == "hybrid" and alignment.method == "given":
            wider = {
                "position_m": min(FIX_DOUBT * (alignment.position_m or 0), 1e5),
                "velocity_m_s": min(FIX_DOUBT * (alignment.velocity_m_s or 0), 1e3),
            }
            alignment = alignment.model_copy(update=wider)
        navigator = Navigator(
            None if alone else self._imu,
            self.gnss,
            settings.baro and _part(BaroSettings, settings.baro),
            start=None if alone else self._pose,
            solution=solution,
            alignment=alignment,
            filter=_part(FilterSettings, settings.filter, latency_s=0.0),
            raim=raim,
            imu_monitor=settings.imu_monitor,
            spoofing=settings.spoofing,
            protection=settings.protection,
        )
        epochs = range(len(self._inputs.epochs)) if alone else self._epochs
        return Player(navigator, self._inputs, epochs)

    def _fix(self, number: int) -> Record:
        return least_squares_fix(observations_of(self._inputs.epochs[number]), self._model)

    def _start_at(self, first: int, attitude: StartAttitude) -> None:
        position, velocity = start_state(self._inputs, first, self._model)
        angles_rad = DEG * np.array([attitude.roll_deg, attitude.pitch_deg, attitude.heading_deg])
        body_to_ecef = multiply(local_frame(vector(position.value)), from_euler(*angles_rad))
        state = vector(position.value), vector(velocity.value), body_to_ecef
        self._pose = Pose(*map(float, ecef_to_pose(self._inputs.time_s[first], state)))
        sigmas = {"position_m": min(position.sigma, 1e5), "velocity_m_s": min(velocity.sigma, 1e3)}
        self.alignment = self._settings.alignment.model_copy(update=sigmas)
        self._epochs = range(first, self._epochs.stop)

    def _start_at_rest(self, first: int, trusted: bool) -> None:
        """Unless the scenario vouches for the rest, it takes Doppler to be sure of it."""
        self._start_at(first, StartAttitude(heading_deg=0))
        assert self._pose is not None
        self._pose = replace(self._pose, north_m_s=0.0, east_m_s=0.0, down_m_s=0.0)
        parked = {"method": "rest", "velocity_m_s": _PARKED_M_S}
        self.alignment = self.alignment.model_copy(update=parked)
        trial = self.player("inertial")  # refuses gyros that cannot find north

        time_s, duration_s = self._inputs.time_s, self.alignment.duration_s
        end = min(int(np.searchsorted(time_s, time_s[first] + duration_s)) + 2, self._epochs.stop)
        fixes = np.array([self._fix(number) for number in range(first, end)])
        measured = fixes["has_velocity"] != 0
        velocities_m_s = fixes["velocity_ecef_m_s"][measured]
        parts = (time_s[first:end][measured] - time_s[first]) // _STILL_SPAN_S
        speeds_m_s = [
            np.linalg.norm(np.median(velocities_m_s[parts == part], axis=0))
            for part in np.unique(parts[parts < max(duration_s // _STILL_SPAN_S, 1)])
        ]
        trial.play(end)
        if max(speeds_m_s, default=0 if trusted else math.inf) > MOVING_M_S or [
            event.event for event in trial.events[:1]
        ] != ["aligned"]:
            raise InputError(
                f'alignment.method: "rest" needs the first {duration_s:g} s at rest, and the '
                'vehicle moves or the log ends within them: lower duration_s, or use "motion"'
            )


def why_unaligned(player: Player) -> str:
    """For a player that has come to the end of its recording without an attitude."""
    best_rad = getattr(core_of(player.navigator).estimator.aligner, "heading_sigma_rad", math.inf)
    mend = "give the attitude in a [start] table"
    if best_rad == math.inf:
        return f"it takes several fixes in a row, at most 10 s apart, within the IMU log: {mend}"
    if best_rad > GOOD_HEADING_RAD:
        return (
            "the heading shows when the vehicle turns or changes speed while the receiver has a "
            f"fix, and was at best known to {min(best_rad / DEG, 180):.0f} deg, where "
            f"{GOOD_HEADING_RAD / DEG:g} deg are needed. If it did manoeuvre, check imu.time "
            f"(GPS or UTC?), imu.axes and the units; otherwise {mend}"
        )
    return f"several headings fit the motion equally: check imu.time and imu.axes, or {mend}"


def _part(kind: type[_Table], table: _Table, **more: object) -> _Table:
    """The keys of a replay's table that a navigator takes."""
    return kind.model_validate({key: getattr(table, key) for key in kind.model_fields} | more)
