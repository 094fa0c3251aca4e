"""Files as receivers and converters write them, bad epochs, and formats that are not read."""

import io
import random
import re
import zipfile
from pathlib import Path

import hatanaka
import numpy as np
import pytest
from numpy.lib.recfunctions import structured_to_unstructured

from gnssins.base.errors import InputError
from gnssins.io.decompress import read_bytes
from gnssins.io.rinex.observations import read_observations
from gnssins.io.rinex.orbit_files import read_navigation
from gnssins.io.rinex.recording import read_recording
from gnssins.io.rinex.summary import describe_file
from tests.io.rinex.samples import (
    export,
    header_line,
    navigation_2,
    navigation_4,
    observations_2,
    sem,
    split,
    yuma,
)
from tests.io.rinex.test_mutations import garble, lose_a_byte, lose_a_line, repeat_a_line
from tests.io.rinex.test_readers import assert_same, epoch, small_file


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    return export(tmp_path_factory.mktemp("flight"), seconds=6)


@pytest.fixture
def written(tmp_path):
    def write(content, name="edited") -> Path:
        (tmp_path / name).write_bytes(
            content.encode("latin-1") if isinstance(content, str) else content
        )
        return tmp_path / name

    return write


def ephemerides(path, **more):
    return read_navigation([path], 0.0, **more).orbits.ephemerides


@pytest.mark.parametrize("exponent", [r"E\g<1>00\2", r"D\1\2", r"q\1\2", r"\g<1>0\2"])
def test_fortran_s_exponents_in_an_almanac(written, exponent):
    respelt = re.sub(r"E([-+])(\d\d)", exponent, sem())
    assert np.array_equal(ephemerides(written(respelt, "a")), ephemerides(written(sem())))


@pytest.mark.parametrize(("old", "new"), [(r"E\+", "D "), (r"E([-+])(\d\d)", r"\g<1>0\2")])
def test_fortran_s_exponents_in_navigation_records(flight, written, old, new):
    respelt = re.sub(old, new, flight.navigation.read_text())
    assert np.array_equal(ephemerides(written(respelt)), ephemerides(flight.navigation))


def test_galileo_s_three_coefficients_are_not_klobuchar_s(flight, written):
    header, body = split(navigation_2(flight.navigation.read_text(), "E"))
    header[0] = header[0][:20] + "E" + header[0][21:]
    header[1:3] = [header_line("    4.9250D+01  2.0703D-01  4.0283D-03", "ION ALPHA")]
    found = read_navigation([written("".join(header + body))], 0.0)
    assert (found.klobuchar, found.warnings) == (None, ())
    assert set(found.orbits.satellites // 100) == {2}


def test_rinex_2_12_prefers_its_civil_codes(written):
    text = header_line(f"{2.12:9}{'':11}O{'':19}M", "RINEX VERSION / TYPE")
    text += header_line("     5    P1    D1    CA    DA    CC", "# / TYPES OF OBSERV")
    text += header_line("", "END OF HEADER") + " 25 03 05 12 00  0.0000000  0  2G01J02\n"
    rows = read_observations(written(text + 2 * ("{:14.3f}  " * 5 + "\n").format(1, 2, 3, 4, 5)))
    assert rows.measurements["range_m"][:, :2].tolist() == [[3, 5], [3, 5]]
    assert rows.measurements["doppler_hz"][:, 0].tolist() == [4, 4]


def record(flight, name, hour, health, sent_after_s=18):
    """The first GPS record, as another satellite's."""
    header, body = split(flight.navigation.read_text())
    lines, toe_s = body[:8], 3 * 86400 + hour * 3600
    lines[0] = f"{name} 2025 03 05 {hour:02} 00 00{lines[0][23:]}"
    lines[3] = f"    {toe_s:19.12E}{lines[3][23:]}"
    lines[6] = f"{lines[6][:23]}{health:19.12E}{0:19.12E}{0:19.12E}\n"
    lines[7] = f"    {toe_s + sent_after_s:19.12E}\n"
    return "".join(header + lines)


@pytest.mark.parametrize("health", [0, 1, 16, 17, 32, 33, 48, 63])
def test_qzss_sends_one_of_two_l1_signals(flight, written, health):
    almanac = yuma(1).replace("   01\n", "  196\n").replace("  000\n", f"  {health:03}\n")
    for text in (record(flight, "J04", 1, health), almanac):
        assert ephemerides(written(text))["healthy"].tolist() == [health in (0, 1, 16)]


def test_beidou_s_health_is_that_of_the_message_on_the_air(flight, written):
    hours = [(1, 0, 18), (2, 1, 18), (3, 0, 600), (4, 0, 18)]
    files = [written(record(flight, "C20", *own), f"{own[0]}.nav") for own in hours]
    orbits = read_navigation([files[0].with_name("*.nav")], 0.0).orbits
    minutes = np.array([50, 110, 121, 179, 189, 191, 230])
    gps_s = orbits.ephemerides["reference_gps_s"][0] + 60 * (minutes - 60)
    valid = orbits.states(np.full(len(minutes), 320), gps_s)["valid"]
    assert valid.tolist() == [True, True, False, False, False, True, True]


def test_a_system_without_records_is_named(flight, written):
    gps = written(navigation_2(flight.navigation.read_text(), "G"))
    (warning,) = read_recording(flight.observations, [gps]).warnings
    assert "navigation files have no glonass or galileo records" in warning
    with pytest.raises(InputError, match="have no galileo records"):
        read_recording(flight.observations, [gps], ["galileo"])


@pytest.mark.parametrize("save", [str, observations_2])
def test_a_stray_sign_in_compact_rinex_is_refused(flight, written, save):
    packed = hatanaka.rnx2crx(save(flight.observations.read_text()))
    digits = [found.start() for found in re.finditer(r"(?<=\d{3})\d(?=\d)", packed)]
    draw = random.Random(1)
    for at in draw.sample([at for at in digits if at > packed.index("END OF HEADER")], 20):
        with pytest.raises(InputError, match=r"line \d+"):
            read_observations(written(packed[:at] + draw.choice("x\x1b-&O") + packed[at + 1 :]))


def test_compact_rinex_3_1_is_unpacked_unless_it_holds_news(flight, written):
    packed = "3.1" + hatanaka.rnx2crx(flight.observations.read_text())[3:]
    assert_same(read_observations(written(packed)), read_observations(flight.observations))
    with pytest.raises(InputError, match=r"Compact RINEX 3\.1.*CRX2RNX"):
        read_observations(written(packed.replace("\n\n", "\n3&0 12345\n", 1)))


def test_other_formats_are_named_with_a_converter(written):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as opened:
        opened.writestr("a.obs", "text")
    for content, message in [
        (b"\x07\x00" + b"\xb5\x62\x02\x15\x04\x00abcdXY" * 9, "UBX.*convbin -r ubx"),
        ("# \n# Header Description:\n# Raw,utcTimeMillis,TimeNanos\n", "GnssLogger.*android_rinex"),
        ("#cP2020  6 25  0  0  0.00000000      96 TRACK\n## 2111 345600.0\n", "SP3.*BRDC"),
        (archive.getvalue(), "zip archive.*unzip"),
    ]:
        for read in (read_observations, ephemerides, describe_file):
            with pytest.raises(InputError, match=message):
                read(written(content))


@pytest.mark.parametrize("date", ["1980 01 06", "2005 07 20"])
def test_epochs_from_before_the_week_was_known_are_skipped(written, date):
    body = [epoch(second, ("G01", 2e7 + second)) for second in range(3)]
    clean = read_observations(written(small_file("G    1 C1C", *body)))
    early = body[1].replace("2025 03 05", date)
    file = read_observations(written(small_file("G    1 C1C", early, *body)))
    assert_same(file, clean)
    assert file.warnings[0].endswith("before the receiver knew the date: 1")


@pytest.mark.parametrize("seconds", [(0, 1, 3, 2, 4), (0, 1, 50, 2, 4), (1, 2, 0, 3, 4)])
def test_one_epoch_out_of_order_costs_one_epoch(written, seconds):
    path = written(small_file("G    1 C1C", *(epoch(k, ("G01", 2e7 + k)) for k in seconds)))
    with pytest.raises(InputError, match=r"set gnss\.skip_bad = true"):
        read_observations(path)
    file = read_observations(path, skip_bad=True)
    assert (file.measurements["range_m"][:, 0] - 2e7).tolist() == (file.clock_time_s % 60).tolist()
    assert len(file.clock_time_s) == 4
    assert "skipped bad epochs: 1 (such as line" in file.warnings[0]


DAMAGE = [garble, lose_a_byte, lose_a_line, repeat_a_line]


@pytest.mark.parametrize("save", [str, observations_2])
@pytest.mark.parametrize("damage", DAMAGE)
def test_skipping_keeps_the_other_epochs_as_they_are(flight, written, save, damage):
    def epochs(file):
        rows = file.measurements
        ranges = (rows["range_m"][rows["epoch"] == k] for k in range(len(file.clock_time_s)))
        return set(zip(file.clock_time_s, map(np.ndarray.tobytes, ranges), strict=True))

    text, draw = save(flight.observations.read_text()), random.Random(2)
    whole = epochs(read_observations(written(text)))
    for _ in range(60):
        at = draw.randrange(text.index("END OF HEADER") + 14, len(text))
        file = read_observations(written(damage(text, at, draw)), skip_bad=True)
        assert epochs(file) <= whole
        assert len(whole - epochs(file)) <= (2 if file.warnings else 0)


@pytest.mark.parametrize("save", [str, navigation_4])
@pytest.mark.parametrize("damage", DAMAGE)
def test_skipping_keeps_the_other_records_as_they_are(flight, written, save, damage):
    def rows(records):
        return {row.tobytes() for row in structured_to_unstructured(records)}

    text, draw = save(flight.navigation.read_text()), random.Random(3)
    whole = rows(ephemerides(written(text)))
    for _ in range(40):
        at = draw.randrange(text.index("END OF HEADER") + 14, len(text))
        found = read_navigation([written(damage(text, at, draw))], 0.0, skip_bad=True)
        kept = rows(found.orbits.ephemerides)
        assert kept <= whole
        assert len(whole - kept) <= (2 if found.warnings else 0)


def test_a_wildcard_joins_hourly_files_and_a_tilde_is_home(written, tmp_path, monkeypatch):
    body = [epoch(second, ("G01", 2e7 + second)) for second in range(5)]
    whole = read_observations(written(small_file("G    1 C1C", *body)))
    written(small_file("G    1 C1C", *body[:3]), "b.obs")
    written(small_file("G    1 C1C", *body[2:]), "a.obs")
    monkeypatch.setenv("HOME", str(tmp_path))
    assert_same(read_observations("~/?.obs"), whole)
    with pytest.raises(InputError, match="matches 2 files"):
        read_bytes("~/*.obs")
    with pytest.raises(InputError, match="no file matches"):
        read_observations("~/*.rnx")
    written(small_file("G    1 C1C"), "c.obs")
    with pytest.raises(InputError, match=r"c\.obs.*first epoch.*skip bad files"):
        read_observations("~/?.obs")
    joined = read_observations("~/?.obs", skip_bad=True)
    assert len(joined.clock_time_s) == 5 and "bad files: 1" in joined.warnings[-1]
    assert read_bytes(written("as named", "[a].obs")) == b"as named"
