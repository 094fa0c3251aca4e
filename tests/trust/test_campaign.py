"""A small version of the campaign of ``validation/trust.py``."""

import pandas as pd
import pytest
import trust

RUNS = 3 * len(trust.KINDS)


@pytest.fixture(scope="module")
def runs():
    return pd.DataFrame(map(trust.upset_run, range(RUNS)))


def test_every_kind_of_upset_is_recovered_from(runs):
    assert not runs["diverged"].any()
    assert (~runs["recovered"]).sum() <= 1  # 1 % of the runs may not


def test_a_wrong_solution_says_so_and_a_right_one_seldom_does(runs):
    assert trust.summary(runs[runs["upset"] != "none"])["silently_wrong_percent"] < 0.5
    calm = runs[runs["upset"] == "none"]
    assert trust.summary(calm)["flagged_percent"] < 1
    assert not calm["events"].any()


def test_the_campaign_fails_a_filter_that_may_not_adapt(runs):
    rigid = pd.DataFrame(trust.upset_run(seed, adapt=False) for seed in runs["seed"][:50])
    assert (~rigid["recovered"]).sum() > 1


@pytest.mark.parametrize("seed", [114, 449], ids=["a tumble", "a shock"])
def test_a_lone_baro_reading_gets_no_satellite_blamed_for_an_upset(seed):
    flown, upset_s, _ = trust.upset_flight(seed)
    restarts_s = [one.time_s for one in flown.track().events if one.event == "filter_restarted"]
    assert upset_s < restarts_s[0] < upset_s + 5
