"""What an IMU gets wrong, and how well its initial state is known."""

import math
import re
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from gnssins.base.settings import LeverArm, Settings, Sigma, TimeConstant
from gnssins.base.units import ARCSEC, DEG, HOUR, MICRO_G, MRAD, PPM, ROOT_HOUR, STANDARD_GRAVITY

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
    "navigation": (0.003, 0.05),
    "ahrs": (0.06, 0.5),
    "tactical": (0.06, 1.0),
    "industrial": (0.2, 2.0),
    "consumer": (1.0, 3.0),
}

_ALIGNMENT_KEYS = {
    "given": ("position_m", "velocity_m_s", "tilt_deg", "heading_deg"),
    "rest": ("position_m", "velocity_m_s", "duration_s"),
    "motion": (),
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
    range: float  # infinite if it never saturates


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
    gyro_range_deg_s: float | None = Field(
        None,
        gt=0,
        le=1e5,
        description="Each gyro reads no more than this; left out, it has no limit",
    )
    accel_bias_ug: Sigma = Field(0, description="Turn-on bias, constant through a run")
    accel_noise_m_s_rt_h: Sigma = Field(0, description="White noise (velocity random walk)")
    accel_instability_ug: Sigma = Field(0, description="Gauss-Markov bias")
    accel_instability_time_s: TimeConstant = Field(300, description="Its time constant")
    accel_walk_ug_rt_h: Sigma = Field(0, description="Random walk of the bias")
    accel_scale_ppm: Sigma = Field(0, le=2e5, description="Scale factor error")
    accel_misalignment_mrad: Sigma = Field(0, le=200, description="Each of the six cross couplings")
    accel_quantum_m_s: Sigma = Field(0, description="The step of the velocity increments")
    accel_range_g: float | None = Field(
        None, gt=0, le=1e4, description="Each accelerometer reads no more than this"
    )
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
        range=(imu.gyro_range_deg_s or math.inf) * DEG,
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
        range=(imu.accel_range_g or math.inf) * STANDARD_GRAVITY,
    )


class AlignmentSettings(Settings):
    """How the navigator finds its initial state, and that state's errors, 1 sigma per axis."""

    method: Literal["given", "rest", "motion"] = Field(
        "given",
        description="`given` starts from a known state; `rest` levels and finds north while "
        "parked; `motion` needs no start, and finds the heading when the vehicle manoeuvres",
    )
    duration_s: float = Field(120, ge=1, le=3600, description="How long `rest` averages")
    position_m: Sigma | None = Field(
        None, le=1e5, description="Error of the position; left out 10, or 0 with a perfect IMU"
    )
    velocity_m_s: Sigma | None = Field(
        None, le=1e3, description="Error of the velocity; left out 0.1, or 0 if perfect or at rest"
    )
    tilt_deg: Sigma | None = Field(
        None, le=10, description="Error of the given roll and pitch; left out, the IMU preset's"
    )
    heading_deg: Sigma | None = Field(
        None, le=180, description="Error of the given heading; left out, the IMU preset's"
    )

    @model_validator(mode="after")
    def _keys_have_effect(self) -> Self:
        for key, field in AlignmentSettings.model_fields.items():
            idle = key != "method" and key not in _ALIGNMENT_KEYS[self.method]
            if idle and getattr(self, key) != field.default:
                raise ValueError(f'{key} has no effect with method = "{self.method}": remove it')
        return self


def resolve_alignment(alignment: AlignmentSettings, imu: ImuErrors) -> AlignmentSettings:
    """The settings with the start errors that they leave out taken from the IMU's grade."""
    terms = (
        getattr(imu, key) for key in ImuErrors.model_fields if not re.search("_time_s|_range_", key)
    )
    perfect = not any(term for term in terms if term != imu.preset)
    # Errors that are given term by term have no grade of their own.
    tilt_deg, heading_deg = _START_ATTITUDE_DEG.get(imu.preset, _START_ATTITUDE_DEG["ahrs"])
    usual = {
        "position_m": 10.0,
        "velocity_m_s": 0.0 if alignment.method == "rest" else 0.1,
        "tilt_deg": tilt_deg,
        "heading_deg": heading_deg,
    }
    left_out = [key for key in _ALIGNMENT_KEYS[alignment.method] if getattr(alignment, key) is None]
    return alignment.model_copy(update={key: 0.0 if perfect else usual[key] for key in left_out})


def start_sigmas(alignment: AlignmentSettings, imu: ImuErrors) -> tuple[float, ...]:
    """The nine sigmas of a given state along north, east and down: m, m/s, rad."""
    start = resolve_alignment(alignment, imu)
    position_m, velocity_m_s = float(start.position_m or 0), float(start.velocity_m_s or 0)
    tilt_rad, heading_rad = (start.tilt_deg or 0) * DEG, (start.heading_deg or 0) * DEG
    return (position_m,) * 3 + (velocity_m_s,) * 3 + (tilt_rad, tilt_rad, heading_rad)
