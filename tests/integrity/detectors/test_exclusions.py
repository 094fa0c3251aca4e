import numpy as np

from gnssins.integrity.detectors.exclusions import Exclusions
from tests.integrity.skies import measure, paper_sky


def restored_at(looks, **exclusion):
    """When G07 comes back, given looks of (time, residual, ...); None if it does not."""
    exclusions = Exclusions(60)
    exclusions.exclude(0, 7, **exclusion)
    for time_s, *look in looks:
        if exclusions.watch(time_s, 7, *look):
            assert 7 not in exclusions
            return time_s
    return None


def test_it_is_a_set_that_withholds_its_satellites():
    exclusions, sights = Exclusions(60), paper_sky(6)
    for satellite in (2, 5, 2):
        event = exclusions.exclude(1.0, satellite)
    exclusions.withhold(sights)
    assert (event.event, event.subject) == ("satellite_excluded", "G02")
    assert len(exclusions) == 2 and 5 in exclusions and 4 not in exclusions
    assert sights["used"].tolist() == [1, 0, 1, 1, 0, 1]


def test_the_restore_time_counts_from_the_last_bad_look():
    assert restored_at((t, 10.0 if t <= 100 else 0.3) for t in range(1, 999)) == 160


def test_time_out_of_view_does_not_count():
    times_s = [*range(31), 500, *range(1000, 1100)]
    assert restored_at((t, 10.0 if t == 0 else 0.0) for t in times_s) == 1031


def test_looks_too_blurred_to_show_the_fault_do_not_count():
    looks = [(0, 10.0, np.nan, 40.0), *((t, 0.8, np.nan, 500.0) for t in range(1, 999))]
    assert restored_at(looks) is None


def test_a_lasting_fault_in_slowly_changing_errors_stays_out():
    times_s = np.arange(3600.0)
    sky = paper_sky(6)
    sky["direction_ned"] = 0
    errors = measure(sky, times_s)["range_residual_m"] - (2e5 + 100 * times_s)[:, None]
    for residuals in errors.T / np.hypot(10, 30):
        assert restored_at(zip(times_s, residuals + 6, strict=True)) is None
        assert restored_at(zip(times_s, residuals, strict=True)) is not None


def test_a_faulty_doppler_keeps_a_healthy_range_out():
    rates = np.random.default_rng(0).standard_normal(3600)
    assert (
        restored_at(((t, 0, rate + 0.6) for t, rate in enumerate(rates)), rate_fault=True) is None
    )
    assert restored_at(((t, 0, rate) for t, rate in enumerate(rates)), rate_fault=True) > 60
