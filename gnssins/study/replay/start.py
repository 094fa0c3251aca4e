"""How a replay's navigators start, from the recording alone."""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gnssins.base.errors import InputError
from gnssins.base.settings import Settings
from gnssins.base.units import DEG, STANDARD_GRAVITY
from gnssins.fusion.navigator import Navigator, core_of
from gnssins.fusion.settings import FILTERED, FilterSettings, SolutionName
from gnssins.fusion.start.motion import FIX_DOUBT, GOOD_HEADING_RAD
from gnssins.fusion.start.rest import MOVING_M_S
from gnssins.geo.earth import local_frame
from gnssins.geo.pose import Pose, ecef_to_pose
from gnssins.geo.rotations import from_euler, multiply
from gnssins.geo.vectors import ZERO, subtract, vector
from gnssins.ins.alignment import level
from gnssins.ins.samples import DELTA_VELOCITY, TIME
from gnssins.ins.settings import AlignmentSettings, ImuErrors, ImuSettings, accel_errors
from gnssins.integrity.settings import RaimSettings
from gnssins.study.replay.assumed_imu import checked_imu
from gnssins.study.replay.first_fix import first_with_fix, start_state
from gnssins.study.replay.fixes import CHECKED_S
from gnssins.study.replay.inputs import Inputs
from gnssins.study.replay.lag import lag_warnings
from gnssins.study.replay.player import Player
from gnssins.study.replay.schema import ReplaySettings, StartAttitude

_Table = TypeVar("_Table", bound=Settings)

_STILL_SPAN_S = 10.0  # the receiver's velocities are judged in parts of this length
_PARKED_M_S = 0.02
_WANDERING_M_S = 1.5  # as the fixes of a receiver at rest may


class Starter:
    """Checks the IMU log, chooses the method of alignment, and makes each solution's player.

    Attributes:
        warnings: Where the log contradicts the scenario: in its time, or in its errors.

    Raises:
        InputError: The recording does not allow the method that the scenario asks for.
    """

    def __init__(self, settings: ReplaySettings, inputs: Inputs) -> None:
        self._settings, self._inputs = settings, inputs
        self.gnss, self.alignment = inputs.receiver.gnss, AlignmentSettings(method="motion")
        self._pose: Pose | None = None
        self.warnings: list[str] = []
        self.is_level = False  # it starts with no heading
        if not len(inputs.imu):
            return
        self._epochs = inputs.within_imu
        first = first_with_fix(inputs, self._epochs)
        if first is None:
            raise InputError(
                "imu: no epoch within its log has a fix, which takes four satellites, so nothing "
                "can align: check its time, the phases and gnss.constellations"
            )
        self._first, fixes, arm_m = first, inputs.fixes, self.gnss.lever_arm_m
        table = "filter.imu" if settings.log else "imu"
        # As far as those fixes go: the checks take more room than the log itself.
        early = inputs.imu[: inputs.imu[:, TIME].searchsorted(fixes.time_s[0] + CHECKED_S + 60)]
        errors, noted = checked_imu(inputs.imu_errors, early, fixes, settings.filter.adapt, table)
        self.warnings = lag_warnings(early, fixes) + noted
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
        if solution in FILTERED and alignment.method == "given":
            wider = {
                "position_m": min(FIX_DOUBT * (alignment.position_m or 0), 1e5),
                "velocity_m_s": min(FIX_DOUBT * (alignment.velocity_m_s or 0), 1e3),
            }
            alignment = alignment.model_copy(update=wider)
        aids = {name: errors for name, (errors, _) in self._inputs.aids.items()}
        navigator = Navigator(
            None if alone else self._imu,
            self.gnss,
            start=None if alone else self._pose,
            solution=solution,
            alignment=alignment,
            filter=_part(FilterSettings, settings.filter, latency_s=0.0),
            raim=raim,
            imu_monitor=settings.imu_monitor,
            spoofing=settings.spoofing,
            protection=settings.protection,
            fixes=self._inputs.receiver.fixes,
            start_time=self._inputs.date,
            **aids,
        )
        epochs = range(len(self._inputs.epochs)) if alone else self._epochs
        return Player(core_of(navigator), self._inputs, epochs)

    def start_level(self) -> bool:
        """For a vehicle that never aligned: start with no heading, if it never moves either."""
        inputs, speeds_m_s = self._inputs, self._inputs.fixes.speeds_m_s()
        known_m_s = speeds_m_s[~np.isnan(speeds_m_s)]
        is_seen = len(known_m_s) > len(speeds_m_s) / 2
        if self._pose or not is_seen or np.percentile(known_m_s, 98) > _WANDERING_M_S:
            return False
        rows = np.searchsorted(inputs.imu[:, TIME], inputs.time_s[self._first] + np.array([0, 1.0]))
        roll_rad, pitch_rad = level(inputs.imu[slice(*rows), DELTA_VELOCITY:].sum(axis=0))
        attitude = StartAttitude(roll_deg=roll_rad / DEG, pitch_deg=pitch_rad / DEG, heading_deg=0)
        self._start_at(self._first, attitude)
        tilt_rad = accel_errors(self._imu).bias / STANDARD_GRAVITY
        unknown = {"tilt_deg": min(3 * tilt_rad / DEG + 0.5, 10), "heading_deg": 180}
        sigmas = self.alignment.model_dump(include={"position_m", "velocity_m_s"})
        self.alignment, self.is_level = AlignmentSettings.model_validate(sigmas | unknown), True
        self.warnings.append(
            "the vehicle never moves, so the solution is levelled, and its heading is unknown. "
            "A calibrated magnetometer or a [start] table would give it"
        )
        return True

    def _start_at(self, first: int, attitude: StartAttitude) -> None:
        position, velocity = start_state(self._inputs, first)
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
        fixes = np.array(list(map(self._inputs.receiver.fix_of, self._inputs.epochs[first:end])))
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
    best_rad = getattr(player.core.estimator.aligner, "heading_sigma_rad", math.inf)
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
