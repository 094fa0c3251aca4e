"""Counted false alarms, against closed forms and against the front end itself."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from gnssins.base.errors import InputError
from gnssins.base.stateful import restore, snapshot
from gnssins.gnss.settings import GnssErrors
from gnssins.integrity.calibration.bench import Bench
from gnssins.integrity.calibration.cache import cached
from gnssins.integrity.calibration.counting import count_false_alarms
from gnssins.integrity.calibration.sky import even_sky
from gnssins.integrity.calibration.statistics import binomial_interval, poisson_interval
from gnssins.integrity.calibration.thresholds import calibrate, resolve_raim
from gnssins.integrity.detectors.cusum import cusum_step, siegmund_threshold
from gnssins.integrity.detectors.raim import Raim
from gnssins.integrity.detectors.tuning import RangeModel
from gnssins.integrity.settings import RaimSettings, refuse_idle_tables
from tests.integrity.skies import DETECTORS, PAPER, measure, paper_sky

WHITE = GnssErrors(range_noise_m=10)


def bench(detector, gnss=PAPER, count=6, time_h=1, **tables):
    raim = RaimSettings(detector=detector, false_alarm_time_h=time_h, doppler=False, **tables)
    return Bench(raim, gnss, paper_sky(count, gnss))


def assert_counts_agree(time_h, expected_h, *counts):
    assert abs(math.log(time_h / expected_h)) < 4 * math.sqrt(sum(1 / count for count in counts))


def test_siegmunds_threshold_for_the_imu_monitor():
    assert siegmund_threshold(1, 10000 * 360, 2) == pytest.approx(14.6, abs=0.05)


def test_siegmunds_threshold_against_a_count():
    threshold, sums, alarms = siegmund_threshold(0.5, 200, 1), (0.0, 0.0), 0
    for value in np.random.default_rng(0).standard_normal(200_000).tolist():
        sums = cusum_step(*sums, value, 0.5)
        if max(sums) > threshold:
            sums, alarms = (0.0, 0.0), alarms + 1
    assert_counts_agree(200_000 / alarms, 200, alarms)


def test_the_doppler_test_spends_no_more_than_its_share():
    # The ranges are exact, so every alarm is the Doppler test's, which has a tenth of the budget.
    raim = RaimSettings(false_alarm_time_h=0.01)
    times_s = np.arange(30_000.0)
    epochs = measure(paper_sky(8), times_s)
    epochs["range_residual_m"] = 0
    front_end, alarms = Raim(raim, PAPER), 0
    fresh = snapshot(front_end)
    for time_s, sights in zip(times_s, epochs, strict=True):
        if front_end.screen(time_s, sights):
            alarms += 1
            restore(front_end, fresh)
    expected = len(times_s) / 360
    assert expected / 3 < alarms < expected + 3 * math.sqrt(expected)


@pytest.mark.parametrize(("detector", "block"), [("snapshot", 1), ("glt", 10)])
def test_white_noise_alarms_as_the_chi_square_distribution_says(detector, block):
    counted = count_false_alarms(bench(detector, WHITE, 8), 1)
    counted = counted.at(counted.lowest_reaching(0.2))
    sigma = 1 if detector == "snapshot" else 10 / math.sqrt(block)
    expected_h = block / stats.chi2.sf((counted.levels / sigma) ** 2, 4) / 3600
    assert_counts_agree(counted.time_h, expected_h, counted.alarms)


@pytest.mark.parametrize("detector", DETECTORS)
def test_the_front_end_alarms_as_often_as_was_counted(detector):
    gnss = PAPER.model_copy(update={"correlated_error_time_s": 10.0})
    calibrated, curve = calibrate(bench(detector, gnss, time_h=0.1))
    counted = curve.at(-1)
    front_end = Raim(calibrated.raim, gnss)
    fresh = snapshot(front_end)
    times_s = np.arange(60_000.0)
    epochs = measure(paper_sky(6), times_s, seed=1, time_constant_s=10)
    alarms, watched, start_s = 0, 0, 0
    for time_s, sights in zip(times_s, epochs, strict=True):
        if time_s >= start_s:
            watched += 1
            if front_end.screen(time_s, sights):
                # Let the errors forget, as each counted run starts anew.
                alarms, start_s = alarms + 1, time_s + 40
                restore(front_end, fresh)
    assert_counts_agree(watched / 3600 / alarms, counted.time_h, alarms, counted.alarms)


@pytest.mark.parametrize("detector", ["whitened", "snapshot"])
def test_closed_form_thresholds_are_on_the_safe_side(detector):
    _, curve = calibrate(bench(detector))
    assert curve.interval_h()[0][-1] > 1 and curve.alarms[-1] > 0


@pytest.mark.parametrize("detector", ["cusum", "glt"])
def test_a_calibrated_threshold_has_its_hundred_alarms_and_holds_for_other_draws(detector):
    calibrated, curve = calibrate(bench(detector, time_h=3))
    assert curve.levels[-1] == getattr(calibrated.raim, detector).threshold_m
    assert curve.alarms[-1] >= 100 and 3 <= curve.time_h[-1] < 3.3
    again = calibrate(calibrated, seed=1)[1].at(-1)
    assert again.levels == curve.levels[-1]
    assert_counts_agree(again.time_h, 3, again.alarms, 100)


def test_the_count_does_not_depend_on_the_workers():
    alone, shared = (count_false_alarms(bench("glt"), 0.5, jobs=jobs) for jobs in (1, 2))
    assert (alone.alarms == shared.alarms).all() and (alone.hours == shared.hours).all()


def test_memory_does_not_grow_with_the_simulated_time():
    peaks = []
    for time_h in (0.1, 0.1, 10):
        tracemalloc.start()
        count_false_alarms(bench("glt"), time_h, 1e3)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_settings_are_resolved_once_and_then_read_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GNSSINS_CACHE", str(tmp_path))
    raim, calls = RaimSettings(detector="cusum", false_alarm_time_h=0.5), []
    resolved = resolve_raim(raim, PAPER, progress=lambda done, total: calls.append(done == total))
    assert calls[-1] and len(list(tmp_path.iterdir())) == 1
    assert RaimSettings(**resolved.model_dump()).cusum.threshold_m > 0
    assert resolve_raim(raim, PAPER, progress=pytest.fail) == resolved
    by_default = GnssErrors(**PAPER.model_dump(exclude={"correlated_error_time_s"}))
    assert resolve_raim(raim, by_default, progress=pytest.fail) == resolved
    assert resolve_raim(resolved, PAPER) is resolved
    assert resolve_raim(raim, WHITE).cusum.decorrelation == 0 < resolved.cusum.decorrelation


def test_a_damaged_or_unwritable_cache_costs_only_time(tmp_path, monkeypatch):
    monkeypatch.setenv("GNSSINS_CACHE", str(tmp_path))
    cached("key", lambda: [np.arange(3)])
    (path,) = tmp_path.iterdir()
    for damage in (b"", path.read_bytes()[:100], b"text"):
        path.write_bytes(damage)
        assert cached("key", lambda: [np.arange(4)])[0].size == 4
    monkeypatch.setenv("GNSSINS_CACHE", str(path / "below a file"))
    assert cached("key", lambda: [np.arange(5)])[0].size == 5

    def homeless():
        raise RuntimeError("Could not determine home directory.")

    for name in ("GNSSINS_CACHE", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("pathlib.Path.home", homeless)
    assert cached("key", lambda: [np.arange(6)])[0].size == 6


def test_no_changed_byte_of_the_cache_changes_the_counts(tmp_path, monkeypatch):
    monkeypatch.setenv("GNSSINS_CACHE", str(tmp_path))
    counts = [np.arange(3.0), np.arange(3)]
    cached("key", lambda: counts)
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    for at in range(whole.index(b"PK\x01\x02"), len(whole)):  # the rest has the zip's checksums
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x41]) + whole[at + 1 :])
        assert np.array_equal(cached("key", lambda: counts), counts)


def test_a_glt_threshold_keeps_its_tail_at_another_redundancy():
    front_end = Raim(RaimSettings(detector="glt", glt={"threshold_m": 16}), WHITE)
    for time_s, sights in enumerate(measure(even_sky(11, WHITE), np.arange(10.0))):
        front_end.screen(time_s, sights)
    assert stats.chi2.sf(front_end.monitor["threshold"][0] ** 2 / 10, 7) == pytest.approx(
        math.exp(-(16**2) / 20)
    )


def test_the_sigmas_of_decorrelated_sums_against_their_matrix():
    lags = np.abs(np.subtract.outer(np.arange(31), np.arange(31)))
    covariance = 900 * np.exp(-lags / 210) + 100 * np.eye(31)
    summing = np.cumsum(np.eye(31)[1:] - 0.7 * np.eye(31)[:-1], axis=0)
    expected = np.sqrt(np.diag(summing @ covariance @ summing.T))
    assert RangeModel.of(PAPER).sum_sigmas_m(0.7, 30) == pytest.approx(expected)


def test_what_cannot_be_calibrated_is_named():
    with pytest.raises(InputError, match=r"lower raim\.cusum\.shift_m"):
        calibrate(bench("cusum", cusum={"decorrelation": 0.7, "shift_m": 500}))
    with pytest.raises(InputError, match="limit of"):
        calibrate(bench("glt", time_h=1e6))
    with pytest.raises(InputError, match="at least five satellites"):
        calibrate(bench("glt", count=4))


def test_keys_without_effect_are_refused():
    for table in ({"threshold_m": 38}, {"isolation": "first", "margin_m": 9}):
        with pytest.raises(InputError):
            RaimSettings(cusum=table)
    refuse_idle_tables(RaimSettings(whitened={"window_epochs": 9}), ["inertial"])
    with pytest.raises(InputError, match=r"\[raim.glt\] has no effect"):
        refuse_idle_tables(RaimSettings(glt={"average_s": 5}), ["cusum"])


def test_confidence_intervals_against_published_values():
    assert poisson_interval(100) == pytest.approx((81.36, 121.63), abs=0.01)
    for count in (0, 7, 40):
        assert binomial_interval(count, 40) == pytest.approx(
            stats.binomtest(count, 40).proportion_ci()
        )
