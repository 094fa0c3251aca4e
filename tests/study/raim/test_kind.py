"""The ``raim`` kind of scenario, at a false-alarm time that is quick to count."""

import numpy as np
import pandas as pd
import pytest

import gnssins

QUICK = {"raim.false_alarm_time_h": 0.5, "runs": 30}
CUSUM = QUICK | {"detectors": ["cusum"], "trial": [{"satellite": "G05", "bias_m": [200, 400]}]}
BARO = {"raim.baro": True, "baro": {"noise_m": 5, "correlated_error_m": 30}}


def sky(count, elevation_deg=None):
    return [
        {"name": f"G0{k}", "azimuth_deg": 50 * k, "elevation_deg": elevation_deg or 12 * k}
        for k in range(1, count + 1)
    ]


def test_a_study_writes_its_tables_and_the_papers_figures(tmp_path):
    detectors = ["glt", "cusum", "whitened", "snapshot"]
    result = gnssins.run("raim-six-satellites", out=tmp_path, set=CUSUM | {"detectors": detectors})
    thresholds, delays = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("thresholds", "delays")
    )
    assert thresholds["detector"].tolist() == detectors
    assert (thresholds["false_alarm_time_h"] >= 0.5).all()
    assert (thresholds["false_alarms_counted"][:2] >= 100).all()
    assert result.summary["scenario"]["raim"]["glt"]["threshold_m"] == thresholds["threshold"][0]
    assert len(delays) == 8 and {"satellite", "bias_m", "misisolation_rate"} <= set(delays)
    assert (delays["mean_delay_s"][::2].to_numpy() >= delays["mean_delay_s"][1::2]).all()
    assert not any(table.isna().any(axis=None) for table in result.tables.values())
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for figure in ("figure 2", "figures 3 and 4", "figure 5", "figure 6"):
        assert figure in page
    assert len(list(tmp_path.glob("plot-*.png"))) == 4


def test_the_resolved_scenario_runs_again_with_the_same_delays():
    first = gnssins.run("raim-six-satellites", set=CUSUM)
    again = gnssins.run("raim-six-satellites", set=first.summary["scenario"])
    pd.testing.assert_frame_equal(first.delays, again.delays)


def test_results_do_not_depend_on_the_workers_but_on_the_seed():
    alone, shared = (gnssins.run("raim-six-satellites", set=CUSUM, jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(alone.isolation, shared.isolation)
    assert not alone.delays.equals(gnssins.run("raim-six-satellites", set=CUSUM, seed=2).delays)


def test_a_known_offset_a_baro_and_better_satellites_each_help_the_test():
    def residual_shares(changes):
        quick = CUSUM | {"raim.false_alarm_time_h": 0.05, "runs": 1}
        return gnssins.run("raim-gps-glonass", set=quick | changes).geometry["residual_share"]

    plain = residual_shares({})
    assert plain.sum() == pytest.approx(14 - 5)
    assert residual_shares({"gnss.system_offset_m": 0}).sum() == pytest.approx(14 - 4)
    assert residual_shares(BARO).sum() == pytest.approx(15 - 5)
    assert (residual_shares({"gnss.error_scale.glonass": 0.5})[:8] > plain[:8]).all()


def test_a_threshold_that_is_too_low_is_counted_and_warned_of():
    result = gnssins.run("raim-six-satellites", set=CUSUM | {"raim.cusum.threshold_m": 1})
    assert result.thresholds["false_alarm_time_high_h"][0] < 0.5
    assert "false alarm every" in result.summary["warnings"][0]


def test_faults_that_are_never_found_or_isolated_leave_no_nan(tmp_path):
    changes = {"gnss.sky": sky(5), "raim.cusum.threshold_m": 1e6, "runs": 1}
    changes["trial"] = [{"satellite": "G01", "bias_m": 0}]
    result = gnssins.run("raim-six-satellites", out=tmp_path, set=CUSUM | changes)
    assert result.delays["missed_share"][0] == 1 and np.isinf(result.delays["median_delay_s"][0])
    assert not any(table.isna().any(axis=None) for table in result.tables.values())


def test_without_trials_it_only_calibrates(tmp_path):
    file = tmp_path / "calibrate.toml"
    file.write_text('format = 1\nkind = "raim"\n[raim]\nfalse_alarm_time_h = 0.1\n')
    result = gnssins.run(file, out=tmp_path / "out", set={"gnss.sky": sky(6)})
    assert "delays" not in result.tables and result.overview["threshold"][0] > 3


def test_a_sweep_over_the_margin(tmp_path):
    sweep = {"sweep": {"raim.cusum.margin_m": [20, 200]}}
    result = gnssins.run("raim-six-satellites", out=tmp_path, set=CUSUM | sweep)
    delays_s = result.delays.groupby("case")["isolation_delay_s"].mean()
    assert delays_s[1] > delays_s[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gnss.sky": sky(4), "trial[1].satellite": "G01"}, "gnss.sky: .*five satellites"),
        ({"gnss.sky": sky(6, 30)}, "gnss.sky: .*different elevations"),
        ({"gnss": {}}, "gnss.sky: "),
        ({"trial[1].satellite": "G09"}, r"trial\[1\].satellite: choose among G01"),
        ({"trial[1].bias_m": [5, 5]}, "twice"),
        ({"detectors": ["cusum", "inertial"]}, "detectors"),
        ({"detectors": ["glt"]}, r"\[raim.cusum\] has no effect"),
        ({"raim.detector": "glt"}, "under `detectors`"),
        ({"raim.while_isolating": "coast"}, "raim.while_isolating: has no effect"),
        ({"gnss.system_offset_m": 0}, "one system"),
        ({"raim.baro": True}, "go together"),
        ({"raim.false_alarm_time_h": 1e8}, "raim.false_alarm_time_h: .*limit"),
        ({"runs": 1_000_000, "gnss.rate_hz": 10}, "runs: .*limit"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(gnssins.InputError, match=message):
        gnssins.run("raim-six-satellites", set=CUSUM | changes)
