from datetime import UTC, date, datetime, time, timedelta, timezone

import numpy as np
import pymap3d
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import VALCKSUM, NMEAReader

import gnssins

NOON = datetime(2025, 3, 9, 12)
IMU = gnssins.ImuSettings(preset="ahrs")
PARKED = gnssins.Pose(0, 48, 11, 500)


def parsed(solution, start_time=NOON, **options):
    sentences = gnssins.nmea_sentences(solution, start_time, **options)
    assert all(len(sentence) <= 82 and sentence.endswith("\r\n") for sentence in sentences)
    messages = [NMEAReader.parse(sentence, validate=VALCKSUM) for sentence in sentences]
    assert [message.msgID for message in messages] == ["GGA", "RMC", "VTG", "GST"]
    return messages


def solution_at(pose, **options):
    return gnssins.Navigator(IMU, start=pose, **options).solution()


@given(st.floats(-89.9, 89.9), st.floats(-179.9, 179.9), st.floats(-400, 9e4), st.floats(0, 359.9))
def test_pynmeagps_reads_the_pose_back(latitude_deg, longitude_deg, height_m, course_deg):
    velocity_m_s = 250 * np.cos(np.radians(course_deg)), 250 * np.sin(np.radians(course_deg))
    pose = gnssins.Pose(61.25, latitude_deg, longitude_deg, height_m, *velocity_m_s)
    gga, rmc, vtg, gst = parsed(solution_at(pose), geoid_height_m=47.5)
    for message in (gga, rmc):
        assert (message.lat, message.lon) == pytest.approx((latitude_deg, longitude_deg), abs=1e-7)
    assert (gga.alt, gga.sep) == pytest.approx((height_m - 47.5, 47.5), abs=0.0051)
    assert gga.time == rmc.time == gst.time == time(12, 1, 1, 250000)
    assert (rmc.spd, vtg.sogn, vtg.sogk) == (485.96, 485.96, 900)
    assert rmc.cog == vtg.cogt == pytest.approx(course_deg, abs=0.0051)


def test_rounding_carries_into_degrees_and_into_the_date():
    start_time = datetime(2026, 1, 1, 0, 59, 59, tzinfo=timezone(timedelta(hours=1)))
    solution = solution_at(gnssins.Pose(0.999, 47.99999999, -8.99999999, 0))
    assert ",4800.00000,N,00900.00000,W," in gnssins.nmea_sentences(solution, start_time)[0]
    rmc = parsed(solution, start_time)[1]
    assert (rmc.date, rmc.time, rmc.cog) == (date(2026, 1, 1), time(0), "")


def test_the_indicators_follow_the_mode():
    def indicators(solution):
        gga, rmc, vtg, _ = parsed(solution, NOON.replace(tzinfo=UTC))
        return gga.quality, rmc.status, rmc.posMode, vtg.posMode, gga.numSV > 3, gga.lat != ""

    aligning = solution_at(PARKED, alignment=gnssins.AlignmentSettings(method="rest"))
    assert indicators(aligning) == (0, "V", "N", "N", False, False)
    assert indicators(gnssins.Navigator(solution="gnss").solution())[:3] == (0, "V", "N")

    sensors = gnssins.SensorSuite(IMU, gnssins.GnssSettings())
    navigator = gnssins.Navigator(IMU, start=PARKED)
    seen = []
    for second in range(12):
        if second == 3:
            sensors.jam_gnss()
        seen.append(indicators(navigator.step(sensors.sense(gnssins.Pose(second, 48, 11, 500)))))
    assert seen[2] == (1, "A", "A", "A", True, True)
    assert seen[-1] == (6, "A", "E", "E", False, True)


def test_the_error_ellipse_lies_across_a_measured_range():
    alignment = gnssins.AlignmentSettings(position_m=40)
    navigator = gnssins.Navigator(IMU, start=PARKED, alignment=alignment)
    beacon_m = np.array(pymap3d.aer2ecef(30, 0, 1e5, 48, 11, 500))
    navigator.add_aiding(0, 1e5, lambda at: np.linalg.norm(at.position_ecef_m - beacon_m), 30)
    gst = parsed(navigator.solution())[3]
    # 1 / 24**2 = 1 / 40**2 + 1 / 30**2
    assert (gst.stdMajor, gst.stdMinor, gst.orient, gst.stdAlt) == (40, 24, 120, 40)
    assert gst.stdLat == pytest.approx(np.hypot(24 * np.cos(np.pi / 6), 20), abs=0.0051)


def standard(solution, **options):
    sentences = gnssins.nmea_sentences(solution, NOON, standard=True, **options)
    assert all(len(sentence) <= 82 and sentence.endswith("\r\n") for sentence in sentences)
    messages = {}
    for sentence in sentences:
        message = NMEAReader.parse(sentence, validate=VALCKSUM)
        messages.setdefault(message.msgID, []).append(message)
    return messages


def listed(gsa):
    return [number for slot in range(1, 13) if (number := getattr(gsa, f"svid_{slot:02}"))]


def sky_of(places):
    return [
        gnssins.SkySatellite(name=f"G{number:02}", azimuth_deg=azimuth, elevation_deg=elevation)
        for number, (azimuth, elevation) in enumerate(places, 1)
    ]


def aided(**gnss):
    pose, gnss = gnssins.Pose(0, 48, 11, 500, heading_deg=-70), gnssins.GnssSettings(**gnss)
    measurements = gnssins.SensorSuite(IMU, gnss).sense(pose)
    return gnssins.Navigator(IMU, gnss, start=pose).step(measurements), measurements.gnss[0]


def test_the_standard_calls_a_coasting_solution_invalid():
    sensors = gnssins.SensorSuite(IMU, gnssins.GnssSettings())
    protection = gnssins.ProtectionSettings(alert_limit_m=556)
    navigator = gnssins.Navigator(IMU, start=PARKED, protection=protection)
    measurements = sensors.sense(PARKED)
    first = standard(navigator.step(measurements), epoch=measurements.gnss[0])
    sensors.jam_gnss()
    for second in range(1, 6):
        solution = navigator.step(sensors.sense(gnssins.Pose(second, 48, 11, 500)))
    last = standard(solution, epoch=measurements.gnss[0])
    seen = [(rmc.status, rmc.posMode, rmc.navStatus) for rmc in first["RMC"] + last["RMC"]]
    assert seen == [("A", "A", "S"), ("V", "E", "S")]
    assert (last["GGA"][0].quality, last["GGA"][0].HDOP, listed(last["GSA"][0])) == (6, "", [])


def test_the_dilutions_are_those_of_the_textbook_sky():
    """One satellite overhead, and three 120 degrees apart at 30 degrees."""
    places = [(0, 90), (0, 30), (120, 30), (240, 30)]
    solution, epoch = aided(sky=sky_of(places))
    messages = standard(solution, epoch=epoch)
    (gsa,), hdop, vdop = messages["GSA"], 2 / 3**0.5 / np.cos(np.pi / 6), 2 / 3**0.5 / 0.5
    given = gsa.HDOP, gsa.VDOP, gsa.PDOP
    assert given == pytest.approx((hdop, vdop, np.hypot(hdop, vdop)), abs=0.051)
    assert (messages["GGA"][0].HDOP, gsa.talker, listed(gsa)) == (gsa.HDOP, "GP", [1, 2, 3, 4])
    assert standard(solution, epoch=epoch, excluded=["G01"])["GSA"][0].HDOP == ""


def test_several_systems_talk_as_gn_and_list_their_own_satellites():
    solution, epoch = aided(constellations=["gps", "glonass", "galileo"])
    gone = epoch.satellites[0]
    messages = standard(solution, epoch=epoch, excluded=[gone, "galileo", "baro"])
    assert {message.talker for kind in messages.values() for message in kind} == {"GN"}
    assert {int(gsa.systemId): listed(gsa) for gsa in messages["GSA"]} == {
        system: sorted(int(n[1:]) + first for n in epoch.satellites if n[0] == letter and n != gone)
        for system, letter, first in ((1, "G", 0), (2, "R", 64))
    } | {3: []}
    solution, epoch = aided(constellations=["galileo"])
    assert standard(solution, epoch=epoch)["RMC"][0].talker == "GA"


def test_a_thirteenth_satellite_gets_a_second_gsa():
    solution, epoch = aided(sky=sky_of((27 * k, 10 + 6 * k) for k in range(13)))
    assert list(map(listed, standard(solution, epoch=epoch)["GSA"])) == [[*range(1, 13)], [13]]


def test_the_heading_is_given_only_if_it_is_known():
    assert standard(aided()[0])["HDT"][0].headingT == pytest.approx(290, abs=0.02)
    lost = solution_at(PARKED, alignment=gnssins.AlignmentSettings(heading_deg=30))
    assert standard(lost)["HDT"][0].headingT == ""
    assert standard(gnssins.Navigator(solution="gnss").solution())["GSA"][0].navMode == 1


def test_options_without_effect_are_refused():
    solution, epoch = aided()
    with pytest.raises(gnssins.InputError, match="without standard=True"):
        gnssins.nmea_sentences(solution, NOON, epoch=epoch)
    with pytest.raises(gnssins.InputError, match=r"must be a gnssins\.GnssEpoch"):
        gnssins.nmea_sentences(solution, NOON, standard=True, epoch=[epoch])
