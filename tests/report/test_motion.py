"""Errors of velocity and attitude, in the tables and the reports of studies and of replays."""

import copy
from pathlib import Path

import numpy as np
import pandas as pd
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

import gnssins
from gnssins.fusion.output import OUTPUT
from gnssins.io.tables.reference import Reference
from gnssins.report.writer import write_report
from gnssins.study.replay.tables import errors_table
from gnssins.study.results.result import Result
from gnssins.study.results.scoring import motion_variances
from tests.study.replays import DRIVE, export, of, without

VELOCITY = ["north_m_s", "east_m_s", "down_m_s"]
ANGLES = ["heading_deg", "pitch_deg", "roll_deg"]


def attitudes(rows):
    return Rotation.from_euler("ZYX", rows[ANGLES].to_numpy(), degrees=True)


def assert_errors_of(track, truth, errors):
    """Against the angles and velocities of the tracks, which lie metres apart."""
    track, truth = (rows[rows["time_s"].isin(errors["time_s"])] for rows in (track, truth))
    north, east, down = (attitudes(track) * attitudes(truth).inv()).as_rotvec(degrees=True).T
    np.testing.assert_allclose(errors["tilt_rms_deg"], np.hypot(north, east), atol=2e-3)
    np.testing.assert_allclose(errors["heading_rms_deg"], np.abs(down), atol=2e-3)
    apart_m_s = np.linalg.norm(track[VELOCITY].to_numpy() - truth[VELOCITY].to_numpy(), axis=1)
    np.testing.assert_allclose(errors["velocity_rms_m_s"], apart_m_s, atol=2e-3)
    sigmas_m_s = track[["north_sigma_m_s", "east_sigma_m_s", "down_sigma_m_s"]]
    np.testing.assert_allclose(errors["velocity_sigma_m_s"], np.linalg.norm(sigmas_m_s, axis=1))


def test_a_study_has_them_and_the_receiver_no_attitude(tmp_path):
    changes = DRIVE | {"solutions": ["hybrid", "reset", "gnss"]}
    result = gnssins.run("outage-ahrs", runs=1, set=changes, out=tmp_path)
    assert_errors_of(of(result.track), result.truth, of(result.errors))
    overview = result.overview.set_index("solution")
    assert overview.loc["hybrid", "tilt_rms_deg"] == of(result.errors)["tilt_rms_deg"].iloc[-1]
    assert np.isinf(overview.loc["gnss", ["tilt_rms_deg", "heading_rms_deg"]].astype(float)).all()
    assert overview.loc["gnss", "velocity_rms_m_s"] < 1
    assert not result.errors.isna().any(axis=None)
    assert (tmp_path / "plot-motion-errors.png").exists()


def test_over_many_runs_they_match_their_sigmas():
    runs = 40
    changes = DRIVE | {"solutions": ["hybrid"], "imu.rate_hz": 20}
    last = gnssins.run("outage-ahrs", runs=runs, set=changes, jobs=1).errors.iloc[-1]
    for name in ("velocity_{}_m_s", "tilt_{}_deg", "heading_{}_deg"):
        ratio = last[name.format("rms")] / last[name.format("sigma")]
        assert ratio == pytest.approx(1, abs=3.5 / np.sqrt(2 * runs))


def test_variances_split_about_the_vertical():
    frame = Rotation.from_rotvec([0.3, -1.0, 2.0]).as_matrix()
    turn = np.kron(np.eye(3), frame)
    covariance = turn @ np.diag(np.arange(1.0, 10)) @ turn.T
    np.testing.assert_allclose(motion_variances(covariance, frame[:, 2]), [4 + 5 + 6, 7 + 8, 9])


def spinning(heading_error_deg=0.0, tilt_deg=0.0):
    """A mast on the equator that turns on the spot, with the antenna 2 m ahead of its axis."""
    time_s, axis_m = np.arange(200) / 20, np.array(pymap3d.geodetic2ecef(0, 0, 0))
    frame = Rotation.from_matrix([[0, 0, -1], [0, 1, 0], [1, 0, 0]])
    local = Rotation.from_rotvec(np.outer(0.5 * time_s, [0, 0, 1]))
    error = Rotation.from_euler("ZY", [heading_error_deg, tilt_deg], degrees=True)
    outputs = np.zeros(len(time_s), OUTPUT)
    outputs["time_s"] = time_s
    outputs["position_ecef_m"] = axis_m + (frame * local).apply([2, 0, 0])
    outputs["velocity_ecef_m_s"] = (frame * local).apply([0, 1, 0])
    outputs["body_to_ecef"] = (frame * error * local).as_quat(scalar_first=True)
    sigmas = dict.fromkeys(("horizontal_sigma_m", "down_sigma_m"), 1.0)
    track = pd.DataFrame({"time_s": time_s, "solution": "loose"} | sigmas)
    still = np.zeros((3, len(time_s)))
    true = (frame * local).as_quat(scalar_first=True).T
    return outputs, track, Reference(time_s, still + axis_m[:, None], 1.0, still, true)


def test_a_replay_is_scored_at_the_point_of_the_reference():
    outputs, track, reference = spinning()
    figures = ["horizontal_rms_m", "velocity_rms_m_s"]
    np.testing.assert_allclose(errors_table(outputs, track, reference)[figures], [[2, 1]] * 200)
    moved = errors_table(outputs, track, reference, (-2, 0, 0))
    np.testing.assert_allclose(moved[figures], 0, atol=0.02)
    outputs, track, _ = spinning(heading_error_deg=90)
    borrowed = errors_table(outputs, track.assign(solution="gnss"), reference, (-2, 0, 0))
    np.testing.assert_allclose(borrowed["horizontal_rms_m"], 0, atol=1e-6)
    assert errors_table(outputs[:0], track[:0], reference, (-2, 0, 0)).columns.equals(moved.columns)


def test_a_lost_heading_does_not_leak_into_the_tilt():
    errors = errors_table(*spinning(heading_error_deg=170, tilt_deg=2))
    np.testing.assert_allclose(errors[["tilt_rms_deg", "heading_rms_deg"]], [[2, 170]] * 200, 1e-4)


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    """A simulated drive, with its true poses as the reference."""
    folder, changes = tmp_path_factory.mktemp("drive"), DRIVE | {"gnss.lever_arm_m": [0, 0, 0]}
    scenario = without(export(folder, changes), "reference")
    truth = gnssins.run("outage-ahrs", runs=1, set=changes).truth
    truth["time_s"] += pd.read_csv(folder / "reference.csv")["time_s"][0]
    truth.to_csv(folder / "poses.csv", index=False)
    reference = {
        "file": "poses.csv",
        "time": {"column": "time_s", "format": "week_seconds", "scale": "gps"},
        "position": {"columns": ["latitude_deg", "longitude_deg", "height_m"]},
        "velocity": {"columns": VELOCITY},
        "attitude": {"columns": ANGLES[::-1]},
    }
    changes = {"reference": reference, "solutions": ["hybrid", "reset", "gnss"]}
    return gnssins.run(scenario, set=changes), truth


def test_a_replay_has_them_where_its_reference_does(replayed):
    result, truth = replayed
    errors, track = (of(table).round({"time_s": 2}) for table in (result.errors, result.track))
    assert_errors_of(track, truth, errors)
    assert (attitudes(result.truth) * attitudes(truth).inv()).magnitude().max() < 1e-3
    overview = result.overview.set_index("solution")
    assert overview.loc["hybrid", "median_tilt_deg"] == errors["tilt_rms_deg"].median()
    assert overview.loc["gnss", "median_heading_deg"] == np.inf
    assert not any(table.isna().any(axis=None) for table in result.tables.values())


def test_the_report_of_a_flight_on_fixes(replayed, tmp_path):
    tables, summary = copy.deepcopy((replayed[0].tables, replayed[0].summary))
    tables = {
        name: table.replace({"solution": {"hybrid": "loose"}}) for name, table in tables.items()
    }
    tables["track"]["satellites_used"] = 0
    del summary["scenario"]["gnss"]
    summary |= {"gps_week": None, "fix_delay_s": 0.16, "fix_velocity_delay_s": 0.27}
    summary["reference_name"] = "the autopilot's own solution"
    write_report(Result(tables, summary), tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8").replace("&#39;", "'")
    for words in (
        *("s of fixes at 1 Hz", "on the recording's own clock", "velocities 0.27 s late"),
        *("difference from the autopilot's own solution", "the loosely coupled filter"),
    ):
        assert words in page
    plots = {path.stem.removeprefix("plot-") for path in tmp_path.glob("*.png")}
    assert plots >= {"velocity", "errors", "motion-errors", "track", "attitude", "aiding", "biases"}


def test_results_from_before_these_columns_still_report(tmp_path):
    frozen = Path(__file__).parents[1] / "compatibility" / "format-1" / "results"
    write_report(gnssins.read_results(frozen), tmp_path)
    assert (tmp_path / "plot-errors.png").exists()
