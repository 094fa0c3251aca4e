from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import gnssins
from gnssins.fusion.aiding.still import Standstill
from gnssins.fusion.navigator import core_of
from tests.study.replays import DRIVE, export, of

COASTING = {"solutions": ["hybrid"], "phase": [{"from_s": 45, "satellites": 0}]}


def final_m(changes):
    result = gnssins.run("outage-ahrs", runs=6, jobs=1, set=DRIVE | COASTING | changes)
    return result.overview.iloc[0][["horizontal_rms_m", "horizontal_sigma_m"]]


@pytest.mark.parametrize("kind", ["road", "standstill"])
def test_jacobians_match_finite_differences(kind, monkeypatch):
    start = gnssins.Pose(0, 35, 139, 50, 12, -7, 0.5, 4, -3, 325)
    options = gnssins.FilterSettings(road_vehicle=True, zero_velocity=True)
    navigator = gnssins.Navigator(gnssins.ImuSettings(), start=start, filter=options)
    estimator = core_of(navigator).estimator
    kalman, count = estimator.filter, len(estimator.filter.names)
    kalman.state["estimate"][[kalman.index("road.right"), kalman.index("road.down")]] = 0.03, -0.05
    monkeypatch.setattr(Standstill, "_look", lambda *_: np.zeros(3))
    estimator._sources.by_name["standstill"]._time_s = -1.0

    def rows(errors):
        state = np.array([kalman.state])[0]
        state["position_ecef_m"] += errors[:3]
        state["velocity_ecef_m_s"] += errors[3:6]
        turned = Rotation.from_rotvec(errors[6:9]) * Rotation.from_quat(
            np.roll(state["body_to_ecef"], -1)
        )
        state["body_to_ecef"] = np.roll(turned.as_quat(), 1)
        state["estimate"][9:count] += errors[9:]
        with mock.patch.object(kalman, "state", state):
            return estimator._sources.rows(gnssins.Reading(0, kind, ())).copy()

    steps = 1e-5 * np.eye(count)
    slopes = [(rows(-step)["residual"] - rows(step)["residual"]) / 2e-5 for step in steps]
    # A fourth row is the sensed turn, which the test of the heading at rest covers.
    found = rows(np.zeros(count))["jacobian"][:3, :count].T
    assert np.allclose(found, np.array(slopes)[:, :3], atol=1e-6)


def test_a_stop_holds_the_position_through_an_outage():
    legs = [*DRIVE["leg"][:3], {"duration_s": 8, "speed_change_m_s": -12}, {"duration_s": 100}]
    stop = {"leg": legs, "gnss.lever_arm_m": [0, 0, 0]}
    (free_m, _), (held_m, sigma_m) = final_m(stop), final_m(stop | {"filter.zero_velocity": True})
    assert held_m < free_m / 10
    assert held_m < 2 * sigma_m


def test_cruising_is_not_taken_for_a_stop():
    slow = {"start.speed_m_s": 2, "leg[2].speed_change_m_s": 0}
    assert final_m(slow | {"filter.zero_velocity": True}).equals(final_m(slow))


def test_a_car_coasts_better_although_its_imu_is_mounted_askew(tmp_path):
    legs = [*DRIVE["leg"][:3], {"duration_s": 20, "turn_deg": -120}, {"duration_s": 60}]
    scenario = export(tmp_path, DRIVE | {"leg": legs, "gnss.lever_arm_m": [0, 0, 0]})
    log = pd.read_csv(tmp_path / "imu.csv")
    askew = Rotation.from_euler("ZY", [6, -3], degrees=True)
    for triad in (log.columns[1:4], log.columns[4:]):
        log[triad] = askew.inv().apply(log[triad].to_numpy(copy=True))
    log.to_csv(tmp_path / "imu.csv", index=False)
    changes = {
        "start": {"heading_deg": 36, "pitch_deg": -3},
        "phase": [{"from_s": 65, "satellites": 0}],
    }
    free, car = (
        of(gnssins.run(scenario, set=changes | {"filter.road_vehicle": road}).errors).iloc[-1]
        for road in (False, True)
    )
    # It ends up going north, and the constraint holds it across its track.
    assert car["east_sigma_m"] < free["east_sigma_m"] / 2
    assert abs(car["east_error_m"]) < 3 * car["east_sigma_m"]
    assert abs(car["down_error_m"]) < 3 * car["vertical_sigma_m"]
