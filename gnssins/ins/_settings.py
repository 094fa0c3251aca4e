"""What an IMU gets wrong, and how well its initial state is known."""

from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from gnssins._base.settings import LeverArm, Settings, Sigma, TimeConstant
from gnssins._base.units import ARCSEC, DEG, HOUR, MICRO_G, MRAD, PPM, ROOT_HOUR

Preset = Literal["ideal", "navigation", "ahrs", "tactical", "industrial", "consumer"]


def _grade(*values: float) -> dict[str, float]:
    keys = (
        *("gyro_bias_deg_h", "gyro_noise_deg_rt_h", "accel_bias_ug", "accel_noise_m_s_rt_h"),
        *("gyro_instability_deg_h", "accel_instability_ug", "gyro_scale_ppm", "accel_scale_ppm"),
    )
    return dict(zip(keys, values, strict=False))


# docs/simulation.md gives the source of each figure.
PRESETS: dict[str, dict[str, float]] = {
    "ideal": {},
    "navigation": _grade(0.01, 0.002, 50, 0.005),
    "ahrs": _grade(0.3, 0.01, 300, 0.03),
    "tactical": _grade(1, 0.07, 200, 0.03, 0.3, 50, 100, 300),
    "industrial": _grade(50, 0.75, 2000, 0.05, 10, 20, 1000, 1000),
    "consumer": _grade(200, 1, 10000, 0.59, 20, 300, 5000, 5000),
}

# The start tilt and heading, in degrees, that a grade's own alignment leaves.
_START_ATTITUDE_DEG = {
    "ideal": (0.0, 0.0),
    "navigation": (0.003, 0.05),
    "ahrs": (0.06, 0.5),
    "tactical": (0.06, 1.0),
    "industrial": (0.2, 2.0),
    "consumer": (1.0, 3.0),
}


class TriadErrors(NamedTuple):
    """The errors of three gyros (in rad/s) or accelerometers (in m/s2), 1 sigma per axis."""

    bias: float
    noise_density: float  # per root hertz
    instability: float
    instability_time_s: float
    walk_density: float  # of the bias, per root second
    scale: float
    misalignment_rad: float
    quantum: float  # of an increment: rad or m/s


class ImuErrors(Settings):
    """An IMU's errors, 1 sigma per axis. A key overrides the preset."""

    preset: Preset = Field("ideal", description="The grade that supplies the keys left out")
    gyro_bias_deg_h: Sigma = Field(0, description="Turn-on bias, constant through a run")
    gyro_noise_deg_rt_h: Sigma = Field(0, description="White noise (angle random walk)")
    gyro_instability_deg_h: Sigma = Field(0, description="Gauss-Markov bias")
    gyro_instability_time_s: TimeConstant = Field(300, description="Its time constant")
    gyro_walk_deg_h_rt_h: Sigma = Field(0, description="Random walk of the bias")
    gyro_scale_ppm: Sigma = Field(0, le=2e5, description="Scale factor error")
    gyro_misalignment_mrad: Sigma = Field(0, le=200, description="Each of the six cross couplings")
    gyro_quantum_arcsec: Sigma = Field(0, description="The step of the angle increments")
    accel_bias_ug: Sigma = Field(0, description="Turn-on bias, constant through a run")
    accel_noise_m_s_rt_h: Sigma = Field(0, description="White noise (velocity random walk)")
    accel_instability_ug: Sigma = Field(0, description="Gauss-Markov bias")
    accel_instability_time_s: TimeConstant = Field(300, description="Its time constant")
    accel_walk_ug_rt_h: Sigma = Field(0, description="Random walk of the bias")
    accel_scale_ppm: Sigma = Field(0, le=2e5, description="Scale factor error")
    accel_misalignment_mrad: Sigma = Field(0, le=200, description="Each of the six cross couplings")
    accel_quantum_m_s: Sigma = Field(0, description="The step of the velocity increments")
    gravity_disturbance_ug: Sigma = Field(
        0, description="Gauss-Markov departure from normal gravity, on each ECEF axis"
    )
    gravity_disturbance_time_s: TimeConstant = Field(200, description="Its time constant")

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("preset"), str):
            return PRESETS.get(given["preset"], {}) | given
        return given


class ImuSettings(ImuErrors):
    """A simulated IMU: its errors, its rate and where it sits."""

    rate_hz: float = Field(100, ge=1, le=2000, description="Samples a second along a trajectory")
    offset_m: LeverArm = Field(
        (0.0, 0.0, 0.0),
        description="From the point that poses describe to the IMU: forward, right, down",
    )


def gyro_errors(imu: ImuErrors) -> TriadErrors:
    return TriadErrors(
        bias=imu.gyro_bias_deg_h * DEG / HOUR,
        noise_density=imu.gyro_noise_deg_rt_h * DEG / ROOT_HOUR,
        instability=imu.gyro_instability_deg_h * DEG / HOUR,
        instability_time_s=float(imu.gyro_instability_time_s),
        walk_density=imu.gyro_walk_deg_h_rt_h * DEG / HOUR / ROOT_HOUR,
        scale=imu.gyro_scale_ppm * PPM,
        misalignment_rad=imu.gyro_misalignment_mrad * MRAD,
        quantum=imu.gyro_quantum_arcsec * ARCSEC,
    )


def accel_errors(imu: ImuErrors) -> TriadErrors:
    return TriadErrors(
        bias=imu.accel_bias_ug * MICRO_G,
        noise_density=imu.accel_noise_m_s_rt_h / ROOT_HOUR,
        instability=imu.accel_instability_ug * MICRO_G,
        instability_time_s=float(imu.accel_instability_time_s),
        walk_density=imu.accel_walk_ug_rt_h * MICRO_G / ROOT_HOUR,
        scale=imu.accel_scale_ppm * PPM,
        misalignment_rad=imu.accel_misalignment_mrad * MRAD,
        quantum=float(imu.accel_quantum_m_s),
    )


class AlignmentSettings(Settings):
    """How the navigator finds its initial state, and that state's errors, 1 sigma per axis."""

    method: Literal["given", "rest", "motion"] = Field(
        "given",
        description="`given` starts from a known state; `rest` levels and finds north while "
        "parked; `motion` needs no start, and finds the heading when the vehicle manoeuvres",
    )
    duration_s: float = Field(120, ge=1, le=3600, description="How long `rest` averages")
    position_m: Sigma = Field(0, le=1e5, description="Error of the initial position")
    velocity_m_s: Sigma = Field(0, le=1e3, description="Error of the initial velocity")
    tilt_deg: Sigma | None = Field(
        None, le=10, description="Error of the given roll and pitch; left out, the IMU preset's"
    )
    heading_deg: Sigma | None = Field(
        None, le=30, description="Error of the given heading; left out, the IMU preset's"
    )

    @model_validator(mode="after")
    def _motion_takes_no_keys(self) -> Self:
        for key, field in AlignmentSettings.model_fields.items():
            if self.method == "motion" and key != "method" and getattr(self, key) != field.default:
                raise ValueError(f'{key} has no effect with method = "motion": remove it')
        return self


def start_sigmas(alignment: AlignmentSettings, imu: ImuErrors) -> tuple[float, ...]:
    """The nine sigmas of a given state along north, east and down: m, m/s, rad."""
    tilt_deg, heading_deg = _START_ATTITUDE_DEG[imu.preset]
    if alignment.tilt_deg is not None:
        tilt_deg = alignment.tilt_deg
    if alignment.heading_deg is not None:
        heading_deg = alignment.heading_deg
    attitude_rad = (tilt_deg * DEG, tilt_deg * DEG, heading_deg * DEG)
    return (float(alignment.position_m),) * 3 + (float(alignment.velocity_m_s),) * 3 + attitude_rad
