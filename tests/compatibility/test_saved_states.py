"""Navigators that a release saved in mid-flight go on as they did in that release.

Each has its sensors beside it, and in ``*-after.npz`` the next poses and the solutions that the
release gave for them. Epochs come 0.6 s late, so the past that was saved is replayed too.
"""

import json
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest

import gnssins

STATES = Path(__file__).with_name("format-1") / "states"
CASES = {
    "rest": "half-way through gyrocompassing",
    "motion": "matching the first acceleration",
    "constraints": "a car with both constraints, before an outage and a stop",
    "filterpy": "with that engine, and a baro with a correlated error",
    "inertial": "with every kind of IMU state, and a protection level",
    "monitors": "RAIM, the IMU monitor and the bank, with a satellite excluded",
    "inertial-detector": "the same for the detector on the filter's innovations",
    "aiding": "with add_aiding's readings in the past that is replayed",
}
# That release learnt a doubtful heading from noise, and did not hold it at rest.
CORRECTED = ("motion", "constraints")
FIGURES = (
    *("north_sigma_m", "down_sigma_m", "east_sigma_m_s", "roll_sigma_deg", "heading_sigma_deg"),
    *("heading_deg", "horizontal_protection_m"),
)


@pytest.mark.parametrize("case", CASES)
def test_it_goes_on_as_it_would_have(case):
    sensors = gnssins.SensorSuite.load(STATES / f"{case}-sensors.npz")
    navigator = gnssins.Navigator.load(STATES / f"{case}-navigator.npz")
    then = np.load(STATES / f"{case}-after.npz")
    now = [navigator.step(sensors.sense(gnssins.Pose(*row))) for row in then["poses"].tolist()]

    def column(name):
        return np.array([getattr(solution, name) for solution in now])

    apart_m = np.linalg.norm(column("position_ecef_m") - then["position_ecef_m"], axis=1)
    assert (apart_m < (0.1 * then["north_sigma_m"] if case in CORRECTED else 1e-5)).all()
    for name in FIGURES:
        if (case, name) == ("monitors", "horizontal_protection_m"):
            # That release weighed by its prior a fault which its sub-filters had detected.
            assert (column(name) > then[name]).all() and (column(name) < 2 * then[name]).all()
            continue
        rtol = (0.5 if name == "heading_sigma_deg" else 0.1) if case in CORRECTED else 1e-6
        np.testing.assert_allclose(column(name), then[name], rtol=rtol, err_msg=name)
    for name in ("mode", "raim_status"):
        assert column(name).tolist() == then[name].tolist()
    events = [list(astuple(event)) for solution in now for event in solution.events]
    assert events == json.loads(then["events"].item())
