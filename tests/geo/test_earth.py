from datetime import UTC, datetime

import numpy as np
import pymap3d
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from gnssins.base.errors import MeasurementError
from gnssins.geo import earth
from gnssins.geo.pose import Pose, ecef_to_pose, pose_to_ecef, pose_values
from gnssins.geo.rotations import inverse, rotate
from gnssins.geo.time import WEEK_S, gps_seconds, gps_to_utc, utc_to_gps

latitudes, longitudes = st.floats(-90, 90), st.floats(-179.9, 179.9)


@given(latitudes, longitudes, st.floats(-1e4, 2e6))
@example(90.0, 0.0, 100.0)
def test_geodetic_conversions_match_pymap3d(latitude, longitude, height):
    expected = pymap3d.geodetic2ecef(latitude, longitude, height)
    place = (np.radians(latitude), np.radians(longitude), height)
    np.testing.assert_allclose(earth.geodetic_to_ecef(*place), expected, atol=1e-6, rtol=0)
    back = earth.geodetic_to_ecef(*earth.ecef_to_geodetic(expected))
    np.testing.assert_allclose(back, expected, atol=1e-6, rtol=0)


@given(latitudes, longitudes)
def test_local_frame_matches_pymap3d(latitude, longitude):
    frame = earth.ned_to_ecef(np.radians(latitude), np.radians(longitude))
    expected = pymap3d.enu2uvw(2, 1, -3, latitude, longitude)
    np.testing.assert_allclose(rotate(frame, (1, 2, 3)), expected, atol=1e-14)


@given(latitudes)
def test_gravity_on_the_ellipsoid_is_somigliana_along_the_normal(latitude):
    sine2 = np.sin(np.radians(latitude)) ** 2
    expected = 9.7803253359 * (1 + 0.00193185265241 * sine2) / np.sqrt(1 - 6.69437999013e-3 * sine2)
    position = pymap3d.geodetic2ecef(latitude, 40, 0)
    gravity_ned = rotate(inverse(earth.local_frame(position)), earth.gravity_ecef(position))
    np.testing.assert_allclose(gravity_ned, (0, 0, expected), atol=2e-9, rtol=0)


def test_a_pose_survives_the_trip_through_ecef():
    values = pose_values(Pose(5, -33, 151, 900, 10, -20, 3, 15, -8, 250))
    np.testing.assert_allclose(ecef_to_pose(5, pose_to_ecef(values)), values, atol=1e-8)


@pytest.mark.parametrize(
    ("pose", "named"),
    [(Pose(0, 91, 0, 0), "latitude_deg"), (Pose(0, 0, 0, 0, roll_deg=np.nan), "roll_deg")],
)
def test_a_bad_pose_is_refused_by_field(pose, named):
    with pytest.raises(MeasurementError, match=named):
        pose_values(pose)


def test_gps_time_counts_leap_seconds():
    # The second week rollover fell at 23:59:42 UTC.
    rollover_s = gps_seconds(datetime(2019, 4, 6, 23, 59, 42, tzinfo=UTC))
    assert rollover_s == 2048 * WEEK_S
    assert utc_to_gps(gps_to_utc(rollover_s)) == rollover_s
