"""What a study makes of its runs, against numpy, scipy and closed forms."""

import numpy as np
import pytest
from scipy.stats import binom, rayleigh

import gnssins
from gnssins.base.stateful import entries_of
from gnssins.study.navigation.covariance import circular_quantile
from gnssins.study.navigation.tally import Tally
from gnssins.study.results.intervals import rms_interval
from gnssins.study.results.scoring import SCORE
from tests.studies import fixed_sky, flight


def tally_of(errors_m):
    tally = Tally(errors_m.shape[1], len(errors_m), protected=False)
    for run in errors_m:
        scores = np.zeros(len(run), SCORE)
        scores["valid"], scores["horizontal_m"] = np.isfinite(run), run
        tally.add(scores)
    return tally


@pytest.mark.parametrize("runs", [1, 2, 19, 200, 1000])
def test_the_percentile_is_numpys(runs):
    errors_m = np.random.default_rng(runs).rayleigh(size=(runs, 5))
    errors_m[1::3, 0] = np.nan  # runs without a fix
    expected = np.nanpercentile(errors_m, 95, axis=0)
    np.testing.assert_allclose(tally_of(errors_m).percentile_m()[0], expected)


def test_memory_does_not_grow_with_the_runs():
    sizes = [
        sum(array.nbytes for array in entries_of("tally", Tally(100, runs, False)).values())
        for runs in (1000, 10**6)
    ]
    assert sizes[0] == sizes[1]


@pytest.mark.parametrize("runs", [200, 2500])
def test_the_intervals_cover_the_truth(runs):
    tally = tally_of(np.random.default_rng(1).rayleigh(size=(runs, 400)))
    sums = tally.sums
    for (low, high), truth in (
        (rms_interval(sums["count"], sums["horizontal_m2"], sums["horizontal_m4"]), np.sqrt(2)),
        (tally.percentile_m()[1:], rayleigh.ppf(0.95)),
    ):
        fewest, most = binom.interval(0.9999, 400, 0.95)
        assert fewest <= ((low <= truth) & (truth <= high)).sum() <= most


def test_the_95_percent_radius_of_a_circle_a_line_and_an_ellipse():
    covariances = np.array([np.eye(2), np.diag([4.0, 0.0]), [[4.0, 1.0], [1.0, 1.0]]])
    draws = np.random.default_rng(0).multivariate_normal([0, 0], covariances[2], 200_000)
    expected = [rayleigh.ppf(0.95), 2 * 1.959964, np.percentile(np.hypot(*draws.T), 95)]
    np.testing.assert_allclose(circular_quantile(covariances, 0.95), expected, rtol=0.008)


@pytest.mark.parametrize(
    ("name", "hybrid_m", "reset_m"),
    [
        ("outage-ahrs", [36, 54, 88, 138, 399], [40, 273, 598, 983, 2495]),
        ("outage-navigation", [29, 33, 39, 47, 85], [39, 43, 57, 77, 169]),
    ],
)
def test_the_papers_cases_match_an_independent_covariance_analysis(name, hybrid_m, reset_m):
    kept = {"phase[2].satellites": ["G03", "G05", "G07"], "method": "covariance"}
    errors = gnssins.run(name, set=fixed_sky([3, 5, 7, 8]) | kept).errors
    rms_m = errors.pivot(index="time_s", columns="solution", values="horizontal_rms_m")
    found = rms_m.loc[[360, 420, 480, 540, 720], ["hybrid", "reset"]].to_numpy().T
    np.testing.assert_allclose(found, [hybrid_m, reset_m], rtol=0.15)


ALL = ["hybrid", "reset", "inertial", "gnss"]
OUTAGE = {"phase": [{"from_s": 60, "satellites": 0}], "imu.rate_hz": 10, "solutions": ALL}
MISTUNED = {
    "imu": {"preset": "tactical", "rate_hz": 10},
    "filter.imu": {"preset": "navigation"},
    "filter.gnss": {"range_noise_m": 3, "correlated_error_m": 10, "correlated_error_time_s": 20},
    "filter.baro": {"correlated_error_m": 0},
}


def test_with_the_right_tuning_the_sources_add_up_to_the_filters_own_covariance():
    result = gnssins.run(flight(120, method="covariance", imu__preset="tactical", **OUTAGE))
    errors = result.errors
    for direction in ("horizontal", "vertical"):
        np.testing.assert_allclose(
            errors[f"{direction}_rms_m"], errors[f"{direction}_sigma_m"], 2e-3
        )
    np.testing.assert_allclose(
        result.budget.groupby(["solution", "time_s"])["share"].sum(), 1, 1e-6
    )


def test_a_sources_share_is_the_error_with_that_source_alone():
    gyros_only = {"imu": {"gyro_bias_deg_h": 1, "rate_hz": 10}, "start.speed_m_s": 0}
    scenario = flight(leg=[{"duration_s": 60}], solutions=["inertial"], **gyros_only)
    budget = gnssins.run(scenario, set={"method": "covariance"}).budget.set_index(
        ["source", "time_s"]
    )
    expected_m = np.sqrt(2) * 9.81 * np.radians(1 / 3600) * 60**3 / 6
    assert budget["horizontal_rms_m"]["gyro bias", 60] == pytest.approx(expected_m, rel=2e-3)


def test_the_analysis_of_a_mistuned_filter_matches_its_runs():
    runs, scenario = 150, flight(120, **(OUTAGE | MISTUNED))
    predicted = gnssins.run(scenario, set={"method": "covariance"}).errors
    sampled = gnssins.run(scenario, runs=runs, jobs=1).errors
    rows = predicted["time_s"].isin([30, 59, 120])
    for column in ("horizontal_rms_m", "vertical_rms_m"):
        # One degree of freedom a run, at worst; 3.5 sigma.
        np.testing.assert_allclose(
            sampled[column][rows], predicted[column][rows], 3.5 / (2 * runs) ** 0.5
        )
    final = predicted[predicted["solution"] == "hybrid"].iloc[-1]
    assert final["horizontal_rms_m"] > 2 * final["horizontal_sigma_m"]


def test_the_analysis_follows_a_range_error_that_is_dropped_and_taken_up_again():
    phases = [{"from_s": 20, "satellites": 0}, {"from_s": 70}]
    changes = OUTAGE | {
        "phase": phases,
        "gnss.correlated_error_time_s": 10,
        "imu.offset_m": [9.0, 0, 0],
    }
    errors = gnssins.run(flight(90, method="covariance", **changes)).errors
    np.testing.assert_allclose(errors["horizontal_rms_m"], errors["horizontal_sigma_m"], 2e-3)


def test_the_analysis_counts_a_wrong_lever_arm():
    arms = {"gnss.lever_arm_m": [20.0, 0, 0], "filter.gnss.lever_arm_m": [0.0, 0, 0]}
    scenario = flight(9, method="covariance", gnss__correlated_error_m=0, **arms)
    assert gnssins.run(scenario).overview["horizontal_rms_m"][0] == pytest.approx(20, rel=0.1)
