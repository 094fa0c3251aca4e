import pickle
from datetime import datetime

import numpy as np
import pymap3d
import pytest

from gnssins.base.errors import InputError
from gnssins.geo.time import gps_seconds
from gnssins.gnss.orbits.nominal import nominal_orbits

EPOCH_S = gps_seconds(datetime(1993, 7, 1))
TODAY_S = gps_seconds(datetime(2025, 3, 1))


def test_moscow_sees_six_to_nine_gps_satellites():
    orbits = nominal_orbits(["gps"])
    times_s = EPOCH_S + np.arange(0, 86400, 300.0)
    states = orbits.states(np.tile(orbits.satellites, len(times_s)), np.repeat(times_s, 24))
    elevation_deg = pymap3d.ecef2aer(*states["position_ecef_m"].T, 55.75, 37.62, 150)[1]
    seen = (elevation_deg.reshape(-1, 24) > 7.5).sum(axis=1)
    assert (seen.min(), np.median(seen), seen.max()) == (6, 8, 9)


def test_the_first_gps_slot_is_where_the_standard_puts_it():
    latitude, inclination = np.radians([268.126, 55])
    x, y, z = nominal_orbits(["gps"]).states([1], [EPOCH_S])["position_ecef_m"][0]
    from_node = np.arctan2(np.sin(latitude) * np.cos(inclination), np.cos(latitude))
    assert z == pytest.approx(26_559.7e3 * np.sin(latitude) * np.sin(inclination), abs=1e-3)
    assert np.arctan2(y, x) == pytest.approx(np.radians(272.847 - 279.06) + from_node, abs=1e-9)


@pytest.mark.parametrize(
    ("system", "radius_m", "inclination_deg"),
    [("gps", 26_559.7e3, 55), ("glonass", 25_478.137e3, 64.8), ("galileo", 29_599.8e3, 56)],
)
def test_orbits_keep_their_shape_and_velocity_is_the_derivative(system, radius_m, inclination_deg):
    orbits = pickle.loads(pickle.dumps(nominal_orbits([system])))
    before, now, after = (
        orbits.states(orbits.satellites, np.full(24, TODAY_S + step_s)) for step_s in (-2, 0, 2)
    )
    position, velocity = now["position_ecef_m"], now["velocity_ecef_m_s"]
    assert now["valid"].all()
    assert not now["clock_s"].any()
    assert np.linalg.norm(position, axis=1) == pytest.approx(radius_m, abs=1e-3)
    slope = (after["position_ecef_m"] - before["position_ecef_m"]) / 4
    assert velocity == pytest.approx(slope, abs=1e-3)
    pole = np.cross(position, velocity + np.cross([0, 0, 7.292115e-5], position))
    tilt_deg = np.degrees(np.arccos(pole[:, 2] / np.linalg.norm(pole, axis=1)))
    assert tilt_deg == pytest.approx(inclination_deg, abs=1e-5)


def test_unknown_satellites_and_times_are_invalid():
    states = nominal_orbits(["gps"]).states([25, 101, -1, 9999, 1], [0, 0, 0, 0, np.nan])
    assert not states["valid"].any()


def test_a_system_without_a_design_is_refused():
    with pytest.raises(InputError, match="no nominal beidou"):
        nominal_orbits(["beidou"])
