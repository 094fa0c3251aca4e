"""What a GNSS receiver gets wrong."""

import math
from typing import Literal

from pydantic import Field

from gnssins.base.settings import LeverArm, Settings, Sigma, TimeConstant
from gnssins.geo.earth import LIGHT_SPEED_M_S

# Allan variance coefficients h0 (white frequency) and h-2 (random walk of frequency).
_CLOCKS = {
    "ideal": (0.0, 0.0),
    "tcxo": (2e-19, 2e-20),
    "ocxo": (2e-25, 6e-25),
    "rubidium": (2e-22, 1e-30),
}

# Noise-free measurements still carry rounding and model errors, and weights must stay finite.
RANGE_NOISE_FLOOR_M = 0.01
RATE_NOISE_FLOOR_M_S = 0.01


class GnssErrors(Settings):
    """A receiver's errors, 1 sigma, and where its antenna sits."""

    rate_hz: float = Field(1, ge=0.01, le=50, description="Epochs a second")
    range_noise_m: Sigma = Field(3, le=1e4, description="White pseudorange noise")
    range_rate_noise_m_s: Sigma = Field(0.1, le=100, description="White Doppler noise")
    delta_ranges: bool = Field(
        False, description="Whether `hybrid` also uses the carrier's change from epoch to epoch"
    )
    delta_range_noise_m: Sigma = Field(
        0.01, le=100, description="Its white noise; beyond a second it grows with the time's root"
    )
    correlated_error_m: Sigma = Field(
        0, le=1e4, description="Gauss-Markov range error of each satellite"
    )
    correlated_error_time_s: TimeConstant = Field(210, description="Its time constant")
    clock: Literal["ideal", "tcxo", "ocxo", "rubidium"] = Field(
        "tcxo", description="The receiver's oscillator"
    )
    system_offset_m: Sigma = Field(
        30,
        le=1e5,
        description="Offset of each further constellation's time; 0 means that it is known",
    )
    lever_arm_m: LeverArm = Field(
        (0.0, 0.0, 0.0), description="From the IMU to the antenna: forward, right, down"
    )


def delta_noise_m(gnss: GnssErrors, interval_s: float) -> float:
    return gnss.delta_range_noise_m * math.sqrt(max(interval_s, 1.0))


def clock_densities(gnss: GnssErrors) -> tuple[float, float]:
    """The noise densities that drive the clock's offset (m2/s) and its drift (m2/s3)."""
    white, walk = _CLOCKS[gnss.clock]
    return LIGHT_SPEED_M_S**2 * white / 2, LIGHT_SPEED_M_S**2 * 2 * math.pi**2 * walk
