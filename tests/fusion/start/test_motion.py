import io

import numpy as np
import pytest
from scipy.stats import chi2

import gnssins
from gnssins.sim.suite import sense_stretch
from gnssins.study.navigation.case import flight_of
from gnssins.study.scenario.public import study_of
from tests.study.replays import DRIVE

MOTION = {"alignment": {"method": "motion"}, "solutions": ["hybrid"]}
SHORT = DRIVE | MOTION | {"leg": DRIVE["leg"][:3], "imu.preset": "consumer"}
FLIGHT = MOTION | {
    "leg": [{"duration_s": 5}, {"duration_s": 25, "turn_deg": 40}],
    "imu.preset": "industrial",
    "phase": [],
}
NO_DOPPLER = {"phase": [{"from_s": 0, "doppler": False}], "leg[1].duration_s": 30}


def measurements(changes):
    scenario = gnssins.load("outage-ahrs", changes)
    (stretch,) = flight_of(study_of(scenario).case).stretches()
    return sense_stretch(scenario.sensors(), stretch)


def navigator(changes):
    settings = study_of(gnssins.load("outage-ahrs", changes)).settings
    return gnssins.Navigator(settings.imu, settings.gnss, alignment=settings.alignment)


@pytest.mark.parametrize(
    "changes",
    [SHORT, FLIGHT, FLIGHT | NO_DOPPLER],
    ids=["car", "flight", "without Doppler"],
)
def test_any_heading_is_found_within_its_sigma(changes):
    squares = []
    for seed, heading_deg in enumerate(range(0, 360, 45)):
        turned = changes | {"start.heading_deg": heading_deg}
        result = gnssins.run("outage-ahrs", runs=1, seed=seed, set=turned)
        first = result.track.merge(result.truth, on="time_s", suffixes=("", "_true")).iloc[0]
        for angle in ("roll", "pitch", "heading"):
            error_deg = (first[f"{angle}_deg"] - first[f"{angle}_deg_true"] + 180) % 360 - 180
            squares.append((error_deg / first[f"{angle}_sigma_deg"]) ** 2)
        assert first["heading_sigma_deg"] < 7.1
    assert sum(squares) < chi2.ppf(0.999, len(squares))


def test_a_still_period_gives_the_gyro_biases():
    long_wait = SHORT | {"leg[1].duration_s": 60, "imu.gyro_bias_deg_h": 1000}
    result = gnssins.run("outage-ahrs", runs=1, set=long_wait)
    first = result.track.merge(result.truth, on="time_s", suffixes=("", "_true")).iloc[0]
    error = first["gyro_z_bias_deg_h"] - first["gyro_z_bias_deg_h_true"]
    assert abs(error) < 3 * first["gyro_z_bias_sigma_deg_h"] < 200


def test_straight_flight_never_aligns_cheap_gyros_and_says_so():
    straight = FLIGHT | {"leg": [{"duration_s": 120}], "imu.preset": "consumer"}
    result = gnssins.run("outage-ahrs", runs=3, set=straight)
    assert result.events.empty
    assert "3 of the runs never aligned" in " ".join(result.summary["warnings"])


def test_a_stream_without_a_start_is_finite_and_survives_saving_and_late_epochs():
    data = measurements(SHORT)
    whole = navigator(SHORT).step(gnssins.Measurements(data.imu, data.gnss))

    stream, epochs = navigator(SHORT), list(data.gnss)
    assert np.isfinite(stream.solution().latitude_deg)
    for row, sample in enumerate(data.imu):
        stream.add_imu(sample)
        if epochs[0].time_s < sample.time_s[0] - 0.3:
            stream.add_gnss(epochs.pop(0))
        if row == 550:
            solution = stream.solution()
            assert solution.mode == "aligning"
            assert solution.latitude_deg == pytest.approx(55.75, abs=2e-4)
            saved = io.BytesIO()
            stream.save(saved)
            stream = gnssins.Navigator.load(saved)
    stream.add_gnss(epochs.pop())
    assert stream.solution().heading_deg == pytest.approx(whole.heading_deg, abs=1e-3)
    assert np.abs(stream.solution().position_ecef_m - whole.position_ecef_m).max() < 1e-3


def test_the_receiver_may_speak_long_before_the_imu():
    data, stream = measurements(SHORT), navigator(SHORT)
    for epoch in data.gnss[:5]:
        stream.add_gnss(epoch)
    assert stream.solution().latitude_deg == pytest.approx(55.75, abs=2e-4)
    with pytest.raises(gnssins.MeasurementError):
        stream.add_gnss(gnssins.GnssEpoch(float("nan")))
    solution = stream.step(gnssins.Measurements(data.imu[400:], data.gnss[5:]))
    assert [event.event for event in solution.events] == ["aligned"]
    assert abs(solution.heading_deg - 120) < 3 * solution.heading_sigma_deg


def test_the_errors_of_a_given_start_are_refused():
    with pytest.raises(gnssins.InputError, match="position_m has no effect"):
        gnssins.load("outage-ahrs", {"alignment.method": "motion"})
