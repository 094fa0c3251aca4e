import gzip
import re

import hatanaka
import numpy as np
import pytest

from gnssins.base.errors import InputError
from gnssins.gnss.satellites import satellite_name
from gnssins.io import decompress as decompress_module
from gnssins.io.decompress import read_bytes
from gnssins.io.rinex.lines import Lines
from gnssins.io.rinex.observations import read_observations
from gnssins.io.rinex.orbit_files import parse_orbit_file, read_navigation
from gnssins.io.rinex.summary import describe_file
from tests.io.rinex import rtklib
from tests.io.rinex.samples import (
    export,
    header_line,
    navigation_2,
    navigation_4,
    observations_2,
    split,
)

EPOCHS = {
    "rinex/07590920.05o": 120,
    "rinex/14601736.18o": 3,
    "rinex/ac660270.18o.Z": 23,
    "rinex/delf0010.21d": 105,
    "rinex/delf0010.21o": 105,
    "rinex/ACOR00ESP_R_20213550000_01D_30S_MO.crx": 25,
    "rinex/ACOR00ESP_R_20213550000_01D_30S_MO.rnx": 25,
    "rinex/KMS300DNK_R_20221591000_01H_30S_MO.crx": 19,
    "rinex/aiub0000.00o": 6,
    "rinex/pixel6.23o": 48,
    "walk_boulder/walk.obs.gz": 536,
    "drive_tokyo/rover.obs.gz": 2452,
}
# Records of GPS, GLONASS, Galileo, BeiDou and QZSS, and what is skipped.
RECORDS = {
    "rinex/07590920.05n": ([162, 0, 0, 0, 0], {}),
    "rinex/14601736.18n": ([7, 0, 0, 0, 0], {}),
    "rinex/p1462100.18g": ([0, 154, 0, 0, 0], {}),
    "rinex/cbw10010.21n.gz": ([187, 0, 0, 0, 0], {}),
    "rinex/ELKO00USA_R_20182100000_01D_MN.rnx.gz": ([225, 494, 1293, 106, 0], {}),
    "rinex/KMS300DNK_R_20221591000_01H_MN.rnx.gz": (
        [30, 24, 108, 36, 1],
        {"SBAS records": 158, "ION records": 2, "STO records": 3},
    ),
    "rinex/BRDM00DLR_S_20230730000_01D_MN.rnx": (
        [6, 7, 6, 6, 6],
        {"SBAS records": 6, "NavIC records": 6},
    ),
    "almanac/yuma.txt": ([31, 0, 0, 0, 0], {}),
    "almanac/current.al3": ([31, 0, 0, 0, 0], {}),
    "almanac/q2019034.alm": ([0, 0, 0, 0, 4], {}),
}


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    return export(tmp_path_factory.mktemp("flight"))


@pytest.fixture
def written(tmp_path):
    def write(content):
        path = tmp_path / "edited"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def assert_same(first, second):
    assert first.week_start_gps_s == second.week_start_gps_s
    assert first.clock_time_s == pytest.approx(second.clock_time_s, abs=1e-9)
    assert first.measurements.tobytes() == second.measurements.tobytes()


@pytest.mark.parametrize("name", EPOCHS)
def test_observations_have_their_published_count_and_rtklib_s_values(data_dir, written, name):
    file = read_observations(data_dir / name)
    assert len(file.clock_time_s) == EPOCHS[name]
    peer = rtklib.read(written(read_bytes(data_dir / name)))[0]
    start, expected = rtklib.time(file.week_start_gps_s), {}
    for row in (peer.data[k] for k in range(peer.n)):
        expected[round(rtklib.rtk.timediff(row.time, start), 6), row.sat] = row.P[0], row.D[0]
    compared = 0
    for row in file.measurements[~np.isnan(file.measurements["range_m"][:, 0])]:
        number = rtklib.rtk.satid2no(satellite_name(row["satellite"]))
        range_m, doppler_hz = expected.get(
            (round(file.clock_time_s[row["epoch"]], 6), number), (0, 0)
        )
        if range_m:
            assert abs(row["range_m"][0] - range_m) < 1e-6
            assert abs(np.nan_to_num(row["doppler_hz"][0]) - doppler_hz) < 1e-3
            compared += 1
    assert compared > len(file.measurements) / 2


@pytest.mark.parametrize("name", RECORDS)
def test_orbit_files_have_their_published_counts(data_dir, name):
    file = parse_orbit_file(Lines(data_dir / name), 0.0)
    counts = np.bincount(file.ephemerides["satellite"] // 100, minlength=5).tolist()
    assert (counts, file.skipped) == RECORDS[name]


def test_every_sample_is_covered_and_can_be_inspected(data_dir):
    for path in [*data_dir.glob("rinex/*"), *data_dir.glob("almanac/*")]:
        name = f"{path.parent.name}/{path.name}"
        row = (
            f"Epochs +{EPOCHS[name]}," if name in EPOCHS else f"Records +{sum(RECORDS[name][0])}\n"
        )
        assert re.search(row, describe_file(path))


def test_the_summary_tells_span_satellites_and_what_was_skipped(flight, written):
    text = flight.observations.read_text().replace("\nE", "\nS")
    summary = describe_file(written(text))
    names = flight.epochs[0].satellites
    gps = [name for name in names if name[0] == "G"]
    assert "Format     RINEX 3.04 observations\nFrom       2025-03-05 12:00:18" in summary
    assert f"gps        {len(gps)} satellites: {' '.join(gps)}; code on L1" in summary
    assert f"SBAS observations: {4 * sum(name[0] == 'E' for name in names)}" in summary


@pytest.mark.parametrize(
    "save",
    [
        observations_2,
        lambda text: text.replace("3.04", "4.00", 1),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", "   \n") + "\n\n",
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("SIMULATION", "Tromsø 東京").encode(),
        lambda text: gzip.compress(hatanaka.rnx2crx(text.encode())),
        lambda text: hatanaka.rnx2crx(observations_2(text).encode()),
    ],
)
def test_observations_read_the_same_however_they_are_saved(flight, written, save):
    file = read_observations(written(save(flight.observations.read_text())))
    assert_same(file, read_observations(flight.observations))
    assert file.warnings == ()


def test_hatanaka_output_is_limited_and_a_cut_is_named(flight, written, monkeypatch):
    packed = hatanaka.rnx2crx(flight.observations.read_bytes())
    with pytest.raises(InputError, match=r"edited: .*cut short or corrupt.*line \d+"):
        read_observations(written(packed[:-100]))
    monkeypatch.setattr(decompress_module, "SIZE_LIMIT_BYTES", len(packed))
    with pytest.raises(InputError, match="more than the limit"):
        read_observations(written(packed))


@pytest.mark.parametrize(
    ("letters", "save"),
    [
        ("G", lambda text: navigation_2(text, "G")),
        ("R", lambda text: navigation_2(text, "R")),
        ("GRE", navigation_4),
        ("GRE", lambda text: text.replace("E+", "e+").replace("\n", "\r\n")),
    ],
)
def test_navigation_reads_the_same_in_every_version(flight, written, letters, save):
    expected = read_navigation([flight.navigation], 0.0)
    found = read_navigation([written(save(flight.navigation.read_text()))], 0.0)
    records = expected.orbits.ephemerides
    records = records[[satellite_name(number)[0] in letters for number in records["satellite"]]]
    assert np.array_equal(found.orbits.ephemerides, records)
    assert found.klobuchar.tolist() == expected.klobuchar.tolist()


def test_a_cnav_record_is_counted_and_not_taken_for_lnav(flight, written):
    header, body = split(navigation_4(flight.navigation.read_text()))
    cnav = [body[4].replace("LNAV", "CNAV"), *body[5:13], body[12]]
    found = read_navigation([written("".join(header + cnav + body[13:]))], 0.0)
    whole = read_navigation([flight.navigation], 0.0)
    assert np.array_equal(found.orbits.ephemerides, whole.orbits.ephemerides[1:])
    assert found.warnings[0].endswith("skipped CNAV records: 1")


def test_an_impossible_orbit_is_counted(flight, written):
    text = flight.navigation.read_text().replace(" 5.1536", " 1.1536", 1)
    assert "impossible orbits or clocks: 1" in read_navigation([written(text)], 0.0).warnings[0]


@pytest.mark.parametrize(("scale", "lead_s"), [("GAL", 0), ("BDT", 14), ("GLO", 18)])
def test_other_time_systems_become_gps_time(flight, written, scale, lead_s):
    file = read_observations(
        written(flight.observations.read_text().replace(" GPS ", f" {scale} "))
    )
    expected_s = read_observations(flight.observations).clock_time_s + lead_s
    assert file.clock_time_s == pytest.approx(expected_s, abs=1e-9)


def small_file(types, *body, version=3.04):
    header = header_line(f"{version:9}{'':11}O{'':19}M", "RINEX VERSION / TYPE")
    header += header_line(types, "SYS / # / OBS TYPES") + header_line("", "END OF HEADER")
    return header + "".join(body)


def epoch(second, *records, flag=0):
    rows = [name + "".join(f"{value:14.3f}  " for value in values) for name, *values in records]
    return "\n".join([f"> 2025 03 05 12 00{second:11.7f}  {flag}{len(rows):3}", *rows, ""])


def test_an_event_may_change_the_types_and_their_scale(written):
    event = f">{'':30}4  2\n" + header_line("G    2 D1C C1C", "SYS / # / OBS TYPES")
    event += header_line("G   10   1 D1C", "SYS / SCALE FACTOR")
    body = (
        epoch(0, ("G01", 2e7, 5)),
        event,
        epoch(1, ("G01", 7, 0), flag=6),
        epoch(1, ("G01", 60, 3e7)),
    )
    file = read_observations(written(small_file("G    2 C1C D1C", *body)))
    assert file.measurements["range_m"][:, 0].tolist() == [2e7, 3e7]
    assert file.measurements["doppler_hz"][:, 0].tolist() == [5, 6]
    assert (file.events, file.skipped) == (1, {"cycle slip records": 1})


def test_the_best_code_of_a_band_is_taken(written):
    body = epoch(0, ("G01", 1, 2, 3), ("G02", 1, 0, 3), ("G03", 0, 0, 0))
    file = read_observations(written(small_file("G    3 C1W C1C C5Q", body)))
    assert np.nan_to_num(file.measurements["range_m"]).tolist() == [[2, 0, 3], [1, 0, 3]]
    assert file.skipped == {"observations without a usable code": 1}


@pytest.mark.parametrize(("version", "count"), [(3.02, 1), (3.04, 0)])
def test_beidou_s_band_one_is_b1i_only_in_old_files(written, version, count):
    text = small_file("C    1 C1X", epoch(0, ("C20", 2e7)), version=version)
    assert len(read_observations(written(text)).measurements) == count


def test_repeats_are_counted_and_a_step_back_is_refused(written):
    body = epoch(5, ("G01", 1), ("G02", 2), ("G01", 3)), epoch(5, ("G01", 4))
    file = read_observations(written(small_file("G    1 C1C", *body)))
    assert file.measurements["satellite"].tolist() == [2]
    assert file.skipped == {"repeated epochs": 1, "observations that share a name in one epoch": 2}
    with pytest.raises(InputError, match="line 10: this epoch lies 2 s before that on line 8"):
        read_observations(written(small_file("G    1 C1C", *body, epoch(3))))


def test_the_wrong_kind_of_file_is_named(flight, written):
    with pytest.raises(InputError, match=r"flight\.nav, line 1: .*give a RINEX observation file"):
        read_observations(flight.navigation)
    with pytest.raises(InputError, match=r"flight\.obs, line 1: .*give a RINEX navigation file"):
        read_navigation([flight.observations], 0.0)
    for text, message in [
        ("time,x\n1,2\n", "neither a RINEX file nor"),
        ("\n", "is empty"),
        (flight.navigation.read_text() * 2, "a second header begins"),
        (flight.navigation.read_text().replace("3.04", "5.00", 1), "RINEX 5 is not read"),
    ]:
        with pytest.raises(InputError, match=message):
            describe_file(written(text))
