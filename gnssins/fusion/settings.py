"""The settings of the filter and of the sensors that aid it."""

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

SolutionName = Literal["hybrid", "loose", "reset", "inertial", "gnss"]
FILTERED = ("hybrid", "loose")  # the solutions that estimate their errors, and take any aiding
SMOOTHED = "smoothed"  # one of those two over a whole run, which no navigator can give
# A fault hides in a fix, and a level is about the filter's own estimate, so these have none.
UNBOUNDED = ("loose", "reset", SMOOTHED)


class BaroSettings(Settings):
    """A baro altimeter's errors, 1 sigma."""

    rate_hz: float = Field(1, ge=0.01, le=50, description="Samples a second")
    noise_m: Sigma = Field(5, le=1e4, description="White noise")
    correlated_error_m: Sigma = Field(0, le=1e4, description="Gauss-Markov error")
    correlated_error_time_s: TimeConstant = Field(1000, description="Its time constant")
    bias_m: Sigma = Field(0, le=1e4, description="Constant error, as of an unknown datum")
    scale_ppm: Sigma = Field(
        0, le=2e5, description="Error in proportion to the height: 3500 for each kelvin of the air"
    )


class FixSettings(Settings):
    """The errors of the fixes that a receiver puts out, 1 sigma."""

    noise_m: Sigma = Field(0.5, le=1e4, description="White noise along north and along east")
    correlated_error_m: Sigma = Field(2, le=1e4, description="Gauss-Markov error along each")
    correlated_error_time_s: TimeConstant = Field(100, description="Its time constant")
    velocity_noise_m_s: Sigma = Field(0.2, le=100, description="White noise along each")
    vertical_scale: float = Field(
        2, ge=0.1, le=1e3, description="All three downwards, as a multiple of those"
    )


class AirDataSettings(Settings):
    """An airspeed sensor's errors, 1 sigma, and what the filter assumes of the air."""

    rate_hz: float = Field(1, ge=0.01, le=50, description="Samples a second")
    kind: Literal["true", "indicated"] = Field(
        "true", description="`indicated` is what a pitot shows in the standard atmosphere"
    )
    noise_m_s: Sigma = Field(1, le=100, description="White noise of the airspeed")
    scale_ppm: Sigma = Field(50000, le=5e5, description="Its constant error of scale")
    sideslip_noise_deg: Sigma = Field(2, le=90, description="White noise of the sideslip")
    sideslip_bias_deg: Sigma = Field(0, le=20, description="Its constant part: trim and mounting")
    min_airspeed_m_s: float = Field(
        10, ge=1, le=1000, description="Below this reading the wings do not bear the aircraft"
    )
    wind_m_s: Sigma = Field(20, le=200, description="The unknown steady wind along each level axis")
    wind_change_m_s: Sigma = Field(
        2, le=100, description="Its Gauss-Markov change. In a study, by default that of `[wind]`"
    )
    wind_change_time_s: TimeConstant = Field(600, description="Its time constant, likewise")


class MagnetometerSettings(Settings):
    """A magnetometer's errors, 1 sigma."""

    rate_hz: float = Field(1, ge=0.01, le=50, description="Samples a second")
    noise_nt: Sigma = Field(500, le=1e5, description="White noise of each axis")
    bias_nt: Sigma = Field(2000, le=1e6, description="The offset of each that calibration leaves")
    scale_ppm: Sigma = Field(0, le=2e6, description="Error of the gain, common to all axes")
    correlated_error_nt: Sigma = Field(
        0, le=1e5, description="Gauss-Markov error of each axis: currents and soft iron"
    )
    correlated_error_time_s: TimeConstant = Field(20, description="Its time constant")
    declination_deg: Sigma = Field(0, le=20, description="Error of the magnetic model's north")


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
        "contradict them. By default it may, unless a table such as `[filter.imu]` mistunes it",
    )
    zero_velocity: bool = Field(False, description="The filter uses the vehicle's stops")
    baro_damping: bool = Field(
        False, description="The baro damps the height of `inertial`, as it always does of `reset`"
    )
    road_vehicle: bool = Field(
        False, description="The filter takes it to move along its forward axis only"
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
    fixes: FixSettings = FixSettings()
    air_data: AirDataSettings | None = None
    magnetometer: MagnetometerSettings | None = None
    year: float = 2025.0  # for the magnetic model
