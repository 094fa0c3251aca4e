"""The filter alone changes its covariance, and its followers hear of every change."""

import ast
from pathlib import Path

import numpy as np
import pytest

import gnssins
from gnssins.fusion.filter.dynamics import dense_model
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.followers import Follower
from gnssins.fusion.navigator import core_of
from tests.studies import Flown, flight


@pytest.mark.parametrize("name", ["covariance", "errors", "omitted"])
def test_its_arrays_cannot_be_written(name):
    kalman = Filter(gnssins.ImuSettings())
    kalman.add_state("own.error", sigma=1)
    kalman.add_members([5])
    with pytest.raises(ValueError, match="read-only"):
        getattr(kalman, name)[0] = 0


def test_no_other_folder_replaces_them():
    trees = (
        ast.parse(path.read_text("utf-8"))
        for path in Path(gnssins.__file__).parent.rglob("*.py")
        if path.parent.name != "filter"
    )
    assigned = {
        node.attr
        for tree in trees
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
    }
    assert "events" in assigned and not assigned & {"covariance", "errors", "omitted"}


class Twin(Follower):
    """Keeps the navigation filter's covariance from what it is told, in dense algebra."""

    def __init__(self, kalman):
        self.kalman, self.heard = kalman, set()
        self.covariance = np.zeros((160, 160))
        self.follow_switch(0, [0])

    def follow_prediction(self, step):
        transition, noise = dense_model(step)
        own = self.covariance[: len(noise), : len(noise)]
        own[:] = transition @ own @ transition.T + noise

    def follow_update(self, rows, source):
        self.heard.add(source)
        count = len(self.kalman.names)
        for row in rows[rows["used"] != 0]:
            gain = row["gain"][:count]
            self.covariance[:count, :count] -= row["innovation_variance"] * np.outer(gain, gain)

    def follow_widening(self, states, added):
        self.heard.add("widening")
        self.covariance[states, states] += added

    def follow_restart(self, states):
        self.heard.add("restart")
        self.covariance[states] = self.covariance[:, states] = 0
        self.covariance[states, states] = self.kalman.covariance[0, states, states]

    def follow_transform(self, matrix):
        own = self.covariance[: len(matrix), : len(matrix)]
        own[:] = matrix @ own @ matrix.T

    def follow_switch(self, member, replaced):
        self.heard.add(f"switch {bool(member)}")
        count = len(self.kalman.names)
        self.covariance[:count, :count] = self.kalman.covariance[member, :count, :count]


def test_a_follower_can_rebuild_the_covariance_through_everything():
    faults = [
        {"satellite": "G05", "from_s": 20, "bias_m": 500},
        {"from_s": 30, "clock_jump_s": 3.3e-5},
        {"accel": "y", "from_s": 45, "bias_ug": 30000},
    ]
    scenario = flight(
        90,
        fault=faults,
        phase=[{"from_s": 35, "satellites": 5}],
        imu_monitor={},
        protection={"alert_limit_m": 556},
        gnss__correlated_error_time_s=5,
    )
    flown = Flown(scenario)
    navigator = flown.navigator()
    kalman = core_of(navigator).estimator.filter
    kalman.followers.append(twin := Twin(kalman))
    navigator.step(flown.measurements)
    navigator.bridge_gap(92)

    count = len(kalman.names)
    sigmas = np.sqrt(kalman.covariance[0].diagonal()[:count]) + 1e-30
    apart = twin.covariance[:count, :count] - kalman.covariance[0, :count, :count]
    assert np.abs(apart / np.outer(sigmas, sigmas)).max() < 1e-4 and "" in kalman.names
    assert twin.heard >= {"gnss", "baro", "widening", "restart", "switch True"}
