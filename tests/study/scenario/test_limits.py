"""What is too large is refused by ``check``, and what is only large is cheap."""

import gzip

import ncompress
import numpy as np
import pytest

import gnssins
from gnssins.base.errors import InputError
from gnssins.sim.motion import legs, recorded
from gnssins.sim.motion.level_frame import carry_along
from gnssins.sim.settings import Leg, Start
from gnssins.study.navigation.kind import NavigationStudy
from gnssins.study.running.dispatch import check_scenario, checked_scenario
from gnssins.study.scenario import document
from gnssins.study.scenario.changes import parse_value
from gnssins.study.scenario.options import Options
from gnssins.study.scenario.public import study_of

HEAD = 'format = 1\nkind = "navigation"\n'
LONG_KEY = ".".join(["a"] * 1500)


def check(scenario, changes=None):
    return check_scenario(study_of(gnssins.load(scenario, changes)))


def test_a_sweep_is_limited_as_a_whole_before_its_cases_are_checked(monkeypatch):
    long = {"runs": 1000, "leg[3].duration_s": 9e5, "sweep.seed": range(60)}  # 3.6e11 each
    study = study_of(gnssins.load("outage-ahrs", long))
    assert checked_scenario(study, Options(jobs=4))
    assert checked_scenario(study, Options(scheduler="of a cluster"))
    monkeypatch.setattr(NavigationStudy, "check", pytest.fail)
    with pytest.raises(InputError, match=r"sweep: its 60 cases together .* 2 cores"):
        checked_scenario(study, Options(jobs=2))
    with pytest.raises(InputError, match=r"sweep: its 10000 cases together"):
        check("outage-ahrs", {"runs": 10**6, "sweep.seed": range(10_000)})


def weaving(count):
    return [{"duration_s": 10, "turn_deg": 10 * (-1) ** k} for k in range(count)]


def test_ten_thousand_legs_are_checked_without_being_flown(monkeypatch):
    monkeypatch.setattr(legs.LegTrajectory, "_knots", property(pytest.fail))
    many = weaving(10_000)
    assert "of 100000 s" in check("outage-ahrs", {"leg": many})
    many[700]["turn_deg"], many[701]["climb_m"] = 900, 1e5
    with pytest.raises(InputError, match=r"leg\[701\].turn_deg: this needs a bank"):
        check("outage-ahrs", {"leg": many})


def test_a_flight_of_many_knots_is_the_one_of_few(monkeypatch):
    def states():
        flown = legs.LegTrajectory(Start(speed_m_s=100), [Leg(**leg) for leg in weaving(4)])
        return np.concatenate(flown.states(np.linspace(0, 40, 9)))

    usual, blocks = states(), []
    monkeypatch.setattr(legs, "_KNOTS_AT_ONCE", 50)
    monkeypatch.setattr(legs, "carry_far", lambda *a: blocks.append(a) or carry_along(*a))
    assert np.array_equal(states(), usual) and len(blocks) > 1


def test_endless_turning_is_refused():
    with pytest.raises(InputError, match="turn_deg adds up"):
        legs.LegTrajectory(Start(), [Leg(duration_s=600, turn_deg=36000)] * 3000)


def test_two_rows_ten_days_apart_need_no_fine_grid(monkeypatch):
    sizes, interpolate = [], recorded.interpolate
    monkeypatch.setattr(
        recorded, "interpolate", lambda t, values: sizes.append(len(t)) or interpolate(t, values)
    )
    rows = {"time_s": [0, 864e3], "latitude_deg": [0, 0], "longitude_deg": [0, 40]}
    columns = {name: np.array(values, float) for name, values in rows.items()}
    trajectory, _ = recorded.recorded_trajectory(columns | {"height_m": np.full(2, 1000.0)})
    position_m = trajectory.states(np.linspace(0, 864e3, 1234))[0]
    assert max(sizes) < 200_000
    assert np.linalg.norm(position_m, axis=0) == pytest.approx(6378137 + 1000, abs=1e-5)


@pytest.mark.parametrize("pack", [gzip.compress, lambda plain: ncompress.compress(plain)])
def test_a_compressed_scenario_is_limited_as_it_unpacks(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(document, "LARGEST_UNPACKED_BYTES", 10_000)
    path = tmp_path / "study.toml.gz"
    path.write_bytes(pack((HEAD + "#\n" * 4000).encode()))
    assert check(path)
    path.write_bytes(pack((HEAD + "#\n" * 6000).encode()))
    if pack is gzip.compress:
        monkeypatch.setattr("gnssins.io.text.read_text", pytest.fail)
    with pytest.raises(InputError, match="unpacks to more than"):
        check(path)


@pytest.mark.parametrize(
    "text",
    [
        f"{LONG_KEY} = 1",
        f"[{LONG_KEY}]",
        f"imu = {{ {LONG_KEY} = 1 }}",
        " . ".join(['"a.b"', "'#'"] * 800) + " = 1",
        f'sweep."{LONG_KEY}" = [1]',
        "imu = " + "{ a = " * 100 + "1" + " }" * 100,
    ],
    ids=range(6),
)
def test_a_key_nested_beyond_reason_gets_a_short_message(tmp_path, text):
    (tmp_path / "study.toml").write_text(HEAD + text)
    with pytest.raises(InputError, match="nested more than") as caught:
        check(tmp_path / "study.toml")
    assert len(str(caught.value)) < 500


def test_so_does_one_that_is_set_but_dots_in_text_are_no_key(tmp_path):
    endless = {}
    endless["a"] = endless
    for changes in ({LONG_KEY: 1}, {"imu": endless}):
        with pytest.raises(InputError, match="nested more than"):
            check("outage-ahrs", changes)
    assert isinstance(parse_value(f"{{ {LONG_KEY} = 1 }}"), str)
    for quote in ('"', "'", '"""', "'''"):
        text = f"# it's {LONG_KEY}\ntitle = {quote}{LONG_KEY[:200]}{quote}"
        (tmp_path / "study.toml").write_text(HEAD + text)
        assert check(tmp_path / "study.toml")


def test_check_refuses_outages_and_calibrations_that_a_run_would(cases_dir):
    replay = cases_dir / "files" / "clean" / "replay.toml"
    assert check(replay, {"outages": {"length_s": 10, "every_s": 0.1}})
    with pytest.raises(InputError, match=r"outages\.every_s: .*limit"):
        check(replay, {"outages": {"length_s": 86400, "every_s": 0.1}})
    for scenario in (replay, "outage-ahrs"):
        with pytest.raises(InputError, match=r"raim\.false_alarm_time_h: .*limit"):
            check(scenario, {"raim": {"detector": "cusum", "false_alarm_time_h": 1e6}})
