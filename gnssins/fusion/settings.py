"""The settings of the filter and of the baro altimeter that aids it."""

from typing import Literal

from pydantic import Field

from gnssins.base.settings import LeverArm, Settings, Sigma, TimeConstant
from gnssins.gnss.settings import GnssErrors
from gnssins.ins.settings import AlignmentSettings, ImuErrors
from gnssins.integrity.settings import (
    ImuMonitorSettings,
    ProtectionSettings,
    RaimSettings,
    SpoofingSettings,
)

SolutionName = Literal["hybrid", "reset", "inertial", "gnss"]


class BaroSettings(Settings):
    """A baro altimeter's errors, 1 sigma."""

    rate_hz: float = Field(1, ge=0.01, le=50, description="Samples a second")
    noise_m: Sigma = Field(5, le=1e4, description="White noise")
    correlated_error_m: Sigma = Field(0, le=1e4, description="Gauss-Markov error")
    correlated_error_time_s: TimeConstant = Field(1000, description="Its time constant")


class FilterSettings(Settings):
    """How the navigator works, whatever its sensors are."""

    engine: Literal["compiled", "filterpy"] = Field(
        "compiled", description="`filterpy` is a slow, readable reference for the Kalman steps"
    )
    latency_s: float = Field(1, ge=0, le=10, description="How late a measurement may arrive")
    max_imu_gap_s: float = Field(
        0.5, ge=0, le=5, description="The longest hole in the IMU data that is bridged unasked"
    )
    downweight_outliers: bool = Field(
        False, description="Give less weight to ranges and Dopplers that misfit, as from multipath"
    )
    adapt: bool = Field(
        True,
        description="Whether the filter may depart from the errors that it assumes, when the data "
        "contradict them. By default it may, unless `[filter.imu]`, `[filter.gnss]` or "
        "`[filter.baro]` is given",
    )
    zero_velocity: bool = Field(False, description="The hybrid filter uses the vehicle's stops")
    road_vehicle: bool = Field(
        False, description="The hybrid filter takes it to move along its forward axis only"
    )


class NavigatorSettings(Settings):
    """All that a navigator assumes. A saved state carries it."""

    solution: SolutionName
    imu: ImuErrors
    offset_m: LeverArm
    gnss: GnssErrors
    baro: BaroSettings | None
    alignment: AlignmentSettings
    filter: FilterSettings
    raim: RaimSettings | None
    imu_monitor: ImuMonitorSettings | None
    protection: ProtectionSettings | None
    spoofing: SpoofingSettings | None = None
