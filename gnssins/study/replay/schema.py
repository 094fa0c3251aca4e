"""The keys of a replay scenario."""

import datetime
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from gnssins.base.settings import Settings, Sigma
from gnssins.fusion.settings import (
    AirDataSettings,
    BaroSettings,
    FilterSettings,
    FixSettings,
    MagnetometerSettings,
)
from gnssins.gnss.settings import GnssErrors
from gnssins.ins.settings import AlignmentSettings, ImuErrors
from gnssins.integrity.settings import (
    ImuMonitorSettings,
    ProtectionSettings,
    RaimSettings,
    SpoofingSettings,
)
from gnssins.io.autopilot.flight_log import LogSettings
from gnssins.io.tables.air_log import AirDataLogSettings
from gnssins.io.tables.baro_log import BaroLogSettings
from gnssins.io.tables.fix_log import FixLogSettings
from gnssins.io.tables.imu_log import ImuLogSettings
from gnssins.io.tables.magnetometer_log import MagnetometerLogSettings
from gnssins.io.tables.reference import ReferenceSettings
from gnssins.sim.settings import SENSORS, Fault, Phase, Systems, listed
from gnssins.study.results.dense import SmoothedSettings
from gnssins.study.scenario.kinds import ScenarioSettings
from gnssins.study.scenario.solutions import Solutions, refuse_idle_monitors, refuse_idle_options

# Keys that the tables inherit, and that a replay has no use for.
IDLE_KEYS = {
    "gnss": {"rate_hz": "epochs carry their own time", "lever_arm_m": "it belongs under [imu]"},
    "baro": {"rate_hz": "samples carry their own time"},
    "air_data": {"rate_hz": "samples carry their own time", "kind": "it belongs in airspeed"},
    "magnetometer": {"rate_hz": "samples carry their own time"},
    "filter": {"latency_s": "a replay delivers nothing late"},
    "alignment": dict.fromkeys(("position_m", "velocity_m_s"), "the receiver's fix sets it"),
}


LOGGED = ("imu", "fixes", *SENSORS)  # the tables that a [log] stands for


def _as_date(given: object) -> object:
    given = datetime.date.fromisoformat(given) if isinstance(given, str) else given
    return given.date() if isinstance(given, datetime.datetime) else given


def _one_or_more(given: object) -> object:
    return tuple(given) if isinstance(given, list | tuple) else (given,)


class RecordedGnssSettings(GnssErrors):
    """A recorded receiver. Its sigmas are those of a strong GPS signal from the zenith."""

    observations: str = Field(min_length=1, description="A RINEX observation file or pattern")
    navigation: Annotated[tuple[str, ...], BeforeValidator(listed)] = Field(
        min_length=1, description="RINEX navigation files of the same day"
    )
    constellations: Systems | None = Field(
        None, min_length=1, description="The systems to use; left out, all"
    )
    mask_deg: float = Field(10, ge=0, lt=90, description="The lowest elevation that is used")
    skip_bad: bool = Field(False, description="Leave out bad epochs and records, with a warning")
    range_noise_m: Sigma = Field(1.5, le=1e4, description="White pseudorange noise")
    correlated_error_m: Sigma = Field(
        2, le=1e4, description="Gauss-Markov range error: orbit, clock, atmosphere and multipath"
    )

    @model_validator(mode="after")
    def _has_effect(self) -> Self:
        usual = self.delta_range_noise_m == GnssErrors().delta_range_noise_m
        if not (usual or self.delta_ranges):
            raise ValueError("delta_range_noise_m has no effect without delta_ranges = true")
        return self


class RecordedLogSettings(LogSettings):
    """A PX4 or ArduPilot log, which holds all the sensors."""

    delay_s: float | None = FixLogSettings.model_fields["delay_s"]  # type: ignore[assignment]
    velocity_delay_s: float | None = FixLogSettings.model_fields["velocity_delay_s"]  # type: ignore[assignment]


class ReplayFilterSettings(FilterSettings):
    """How the navigator works, and with a `[log]`, what it assumes of the sensors in that."""

    imu: ImuErrors | None = Field(None, description="Of a log's IMU; left out, `consumer`")
    fixes: FixSettings | None = Field(None, description="Of its fixes")
    baro: BaroSettings | None = Field(None, description="Of its altimeter")
    air_data: AirDataSettings | None = Field(None, description="Of its airspeed sensor")
    magnetometer: MagnetometerSettings | None = Field(None, description="Of its magnetometer")
    downweight_outliers: bool = Field(
        True, description=FilterSettings.model_fields["downweight_outliers"].description
    )


class StartAttitude(Settings):
    """The IMU's attitude at the first fix within its log."""

    roll_deg: float = Field(0, ge=-180, le=180, description="Right side down")
    pitch_deg: float = Field(0, ge=-90, le=90, description="Nose up")
    heading_deg: float = Field(ge=-360, le=360, description="True heading")


class OutageSettings(Settings):
    """Outages that are cut into the recording, each on its own."""

    length_s: Annotated[
        tuple[Annotated[float, Field(ge=0.1, le=86400)], ...], BeforeValidator(_one_or_more)
    ] = Field(min_length=1, max_length=20, description="How long they last; one, or a list")
    every_s: float = Field(5, ge=0.1, le=86400, description="From one placement to the next")
    from_s: float = Field(0, ge=0, description="None begins before this, counted like a phase")
    to_s: float | None = Field(None, gt=0, description="All have ended by then")


class ReplaySettings(ScenarioSettings):
    """A recording."""

    solutions: Solutions = Field(
        ["hybrid", "reset"], description="The solutions to compare; without `[gnss]`, `loose` first"
    )
    date: Annotated[datetime.date, BeforeValidator(_as_date)] | None = Field(
        None, description="For the magnetic model and the GPS week, where no file tells it"
    )
    gnss: RecordedGnssSettings | None = Field(None, description="The receiver's files and errors")
    fixes: FixLogSettings | None = Field(
        None, description="Its own fixes: for `loose`, and without `[gnss]` for every solution"
    )
    log: RecordedLogSettings | None = Field(None, description="In place of the sensors' tables")
    imu: ImuLogSettings | None = Field(None, description="The IMU's log and errors")
    baro: BaroLogSettings | None = Field(None, description="An altimeter's log and errors")
    air_data: AirDataLogSettings | None = Field(None, description="Those of an airspeed sensor")
    magnetometer: MagnetometerLogSettings | None = Field(None, description="And of a magnetometer")
    reference: ReferenceSettings | None = Field(None, description="For scoring only")
    start: StartAttitude | None = Field(None, description="The attitude, if it is known")
    alignment: AlignmentSettings = Field(
        default_factory=AlignmentSettings,
        description="By default `given` with a [start], else `rest` if it can, else `motion`",
    )
    filter: ReplayFilterSettings = Field(
        default_factory=ReplayFilterSettings, description="Its options"
    )
    phase: list[Phase] = Field([], description="What is delivered when, from the first observation")
    fault: list[Fault] = Field([], description="Faults that are laid over the recording")
    outages: OutageSettings | None = Field(None, description="A sweep of outages along it")
    raim: RaimSettings | None = Field(None, description="Screens the satellites")
    imu_monitor: ImuMonitorSettings | None = Field(None, description="Watches the IMU")
    protection: ProtectionSettings | None = Field(None, description="Bounds the error")
    spoofing: SpoofingSettings | None = Field(None, description="Watches for false signals")
    smoothed: SmoothedSettings | None = Field(None, description="That track at another rate")

    @property
    def inertial_solutions(self) -> Solutions:
        return [name for name in self.solutions if name != "gnss"]

    def takes_fixes(self, solution: str) -> bool:
        """Whether a solution runs on the receiver's own fixes, and not on its ranges."""
        return self.gnss is None or (solution == "loose" and self.fixes is not None)

    @model_validator(mode="before")
    @classmethod
    def _loose_without_ranges(cls, given: Any) -> Any:
        on_fixes = isinstance(given, dict) and given.get("gnss") is None
        return {"solutions": ["loose", "reset"]} | given if on_fixes else given

    @model_validator(mode="after")
    def _keys_have_effect(self) -> Self:
        self._check_sources()
        for name, reasons in IDLE_KEYS.items():
            table = getattr(self, name)
            for key in sorted(table.model_fields_set & set(reasons)) if table else ():
                raise ValueError(f"{name}.{key}: has no effect, as {reasons[key]}: remove it")
        refuse_idle_monitors(self)
        refuse_idle_options(self)
        if self.raim and self.raim.baro and not self.baro:
            raise ValueError("raim.baro: needs a [baro] table")
        if self.outages and self.gnss and not self.reference:
            raise ValueError("outages: their errors need a [reference]")
        if self.inertial_solutions:
            self._check_imu()
            self._check_start()
        else:
            self._check_receiver_alone()
        return self

    def _check_sources(self) -> None:
        if not (self.gnss or self.fixes or self.log):
            raise ValueError("gnss: a replay needs this table, or [fixes], or a [log]")
        for name in ("gnss", *LOGGED):
            if self.log and getattr(self, name):
                mend = f"put its errors under [filter.{name}]" if name in LOGGED else "remove one"
                raise ValueError(f"{name}: cannot stand beside [log]: {mend}")
        for name in LOGGED:
            if (tuned := getattr(self.filter, name)) and not self.log:
                raise ValueError(f"filter.{name}: is for a [log]: put its keys under [{name}]")
            for key in sorted(tuned.model_fields_set & {"rate_hz", "kind"}) if tuned else ():
                raise ValueError(f"filter.{name}.{key}: the log tells it: remove it")
        if self.gnss is None:
            self._check_fixes_alone()
        elif self.fixes and "loose" not in self.solutions:
            raise ValueError("fixes: beside [gnss] they serve only loose: add that to solutions")

    def _check_fixes_alone(self) -> None:
        idle = ['solutions: "hybrid"'] if "hybrid" in self.solutions else []
        idle += ["raim:"] if self.raim else []
        idle += ["protection:"] if self.protection and "inertial" not in self.solutions else []
        idle += [f"phase[{n}].satellites:" for n, one in enumerate(self.phase, 1) if one.satellites]
        for number, fault in enumerate(self.fault, 1):
            keys = ("satellite", "clock_jump_s", "constellation")
            idle += [f"fault[{number}].{key}:" for key in keys if getattr(fault, key) is not None]
        if idle:
            raise ValueError(f"{idle[0]} needs the ranges of a [gnss] table, and fixes hold none")

    def _check_imu(self) -> None:
        if self.log:
            return
        if self.imu is None:
            raise ValueError(
                f"solutions: {self.inertial_solutions[0]} needs an [imu] table: add one, or write "
                'solutions = ["gnss"]'
            )
        if not self.imu.model_fields_set & set(ImuErrors.model_fields):
            raise ValueError('imu: say how good it is, such as preset = "consumer"')

    def _check_start(self) -> None:
        given = self.alignment.model_fields_set
        method = self.alignment.method if "method" in given or self.start else None
        if method == "given" and not self.start:
            raise ValueError('alignment.method: "given" needs a [start] table with heading_deg')
        if self.start and method != "given":
            raise ValueError(f'start: has no effect with method = "{method}": remove one')
        for key in sorted(given & ({"duration_s"} if self.start else {"tilt_deg", "heading_deg"})):
            how = "with" if self.start else "without"
            raise ValueError(f"alignment.{key}: has no effect {how} a [start] table: remove it")

    def _check_receiver_alone(self) -> None:
        """An [imu] may stay, so that ``--set`` can switch between solutions."""
        idle = sorted(self.model_fields_set & {"start", "alignment", "outages"})
        idle += [f"fault[{n}]" for n, f in enumerate(self.fault, 1) if f.gyro or f.accel]
        if idle:
            raise ValueError(f"{idle[0]}: has no effect on the gnss solution alone: remove it")
