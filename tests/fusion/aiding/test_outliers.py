import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import gnssins
from gnssins.fusion.aiding.outliers import added_variances
from tests.study.replays import DRIVE, of

ROBUST = {"filter.downweight_outliers": True}
CITY = DRIVE | {"gnss.lever_arm_m": [0, 0, 0], "gnss.constellations": ["gps", "galileo"]}


def errors_m(changes):
    overview = gnssins.run("outage-ahrs", runs=4, jobs=1, set=CITY | changes).overview
    return overview.set_index("solution")["horizontal_rms_m"]


def test_a_lone_outlier_is_brought_to_two_sigmas():
    added = added_variances(np.array([0.1, -0.2, 0.3, 20.0]), np.eye(4), [4])
    assert np.allclose(added, [0, 0, 0, 20**2 / 2**2 - 1])


def test_an_outlier_that_drags_the_fit_along_is_still_found():
    # A line through five points, of which the wrong one has most of the say in the slope.
    geometry = np.column_stack([np.ones(5), [0, 1, 2, 3, 8]])
    covariance = 1e6 * geometry @ geometry.T + np.eye(5)
    added = added_variances(np.array([0, 0, 0, 0, 50.0]), covariance, [5])
    assert added.nonzero()[0].tolist() == [4]


@given(st.lists(st.floats(-1e5, 1e5), min_size=1, max_size=20), st.floats(0, 1e4))
def test_half_of_the_rows_always_keep_their_weight(residuals, common_sigma):
    covariance = np.eye(len(residuals)) + common_sigma**2
    added = added_variances(np.array(residuals), covariance, [len(residuals)])
    assert (added >= 0).all()
    assert 2 * np.sum(added == 0) >= len(residuals)


def test_reflections_spoil_neither_the_filter_nor_the_fix():
    names = gnssins.run("outage-ahrs", runs=1, set=CITY).sky["satellite"].unique()
    spoilt = {"fault": [{"satellite": list(names[:2]), "from_s": 60, "bias_m": 60}]}
    both = {"solutions": ["hybrid", "gnss"]}
    clean, robust = errors_m(both), errors_m(both | spoilt | ROBUST)
    plain = errors_m(both | spoilt | {"filter.adapt": False})
    assert (plain > 4 * clean).all()
    assert (robust < 1.7 * clean).all()


def test_an_ins_that_is_far_off_and_sure_of_itself_cannot_lock_the_satellites_out():
    # An accelerometer is wrong during an outage, which leaves it hundreds of sigmas away.
    lost = {
        "phase": [{"from_s": 40, "satellites": 0}, {"from_s": 55}],
        "fault": [{"accel": "x", "bias_ug": 200000, "from_s": 40, "to_s": 55}],
        "leg[4].duration_s": 200,
        "solutions": ["hybrid"],
    }
    plain, robust = (
        of(gnssins.run("outage-ahrs", runs=1, set=CITY | lost | more).errors)["horizontal_rms_m"]
        for more in ({}, ROBUST)
    )
    assert robust[54] > 150
    assert robust[70:].max() < 1.5 * plain[70:].max()
    assert robust.iloc[-1] < 1.5 * plain.iloc[-1] + 1


def test_the_bank_still_bounds_the_error_of_a_down_weighted_ramp():
    name = gnssins.run("outage-ahrs", runs=1, set=CITY).sky["satellite"][0]
    ramp = {
        "fault": [{"satellite": name, "from_s": 20, "ramp_m_s": 0.5}],
        "protection": {"flight_phase": "terminal"},
        "solutions": ["hybrid"],
    }
    runs = gnssins.run("outage-ahrs", runs=4, jobs=1, set=CITY | ROBUST | ramp).runs
    assert (runs["availability"] > 0.9).all()
    assert (runs["misleading_epochs"] == 0).all()
