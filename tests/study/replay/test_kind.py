import json
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import gnssins
from gnssins.study.scenario.public import study_of
from tests.study.replays import DRIVE, export, of, without

ALL = {"solutions": ["hybrid", "reset", "inertial", "gnss"]}


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    return export(tmp_path_factory.mktemp("drive"), DRIVE)


@pytest.fixture(scope="module")
def drive(given):
    return without(given, "start", "alignment")


def thinned(scenario, folder, kept):
    """The changes that read a log with only the rows at some times from its start."""
    log = pd.read_csv(scenario.with_name("imu.csv"))
    log[kept(log["time_s"] - log["time_s"][0])].to_csv(folder / "imu.csv", index=False)
    return {"imu.file": str(folder / "imu.csv")}


def test_a_drive_is_replayed_from_nothing_but_its_files(drive, tmp_path):
    result = gnssins.run(without(drive, "baro"), set=ALL | {"title": "<b>&"}, out=tmp_path)
    overview, track = result.overview.set_index("solution"), of(result.track)
    assert overview.loc["hybrid", "horizontal_rms_m"] < 2
    assert (overview["availability"] == 1).all()
    assert not any(table.isna().any(axis=None) for table in result.tables.values())
    aligning = track[track["mode"] == "aligning"]
    assert 10 < len(aligning) < 20
    place = ["latitude_deg", "longitude_deg"]
    assert np.allclose(aligning[place], of(result.track, "gnss")[place][: len(aligning)], 0, 1e-8)

    names = [*ALL["solutions"], "reference"]
    features = json.loads((tmp_path / "track.geojson").read_text())["features"]
    assert [feature["properties"]["name"] for feature in features] == names
    assert len(ElementTree.parse(tmp_path / "track.kml").findall(".//{*}Placemark")) == len(names)
    assert "<b>&" not in (tmp_path / "report.html").read_text()


def test_the_reference_changes_no_solution(drive, tmp_path):
    blind = gnssins.run(without(drive, "reference"), out=tmp_path)
    pd.testing.assert_frame_equal(blind.track, gnssins.run(drive).track, check_exact=True)
    assert "errors" not in blind.tables


def test_the_receiver_alone_needs_no_imu(drive):
    result = gnssins.run(without(drive, "imu"), set={"solutions": ["gnss"]})
    assert result.overview["scored_epochs"].item() == 81


def test_a_placed_outage_is_the_same_as_a_phase(drive):
    swept = gnssins.run(drive, set={"outages": {"length_s": [5, 20], "every_s": 7}})
    row = of(swept.outages).query("length_s == 20").iloc[3]
    from_s = round(row["from_s"] - swept.track["time_s"][0]) + 1
    phases = [{"from_s": from_s, "satellites": 0}, {"from_s": from_s + 20}]
    errors = of(gnssins.run(drive, set={"phase": phases}).errors)
    end = errors[np.isclose(errors["time_s"], row["from_s"] + 20, rtol=0, atol=0.01)]
    assert end["horizontal_rms_m"].item() == pytest.approx(row["horizontal_m"], abs=1e-4)
    assert len(swept.outage_medians) == 4


def test_an_outage_that_fits_nowhere_is_reported(drive):
    result = gnssins.run(drive, set={"outages": {"length_s": 500}})
    assert "no outage of 500 s fits" in result.summary["warnings"][0]


def test_a_sweep_varies_any_key(drive, tmp_path):
    sweep = {"sweep": {"gnss.mask_deg": [5, 25]}}
    result = gnssins.run(without(drive, "reference"), set=sweep, out=tmp_path)
    low, high = of(result.overview)["horizontal_sigma_m"]
    assert low < high


def test_an_imu_fault_is_laid_over_the_log(given):
    fault = {"accel": "z", "bias_ug": 10000, "from_s": 60}
    down_m = [
        gnssins.run(given, set={"solutions": ["inertial"], "fault": faults}).errors["down_error_m"]
        for faults in ([], [fault])
    ]
    assert (down_m[1] - down_m[0]).iloc[-1] == pytest.approx(0.5 * 0.0980665 * 20**2, rel=0.01)


@pytest.mark.parametrize(("from_s", "to_s"), [(50.3, 53.6), (3.5, 6.2), (49.99, 52)])
def test_a_gap_in_the_log_is_bridged_and_reported_once(drive, tmp_path, from_s, to_s):
    changes = thinned(drive, tmp_path, lambda time_s: ~time_s.between(from_s, to_s))
    result = gnssins.run(drive, set=changes | ALL)
    assert sorted(of(result.events)["event"]) == ["aligned", "imu_gap"]
    assert len(of(result.track)) == 81
    assert of(result.overview)["horizontal_max_m"].item() < 5


def test_a_log_may_begin_late_and_end_early(drive, tmp_path):
    result = gnssins.run(drive, set=thinned(drive, tmp_path, lambda t: t.between(15.5, 70.5)) | ALL)
    assert len(of(result.track)) == 55
    assert (result.overview["availability"] == 1).all()


def test_epochs_that_the_receiver_did_not_write_are_coasted(drive, tmp_path):
    head, *epochs = drive.with_name("gnss.obs").read_text().split("\n>")
    (tmp_path / "cut.obs").write_text("\n>".join([head, *epochs[:50], *epochs[60:]]))
    track = of(gnssins.run(drive, set={"gnss.observations": str(tmp_path / "cut.obs")}).track)
    assert track["satellites_used"].eq(0).sum() == 10
    assert np.allclose(np.diff(track["time_s"]), 1, atol=1e-3)


def test_a_log_that_is_seconds_off_is_named(drive):
    scenario = gnssins.load(drive, {"imu.time.offset_s": -9})
    study_of(scenario).check()
    assert re.search(r"about \+9 s", " ".join(study_of(scenario).warnings))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"phase": [{"from_s": 9, "satellites": 0}]}, "never aligned: the heading shows when"),
        ({"phase": [{"from_s": 2, "satellites": 3}]}, "never aligned: it takes several fixes"),
        ({"phase": [{"from_s": 0, "satellites": 3}]}, "no epoch within its log has a fix"),
        ({"phase": [{"from_s": 500}]}, "not before the end"),
        ({"phase": [{"from_s": 5, "satellites": ["E05"]}]}, "E05 is never in use"),
        ({"fault": [{"satellite": "R01", "bias_m": 5}]}, "R01 is never in use.*choose among G"),
        ({"imu.accel.unit": "g"}, "gravity has the wrong size"),
        ({"imu.axes": ["forward", "left", "up"]}, "gravity has the wrong sign"),
        ({"imu.time.offset_s": 5000}, "does not overlap"),
        ({"gnss.observations": "none.obs"}, "none.obs"),
        ({"gnss.rate_hz": 5}, "gnss.rate_hz: has no effect"),
        ({"gnss.lever_arm_m": [1, 0, 0]}, r"belongs under \[imu\]"),
        ({"alignment.method": "given"}, r"needs a \[start\]"),
        ({"alignment.method": "rest"}, "cannot find north"),
        ({"alignment.heading_deg": 2}, "no effect without"),
        ({"solutions": ["reset"], "filter.road_vehicle": True}, "without hybrid"),
        ({"solutions": ["gnss"], "outages.length_s": 5}, "gnss solution alone"),
    ],
)
def test_blunders_are_named(drive, changes, message):
    with pytest.raises(gnssins.InputError, match=message):
        gnssins.run(drive, set=changes)
