from datetime import UTC, date, datetime

import pytest

from gnssins.base.errors import InputError
from gnssins.sim.settings import Fault, GnssSettings, Phase, Start

ONE = {"name": "G01", "azimuth_deg": 0, "elevation_deg": 30}


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        (Start, {"time": datetime(1970, 1, 1)}, "when GPS time began"),
        (GnssSettings, {"sky": [ONE], "constellations": ["gps"]}, "constellations has no effect"),
        (GnssSettings, {"sky": [ONE], "orbit_files": ["a"]}, "orbit_files has no effect"),
        (GnssSettings, {"sky": [ONE, ONE]}, r"sky\[2\].name"),
        (GnssSettings, {"sky": [ONE], "mask_deg": 31}, r"sky\[1\].elevation_deg"),
        (GnssSettings, {"sky": []}, "sky must hold"),
        (GnssSettings, {"constellations": []}, "constellations is empty"),
        (GnssSettings, {"constellations": ["gps", "gps"]}, "listed twice"),
        (GnssSettings, {"constellations": ["beidou"]}, "add orbit_files"),
        (GnssSettings, {"error_scale": {"glonass": 2}}, "error_scale.glonass has no effect"),
        (Phase, {"from_s": 0, "satellites": -1}, "must be a count"),
        (Phase, {"from_s": 0, "satellites": True}, "must be a count"),
        (Phase, {"from_s": 0, "satellites": ["G7"]}, "no satellite name"),
        (Phase, {"from_s": 0, "satellites": 0, "doppler": True}, "doppler = true has no effect"),
        (Fault, {"bias_m": 1}, "needs one of satellite"),
        (Fault, {"gyro": "x", "accel": "y"}, "not gyro and accel"),
        (Fault, {"gyro": "x"}, "needs bias_deg_h or drift_deg_h_h"),
        (Fault, {"gyro": "x", "bias_ug": 1}, "bias_ug belongs to a fault with accel"),
        (Fault, {"satellite": [], "bias_m": 1}, "satellite is empty"),
        (Fault, {"satellite": "G01", "bias_m": 1, "doppler": False}, "doppler has no effect"),
        (Fault, {"clock_jump_s": 1e-3, "from_s": 5, "to_s": 5}, "to_s must be later"),
    ],
)
def test_a_contradiction_names_the_key(model, keys, message):
    with pytest.raises(InputError, match=message):
        model(**keys)


@pytest.mark.parametrize(
    "time", [date(2020, 6, 25), datetime(2020, 6, 25), "2020-06-25T02:00:00+02:00"]
)
def test_the_forms_of_a_start_time(time):
    assert Start(time=time).time == datetime(2020, 6, 25, tzinfo=UTC)


@pytest.mark.parametrize(
    "settings",
    [Start(), GnssSettings(sky=[ONE]), Phase(from_s=0), Fault(satellite="G01", ramp_m_s=1)],
)
def test_resolved_settings_are_valid_again(settings):
    assert type(settings)(**settings.model_dump(mode="json")) == settings
