"""A heading that nothing shows is doubted, and is found again at the next manoeuvre."""

from dataclasses import replace

import numpy as np
import pytest
import trust
from scipy.stats import binom

from gnssins.fusion.output import DESCRIPTION_FIELDS, describe
from gnssins.geo.pose import ecef_to_pose
from tests.studies import Flown, flight

HEADING, SIGMA = map(DESCRIPTION_FIELDS.index, ("heading_deg", "heading_sigma_deg"))


@pytest.mark.parametrize(("preset", "parked"), [("consumer", True), ("industrial", False)])
def test_the_sigma_follows_the_error_through_a_long_wait_and_the_turns(preset, parked):
    count = 12
    runs = np.array([trust.heading_run(preset, parked, seed, 900) for seed in range(count)])
    figures = trust.heading_figures(runs)
    assert figures["least_within_3_sigma_share"] * count >= binom.ppf(1e-3, count, 0.95)
    assert figures["largest_sigma_over_rms"] < 3  # the RMS of 12 runs may be half the true one
    assert figures["worst_after_the_turns_deg"] < 3 < figures["largest_rms_deg"]


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("error_deg", [20, 90, 180, 250])
def test_any_error_is_gone_after_two_turns(error_deg, stated):
    legs = [{"duration_s": 30}, *[{"duration_s": 30, "turn_deg": turn} for turn in (90, -90)]]
    changes = {"alignment.heading_deg": 30} if stated else {}
    flown = Flown(flight(leg=legs, imu={"preset": "industrial", "rate_hz": 10}, **changes))
    true_deg = ecef_to_pose(flown.stretch.epoch_time_s, flown.stretch.epoch_state)[-1][-1]
    flown.start = replace(flown.start, heading_deg=(true_deg + error_deg) % 360)
    last = describe(flown.outputs())[-1]
    assert abs((last[HEADING] - true_deg + 180) % 360 - 180) < min(3, 4 * last[SIGMA])


def test_zero_velocity_holds_the_heading_at_rest():
    def last(zero_velocity):
        parked = {"start.speed_m_s": 0, "imu": {"preset": "consumer", "rate_hz": 10}}
        parked |= {"leg": [{"duration_s": 600}], "filter.zero_velocity": zero_velocity}
        found = describe(Flown(flight(alignment={}, **parked)).outputs())
        return abs((found[-1, HEADING] - found[0, HEADING] + 180) % 360 - 180), found[-1, SIGMA]

    (drift_deg, sigma_deg), (_, free_sigma_deg) = last(True), last(False)
    assert drift_deg < 3 * sigma_deg < free_sigma_deg
