"""The figures of the 1992 paper, on the sky that was fitted to them."""

import numpy as np
import pytest
from scipy import stats

from gnssins.gnss.settings import GnssErrors
from gnssins.integrity.calibration.bench import Bench
from gnssins.integrity.calibration.geometry import analyze_geometry
from gnssins.integrity.calibration.sky import even_sky
from gnssins.integrity.calibration.trials import try_fault
from gnssins.integrity.settings import RaimSettings
from tests.integrity.skies import PAPER, paper_sky

# Above the diagonal, in hundredths.
SIX = [-55, 69, -67, -32, -13, -98, -25, -62, 90, 7, 47, -81, 92, -65, -90]
EIGHT = [-31, 43, -33, -18, 3, -36, -39, -5, -3, -75, 20, 8, -39, 11, -50, -85, 32, -30]
EIGHT += [34, -30, -41, -49, 19, -36, 33, -55, -6, 68]
# Thresholds counted for 1000 h, as in docs/raim.md.
CUSUM = {"decorrelation": 0.7, "shift_m": 92, "threshold_m": 38}
COUNTED = {"cusum": CUSUM, "glt": {"threshold_m": 147}}


def bench(detector, sky, gnss=PAPER, **tables):
    return Bench(RaimSettings(detector=detector, **COUNTED | tables), gnss, sky)


@pytest.mark.parametrize(("count", "printed", "pdop"), [(6, SIX, 3.8), (8, EIGHT, 1.7)])
def test_the_printed_matrices_and_pdops(count, printed, pdop):
    geometry = analyze_geometry(bench("glt", paper_sky(count)))
    assert geometry.correlation[np.triu_indices(count, 1)] == pytest.approx(
        np.array(printed) / 100, abs=0.01
    )
    assert geometry.pdop == pytest.approx(pdop, abs=0.05)


def test_the_printed_slopes_and_hard_pairs():
    six, eight = (analyze_geometry(bench("glt", paper_sky(count))) for count in (6, 8))
    assert six.horizontal_slope[[0, 2, 4]] == pytest.approx([0.30, 0.95, 0.49], abs=0.01)
    assert six.residual_matrix.diagonal()[[0, 4]] == pytest.approx([0.58, 0.10], abs=0.005)
    assert {(3, 4), (4, 5)} <= set(six.hard_pairs) and eight.hard_pairs == [(2, 5)]


def test_weighted_residuals_of_two_systems_and_a_baro_against_least_squares():
    baro = (5.0, 30.0, 1000.0)
    sky = paper_sky(8, baro=baro, error_scale=[1, 1, 1, 1, 1, 2, 2, 2])
    sky["satellite"][5:8] += 100
    geometry = analyze_geometry(Bench(RaimSettings(baro=True), PAPER, sky, baro))
    clocks = np.repeat([[1, 0], [0, 1], [0, 0]], [5, 3, 1], axis=0)
    sigmas_m = np.hypot(sky["noise_m"], sky["correlated_m"])
    design = np.column_stack([-sky["direction_ned"], clocks]) / sigmas_m[:, None]
    solution = np.linalg.lstsq(design, np.eye(9))[0]
    assert geometry.residual_matrix == pytest.approx(np.eye(9) - design @ solution, abs=1e-10)
    assert geometry.vertical_slope == pytest.approx(np.abs(solution[2]) / sigmas_m)


@pytest.mark.parametrize(
    ("detector", "biases_m", "found"),
    [("cusum", (170, 400), True), ("glt", (170, 400), False), ("whitened", (95, 230), True)],
)
def test_what_is_found_within_ten_seconds(detector, biases_m, found):
    for row, bias_m in zip((0, 4), biases_m, strict=True):
        delay_s = try_fault(bench(detector, paper_sky(6)), row, bias_m, 400, 1).delay_s[:, 0]
        assert (delay_s.mean() <= 10) == found


def test_the_snapshot_delay_in_white_noise_is_geometric():
    white = GnssErrors(range_noise_m=10)
    trials = try_fault(bench("snapshot", paper_sky(6, white), white), 0, 65, 1000, 1)
    chance = stats.ncx2.sf(stats.chi2.isf(1 / 3.6e6, 2), 2, 0.580 * 6.5**2)
    sigma_s = np.sqrt((1 - chance) / 1000) / chance
    assert trials.delay_s.mean() == pytest.approx(1 / chance, abs=4 * sigma_s)


def test_whitened_sizes_a_fault_without_bias():
    sizes_m = try_fault(bench("whitened", paper_sky(6)), 0, 300, 400, 1).fault_m[:, 0]
    assert sizes_m.mean() == pytest.approx(300, abs=4 * sizes_m.std() / 20)
    assert sizes_m.std() < 20


def test_misisolation_falls_with_the_margin_and_with_more_satellites():
    def wrong(detector, sky):
        trials = try_fault(
            bench(detector, sky, cusum=CUSUM | {"look_back_s": 10}),
            4,
            230 if detector == "whitened" else 400,
            400,
            1,
        )
        return trials.wrong.sum(axis=0) / np.isfinite(trials.delay_s).sum(axis=0).clip(1)

    sums, whitened = wrong("cusum", paper_sky(6)), wrong("whitened", paper_sky(6))
    assert sums[1] > sums[4] > sums[7] and whitened[0] > whitened[2] > whitened[4]
    assert sums[3] > wrong("cusum", paper_sky(8))[3] > wrong("cusum", even_sky(14, PAPER))[3]
