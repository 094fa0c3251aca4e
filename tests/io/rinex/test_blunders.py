"""Observation files that are well-formed and wrong: in their time scale, or the Doppler's sign."""

from dataclasses import replace

import numpy as np
import pytest

from gnssins.base.errors import InputError
from gnssins.io.rinex.observations import read_observations
from gnssins.io.rinex.orbit_files import read_navigation
from gnssins.io.rinex.recording import correct_recording, read_recording
from gnssins.sim.settings import Fault, Phase
from tests.io.rinex.samples import VELOCITY_ECEF_M_S, export

NOISY = {"range_noise_m": 3.0, "range_rate_noise_m_s": 0.1, "correlated_error_m": 3.0}
RECORDINGS = {
    "tokyo": ("drive_tokyo/rover.obs.gz", "drive_tokyo/base.nav"),
    "walk": ("walk_boulder/walk.obs.gz", "walk_boulder/walk.nav"),
    "station": ("static_esbc/*_MO.crx.gz", "static_esbc/*_MN.rnx.gz"),
    "rinex 2": ("rinex/07590920.05o", "rinex/07590920.05n"),
    "three epochs": ("rinex/14601736.18o", "rinex/14601736.18n"),
    "rinex 4": ("rinex/KMS300DNK_*_MO.crx", "rinex/KMS300DNK_*_MN.rnx.gz"),
}


def read(observations, navigation):
    return read_observations(observations), read_navigation([navigation], 0)


def simulated(folder, **keys):
    flight = export(folder, seconds=8, gnss=NOISY, **keys)
    return read(flight.observations, flight.navigation)


def negated(file, letters):
    rows = file.measurements.copy()
    rows["doppler_hz"][np.isin(rows["satellite"] // 100, [*map("GRECJ".index, letters)])] *= -1
    return replace(file, measurements=rows)


def without_doppler(recording):
    epochs = [zip(epoch.satellites, epoch.rate_m_s, strict=True) for epoch in recording.epochs]
    pairs = [pair for epoch in epochs for pair in epoch]
    return {name[0] for name, _ in pairs} - {name[0] for name, rate in pairs if np.isfinite(rate)}


@pytest.fixture(scope="module")
def real(data_dir):
    files = {}

    def of(name):
        if name not in files:
            file, navigation = read(*(next(data_dir.glob(part)) for part in RECORDINGS[name]))
            if name == "station":  # a tenth of the day keeps it quick
                file = replace(
                    file, measurements=file.measurements[file.measurements["epoch"] < 288]
                )
            files[name] = file, navigation
        return files[name]

    return of


@pytest.mark.parametrize("speed", [0, 1, 8])
@pytest.mark.parametrize("letters", ["", "G", "R", "GE", "GRE"])
def test_reversed_dopplers_are_left_out_at_any_speed(tmp_path, speed, letters):
    jump = Fault(clock_jump_s=1e-3, from_s=3)
    file, navigation = simulated(
        tmp_path, velocity_ecef_m_s=speed * VELOCITY_ECEF_M_S, faults=[jump]
    )
    recording = correct_recording(negated(file, letters), navigation)
    assert without_doppler(recording) == set(letters)
    assert sum("Doppler's sign" in warning for warning in recording.warnings) == bool(letters)


@pytest.mark.parametrize(
    ("name", "letters"),
    [("tokyo", "J"), ("tokyo", "GJ"), ("walk", "G"), ("station", "C"), ("station", "GREC")],
)
def test_reversed_dopplers_are_found_in_recordings(real, name, letters):
    file, navigation = real(name)
    assert without_doppler(correct_recording(negated(file, letters), navigation)) == set(letters)


def test_a_drift_that_only_the_dopplers_have_is_no_reversal(tmp_path):
    file, navigation = simulated(tmp_path)
    file.measurements["doppler_hz"] += 20000
    assert not correct_recording(file, navigation).warnings


@pytest.mark.parametrize(
    ("shift_s", "message"),
    [
        (-18, "18 s early.*UTC.*write GLO"),
        (-14, "14 s early.*BeiDou time.*write BDT"),
        (19, "19 s late.*TAI.*by -19 s"),
        (1, "1 s late"),
        (-2.5, "2.5 s early"),
        (-600, "600 s early"),
    ],
)
@pytest.mark.parametrize("name", ["tokyo", "station", "simulated"])
def test_epochs_on_another_time_scale_are_refused(real, tmp_path, name, shift_s, message):
    file, navigation = simulated(tmp_path) if name == "simulated" else real(name)
    with pytest.raises(InputError, match=message):
        correct_recording(replace(file, clock_time_s=file.clock_time_s + shift_s), navigation)


def test_the_advice_for_epochs_in_utc_mends_them(cases_dir, tmp_path):
    folder = cases_dir / "replay" / "epochs-in-utc"
    navigation = [folder / "gnss.nav"]
    with pytest.raises(InputError, match=r"utc\.obs: its epochs are 18 s early"):
        read_recording(folder / "utc.obs", navigation)
    text = (folder / "utc.obs").read_text()
    (tmp_path / "mended.obs").write_text(text.replace("GPS         TIME OF", "GLO         TIME OF"))
    mended, good = (
        [epoch.time_s for epoch in read_recording(path, navigation).epochs]
        for path in (tmp_path / "mended.obs", folder / "good.obs")
    )
    assert mended == pytest.approx(good, abs=1e-6, rel=0)


@pytest.mark.parametrize("count", [5, 6, 7])
def test_a_failed_satellite_is_no_time_offset(tmp_path, count):
    file, navigation = simulated(
        tmp_path, systems=("gps",), phases=[Phase(from_s=0, satellites=count)]
    )
    for satellite in np.unique(file.measurements["satellite"]):
        for bias_m in (300, -3000):
            rows = file.measurements.copy()
            rows["range_m"][rows["satellite"] == satellite] += bias_m
            try:
                correct_recording(replace(file, measurements=rows), navigation)
            except InputError as error:
                assert "no epoch gives a position" in str(error)


@pytest.mark.parametrize("name", RECORDINGS)
def test_good_recordings_pass(real, name):
    assert not any("Doppler" in warning for warning in correct_recording(*real(name)).warnings)


def test_every_stretch_of_a_street_passes(real):
    file, navigation = real("tokyo")
    for first in range(600, 2450, 25):
        rows = file.measurements[np.abs(file.measurements["epoch"] - first) <= 12]
        recording = correct_recording(replace(file, measurements=rows), navigation)
        assert not any("Doppler" in warning for warning in recording.warnings)
