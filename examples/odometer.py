"""A wheel odometer with an unknown scale factor, through a tunnel: python examples/odometer.py"""

from collections.abc import Iterable

import numpy as np

import gnssins

NOISE_M_S = 0.05


def wheel_speed_m_s(at: gnssins.Estimate) -> float:
    """The sensor's whole model, for the filter and for the simulation."""
    return (1 + at["scale"]) * at.velocity_body_m_s[0]


class Odometer(gnssins.AidingSource):
    name = "odometer"
    states = (gnssins.ErrorState(name="scale", sigma=0.02),)  # the tyre's radius, to 2 %

    def rows(self, reading: gnssins.Reading, at: gnssins.Estimate) -> Iterable[gnssins.Row]:
        return at.rows(reading.values, wheel_speed_m_s, NOISE_M_S)


def simulate(truth: gnssins.Estimate, random: np.random.Generator) -> float:
    return wheel_speed_m_s(truth) + random.normal(0, NOISE_M_S)


DRIVE = {
    "solutions": ["hybrid"],
    "start.speed_m_s": 20,
    "start.height_m": 200,
    "imu.preset": "industrial",
    "baro": None,
    "leg": [{"duration_s": 20}, {"duration_s": 30, "turn_deg": 90}, {"duration_s": 100}],
    "phase": [{"from_s": 90, "satellites": 0}],
}
ODOMETER = gnssins.SimulatedSource(Odometer(), simulate, rate_hz=1)

if __name__ == "__main__":
    for name, sources in (("without", []), ("with", [ODOMETER])):
        car = DRIVE | {"filter.road_vehicle": True}
        result = gnssins.run("outage-ahrs", runs=30, set=car, sources=sources)
        rms_m, sigma_m = result.overview.iloc[0][["horizontal_rms_m", "horizontal_sigma_m"]]
        print(f"{name} the odometer: {rms_m:.1f} m RMS at the tunnel's end, sigma {sigma_m:.1f} m")
    found, sigma = result.track.iloc[-1][["odometer.scale", "odometer.scale.sigma"]]
    true = result.truth["odometer.scale"].iloc[-1]
    print(f"scale error in run 0: {true:.2%}, found {found:.2%} +- {sigma:.2%}")
