"""The navigator as a simulator uses it: frames, late data, saving, and refusals."""

import copy
import io
from dataclasses import replace

import numpy as np
import pymap3d
import pytest

import gnssins
from gnssins import BaroSample, GnssEpoch, ImuSamples, Measurements
from tests.studies import Flown, apart_m, flight, state_of

MONITORED = {
    "raim": {},
    "imu_monitor": {},
    "protection": {"alert_limit_m": 556},
    "fault": [{"satellite": "G05", "from_s": 12, "bias_m": 500}],
    "baro.rate_hz": 5,
    "imu.rate_hz": 50,
}


@pytest.fixture(scope="module")
def flown():
    return Flown(flight(30, **MONITORED))


def feed(navigator, frames):
    """The last solution, and all events."""
    solutions = [navigator.step(frame) for frame in frames]
    return solutions[-1], [event for solution in solutions for event in solution.events]


@pytest.mark.parametrize("solution", ["hybrid", "reset", "inertial", "gnss"])
@pytest.mark.parametrize("rates", [{}, {"gnss.rate_hz": 3, "imu.rate_hz": 47}])
def test_frames_and_a_block_give_the_same_solution(solution, rates):
    flown = Flown(flight(30, **(MONITORED | rates)))
    block = flown.navigator(solution).step(flown.measurements)
    last, events = feed(flown.navigator(solution), flown.frames())
    assert apart_m(last, block) < 1e-3 and events == list(block.events)
    assert last.horizontal_sigma_m == pytest.approx(block.horizontal_sigma_m)


def test_the_single_calls_give_the_same_solution_in_any_order():
    flown = Flown(flight(30, gnss__rate_hz=3, imu__rate_hz=47))
    early, late = flown.navigator(), flown.navigator()
    for frame in flown.frames():
        late.add_imu(frame.imu)
        for navigator in (early, late):
            for epoch in frame.gnss:
                navigator.add_gnss(epoch)
            for height in frame.baro:
                navigator.add_baro(height)
        early.add_imu(frame.imu)
    block = flown.navigator().step(flown.measurements)
    assert apart_m(early.solution(), block) < 1e-6 and apart_m(late.solution(), block) < 1e-6


@pytest.mark.parametrize("solution", ["hybrid", "reset"])
@pytest.mark.parametrize("delay_s", [0.5, 1.0])
def test_late_epochs_take_effect_at_their_own_time(flown, solution, delay_s):
    on_time, expected_events = feed(flown.navigator(solution), flown.frames())
    late, events = feed(flown.navigator(solution), flown.frames(delay_s))
    assert apart_m(late, on_time) < 1e-6
    assert events == expected_events and "satellite_excluded" in [event.event for event in events]


@pytest.mark.parametrize("solution", ["hybrid", "reset", "gnss"])
@pytest.mark.parametrize("frame", [0, 615, 1000])
def test_a_saved_navigator_goes_on_bit_for_bit(flown, solution, frame, tmp_path):
    frames, navigator = list(flown.frames(0.5)), flown.navigator(solution)
    for earlier in frames[:frame]:
        navigator.step(earlier)
    navigator.save(tmp_path / "state.npz")
    restored = gnssins.Navigator.load(tmp_path / "state.npz")
    assert feed(restored, frames[frame:])[1] == feed(navigator, frames[frame:])[1]
    assert state_of(restored) == state_of(navigator)


def test_a_damaged_or_foreign_file_is_refused(flown):
    saved, sensors = io.BytesIO(), io.BytesIO()
    flown.navigator().save(saved)
    flown.scenario.sensors().save(sensors)
    content = saved.getvalue()
    flipped = content[:200] + bytes([content[200] ^ 255]) + content[201:]
    for bad in (content[:-30], flipped, b"text", sensors.getvalue()):
        with pytest.raises(gnssins.InputError, match=r"damaged|not a navigator"):
            gnssins.Navigator.load(io.BytesIO(bad))


def test_navigators_share_nothing(flown):
    frames, alone = list(flown.frames()), flown.navigator()
    feed(alone, frames)
    first, second = flown.navigator(), flown.navigator()
    for frame in frames:
        first.step(frame)
        second.add_imu(frame.imu)
    assert state_of(first) == state_of(alone) != state_of(second)


def sample(time_s, interval_s=0.02, angle=(0, 0, 0)):
    return ImuSamples(time_s, interval_s, angle, (0, 0, -0.2))


def epoch_with_nan(flown):
    good = flown.measurements.gnss[11]
    ranges_m = np.where(np.arange(len(good)) == 2, np.nan, good.range_m)
    return GnssEpoch(10.5, good.satellites, good.position_ecef_m, ranges_m)


@pytest.mark.parametrize(
    ("bad", "error", "words"),
    [
        (lambda _: Measurements(sample(10.0)), gnssins.TimeOrderError, "goes back"),
        (lambda _: Measurements(sample(10.5)), gnssins.TimeOrderError, "repeats"),
        (
            lambda _: Measurements(sample(10.52, angle=(np.nan, 0, 0))),
            gnssins.MeasurementError,
            "finite",
        ),
        (lambda _: Measurements(sample(np.nan)), gnssins.MeasurementError, "finite"),
        (lambda _: Measurements(sample(15.0)), gnssins.ImuGapError, "bridge_gap"),
        (lambda _: Measurements(gnss=[GnssEpoch(10.0)]), gnssins.TimeOrderError, "not later"),
        (lambda _: Measurements(gnss=[GnssEpoch(4e5)]), gnssins.ImuGapError, "time scale"),
        (lambda _: Measurements(baro=[BaroSample(10.5, np.nan)]), gnssins.MeasurementError, "nan"),
        # A good sample beside a bad epoch is not taken either.
        (
            lambda f: Measurements(sample(10.52), [epoch_with_nan(f)]),
            gnssins.MeasurementError,
            r"G\d\d",
        ),
    ],
)
def test_a_refused_measurement_changes_nothing(flown, bad, error, words):
    frames, navigator, untouched = list(flown.frames()), flown.navigator(), flown.navigator()
    feed(navigator, frames[:525])
    with pytest.raises(error, match=words):
        navigator.step(bad(flown))
    feed(navigator, frames[525:600])
    feed(untouched, frames[:600])
    assert state_of(navigator) == state_of(untouched)


def test_an_epoch_beyond_the_latency_is_refused(flown):
    navigator = flown.navigator()
    navigator.add_imu(flown.measurements.imu[:200])
    with pytest.raises(gnssins.TimeOrderError, match="latency_s"):
        navigator.add_gnss(flown.measurements.gnss[2])
    navigator.add_gnss(flown.measurements.gnss[3])
    assert navigator.solution().time_since_aiding_s == pytest.approx(1)


def test_a_bridged_gap_widens_the_sigmas_and_the_filter_recovers():
    flown = Flown(flight())
    frames, navigator = list(flown.frames()), flown.navigator()
    before = feed(navigator, frames[:2500])[0]
    navigator.bridge_gap(28.0)
    after = navigator.solution()
    last = feed(navigator, frames[2800:])[0]
    assert [event.event for event in after.events] == ["imu_gap"] and after.mode == "coasting"
    assert after.heading_sigma_deg > 10 * before.heading_sigma_deg
    error_m = np.linalg.norm(last.position_ecef_m - flown.stretch.epoch_state[0][:, -1])
    assert error_m < 4 * np.hypot(last.horizontal_sigma_m, last.down_sigma_m) < 400


def test_a_reposition_keeps_the_calibration_and_accepts_an_earlier_time(flown):
    frames, navigator = list(flown.frames()), flown.navigator()
    before = feed(navigator, frames)[0]
    navigator.reposition(flown.start)
    after = navigator.solution()
    assert [event.event for event in after.events] == ["repositioned"]
    assert (after.time_s, after.latitude_deg) == (0, pytest.approx(flown.start.latitude_deg))
    assert after.accel_bias_ug.any() and (after.accel_bias_ug == before.accel_bias_ug).all()
    assert feed(navigator, frames[:200])[0].mode == "aided"


def test_the_mode_and_the_correction_follow_the_aiding():
    flown = Flown(flight(30, phase=[{"from_s": 10, "satellites": 0}, {"from_s": 20}], raim={}))
    navigator = flown.navigator()
    solutions = [navigator.step(frame) for frame in flown.frames()]
    aided, coasting, last, back = (solutions[round(100 * t) - 1] for t in (9.5, 15, 19.99, 20))
    assert (aided.mode, aided.raim_status, aided.imu_status) == ("aided", "passed", "unavailable")
    assert (coasting.mode, coasting.raim_status) == ("coasting", "unavailable")
    assert coasting.time_since_aiding_s == pytest.approx(6) and coasting.satellites_used == 0
    step_m = back.position_ecef_m - last.position_ecef_m - 0.01 * last.velocity_ecef_m_s
    assert back.mode == "aided" and back.correction_m == pytest.approx(
        np.linalg.norm(step_m), abs=0.01
    )
    step_ned_m = pymap3d.ecef2nedv(*step_m, back.latitude_deg, back.longitude_deg)
    assert back.correction_ned_m == pytest.approx(step_ned_m, abs=0.01) and back.correction_m > 0.1
    sigmas = [
        getattr(back, f"{to}_sigma_{unit}")
        for unit in ("m", "m_s")
        for to in ("north", "east", "down")
    ]
    assert back.covariance_ned.diagonal()[:6] ** 0.5 == pytest.approx(sigmas)


def height(solution):
    return solution.height_m


@pytest.mark.parametrize("delay_frames", [0, 30])
def test_a_users_height_sensor_equals_the_baro(delay_frames):
    flown = Flown(flight(12, baro={"noise_m": 5}, phase=[{"from_s": 0, "satellites": 0}]))
    frames = [replace(frame, gnss=()) for frame in flown.frames()]
    frames += [Measurements()] * delay_frames
    navigator = flown.navigator()
    for index, frame in enumerate(frames):
        navigator.add_imu(frame.imu)
        for reading in frames[index - delay_frames].baro if index >= delay_frames else ():
            navigator.add_aiding(reading.time_s, reading.height_m, height, 5.0)
    expected = feed(flown.navigator(), frames)[0]
    assert apart_m(navigator.solution(), expected) < 1e-3
    assert navigator.solution().down_sigma_m == pytest.approx(expected.down_sigma_m, rel=1e-4)


def test_a_failing_prediction_changes_nothing(flown):
    navigator = flown.navigator()
    feed(navigator, list(flown.frames())[:130])
    before = state_of(navigator)
    with pytest.raises(gnssins.MeasurementError, match="finite"):
        navigator.add_aiding(2.1, 0.0, lambda solution: np.nan, 1.0)
    with pytest.raises(ZeroDivisionError):
        navigator.add_aiding(2.1, 0.0, lambda solution: 1 / 0, 1.0)
    assert state_of(navigator) == before


def test_a_late_correction_is_dated_when_it_is_applied(flown):
    navigator = flown.navigator()
    solutions = [navigator.step(frame) for frame in list(flown.frames(0.5))[:130]]
    assert [solutions[index].correction_time_s for index in (123, 124)] == [2.4, 2.5]


def test_a_fix_keeps_its_time_and_loses_its_bound_when_epochs_stop(flown):
    navigator = flown.navigator("gnss")
    frames = [
        frame if k < 250 else replace(frame, gnss=()) for k, frame in enumerate(flown.frames())
    ]
    fresh, stale = feed(navigator, frames[:280])[0], feed(navigator, frames[280:500])[0]
    assert (fresh.time_s, fresh.mode, fresh.alert) == (5, "aided", False)
    assert (stale.time_s, stale.mode, stale.alert) == (10, "coasting", True)
    assert stale.horizontal_sigma_m > 1000 and stale.horizontal_protection_m == np.inf


def test_empty_epochs_coast_like_none():
    flown = Flown(
        flight(90, imu__preset="consumer", phase=[{"from_s": 30, "satellites": 0, "baro": False}])
    )
    silent = replace(flown.measurements, gnss=flown.measurements.gnss[:30])
    assert (
        apart_m(flown.navigator().step(flown.measurements), flown.navigator().step(silent)) < 1e-3
    )


@pytest.mark.parametrize("method", ["rest", "motion"])
def test_a_reposition_takes_its_pose_as_given(method):
    imu, alignment = gnssins.ImuSettings(preset="ahrs"), gnssins.AlignmentSettings(method=method)
    navigator = gnssins.Navigator(imu, start=gnssins.Pose(0, 45, 7, 0), alignment=alignment)
    navigator.reposition(gnssins.Pose(5, 50, 8, 3000, north_m_s=100))
    solution = navigator.solution()
    assert (solution.mode, solution.latitude_deg) == ("coasting", pytest.approx(50))


def test_a_copy_goes_its_own_way(flown):
    frames, navigator = list(flown.frames()), flown.navigator()
    feed(navigator, frames[:120])
    twins = copy.copy(navigator), copy.deepcopy(navigator)
    for each in (navigator, *twins):
        feed(each, frames[120:200])
    assert state_of(twins[0]) == state_of(twins[1]) == state_of(navigator)


def test_the_wrong_kind_of_argument_is_named(flown):
    with pytest.raises(gnssins.MeasurementError, match="Measurements, not a Pose"):
        flown.navigator().step(flown.start)
    with pytest.raises(gnssins.InputError, match="raim"):
        gnssins.Navigator(gnssins.ImuSettings(), start=flown.start, raim=True)
