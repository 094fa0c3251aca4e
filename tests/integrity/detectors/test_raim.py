"""The front end, as the navigator meets it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssins.base.errors import InputError
from gnssins.base.stateful import entries_of, restore, snapshot
from gnssins.gnss.settings import GnssErrors
from gnssins.integrity.calibration.sky import even_sky
from gnssins.integrity.detectors.raim import Raim
from gnssins.integrity.detectors.screen import QUIET_S
from tests.integrity.skies import DETECTORS, PAPER, fly, measure, paper_sky, raim_settings

each_detector = pytest.mark.parametrize("detector", DETECTORS)
TIMES_S = np.arange(900.0)
BARO = (5.0, 30.0, 1000.0)


def faulty(sky, *faults, seed=0):
    """Measurements with steps, each as (row, first epoch, end, metres)."""
    epochs = measure(sky, TIMES_S, seed)
    for row, first, end, bias_m in faults:
        epochs["range_residual_m"][first:end, row] += bias_m
    return epochs


def names(events):
    return [(event.removeprefix("satellite_"), subject) for _, event, subject in events]


def changing_sky(times_s, seed=0):
    """Twelve satellites that circle the zenith and come and go, with outages and clock jumps."""
    sky = even_sky(12, PAPER)
    sky["noise_m"] *= np.linspace(1, 2, 12)
    epochs = measure(sky, times_s, seed)
    turn = 1.5e-4 * np.outer(times_s, np.cos(np.arange(12)))
    north, east, _ = sky["direction_ned"].T
    epochs["direction_ned"][..., 0] = north * np.cos(turn) - east * np.sin(turn)
    epochs["direction_ned"][..., 1] = north * np.sin(turn) + east * np.cos(turn)
    # Linearize about a place that is off by up to 100 m and 10 m/s.
    still = sky.copy()
    still["direction_ned"] = 0
    errors = measure(still, times_s, seed)
    offset = epochs["direction_ned"] @ [60, -50, 30] * np.sin(times_s)[:, None]
    jumps_m = 299792.458 * (times_s // 500 % 2)[:, None]
    epochs["range_residual_m"] = errors["range_residual_m"] + offset + jumps_m
    epochs["rate_residual_m_s"] = errors["rate_residual_m_s"] + offset / 10
    visible = np.sin(np.outer(times_s, 1 / np.linspace(90, 400, 12)) + np.arange(12)) > -0.5
    visible[times_s % 3000 > 2900] = False
    return [sights[up] for sights, up in zip(epochs, visible, strict=True)]


@each_detector
def test_a_step_is_excluded_sized_and_restored(detector):
    raim, epochs = Raim(raim_settings(detector), PAPER), faulty(paper_sky(8), (0, 200, 500, -600))
    events, statuses = fly(raim, TIMES_S, epochs)
    assert names(events) == [("fault_detected", "all"), ("excluded", "G01"), ("restored", "G01")]
    (_, excluded_s, restored_s) = (int(event[0]) for event in events)
    assert 200 <= excluded_s < 210 and restored_s >= 559
    assert raim.fault_m == pytest.approx(-600, abs=4 * 40)
    assert set(statuses[:200]) == set(statuses[restored_s + 1 :]) == {"passed"}
    assert set(statuses[excluded_s:restored_s]) == {"excluded"}
    assert not epochs["used"][excluded_s:restored_s, 0].any()
    assert epochs["used"][excluded_s:, 1:].all() and epochs["used"][restored_s + 1 :].all()


@each_detector
def test_a_healthy_changing_sky_with_gaps_and_clock_jumps_raises_nothing(detector):
    steps_s = np.random.default_rng(3).choice([1, 2, 45], 8000, p=[0.97, 0.025, 0.005])
    times_s = np.cumsum(steps_s).astype(float)
    epochs = changing_sky(times_s)
    events, statuses = fly(Raim(raim_settings(detector), PAPER), times_s, epochs)
    assert events == []
    assert all(sights["used"].all() for sights in epochs)
    for sights, status in zip(epochs, statuses, strict=True):
        assert status == "unavailable" if len(sights) < 5 else len(sights) < 7 or status == "passed"


def test_whitened_innovations_are_white_with_unit_variance_in_a_changing_sky():
    times_s = np.cumsum(np.random.default_rng(3).choice([1.0, 7.0], 8000))
    raim = Raim(raim_settings(), PAPER)
    series, risen = np.full((len(times_s), 13), np.nan), []
    for k, sights in enumerate(changing_sky(times_s)):
        raim.screen(times_s[k], sights)
        if len(sights) > 6:
            series[k, sights["satellite"]] = raim._memory[:, 0]
            risen += raim._memory[raim._tracks["epochs"] == 1, 0].tolist()
    for values in series.T[1:]:
        sigma = np.isfinite(values).sum() ** -0.5
        assert np.nanvar(values) == pytest.approx(1, abs=4 * np.sqrt(2) * sigma)
        assert abs(np.nanmean(values[1:] * values[:-1])) < 4 * sigma
    assert np.var(risen) == pytest.approx(1, abs=4 * np.sqrt(2 / len(risen)))


@each_detector
def test_faults_in_turn_are_all_excluded(detector):
    epochs = faulty(
        even_sky(10, PAPER), (2, 100, 900, 900), (7, 300, 900, -900), (4, 500, 900, 2e3)
    )
    events, _ = fly(Raim(raim_settings(detector), PAPER), TIMES_S, epochs)
    assert [name for kind, name in names(events) if kind != "fault_detected"] == [
        "G03",
        "G08",
        "G05",
    ]
    assert np.flatnonzero(epochs["used"][-1] == 0).tolist() == [2, 4, 7]


@each_detector
def test_a_satellite_that_rises_faulty_is_never_used(detector):
    epochs = faulty(paper_sky(8), (7, 0, 900, 2000))
    epochs = [sights[: 7 if k < 103 else 8] for k, sights in enumerate(epochs)]
    events, _ = fly(Raim(raim_settings(detector), PAPER), TIMES_S, epochs)
    assert events[-1] == (103, "satellite_excluded", "G08")
    assert not any(sights["used"][7] for sights in epochs[103:])


@each_detector
@pytest.mark.parametrize("policy", ["coast", "drop_suspects"])
def test_five_satellites_detect_blame_nobody_and_recover(detector, policy):
    epochs = faulty(paper_sky(5), (0, 100, 400, 3000))
    raim = Raim(raim_settings(detector, while_isolating=policy), PAPER)
    events, statuses = fly(raim, TIMES_S, epochs)
    assert names(events) == [("fault_detected", "all")]
    assert set(statuses[110:400]) == {"detected"} and not epochs["used"][110:400].any()
    assert set(statuses[480:]) == {"passed"} and epochs["used"][480:].all()


@pytest.mark.parametrize(("policy", "dropped"), [("coast", range(6)), ("drop_suspects", [1, 2])])
def test_the_policies_between_detection_and_isolation(policy, dropped):
    # G02 and G03 correlate by -0.98, so their sums draw apart slowly.
    cusum = {"decorrelation": 0.7, "shift_m": 92, "threshold_m": 40, "margin_m": 200}
    epochs = faulty(paper_sky(6), (1, 100, 900, 1000))
    raim = Raim(raim_settings("cusum", while_isolating=policy, cusum=cusum), PAPER)
    _, statuses = fly(raim, TIMES_S, epochs)
    waiting = np.flatnonzero(np.array(statuses) == "detected")
    assert len(waiting) > 10 and not epochs["used"][100:, 1].any()
    assert np.flatnonzero(epochs["used"][waiting[-1]] == 0).tolist() == list(dropped)
    assert policy == "coast" or set((1 - epochs["used"][waiting]).sum(axis=1)) <= {2, 3, 4}


@pytest.mark.parametrize("detector", ["whitened", "cusum"])
def test_a_suspect_that_sets_takes_the_evidence_with_it(detector):
    cusum = {"decorrelation": 0.7, "shift_m": 92, "threshold_m": 40, "margin_m": 1e4}
    settings = raim_settings(detector, cusum=cusum, whitened={"margin_sigma": 1000})
    epochs = faulty(paper_sky(8), (7, 100, 900, 1000))
    epochs = [sights[: 8 if k < 105 else 7] for k, sights in enumerate(epochs)]
    events, statuses = fly(Raim(settings, PAPER), TIMES_S, epochs)
    assert names(events) == [("fault_detected", "all")]
    assert statuses[104] == "detected" and set(statuses[105:]) == {"passed"}


def test_a_detection_does_not_outlast_an_outage():
    raim, epochs = Raim(raim_settings(), PAPER), faulty(paper_sky(5), (0, 100, 101, 3000))
    fly(raim, TIMES_S[:102], epochs[:102])
    assert raim.status == "detected"
    fly(raim, TIMES_S[102:103], [epochs[102][:0]])
    assert fly(raim, [103 + QUIET_S], epochs[103:104]) == ([], ["passed"])


@pytest.mark.parametrize("row", range(8))
def test_a_slow_ramp_is_isolated_by_its_doppler_and_stays_out(row):
    epochs = measure(paper_sky(8), TIMES_S, seed=row)
    epochs["rate_residual_m_s"][100:, row] += 0.1
    epochs["range_residual_m"][100:, row] += 0.1 * TIMES_S[:800]
    events, _ = fly(Raim(raim_settings(), PAPER), TIMES_S, epochs.copy())
    assert [entry for entry in names(events) if entry[1] != "all"] == [("excluded", f"G0{row + 1}")]
    assert fly(Raim(raim_settings(doppler=False), PAPER), TIMES_S, epochs)[0] == []


def test_a_satellite_is_restored_once_its_doppler_is_healthy():
    epochs = measure(paper_sky(8), TIMES_S)
    epochs["rate_residual_m_s"][100:400, 0] += 0.3
    events, _ = fly(Raim(raim_settings(), PAPER), TIMES_S, epochs)
    assert names(events)[1:] == [("excluded", "G01"), ("restored", "G01")]
    assert events[-1][0] > 460


def test_whitened_finds_a_ramp_in_the_code_alone():
    epochs = measure(paper_sky(8), TIMES_S)
    epochs["range_residual_m"][:, 0] += 0.8 * TIMES_S
    events, _ = fly(Raim(raim_settings(), PAPER), TIMES_S, epochs)
    assert names(events)[-1] == ("excluded", "G01")


@pytest.mark.parametrize(("offset_m", "status"), [(30, "passed"), (0, "detected")])
def test_a_system_offset_is_estimated_unless_it_is_known(offset_m, status):
    sky = even_sky(10, PAPER)
    sky["satellite"][::2] += 100
    epochs = measure(sky, TIMES_S[:1])
    epochs["range_residual_m"][:, ::2] += 1000
    raim = Raim(raim_settings(), PAPER.model_copy(update={"system_offset_m": offset_m}))
    events, statuses = fly(raim, TIMES_S[:1], epochs)
    assert (statuses == ["passed"]) == (not events) == (status == "passed")


@each_detector
def test_the_baro_lets_five_satellites_isolate_and_is_only_used_if_asked(detector):
    epochs = faulty(paper_sky(5, baro=BARO), (0, 100, 900, 5000))
    events, _ = fly(Raim(raim_settings(detector, baro=True), PAPER, BARO), TIMES_S, epochs.copy())
    assert names(events)[-1] == ("excluded", "G01")
    events, _ = fly(Raim(raim_settings(detector), PAPER, BARO), TIMES_S, epochs)
    assert names(events) == [("fault_detected", "all")] and epochs["used"][:, -1].all()


def test_a_faulty_baro_is_excluded_and_a_missing_one_is_an_error():
    epochs = faulty(paper_sky(8, baro=BARO), (8, 100, 900, 500))
    events, _ = fly(Raim(raim_settings(baro=True), PAPER, BARO), TIMES_S, epochs)
    assert names(events)[-1] == ("excluded", "baro")
    with pytest.raises(InputError, match=r"add a \[baro\]"):
        Raim(raim_settings(baro=True), PAPER)


@each_detector
def test_degenerate_skies_are_unavailable(detector):
    cone, leaning, holed = paper_sky(8), paper_sky(8), paper_sky(8)
    azimuths = np.arange(8)
    cone["direction_ned"] = (
        np.column_stack([np.cos(azimuths), np.sin(azimuths), -np.ones(8)]) / 2**0.5
    )
    leaning["direction_ned"][:7] = cone["direction_ned"][:7]  # only G08 tells height from clock
    holed["range_residual_m"][3] = np.nan
    for sky in (paper_sky(0), paper_sky(3), paper_sky(4), cone, leaning, holed):
        epochs = measure(sky, TIMES_S[:30])
        epochs["range_residual_m"] += sky["range_residual_m"]
        events, statuses = fly(Raim(raim_settings(detector), PAPER), TIMES_S[:30], epochs)
        assert (events, set(statuses)) == ([], {"unavailable"})
        assert (epochs["used"] == np.isfinite(epochs["range_residual_m"])).all()


@each_detector
def test_a_receiver_without_errors_works(detector):
    perfect = GnssErrors(range_noise_m=0, range_rate_noise_m_s=0)
    epochs = np.tile(paper_sky(8, perfect), (60, 1))
    epochs["noise_m"], epochs["rate_residual_m_s"], epochs["range_residual_m"] = 0, 70, 3e5
    epochs["range_residual_m"][40:, 2] += 500
    events, _ = fly(Raim(raim_settings(detector), perfect), TIMES_S[:60], epochs)
    assert names(events) == [("fault_detected", "all"), ("excluded", "G03")] and events[0][0] >= 40


FIELDS = ["range_residual_m", "rate_residual_m_s", "noise_m", "correlated_m", "rate_noise_m_s"]
DAMAGE = st.tuples(
    st.integers(0, 29),
    st.integers(0, 7),
    st.sampled_from([*FIELDS, "direction_ned"]),
    st.sampled_from([np.nan, np.inf, -np.inf, 0.0, 1e7, 1e300]),
)


@each_detector
@given(st.lists(DAMAGE, max_size=6), st.lists(st.integers(0, 8), min_size=30, max_size=30))
def test_damaged_sights_leave_no_nan_behind(detector, damages, counts):
    epochs = measure(paper_sky(8), TIMES_S[:30])
    for epoch, row, field, value in damages:
        epochs[field][epoch, row] = value
    raim = Raim(raim_settings(detector), PAPER)
    fly(raim, TIMES_S[:30], [sights[:n] for sights, n in zip(epochs, counts, strict=True)])
    assert np.isfinite(raim._memory).all() and np.isfinite(raim.monitor["rate_statistic"][0])


@each_detector
@pytest.mark.parametrize("cut", [95, 102, 300])
def test_a_snapshot_continues_exactly_in_another_instance(detector, cut):
    epochs = faulty(paper_sky(6), (4, 100, 400, 900))
    first, second = (Raim(raim_settings(detector), PAPER) for _ in range(2))
    fly(first, TIMES_S[:cut], epochs[:cut])
    copied = snapshot(first)
    expected = fly(first, TIMES_S[cut:], epochs[cut:].copy())
    restore(second, copied)
    assert fly(second, TIMES_S[cut:], epochs[cut:]) == expected
    assert second.monitor["statistic"][0] == first.monitor["statistic"][0]
    assert sum(array.nbytes for array in entries_of("raim", first).values()) < 4000
