"""Delta pseudoranges, simulated and exported."""

import io

import numpy as np
import pytest
from scipy.stats import chi2

import gnssins
from gnssins.fusion.navigator import core_of
from gnssins.gnss.epoch import observations_of
from tests.fusion.filter.test_jacobians import differences
from tests.studies import Flown, assert_consistent, fixed_sky, flight, state_of, subjects
from tests.study.replays import DRIVE, export, of

L1_M = 0.1903
KEYS = {"imu.rate_hz": 10, "imu.preset": "industrial", "gnss.lever_arm_m": [2, 0, -1]}
ON = KEYS | {"gnss.delta_ranges": True}


def test_they_are_consistent_sharpen_the_velocity_and_change_no_other_draw():
    runs, result = 20, gnssins.run(flight(**ON), jobs=1)
    assert_consistent(result)
    predicted, without = (
        gnssins.run(flight(**keys, method="covariance")).errors.iloc[-1] for keys in (ON, KEYS)
    )
    low, high = np.sqrt(np.array(chi2.interval(0.999, runs)) / runs)
    for name in ("horizontal_rms_m", "velocity_rms_m_s"):
        assert low < result.errors[name].iloc[-1] / predicted[name] < high
    assert predicted["velocity_rms_m_s"] < without["velocity_rms_m_s"] / 2
    with_them, plain = (Flown(flight(**keys)).measurements.gnss[-1] for keys in (ON, KEYS))
    np.testing.assert_array_equal(with_them.range_m, plain.range_m)
    assert np.isnan(plain.carrier_m).all() and not np.isnan(with_them.carrier_m).any()


def test_their_rows_match_finite_differences():
    flown = Flown(flight(**ON))
    navigator, epoch = flown.navigator(), flown.measurements.gnss[31]
    navigator.step(gnssins.Measurements(flown.measurements.imu[:310], flown.measurements.gnss[:31]))
    estimator, seen = core_of(navigator).estimator, observations_of(epoch)
    kalman, nominal = estimator.filter, estimator.filter.state
    sights = estimator._front.open(31.0, seen, nominal)

    def rows_of(state):
        kalman.state = state
        return estimator._deltas.rows(seen, sights, []).copy()

    # The clock takes up what is common, so each row is held against the first.
    rows = rows_of(np.array([nominal])[0])
    jacobian = rows["jacobian"][:, : nominal["count"]]
    expected = -differences(nominal, lambda state: np.diff(rows_of(state)["residual"]))
    assert len(rows) == len(seen) and rows["used"].all()
    np.testing.assert_allclose(np.diff(jacobian, axis=0), expected, atol=2e-4)


def track_m(change):
    flown = Flown(flight(**ON))
    for epoch in flown.measurements.gnss[30:]:
        change(observations_of(epoch), epoch.time_s == 30)
    return flown.outputs()["position_ecef_m"]


@pytest.mark.parametrize("cycles", [1, -1, 1000, 1e7])
def test_a_slip_that_no_flag_marks_drops_only_that_difference(cycles):
    def slip(seen, is_first):
        seen["carrier_m"][2] += cycles * L1_M

    def flag(seen, is_first):
        seen["lock_lost"][2] = is_first

    flagged_m = track_m(flag)
    np.testing.assert_allclose(track_m(slip), flagged_m, atol=1e-4, rtol=0)
    assert np.abs(flagged_m - track_m(lambda *_: None)).max() > 1e-3


def test_a_jump_of_all_carriers_changes_nothing():
    def jump(seen, is_first):
        seen["carrier_m"] += 299792.458

    np.testing.assert_allclose(track_m(jump), track_m(lambda *_: None), atol=1e-4, rtol=0)


def test_late_epochs_and_a_saved_navigator_give_the_same():
    flown = Flown(flight(20, **ON))
    prompt, late = flown.navigator(), flown.navigator()
    prompt.step(flown.measurements)
    for number, frame in enumerate(flown.frames(gnss_delay_s=0.5)):
        late.step(frame)
        if number == 103:
            late.save(saved := io.BytesIO())
            late = gnssins.Navigator.load(saved)
    assert state_of(late).keys() == state_of(prompt).keys()
    np.testing.assert_allclose(
        late.solution().position_ecef_m, prompt.solution().position_ecef_m, atol=1e-6, rtol=0
    )


def test_an_export_carries_them_and_a_file_without_is_refused(tmp_path):
    keys = DRIVE | {"solutions": ["hybrid"], "gnss.delta_ranges": True}
    scenario = export(tmp_path / "with", keys)
    velocity_m_s = [
        of(gnssins.run(scenario, set={"gnss.delta_ranges": on}).errors)["velocity_rms_m_s"].median()
        for on in (True, False)
    ]
    assert velocity_m_s[0] < velocity_m_s[1] / 2
    with pytest.raises(gnssins.InputError, match="no carrier phase"):
        gnssins.run(export(tmp_path / "without", DRIVE), set={"gnss.delta_ranges": True})


@pytest.mark.parametrize("satellites", [6, 8])
def test_a_carrier_that_drifts_too_slowly_for_a_slip_is_set_aside(satellites):
    keys = ON | fixed_sky(range(1, satellites + 1)) | {"gnss.correlated_error_m": 0}
    fault = {"satellite": "G03", "from_s": 30, "ramp_m_s": 0.03}
    result = gnssins.run(flight(180, **keys, fault=[fault]), runs=3)
    assert subjects(result, "source_set_aside") == ["delta"] * 3
    assert result.events["time_s"].between(30, 90).all()
