"""The protection level under faults: the cases that misled, and a small version of the campaign.

Each cause of those cases is put back once, to show that its test can fail.
"""

import levels
import pandas as pd
import pytest
from faults import WIDEST

import gnssins
from gnssins.fusion.monitors.bank import Bank
from gnssins.fusion.monitors.hypotheses import BIAS, STEP, Hypotheses
from gnssins.fusion.monitors.satellites import SatelliteJudge
from tests.studies import fixed_sky, flight, subjects


@pytest.fixture
def run(cases_dir):
    return lambda name: gnssins.run(cases_dir / "navigation" / f"{name}.toml", jobs=1)


def misleads(result):
    return result.runs["misleading_epochs"].any() or result.runs["diverged"].any()


def blames_the_old_bias(result):
    return subjects(result, "satellite_excluded") == ["G17"] * 3 and not misleads(result)


def test_a_rising_satellite_is_not_blamed_for_an_old_bias(run):
    assert blames_the_old_bias(run("old-bias-rising-satellite"))


def test_that_fails_without_hypotheses_of_old_steps(run, monkeypatch):
    def only_young(self, satellites):
        young = [one for one in self._per_satellite if one[0] not in (BIAS, STEP) or one[1] == 24]
        self._add(satellites, young)

    monkeypatch.setattr(Hypotheses, "add_satellites", only_young)
    assert not blames_the_old_bias(run("old-bias-rising-satellite"))


def blames_galileo(result):
    excluded = set(subjects(result, "constellation_excluded")) == {"galileo"}
    return excluded and result.runs["final_horizontal_m"].max() < 8 and not misleads(result)


@pytest.mark.parametrize("name", ["constellation-step", "constellation-ramp"])
def test_a_constellation_that_goes_wrong_is_excluded(run, name):
    assert blames_galileo(run(name))


def test_that_fails_without_hypotheses_of_constellations(run, monkeypatch):
    monkeypatch.setattr(Bank, "system_faults", lambda _: [])
    assert not blames_galileo(run("constellation-step"))


def test_two_constellations_that_nothing_tells_apart_are_both_covered(run):
    result = run("constellation-offset")
    assert set(result.events["event"]) == {"satellite_fault_detected"}
    assert not misleads(result) and (result.runs["availability"] == 1).all()


def test_a_fault_that_would_break_the_covariance_is_excluded_or_alerted(run):
    assert not misleads(run("negative-variance"))


@pytest.fixture
def wrongly_excluded(monkeypatch):
    """A bias on G03 from the start, for which the first verdict falls on healthy G05."""
    exclude = SatelliteJudge._exclude

    def wrong_at_first(self, time_s, satellite, *more):
        is_first, self.has_erred = not hasattr(self, "has_erred"), True
        return exclude(self, time_s, 5 if is_first else satellite, *more)

    monkeypatch.setattr(SatelliteJudge, "_exclude", wrong_at_first)
    changes = fixed_sky(range(1, 7)) | {"imu.rate_hz": 5, "protection": WIDEST}
    faults = [{"satellite": "G03", "bias_m": 900}]
    return lambda: gnssins.run(flight(240, fault=faults, runs=4, **changes), jobs=1)


def test_the_level_holds_through_a_wrong_exclusion_which_is_then_undone(wrongly_excluded):
    result = wrongly_excluded()
    assert subjects(result, "satellite_excluded") == ["G05", "G03"] * 4
    assert subjects(result, "satellite_restored") == ["G05"] * 4
    assert not misleads(result) and result.runs["availability"].min() > 0.95


def test_that_fails_if_an_exclusion_overwrites_the_sub_filters(wrongly_excluded, monkeypatch):
    def overwrite(self, omitted):
        self._kalman.go_on_from(self._member(omitted), list(range(len(self._kalman.omitted))))

    monkeypatch.setattr(Bank, "continue_without", overwrite)
    assert misleads(wrongly_excluded())


def test_random_faults_under_real_skies_are_bounded_and_mostly_excluded(data_dir):
    figures = levels.fault_summary(pd.DataFrame(map(levels.fault_run, range(60))))
    assert not figures["diverged"] and figures["largest_error_over_level"] < 1.2
    assert figures["bounded_percent"] > 95 and figures["right_exclusions"] > 35


@pytest.mark.parametrize("seed", [3486, 4528])
def test_four_satellites_do_not_vouch_for_sub_filters_that_a_ramp_has_dragged_off(data_dir, seed):
    assert levels.fault_run(seed)["worst"] < 1


def test_random_spoofers_are_bounded_and_leave_no_mark():
    figures = levels.spoofing_summary(pd.DataFrame(map(levels.spoofing_run, range(30))))
    assert not (figures["diverged"] or figures["early"] or figures["misleading_runs"])
    assert figures["detected"] > 15 and figures["bounded_percent"] > 95
    assert figures["rms_over_outage"] < 1.3  # the spread of 20 runs
