import re

import numpy as np
import pymap3d
import pytest
from replay_checks import complaints, random_flight

import gnssins
from gnssins.io.tables.reference import Reference
from gnssins.study.export import export_study
from gnssins.study.replay.far_reference import far_reference_warnings
from gnssins.study.scenario.options import Options
from gnssins.study.scenario.public import study_of

TIME_S = np.arange(200.0)
LATITUDE, LONGITUDE, HEIGHT = 48.5 + 1e-4 * TIME_S, -11.25 + 0 * TIME_S, 900 + 0 * TIME_S


def warnings(latitude=LATITUDE, longitude=LONGITUDE, height=HEIGHT, late_s=0):
    true_m = np.array(pymap3d.geodetic2ecef(latitude, longitude, height))
    fix_m = pymap3d.geodetic2ecef(LATITUDE, LONGITUDE, HEIGHT)
    fix_m += np.random.default_rng(0).normal(0, 3, (3, 200))
    return far_reference_warnings(Reference(TIME_S + late_s, true_m, 1.5), TIME_S, fix_m, 2.5)


def test_a_good_reference_passes():
    assert warnings() == []


@pytest.mark.parametrize(
    ("blunder", "cause"),
    [
        ({"latitude": LONGITUDE, "longitude": LATITUDE}, "swapped"),
        ({"latitude": np.radians(LATITUDE), "longitude": np.radians(LONGITUDE)}, "radians"),
        ({"longitude": -LONGITUDE}, "sign of its longitude"),
        ({"latitude": LATITUDE / 10, "longitude": LONGITUDE / 10}, "10 times as large"),
        ({"latitude": 48 + (LATITUDE - 48) * 0.6, "longitude": LONGITUDE + 0.1}, "ddmm"),
        ({"latitude": np.trunc(LATITUDE), "longitude": LONGITUDE * 0 + 30}, "minutes and seconds"),
        ({"late_s": -18}, "18 s early: check time.scale"),
        ({"height": HEIGHT - 47}, "47 m below.*above sea level"),
        ({"height": HEIGHT / 0.3048}, "feet"),
        ({"longitude": LONGITUDE + 0.01}, r"7\d\d m from.*another recording"),
        ({"latitude": LATITUDE * (TIME_S != 70)}, "1 of 200 epochs, first at 70"),
        ({"latitude": LATITUDE + 0.02 * (TIME_S >= 120)}, "80 of 200 epochs, first at 120"),
        ({"height": HEIGHT * (TIME_S < 180)}, "20 of 200 epochs, first at 180"),
    ],
)
def test_the_likely_cause_is_named(blunder, cause):
    (warning,) = warnings(**blunder)
    assert re.search(cause, warning)


def test_a_replay_says_so(cases_dir):
    swapped = {"reference.position.columns": [3, 2, 4], "solutions": ["hybrid"]}
    with pytest.warns(UserWarning, match="the reference lies .* km from .*swapped"):
        gnssins.run(cases_dir / "files/clean/replay.toml", set=swapped)


@pytest.mark.filterwarnings("ignore:.*knew the date")
@pytest.mark.parametrize("name", ["counter-wrap", "epoch-of-1980"])
def test_recordings_with_odd_times_replay_as_their_originals(cases_dir, name):
    result = gnssins.run(cases_dir / "replay" / name / "replay.toml")
    assert result.overview["horizontal_rms_m"][0] == pytest.approx(1.8, abs=0.1)
    assert len(result.summary["warnings"]) == (name == "epoch-of-1980")


def test_a_baro_of_another_unit_is_named(cases_dir):
    changes = {"baro.height_factor": 1 / 0.3048, "solutions": ["hybrid"]}
    with pytest.warns(UserWarning) as caught:
        gnssins.run(cases_dir / "files/clean/replay.toml", set=changes)
    assert any(re.search("baro lies .* above .* feet", str(one.message)) for one in caught)


@pytest.mark.parametrize("seed", [749, 950, 1042])
def test_fixes_that_a_weak_sky_puts_far_off_in_height_accuse_nobody(tmp_path, seed):
    study = study_of(gnssins.load("outage-ahrs", random_flight(seed)))
    for name, content in export_study(study, Options(jobs=1)).items():
        (tmp_path / name).write_bytes(content)
    assert complaints(tmp_path / "replay.toml", {}) == []
