"""The keys of a navigation scenario, and the navigators and sensors that they describe."""

from collections.abc import Sequence
from typing import Any, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from gnssins.base.settings import Settings
from gnssins.fusion.aiding.source import AidingSource
from gnssins.fusion.navigator import Navigator
from gnssins.fusion.settings import (
    SMOOTHED,
    AirDataSettings,
    BaroSettings,
    FilterSettings,
    MagnetometerSettings,
    SolutionName,
)
from gnssins.geo.pose import Pose
from gnssins.gnss.orbits.states import Orbits
from gnssins.gnss.settings import GnssErrors
from gnssins.ins.settings import AlignmentSettings, ImuErrors, ImuSettings, resolve_alignment
from gnssins.integrity.settings import (
    ImuMonitorSettings,
    ProtectionSettings,
    RaimSettings,
    SpoofingSettings,
)
from gnssins.io.tables.keys import TableKeys
from gnssins.sim.settings import (
    LONGEST_FLIGHT_S,
    SENSORS,
    Fault,
    GnssSettings,
    Leg,
    Phase,
    Start,
    WindSettings,
)
from gnssins.sim.suite import SensorSuite
from gnssins.study.results.dense import SmoothedSettings
from gnssins.study.scenario.kinds import Runs, ScenarioSettings, Seed
from gnssins.study.scenario.solutions import (
    FILTER_OPTIONS,
    Solutions,
    refuse_idle_monitors,
    refuse_idle_options,
)

_Errors = TypeVar("_Errors", bound=Settings)
TUNED = ("imu", "gnss", *SENSORS)


class TrajectorySettings(TableKeys):
    """A trajectory from outside, instead of legs."""

    file: str = Field(description="A table with the columns of a `Pose`, or a motion definition")


class TunedFilterSettings(FilterSettings):
    """How the navigator works, and where it assumes other sensors than those simulated."""

    imu: ImuErrors | None = Field(None, description="Keys of `[imu]` as the filter assumes them")
    gnss: GnssErrors | None = Field(None, description="Those of `[gnss]`")
    baro: BaroSettings | None = Field(None, description="Those of `[baro]`")
    air_data: AirDataSettings | None = Field(None, description="Those of `[air_data]`")
    magnetometer: MagnetometerSettings | None = Field(None, description="Those of `[magnetometer]`")

    @model_validator(mode="before")
    @classmethod
    def _stays_mistuned(cls, given: Any) -> Any:
        if isinstance(given, dict) and any(given.get(name) is not None for name in TUNED):
            return {"adapt": False} | given
        return given


class NavigationSettings(ScenarioSettings):
    """A simulated flight."""

    runs: Runs = Field(100, description="Monte Carlo runs")
    seed: Seed = Field(0, description="Decides every random error")
    solutions: Solutions = Field(["hybrid", "reset"], description="The solutions to compare")
    method: Literal["monte_carlo", "covariance"] = Field(
        "monte_carlo", description="`covariance` predicts the errors in one pass, with no draws"
    )
    outage_s: float | None = Field(
        None,
        ge=1,
        le=LONGEST_FLIGHT_S,
        description="Sets the length of the last outage; later phases and the end move with it",
    )
    start: Start = Field(default_factory=Start, description="Where the legs begin")
    leg: list[Leg] = Field([], description="The flight, part by part")
    trajectory: TrajectorySettings | None = Field(None, description="Instead of legs")
    imu: ImuSettings = Field(default_factory=ImuSettings, description="The simulated IMU")
    alignment: AlignmentSettings = Field(default_factory=AlignmentSettings, description="The start")
    gnss: GnssSettings = Field(default_factory=GnssSettings, description="The simulated receiver")
    baro: BaroSettings | None = Field(None, description="A simulated baro altimeter")
    air_data: AirDataSettings | None = Field(None, description="A simulated airspeed sensor")
    magnetometer: MagnetometerSettings | None = Field(None, description="A simulated magnetometer")
    wind: WindSettings | None = Field(None, description="How the air moves")
    filter: TunedFilterSettings = Field(
        default_factory=TunedFilterSettings, description="Its tuning"
    )
    phase: list[Phase] = Field([], description="What is delivered when")
    fault: list[Fault] = Field([], description="What goes wrong")
    raim: RaimSettings | None = Field(None, description="Screens the satellites")
    imu_monitor: ImuMonitorSettings | None = Field(None, description="Watches the IMU")
    protection: ProtectionSettings | None = Field(None, description="Bounds the error")
    spoofing: SpoofingSettings | None = Field(None, description="Watches for false signals")
    smoothed: SmoothedSettings | None = Field(None, description="That track at another rate")

    @model_validator(mode="after")
    def _keys_have_effect(self) -> Self:
        if self.trajectory and self.leg:
            raise ValueError("trajectory: give either a file or [[leg]] tables, not both")
        if self.trajectory and (idle := sorted(self.start.model_fields_set - {"time"})):
            raise ValueError(f"start.{idle[0]}: the trajectory file sets it: remove it")
        for name in TUNED[1:]:
            sensor = getattr(self, name)
            if getattr(self.filter, name) and not sensor:
                raise ValueError(f"filter.{name}: there is no [{name}] to be mistuned: add one")
            if sensor and getattr(self, f"assumed_{name}").rate_hz != sensor.rate_hz:
                raise ValueError(f"filter.{name}.rate_hz: measurements carry their time: remove it")
        if self.assumed_gnss.delta_ranges and not self.gnss.delta_ranges:
            raise ValueError("filter.gnss.delta_ranges: the receiver has none: set it under [gnss]")
        if self.method == "covariance":
            for key, present in (
                ("fault", self.fault),
                ('solutions: "smoothed"', SMOOTHED in self.solutions),
                (
                    "filter.adapt",
                    self.filter.adapt and any(getattr(self.filter, n) for n in TUNED),
                ),
                ("alignment.method", self.alignment.method != "given"),
                *((f"filter.{key}", getattr(self.filter, key)) for key in FILTER_OPTIONS),
            ):
                if present:
                    raise ValueError(f'{key}: needs method = "monte_carlo"')
        refuse_idle_monitors(self)
        refuse_idle_options(self)
        return self

    @property
    def assumed_imu(self) -> ImuSettings:
        tuned = self.filter.imu
        if tuned and "preset" in tuned.model_fields_set:  # another grade replaces every term
            return self.imu.model_copy(update=dict(tuned))
        return _assumed(self.imu, tuned)

    @property
    def assumed_gnss(self) -> GnssSettings:
        return _assumed(self.gnss, self.filter.gnss)

    @property
    def assumed_baro(self) -> BaroSettings | None:
        return self.baro and _assumed(self.baro, self.filter.baro)

    @property
    def assumed_air_data(self) -> AirDataSettings | None:
        """Left out, the wind's change is that of the simulated air. A host's is not known."""
        air_data, wind = self.air_data, self.wind
        if air_data and (wind or self.leg or self.trajectory):
            wind = wind or WindSettings()
            true = {
                "wind_change_m_s": wind.correlated_m_s,
                "wind_change_time_s": wind.correlated_time_s,
            }
            air_data = _assumed(air_data.model_copy(update=true), air_data)
        return air_data and _assumed(air_data, self.filter.air_data)

    @property
    def assumed_magnetometer(self) -> MagnetometerSettings | None:
        return self.magnetometer and _assumed(self.magnetometer, self.filter.magnetometer)

    @property
    def assumed(self) -> dict[str, Any]:
        """Each sensor as the filter assumes it, by the name of its table."""
        return {name: getattr(self, f"assumed_{name}") for name in TUNED}

    @property
    def resolved_alignment(self) -> AlignmentSettings:
        """With the start errors of the simulated IMU's grade, whatever the filter assumes."""
        return resolve_alignment(self.alignment, self.imu)


def _assumed(simulated: _Errors, tuned: Settings | None) -> _Errors:
    given = {key: getattr(tuned, key) for key in tuned.model_fields_set} if tuned else {}
    return simulated.model_copy(update=given)


def run_seed(seed: int, run: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(run,))


def new_sensors(
    settings: NavigationSettings, orbits: Orbits | None, seed: int, run: int, delay_s: float = 0.0
) -> SensorSuite:
    return SensorSuite(
        settings.imu,
        settings.gnss,
        settings.baro,
        seed=run_seed(seed, run),
        phases=settings.phase,
        faults=settings.fault,
        start_time=settings.start.time,
        _orbits=orbits,
        alignment=settings.alignment,
        gnss_delay_s=delay_s,
        air_data=settings.air_data,
        magnetometer=settings.magnetometer,
        wind=settings.wind,
    )


def new_navigator(
    settings: NavigationSettings,
    solution: SolutionName,
    start: Pose | None,
    sources: Sequence[AidingSource] = (),
) -> Navigator:
    return Navigator(
        settings.assumed_imu,
        settings.assumed_gnss,
        settings.assumed_baro,
        start=start,
        solution=solution,
        alignment=settings.resolved_alignment,
        filter=settings.filter,
        raim=settings.raim,
        imu_monitor=settings.imu_monitor,
        protection=settings.protection,
        spoofing=settings.spoofing,
        sources=sources,
        air_data=settings.assumed_air_data,
        magnetometer=settings.assumed_magnetometer,
        start_time=settings.start.time,
    )
