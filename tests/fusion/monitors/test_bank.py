"""What the hybrid's level allows for: many satellites, biases, a time base, and the baro."""

import numpy as np
import pytest
from scipy.stats import norm

import gnssins
from gnssins.fusion.navigator import core_of
from tests.studies import PAPER_SKY, Flown, fixed_sky, flight, state_of, subjects

QUIET = {"imu.rate_hz": 5, "gnss.range_noise_m": 1, "gnss.correlated_error_m": 0}
SIX = QUIET | fixed_sky(range(1, 7))
WIDE = {"alert_limit_m": 1e7, "vertical_alert_limit_m": 1e7}


def crowded_sky(letters, each):
    random = np.random.default_rng(1)
    places = [
        {"name": f"{letter}{number:02d}", "azimuth_deg": random.uniform(0, 360)}
        | {"elevation_deg": random.uniform(10, 85)}
        for letter in letters
        for number in range(1, each + 1)
    ]
    return QUIET | {"gnss.constellations": None, "gnss.sky": places}


@pytest.mark.parametrize(
    ("letters", "each", "prior"), [("GREC", 13, 0), ("GREC", 13, 1e-4), ("GRE", 8, 1e-4)]
)
def test_the_level_is_finite_with_many_satellites_and_systems(letters, each, prior):
    protection = WIDE | {"constellation_fault_probability": prior}
    scenario = flight(9, protection=protection, runs=1, **crowded_sky(letters, each))
    result = gnssins.run(scenario, set={"solutions": ["hybrid", "gnss"]})
    assert result.track["horizontal_protection_m"].max() < 30
    assert not result.runs["misleading_epochs"].any()


def test_two_faults_at_once_are_covered_where_they_are_too_likely_to_be_charged():
    faults = [{"satellite": name, "bias_m": 12} for name in ("G01", "E02")]
    scenario = flight(30, protection=WIDE, fault=faults, runs=3, **crowded_sky("GREC", 13))
    assert not gnssins.run(scenario).runs["misleading_epochs"].any()


def test_the_effect_of_each_bias_is_followed_and_added_with_the_worst_sign():
    flown = Flown(flight(30, protection=WIDE | {"nominal_bias_m": 0.2}, **SIX))
    navigator = flown.navigator()
    biased = flown.outputs(navigator=navigator)[-1]
    clean = Flown(flight(30, protection=WIDE, **SIX)).outputs()[-1]
    moved_m = [
        Flown(flight(30, fault=[{"satellite": place["name"], "bias_m": 1}], **SIX)).outputs()[-1][
            "position_ecef_m"
        ]
        - clean["position_ecef_m"]
        for place in PAPER_SKY[:6]
    ]
    responses_m = core_of(navigator).estimator._bank._biases.responses[0, :3]
    np.testing.assert_allclose(responses_m.T, -np.array(moved_m), atol=2e-3)
    up = clean["position_ecef_m"] / np.linalg.norm(clean["position_ecef_m"])
    added_m = biased["status"]["vertical_protection_m"] - clean["status"]["vertical_protection_m"]
    assert 1 <= added_m / (0.2 * np.abs(moved_m @ up).sum()) < 2  # a sub-filter's reach is longer


def test_biased_ranges_mislead_only_a_level_that_knows_nothing_of_them():
    faults = [{"satellite": ["G03", "G05", "G06"], "bias_m": 1.5}]
    faults += [{"satellite": ["G01", "G02", "G04"], "bias_m": -1.5}]
    results = [
        gnssins.run(flight(300, protection=WIDE | bias, fault=faults, runs=3, **SIX)).runs
        for bias in ({}, {"nominal_bias_m": 1.5})
    ]
    assert results[0]["misleading_epochs"].any() and not results[1]["misleading_epochs"].any()
    assert (results[1]["availability"] == 1).all()


@pytest.mark.parametrize(("risk_per", "chances"), [("hour", 360), ("approach", 25)])
def test_a_risk_for_a_longer_time_is_shared_among_its_chances(risk_per, chances):
    protection = {"alert_limit_m": 556}
    longer, epoch = (
        gnssins.run(
            flight(9, protection=protection | keys, solutions=["inertial"], runs=1, baro=None)
        ).track["horizontal_protection_m"]
        for keys in ({"risk_per": risk_per}, {})
    )
    share = 0.98e-7 / 4  # of each of two axes, on either side
    np.testing.assert_allclose(longer / epoch, norm.isf(share / chances) / norm.isf(share), 1e-3)


def test_an_exclusion_and_an_imu_alarm_tell_the_size_of_the_fault():
    faults = [{"satellite": "G02", "from_s": 30, "bias_m": -80}]
    faults += [{"accel": "z", "from_s": 90, "bias_ug": 8000}]
    scenario = flight(150, fault=faults, protection=WIDE, imu_monitor={}, runs=1, **SIX)
    events = gnssins.run(scenario).events.set_index("event")
    assert events.loc["satellite_excluded", "size"] == pytest.approx(-80, abs=4)
    assert events.loc["imu_fault_detected", "size"] == pytest.approx(8000, rel=0.4)
    assert events.loc[["satellite_excluded", "imu_fault_detected"], "size_unit"].tolist() == [
        "m",
        "ug",
    ]


def test_a_baro_that_steps_is_set_aside_until_its_offset_is_learnt_each_time():
    faults = [{"from_s": 30, "to_s": 90, "baro_bias_m": 300}]
    result = gnssins.run(flight(180, fault=faults, runs=3, **SIX))
    assert (
        subjects(result, "source_set_aside") == subjects(result, "source_restored") == ["baro"] * 6
    )
    assert result.errors["vertical_rms_m"][5:].max() < 4


def test_a_policy_that_the_bank_overrides_is_warned_of():
    scenario = flight(9, protection=WIDE, raim={"while_isolating": "coast"}, runs=1)
    (warning,) = gnssins.run(scenario).summary["warnings"]
    assert "while_isolating has no effect on the hybrid" in warning


@pytest.mark.parametrize("saved_s", [25, 45])
def test_a_bank_is_saved_and_rewound_with_its_rivals_and_biases(tmp_path, saved_s):
    faults = [{"from_s": 20, "spoof_m_s": [3, 0, 0], "constellation": "galileo"}]
    protection = WIDE | {"constellation_fault_probability": 1e-4, "nominal_bias_m": 0.3}
    flown = Flown(flight(60, fault=faults, protection=protection, **crowded_sky("GE", 6)))
    prompt, late, events = flown.navigator(), flown.navigator(), []
    prompt.step(flown.measurements)
    for frame in flown.frames(0.6):
        solution = late.step(frame)
        events += [event.event for event in solution.events]
        if abs(solution.time_s - saved_s) < 0.01:
            late.save(tmp_path / "late.npz")
            late = gnssins.Navigator.load(tmp_path / "late.npz")
    assert "constellation_excluded" in events
    assert state_of(late) == state_of(prompt)
