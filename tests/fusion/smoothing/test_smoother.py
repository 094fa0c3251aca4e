"""The smoother against filterpy's, and against the truth of simulated runs."""

import numpy as np
import pytest
from filterpy.kalman import rts_smoother
from scipy.spatial.transform import Rotation

import gnssins
from gnssins.fusion.filter.dynamics import dense_model
from gnssins.fusion.filter.followers import Follower
from gnssins.fusion.navigator import core_of
from gnssins.fusion.output import OUTPUT
from gnssins.fusion.smoothing import tape
from gnssins.fusion.smoothing.smoother import Smoother
from gnssins.geo.pose import ecef_to_pose
from gnssins.study.navigation.case import flight_of
from gnssins.study.scenario.public import study_of
from tests.studies import Flown, assert_consistent, fixed_sky, flight, subjects
from tests.study.replays import of

BOTH = {"solutions": ["hybrid", "smoothed"], "imu.rate_hz": 10}
GOOD = {"gnss": {"range_noise_m": 1, "correlated_error_m": 2, "range_rate_noise_m_s": 0.05}}


class Textbook(Follower):
    """The closed-loop filter as a linear one, on its errors from the unaided path."""

    def __init__(self, kalman):
        self.kalman, self.steps, self.error = kalman, [], 0.0
        kalman.followers.append(self)

    def follow_prediction(self, step):
        self.model = dense_model(step)
        self.error = self.model[0] @ self.error

    def follow_update(self, rows, source):
        count = len(self.kalman.names)
        self.error = self.error + self.kalman.errors[0, :count]
        model = getattr(self, "model", (np.eye(count),) * 2)
        self.steps.append((self.error, self.kalman.covariance[0, :count, :count].copy(), *model))


def smoothed(flown):
    core, outputs = (
        core_of(flown.navigator("hybrid")),
        np.zeros(len(flown.measurements.gnss), OUTPUT),
    )
    smoother, textbook = Smoother(core), Textbook(core.estimator.filter)
    smoother.track(flown.measurements, outputs)
    return outputs, smoother.finish().outputs, textbook


@pytest.fixture(scope="module")
def linear():
    keys = {"imu": {"preset": "tactical", "rate_hz": 10}, "baro": None, "alignment": {}}
    return Flown(flight(45, **keys | GOOD | fixed_sky(range(1, 7))))


def test_it_equals_filterpy_s_rts_smoother(linear):
    filtered, outputs, textbook = smoothed(linear)
    means, covariances, transitions, noises = map(np.array, zip(*textbook.steps, strict=True))
    # In units of each state's sigma, since filterpy inverts the covariance.
    scale = np.sqrt(covariances[-1].diagonal())
    square = np.outer(scale, scale)
    model = np.roll(transitions * scale / scale[:, None], -1, 0), np.roll(noises / square, -1, 0)
    better, spread, _, _ = rts_smoother(means / scale, covariances / square, *model)
    expected = (better * scale - means)[:, :9]

    turn = Rotation.from_quat(outputs["body_to_ecef"], scalar_first=True)
    turn *= Rotation.from_quat(filtered["body_to_ecef"], scalar_first=True).inv()
    moved = [outputs[name] - filtered[name] for name in ("position_ecef_m", "velocity_ecef_m_s")]
    assert np.abs(expected / scale[:9]).max() > 1
    np.testing.assert_allclose(
        np.c_[*moved, turn.as_rotvec()] / scale[:9], expected / scale[:9], atol=1e-6
    )
    np.testing.assert_allclose(outputs["covariance"] / square[:9, :9], spread[:, :9, :9], atol=1e-4)


def test_a_tape_that_outgrows_the_memory_gives_the_same(linear, monkeypatch):
    expected = smoothed(linear)[1]
    monkeypatch.setattr(tape, "_BLOCK", 90_000)
    monkeypatch.setattr(tape, "IN_MEMORY_BYTES", 1000)
    assert smoothed(linear)[1].tobytes() == expected.tobytes()


def test_through_an_outage_it_is_consistent_and_far_better():
    phases = [{"from_s": 100, "satellites": 0}, {"from_s": 220}]
    keys = {"phase": phases, "imu.offset_m": [3, 0, 1]}
    result = gnssins.run(flight(300, **BOTH | GOOD | keys), jobs=1)
    assert_consistent(result)
    hybrid, own = (of(result.errors, name)["horizontal_rms_m"] for name in BOTH["solutions"])
    assert own.max() < hybrid.max() / 4
    assert own[219] < 1.2 * own[220]  # no step where the satellites return
    assert own.iloc[-1] == pytest.approx(hybrid.iloc[-1])


UPSETS = {
    "satellites come and go": {
        "gnss.correlated_error_time_s": 5,
        "phase": [{"from_s": 20, "satellites": 4}, {"from_s": 60}, {"from_s": 80, "satellites": 3}],
    },
    "excluded": {"raim": {}, "fault": [{"satellite": "G03", "from_s": 60, "bias_m": 200}]},
    "switched": {
        "protection": {"alert_limit_m": 500},
        "fault": [{"satellite": "G03", "from_s": 60, "ramp_m_s": 1}],
    },
    "clock jump": {"fault": [{"from_s": 60, "clock_jump_s": 0.001}]},
    "restarted": {"fault": [{"accel": "x", "from_s": 60, "to_s": 61, "bias_ug": 1e6}]},
    "spoofed": {"spoofing": {}, "fault": [{"from_s": 60, "to_s": 80, "spoof_m": [300, 0, 0]}]},
    "heading found": {"alignment.heading_deg": 60},
    "delta ranges": {"gnss.delta_ranges": True},
}


@pytest.mark.parametrize("upset", UPSETS)
def test_it_holds_across_what_the_filter_goes_through(upset):
    sky = {} if "come" in upset else fixed_sky(range(1, 9))
    keys = BOTH | GOOD | sky | {"imu.preset": "industrial"} | UPSETS[upset]
    result = gnssins.run(flight(120, **keys), runs=5, jobs=1)
    hybrid, own = (of(result.errors, name) for name in BOTH["solutions"])
    assert not any(table.isna().any(axis=None) for table in result.tables.values())
    assert own["velocity_rms_m_s"].median() < hybrid["velocity_rms_m_s"].median()
    assert own["horizontal_rms_m"].max() < 1.1 * hybrid["horizontal_rms_m"].max()
    # Wherever the filter's errors keep to its sigmas, so do the smoother's.
    assert (own["nees"] < 4 * np.maximum(hybrid["nees"], 1)).all()
    if upset == "restarted":
        assert subjects(result, "filter_restarted")


@pytest.mark.parametrize("method", ["motion", "rest"])
def test_it_covers_the_time_before_the_alignment(method):
    keys = {"alignment": {"method": method}, "imu.preset": "industrial"}
    if method == "rest":
        legs = [{"duration_s": 40}, {"duration_s": 20, "speed_change_m_s": 20}]
        keys = {"alignment": {"method": method, "duration_s": 30}, "imu.preset": "navigation"}
        keys |= {"leg": legs, "start.speed_m_s": 0}
    result = gnssins.run(flight(90, **BOTH | GOOD | keys), runs=10, jobs=1)
    hybrid, own = (of(result.errors, name) for name in BOTH["solutions"])
    assert hybrid["time_s"][0] >= 30 and own["time_s"][0] == 0
    assert own["heading_rms_deg"][0] < 2 * hybrid["heading_rms_deg"][0]
    assert own["nees"][:30].mean() < 2


@pytest.mark.parametrize(("rate_hz", "rows"), [("imu", 3000), (7, 211), (0.5, 16)])
def test_the_track_between_the_epochs_is_as_good_as_at_them(rate_hz, rows):
    legs = [
        {"duration_s": 5},
        {"duration_s": 12, "turn_deg": 30},
        {"duration_s": 13, "climb_m": 30},
    ]
    keys = {"leg": legs, "solutions": "smoothed", "smoothed.rate_hz": rate_hz}
    scenario = flight(**keys | GOOD | {"imu.offset_m": [5, 1, -1], "imu.rate_hz": 100})
    result = gnssins.run(scenario, runs=1)
    dense, time_s = result.smoothed, result.smoothed["time_s"].to_numpy()
    assert len(dense) == rows
    truth = flight_of(study_of(scenario).case).trajectory.states(time_s)
    true = dict(zip(dense, ecef_to_pose(time_s, truth), strict=False))
    for name, within in (("height_m", 0.01), ("east_m_s", 0.02), ("roll_deg", 0.003)):
        at_epochs = np.interp(
            time_s, result.track["time_s"], result.track[name] - result.truth[name]
        )
        assert np.abs(dense[name] - true[name] - at_epochs).max() < within


def test_no_navigator_is_smoothed_and_no_key_is_idle():
    with pytest.raises(gnssins.InputError, match="whole run"):
        flight().navigator(solution="smoothed")
    with pytest.raises(gnssins.InputError, match="no effect"):
        flight(smoothed={"rate_hz": 10})
    with pytest.raises(gnssins.InputError, match="monte_carlo"):
        flight(solutions="smoothed", method="covariance")


def test_an_outage_from_the_first_epoch_on_is_smoothed_like_any_other():
    phases = [{"from_s": 0, "satellites": 0}, {"from_s": 120}]
    keys = BOTH | GOOD | {"imu.preset": "industrial", "phase": phases, "baro": None}
    result = gnssins.run(flight(180, **keys), runs=10, jobs=1)
    assert of(result.consistency, "smoothed")["nees"].max() < 2


def test_the_sigmas_cover_a_slow_fault_that_is_found_only_later():
    fault = {"satellite": "G03", "from_s": 60, "ramp_m_s": 0.2}
    keys = BOTH | fixed_sky(range(1, 7)) | {"gnss.correlated_error_m": 0, "gnss.range_noise_m": 3}
    result = gnssins.run(flight(300, **keys, raim={}, fault=[fault]), runs=3, jobs=1)
    early = of(result.errors, "smoothed").query("time_s <= 60")
    assert subjects(result, "satellite_fault_detected")
    assert (early["horizontal_rms_m"] < 2.5 * early["horizontal_sigma_m"]).all()
