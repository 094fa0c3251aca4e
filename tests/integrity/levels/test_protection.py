import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from gnssins.base.errors import InputError
from gnssins.base.jit import kernel
from gnssins.gnss.settings import GnssErrors
from gnssins.gnss.sight import SIGHT
from gnssins.integrity.levels.separation import MODE, protection_level, tail_quantile
from gnssins.integrity.levels.snapshot import SnapshotProtection
from gnssins.integrity.settings import ProtectionSettings, alert_limits_m, risk_budgets
from tests.integrity.skies import PAPER, measure, paper_sky

APPROACH = ProtectionSettings(alert_limit_m=556)
# The numerical example of the ARAIM airborne algorithm description, v3.1: the east, north and up
# of the geometry matrix, and the integrity variance.
ARAIM = np.array(
    [
        [0.0225, 0.9951, -0.0966, 3.2899],
        [0.6750, -0.6900, -0.2612, 1.2792],
        [0.0723, -0.6601, -0.7477, 0.7901],
        [-0.9398, 0.2553, -0.2269, 1.4430],
        [-0.5907, -0.7539, -0.2877, 1.1847],
        [-0.3236, -0.0354, -0.9455, 0.7737],
        [-0.6748, 0.4356, -0.5957, 0.8233],
        [0.0938, -0.7004, -0.7075, 0.7962],
        [0.5571, 0.3088, -0.7709, 0.7871],
        [0.6622, 0.6958, -0.2780, 1.2166],
    ]
)


@kernel
def solve(modes, budget):
    return protection_level(modes, budget)


def araim_example():
    sights = np.zeros(10, SIGHT)
    sights["satellite"] = [1, 2, 3, 4, 5, 201, 202, 203, 204, 205]
    sights["direction_ned"] = ARAIM[:, [1, 0, 2]] * [-1, -1, 1]
    sights["noise_m"], sights["used"] = np.sqrt(ARAIM[:, 3]), 1
    settings = ProtectionSettings(
        flight_phase="lpv_200", constellation_fault_probability=1e-4, nominal_bias_m=0.5
    )
    return SnapshotProtection(settings, GnssErrors(), accuracy_margin_m2=0.3125), sights


def test_the_araim_example():
    protection, sights = araim_example()
    horizontal_m, vertical_m, detected = protection.levels(sights)
    assert vertical_m == pytest.approx(18.3, abs=0.05)
    assert horizontal_m == pytest.approx(13.45, abs=0.05)
    assert not detected


def test_a_constellation_fault_is_detected_and_a_system_offset_is_not():
    protection, sights = araim_example()
    sights["range_residual_m"] = np.repeat([3e5, 3e5 + 80], 5)
    assert not protection.levels(sights)[2]
    sights["range_residual_m"][5:] += 40 * sights["direction_ned"][5:, 0]
    assert protection.levels(sights)[2]


@given(
    st.lists(
        st.tuples(st.floats(1e-9, 1e-2), st.floats(0.01, 1e4), st.floats(0, 1e5)), max_size=12
    ),
    st.floats(0.01, 1e3),
    st.floats(1e-12, 0.1),
)
def test_the_level_is_safe_and_tight(faults, sigma_m, budget):
    modes = np.array([(2, sigma_m, 0), *faults], MODE)

    def risk(level_m):
        return modes["prior"] @ stats.norm.sf(level_m, modes["offset_m"], modes["sigma_m"])

    level_m = solve(modes, budget)
    assert risk(level_m) <= budget * (1 + 1e-9)
    assert level_m <= optimize.brentq(lambda m: risk(m) - 0.997 * budget, 0, 1e7) + 1e-6


@pytest.mark.parametrize("probability", [0.4, 1e-2, 1e-7, 1e-16])
def test_tail_quantile(probability):
    assert tail_quantile(probability) == pytest.approx(stats.norm.isf(probability), abs=1e-8)


def test_no_bound_exists_without_redundancy_or_budget():
    protection = SnapshotProtection(APPROACH, PAPER)
    for count in (0, 3, 4):
        assert protection.levels(paper_sky(count)) == (math.inf, math.inf, False)
    cone = paper_sky(8)
    cone["direction_ned"][:, 2] = -0.5
    assert protection.levels(cone) == (math.inf, math.inf, False)
    alone = ProtectionSettings(alert_limit_m=556, constellation_fault_probability=1e-4)
    assert SnapshotProtection(alone, PAPER).levels(paper_sky(8))[0] == math.inf


def test_unused_rows_do_not_count_and_a_healthy_baro_helps():
    protection = SnapshotProtection(APPROACH, PAPER)
    sights, six = paper_sky(8, baro=(5, 30, 1000)), protection.levels(paper_sky(6))
    sights["used"][6:], sights["range_residual_m"][6:8] = 0, (1e4, np.nan)
    assert protection.levels(sights) == pytest.approx(six)
    sights["used"][8] = 1
    assert protection.levels(sights)[1] < six[1] / 2


def test_a_lone_satellite_of_a_system_changes_nothing_and_raises_no_alert():
    protection = SnapshotProtection(APPROACH, PAPER)
    sights = measure(paper_sky(7), [0.0])[0]
    sights["satellite"][6] = 101
    horizontal_m, _, detected = protection.levels(sights)
    assert not detected
    assert horizontal_m == pytest.approx(protection.levels(sights[:6])[0], rel=0.01)


def test_the_counted_risk_stays_under_the_budget_for_any_fault_size():
    risk, prior, epochs = 1e-2, 1e-2, 2000
    settings = ProtectionSettings(
        alert_limit_m=556, integrity_risk=risk, satellite_fault_probability=prior
    )
    protection, sky = SnapshotProtection(settings, PAPER), paper_sky(6)
    solution = np.linalg.pinv(np.column_stack([-sky["direction_ned"], np.ones(6)]))
    random = np.random.default_rng(1)

    def misleading(satellite, bias_m):
        count = 0
        for errors_m in random.normal(0, math.hypot(10, 30), (epochs, 6)):
            errors_m[satellite] += bias_m
            sky["range_residual_m"] = errors_m
            level_m, _, detected = protection.levels(sky)
            count += not detected and math.hypot(*solution[:2] @ errors_m) > level_m
        return count / epochs

    worst = [max(misleading(i, bias_m) for bias_m in (150, 250, 350, 500)) for i in range(6)]
    assert 0 < misleading(0, 0) + prior * sum(worst) < risk


def test_limits_come_from_a_number_or_a_phase():
    assert alert_limits_m(APPROACH) == (556, math.inf)
    assert alert_limits_m(ProtectionSettings(flight_phase="lpv_200")) == (40, 35)
    assert risk_budgets(APPROACH) == pytest.approx((9.8e-8, 2e-9), rel=1e-9, abs=0)
    for keys in ({}, {"alert_limit_m": 9, "flight_phase": "oceanic"}):
        with pytest.raises(InputError, match="either"):
            ProtectionSettings(**keys)
