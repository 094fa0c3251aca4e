"""Users' own sources: in a navigator, saved, failing, and in studies."""

import copy
import io
import math
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gnssins
from gnssins import ErrorState, Reading, Row
from tests.studies import Flown, apart_m, assert_consistent, flight, state_of

EXAMPLE = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "odometer.py"))
Odometer, ODOMETER, DRIVE = EXAMPLE["Odometer"], EXAMPLE["ODOMETER"], EXAMPLE["DRIVE"]
IMU, PARKED = gnssins.ImuSettings(preset="ahrs"), gnssins.Pose(0, 45, 7, 200)


class Altimeter(gnssins.AidingSource):
    """The baro, from public names alone."""

    name = "altimeter"
    states = (ErrorState(name="error", sigma=20, time_constant_s=50),)

    def rows(self, reading, at):
        return at.rows(reading.values, lambda at: at.pose.height_m + at["error"], 5)


def source_of(rows, **attributes):
    return type("Own", (gnssins.AidingSource,), {"name": "own", "rows": rows} | attributes)()


@pytest.fixture(scope="module")
def drive():
    """Frames of a drive at 20 m/s, with an odometer that reads 3 % high."""
    flown = Flown(flight(30, imu__rate_hz=20, start__speed_m_s=20))
    frames = list(flown.frames())
    readings = [Reading(k / 2 + 0.125, "odometer", 20.6) for k in range(59)]

    def navigator():
        gnss = gnssins.GnssSettings(range_noise_m=10, correlated_error_m=30)
        return gnssins.Navigator(
            IMU, gnss, gnssins.BaroSettings(), start=flown.start, sources=[Odometer()]
        )

    def delayed(delay_s):
        due = [round(20 * (reading.time_s + delay_s) - 0.75) for reading in readings]
        late = [
            [r for r, at in zip(readings, due, strict=True) if min(max(at, 0), 599) == k]
            for k in range(600)
        ]
        return [replace(frame, readings=own) for frame, own in zip(frames, late, strict=True)]

    return navigator, delayed


def last_of(navigator, frames):
    return [navigator.step(frame) for frame in frames][-1]


@pytest.mark.parametrize("delay_s", [-0.4, 0.8])
def test_an_early_or_late_reading_takes_effect_at_its_own_time(drive, delay_s):
    navigator, delayed = drive
    on_time, other = last_of(navigator(), delayed(0)), last_of(navigator(), delayed(delay_s))
    scale, sigma = on_time.source_states["odometer.scale"]
    assert abs(scale - 0.03) < 3 * sigma < 0.006
    assert apart_m(on_time, other) < 1e-6
    assert other.source_states["odometer.scale"] == pytest.approx((scale, sigma))


@pytest.mark.parametrize("delay_s", [-0.4, 0.8])
def test_it_is_saved_and_copied_with_its_readings(drive, delay_s):
    navigator, frames, file = drive[0](), drive[1](delay_s), io.BytesIO()
    last_of(navigator, frames[:305])
    navigator.save(file)
    twins = gnssins.Navigator.load(file, [Odometer()]), copy.deepcopy(navigator)
    for each in (navigator, *twins):
        last_of(each, frames[305:])
    assert state_of(navigator) == state_of(twins[0]) == state_of(twins[1])

    with pytest.raises(gnssins.InputError, match="saved with the source odometer"):
        gnssins.Navigator.load(file)
    with pytest.raises(gnssins.InputError, match="other states"):
        gnssins.Navigator.load(file, [source_of(None, name="odometer")])
    more = gnssins.Navigator.load(file, [Altimeter(), Odometer()]).solution()
    assert more.source_states["altimeter.error"] == (0, 20)


def test_a_source_from_public_names_equals_the_baro():
    baro = {"noise_m": 5, "correlated_error_m": 20, "correlated_error_time_s": 50}
    flown = Flown(flight(20, baro=baro, phase=[{"from_s": 0, "satellites": 0}]))
    measured = flown.measurements
    readings = [Reading(one.time_s, "altimeter", one.height_m) for one in measured.baro]
    alignment = gnssins.AlignmentSettings(position_m=30)
    built_in = gnssins.Navigator(
        IMU, baro=gnssins.BaroSettings(**baro), start=flown.start, alignment=alignment
    ).step(measured)
    own = gnssins.Navigator(
        IMU, start=flown.start, alignment=alignment, sources=[Altimeter()]
    ).step(replace(measured, baro=(), readings=readings))
    assert apart_m(own, built_in) < 1e-4 and (own.mode, built_in.mode) == ("aided", "coasting")
    np.testing.assert_allclose(own.covariance_ned, built_in.covariance_ned, rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize(
    ("process", "variance"),
    [
        ({}, 0.5),
        ({"walk_per_rt_s": 0.1}, 0.5 + 0.01 * 10),
        ({"time_constant_s": 20}, 1 - 0.5 / math.e),
    ],
)
def test_each_kind_of_state_follows_its_closed_form(process, variance):
    def rows(self, reading, at):
        return [Row(reading.values[0] - at["x"], 1.0, by_state={"x": 1.0})]

    source = source_of(rows, states=[ErrorState(name="x", sigma=1, **process)])
    navigator = gnssins.Navigator(IMU, start=PARKED, sources=[source])
    navigator.add_reading(Reading(0, "own", 4))
    rest = np.tile([0, 0, -9.8], (100, 1))
    navigator.add_imu(gnssins.ImuSamples.from_rates(np.arange(1, 101) / 10, 0.1, 0 * rest, rest))
    decay = math.exp(-10 / process.get("time_constant_s", math.inf))
    assert navigator.solution().source_states["own.x"] == pytest.approx((2 * decay, variance**0.5))


def test_an_outlier_is_down_weighted_when_asked():
    def moved_m(downweight):
        options = gnssins.FilterSettings(downweight_outliers=downweight)
        navigator = gnssins.Navigator(IMU, start=PARKED, filter=options, sources=[Altimeter()])
        navigator.add_reading(Reading(0, "altimeter", 1200))
        return navigator.solution().height_m - 200

    assert moved_m(False) == pytest.approx(1000 * 100 / 525, 1e-4) and 0 < moved_m(True) < 1


@pytest.mark.parametrize("lead_s", [-0.5, 0.0, 0.05])
@pytest.mark.parametrize(
    ("rows", "error", "words"),
    [
        (lambda *_: 1 / 0, ZeroDivisionError, "division"),
        (lambda *_: 3.0, gnssins.MeasurementError, "list of up to 16"),
        (lambda *_: [Row(math.nan, 1)], gnssins.MeasurementError, "finite"),
        (lambda *_: [Row(0, 0)], gnssins.MeasurementError, "sigma must be positive"),
        (lambda *_: [Row(0, 1, (1, 0))], gnssins.MeasurementError, "three numbers"),
        (lambda *_: [Row(0, 1, by_state={"y": 1})], gnssins.MeasurementError, "names 'y'"),
        (lambda _, __, at: at["y"], gnssins.InputError, "no state 'y'"),
    ],
)
def test_a_failing_source_loses_only_its_reading(rows, error, words, lead_s):
    sensors = gnssins.SensorSuite(IMU, gnssins.GnssSettings())
    frames = [sensors.sense(replace(PARKED, time_s=k / 10)) for k in range(30)]
    failing, calm = (
        gnssins.Navigator(IMU, start=PARKED, sources=[source_of(rows)]) for _ in range(2)
    )
    last_of(failing, frames[:20])
    with pytest.raises(error, match=words) as raised:
        failing.add_reading(Reading(1.9 + lead_s, "own", 0))
        failing.step(frames[20])
    assert "is dropped" in raised.value.__notes__[0]
    last_of(failing, frames[20:])
    last_of(calm, frames)
    assert state_of(failing) == state_of(calm)


@pytest.mark.parametrize(
    ("reading", "words"),
    [
        (Reading(0, "odometre", 1), "choose from odometer"),
        (Reading(0, "baro", 1), "choose from odometer"),
        (Reading(0, "odometer", math.inf), "finite"),
        (Reading(0, "odometer", "fast"), "finite"),
        (Reading(0, "odometer", [[1]]), "flat list"),
        (Reading(-5, "odometer", 1), "too late"),
        ((0, "odometer", 1), "gnssins.Reading"),
    ],
)
def test_a_bad_reading_is_refused(reading, words):
    with pytest.raises(gnssins.MeasurementError, match=words):
        gnssins.Navigator(IMU, start=PARKED, sources=[Odometer()]).add_reading(reading)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"sources": [Odometer]}, "AidingSource objects"),
        ({"sources": [Odometer(), Odometer()]}, "taken"),
        ({"sources": [source_of(None, name="clock")]}, "taken"),
        ({"sources": [source_of(None, name="a.b")]}, "letters"),
        ({"sources": [source_of(None, states=Odometer.states[0])]}, "list of gnssins.ErrorState"),
        ({"sources": [Odometer()], "solution": "reset"}, "use hybrid"),
    ],
)
def test_a_bad_source_is_refused(arguments, words):
    with pytest.raises(gnssins.InputError, match=words):
        gnssins.Navigator(IMU, start=PARKED, **arguments)


def test_a_study_is_consistent_and_its_covariance_analysis_agrees(tmp_path):
    changes = DRIVE | {"imu.rate_hz": 10, "solutions": ["hybrid", "reset"]}
    runs = 60
    drawn = gnssins.run("outage-ahrs", runs=runs, set=changes, sources=[ODOMETER], out=tmp_path)
    assert_consistent(drawn)
    covariance = changes | {"method": "covariance"}
    analysed = gnssins.run("outage-ahrs", set=covariance, sources=[ODOMETER], out=tmp_path / "c")
    ratios = drawn.overview["horizontal_rms_m"] / analysed.overview["horizontal_rms_m"]
    assert (abs(ratios - 1) < 3.3 / math.sqrt(2 * runs)).all()
    assert "odometer" in set(analysed.budget["source"])
    assert not gnssins.read_results(tmp_path).track.isna().any(axis=None)


def test_a_mistuned_source_shows_in_both_methods():
    wandering = [ErrorState(name="scale", sigma=0.03, time_constant_s=20)]
    sources, runs = [replace(ODOMETER, states=wandering)], 30
    changes = DRIVE | {"imu.rate_hz": 10, "imu.preset": "tactical", "filter.adapt": False}
    drawn = gnssins.run("outage-ahrs", runs=runs, set=changes, sources=sources).overview.iloc[0]
    analysed = gnssins.run("outage-ahrs", set=changes | {"method": "covariance"}, sources=sources)
    rms_m = analysed.overview["horizontal_rms_m"][0]
    assert abs(drawn["horizontal_rms_m"] / rms_m - 1) < 3.3 / math.sqrt(2 * runs)
    assert rms_m > 1.5 * drawn["horizontal_sigma_m"]


def test_a_source_leaves_the_other_draws_alone_and_reaches_the_workers():
    scenario = flight(20, runs=3, solutions=["hybrid", "reset"], sweep={"seed": [1, 2]})
    plain = gnssins.run(scenario).runs
    here, there = (gnssins.run(scenario, sources=[ODOMETER], jobs=jobs).runs for jobs in (1, 2))
    same = here["final_horizontal_m"] == plain["final_horizontal_m"]
    assert here.equals(there) and (same == (here["solution"] == "reset")).all()


@pytest.mark.parametrize(
    ("scenario", "arguments", "words"),
    [
        ("raim-six-satellites", {}, "only a navigation scenario"),
        ("outage-ahrs", {"set": {"solutions": ["reset"]}}, "without hybrid"),
        ("outage-ahrs", {"export": True}, "no place"),
        ("outage-ahrs", {"resume": True}, "resume"),
        ("outage-ahrs", {"sources": [Odometer()]}, "SimulatedSource"),
    ],
)
def test_a_study_that_would_ignore_a_source_refuses_it(scenario, arguments, words, tmp_path):
    with pytest.raises(gnssins.InputError, match=words):
        gnssins.run(scenario, out=tmp_path, **{"sources": [ODOMETER]} | arguments)


@pytest.mark.parametrize("given", [None, [], "bare", "array"])
def test_rows_may_be_none_a_bare_row_or_hold_an_array_of_one(given):
    def rows(self, reading, at):
        (row,) = at.rows(reading.values, lambda at: at.pose.height_m, 1)
        arrayed = replace(row, residual=np.array([row.residual]))
        return row if given == "bare" else [arrayed] if given == "array" else given

    navigator = gnssins.Navigator(IMU, start=PARKED, sources=[source_of(rows)])
    solution = navigator.step(gnssins.Measurements(readings=[Reading(0, "own", 201)]))
    assert (solution.height_m > 200.5) == bool(given)


def test_a_random_walk_grows_while_the_navigator_aligns():
    walker = source_of(None, states=(ErrorState(name="walk", sigma=1, walk_per_rt_s=1),))
    changes = {"start.speed_m_s": 0, "alignment": {"method": "rest", "duration_s": 30}}
    flown = Flown(flight(leg=[{"duration_s": 48}], imu__preset="navigation", **changes))
    start = replace(flown.start, north_m_s=0, east_m_s=0, down_m_s=0)
    last = last_of(flown.scenario.navigator(start, sources=[walker]), flown.frames())
    assert last.source_states["own.walk"][1] == pytest.approx(7)
