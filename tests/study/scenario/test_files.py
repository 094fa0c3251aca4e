"""Reading scenario files: what is refused, with which words, and what reads the same."""

import re
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gnssins
from gnssins.fusion.navigator import core_of
from gnssins.study.running.dispatch import check_scenario
from gnssins.study.scenario.changes import parse_value
from gnssins.study.scenario.document import bundled_files
from gnssins.study.scenario.public import study_of
from tests.studies import flight

GOOD = bundled_files()["outage-ahrs"].read_text()


def refusal(tmp_path, text):
    path = tmp_path / "study.toml"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(gnssins.InputError) as caught:
        check_scenario(study_of(gnssins.load(path)))
    return str(caught.value).removeprefix(str(path))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("range_noise_m =", "range_nosie_m =", "gnss.range_nosie_m: .*did you mean range_noise_m"),
        ("height_m =", "height_ft =", "start.height_ft: .*unit.*height_m"),
        ("rate_hz = 100", "gyro_bias_deg_s = 1", "imu.gyro_bias_deg_s: .*unit.*gyro_bias_deg_h"),
        ("rate_hz = 100", "mask_deg = 5", r"imu.mask_deg: .*under \[gnss\]"),
        ("noise_m = 5", "noise_m = -5", "baro.noise_m: must be greater than or equal to 0"),
        ("noise_m = 5", "noise_m = nan", "baro.noise_m: must be .*not nan"),
        ("noise_m = 5", 'noise_m = "5"', "baro.noise_m: must be a valid number"),
        ("runs = 200", "runs = 1000000000", "runs: must be less than or equal to 1000000"),
        ("rate_hz = 100", "rate_hz = 1e9", "imu.rate_hz: must be less"),
        ("duration_s = 500", "duration_s = 1e12", r"leg\[3\].duration_s: must be less"),
        ("from_s = 360", "from_s = 100", r"phase\[3\].from_s: .*time order"),
        ("from_s = 360", "from_s = 900", r"phase\[3\].from_s: .*before the end"),
        ("satellites = 3", 'satellites = ["G99"]', r"phase\[2\].satellites: G99"),
        ("satellites = 3", 'satellites = ["X1"]', r"phase\[2\].satellites: 'X1' is no satellite"),
        ("turn_deg = 30", "turn_deg = 900", r"leg\[2\].turn_deg: "),
        ('preset = "ahrs"', 'preset = "good"', "imu.preset: must be 'ideal'"),
        ("format = 1", "format = 2", "format: 2 is newer"),
        ('kind = "navigation"', 'kind = "flight"', "kind: must be one of navigation"),
        ("position_m = 100", "duration_s = 5", "alignment: duration_s has no effect"),
    ],
)
def test_a_bad_key_is_named_with_its_line(tmp_path, old, new, words):
    message = refusal(tmp_path, text := GOOD.replace(old, new, 1))
    line = int(re.match(r", line (\d+): ", message)[1])
    assert re.search(words, message) and "\n" not in message
    assert text.split("\n")[line - 1].startswith((new, "[alignment]"))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"imu_monitor": {}, "solutions": ["reset"]}, "imu_monitor: has no effect without hybrid"),
        ({"raim": {}, "solutions": ["inertial"]}, "raim: has no effect"),
        ({"raim.glt.average_s": 5}, "raim.glt.* has no effect"),
        ({"spoofing": {}, "solutions": ["reset"]}, "spoofing: has no effect without hybrid"),
        ({"spoofing": {"window_s": 60, "stagger_s": 100}}, "stagger_s must lie"),
        ({"imu_monitor": {"detector": "matched", "shift_sigma": 2}}, "shift_sigma needs"),
        ({"trajectory.file": "flight.csv"}, "either a file or"),
        ({"filter.baro.rate_hz": 3}, "filter.baro.rate_hz"),
        ({"solutions": ["hybrid", "hybrid"]}, "each once"),
        ({"leg[3].duration_s": 2e6}, "gnss.rate_hz: .*the limit is"),
        ({"leg[3].duration_s": 1e5, "runs": 10**6}, "runs: .*the limit is"),
        ({"leg[4].duration_s": 1}, r"choose from leg\[1\] to leg\[3\]"),
        (
            {"method": "covariance", "fault": [{"gyro": "x", "bias_deg_h": 1}]},
            "fault: needs method",
        ),
        ({"alignment": {"method": "rest"}}, "start at rest"),
        ({"outage_s": 60, "phase": []}, "outage_s: there is no outage"),
        ({"sweep": {"imu.gyro_bais": [1]}}, "did you mean gyro_bias_deg_h.*in the sweep"),
        ({"sweep": {"runs": 5}}, "needs a list"),
    ],
)
def test_keys_without_effect_and_absurd_requests_are_refused(changes, words):
    with pytest.raises(gnssins.InputError, match=words):
        check_scenario(study_of(gnssins.load("outage-ahrs", changes)))


def test_broken_toml_gives_the_line_and_a_hint(tmp_path):
    message = refusal(tmp_path, GOOD.replace("mask_deg = 7.5", "mask_deg = 7,5"))
    assert re.search(r"not valid TOML.*line \d+.*decimal point", message)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_file_saved_another_way_reads_the_same(tmp_path, encoding, newline):
    path = tmp_path / "study.toml"
    path.write_text(GOOD.replace("Six-minute", "30\u00b0 d\u00e9tour,"), encoding, newline=newline)
    scenario = gnssins.load(path)
    assert scenario.title.startswith("30\u00b0 d\u00e9tour,")
    assert (
        study_of(scenario).resolved()
        == study_of(gnssins.load("outage-ahrs", {"title": scenario.title})).resolved()
    )


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.dates(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)


def keys_of(table, prefix=""):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table, 1):
        yield f"{prefix}{key}"
        if isinstance(value, dict | list):
            yield from keys_of(value, f"{prefix}{key}.")


@settings(max_examples=20)
@given(st.data())
def test_any_value_under_any_key_is_taken_or_refused_by_name(data):
    for key in keys_of(tomllib.loads(GOOD)):
        try:
            assert check_scenario(study_of(gnssins.load("outage-ahrs", {key: data.draw(VALUES)})))
        except gnssins.InputError as error:
            assert str(error).startswith("outage-ahrs")


@pytest.mark.parametrize("name", bundled_files())
def test_a_bundled_scenario_is_valid_and_its_resolved_form_reads_back(name):
    scenario = gnssins.load(name)
    assert check_scenario(study_of(scenario))
    assert all("reset solution has no protection" in text for text in study_of(scenario).warnings)
    resolved = study_of(scenario).resolved()
    assert study_of(gnssins.load(name, resolved)).resolved() == resolved


def test_the_filter_may_assume_other_sensors():
    def assumed(tuned):
        return core_of(gnssins.load("outage-ahrs", {"filter.imu": tuned}).navigator()).settings

    one_term, other_grade = assumed({"gyro_bias_deg_h": 2}), assumed({"preset": "navigation"})
    assert (one_term.imu.gyro_bias_deg_h, one_term.imu.accel_bias_ug) == (2, 300)
    assert (other_grade.imu.accel_bias_ug, other_grade.alignment.tilt_deg) == (50, 0.06)


def test_a_scenario_without_a_flight_serves_for_embedding(tmp_path):
    path = tmp_path / "avionics.toml"
    path.write_text('format = 1\nkind = "navigation"\n[imu]\npreset = "ahrs"\n')
    scenario, pose = gnssins.load(path), gnssins.Pose(0, 50, 8, 100)
    assert scenario.navigator(start=pose).step(scenario.sensors(seed=1).sense(pose)).mode == "aided"
    with pytest.raises(gnssins.InputError, match="nothing to fly"):
        gnssins.run(scenario)


def test_a_program_may_set_numpy_values_and_sweep_a_leg():
    changes = {"runs": np.int64(2), "sweep.leg[2].turn_deg": np.arange(2), "sweep.seed": range(3)}
    assert check_scenario(study_of(gnssins.load("outage-ahrs", changes))).startswith("6 cases")


@pytest.mark.parametrize(
    ("text", "value"),
    [(".3", 0.3), ("1e3", 1000), ("[hybrid, reset]", ["hybrid", "reset"]), ("ahrs", "ahrs")],
)
def test_values_that_a_shell_has_unquoted(text, value):
    assert repr(parse_value(text)) == repr(value)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"imu": {"gyro_bias_deg_h": 2}}, "drops its preset"),
        ({"imu.gyro_instability_time_s": 5}, "no effect while imu.gyro_instability_deg_h is 0"),
        ({"gnss.system_offset_m": 5}, "one constellation"),
        ({"filter.latency_s": 5}, "no effect on a study"),
        ({"gnss.mask_deg": 89}, "at most 0 satellites"),
    ],
)
def test_what_is_idle_or_lost_gets_a_warning(changes, words):
    with pytest.warns(UserWarning, match=words):
        gnssins.run(flight(3, leg=[{"duration_s": 3}], runs=1), set=changes)
