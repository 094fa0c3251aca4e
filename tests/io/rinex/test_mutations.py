"""Damage to a file gives an error with its line, a warning, or the very same result."""

import random
import re

import numpy as np
import pytest
from numpy.lib.recfunctions import drop_fields, structured_to_unstructured

from gnssins.base.errors import InputError
from gnssins.gnss.epoch import observations_of
from gnssins.io.rinex.lines import Lines
from gnssins.io.rinex.observations import read_observations
from gnssins.io.rinex.orbit_files import parse_orbit_file
from gnssins.io.rinex.recording import read_recording
from gnssins.io.rinex.summary import describe_file
from tests.io.rinex.samples import export, navigation_2, navigation_4, observations_2, sem, yuma

TRIALS = 100
RINEX = ("obs 3", "obs 2", "nav 3", "nav 2", "nav 4")

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    return export(tmp_path_factory.mktemp("flight"), seconds=3, gnss={"mask_deg": 25.0})


@pytest.fixture(scope="module")
def texts(flight):
    observations, navigation = flight.observations.read_text(), flight.navigation.read_text()
    return {
        "obs 3": observations,
        "obs 2": observations_2(observations),
        "nav 3": navigation,
        "nav 2": navigation_2(navigation, "G"),
        "nav 4": navigation_4(navigation),
        "yuma": yuma(3),
        "sem": sem(3),
    }


def outcome(path, kind, text):
    """The rows that a file gives, or None if it gave a proper error or a warning."""
    path.write_bytes(text.encode("latin-1"))
    try:
        if kind.startswith("obs"):
            file = read_observations(path)
            rows = [file.clock_time_s.tobytes(), file.measurements.tobytes()]
        else:
            file = parse_orbit_file(Lines(path), 0.0)
            rows = [row.tobytes() for row in structured_to_unstructured(file.ephemerides)]
    except InputError as error:
        assert re.match(re.escape(str(path)) + r"(, line \d+|: is empty)", str(error))
        return None
    return None if file.warnings else rows


def lose_a_byte(text, at, _):
    return text[:at] + text[at + 1 :]


def gain_a_digit(text, at, draw):
    if "." in text[at - 3 : at]:  # among an observation's decimals it would pass for a flag
        at = text.rindex(".", 0, at)
    return text[:at] + draw.choice("0123456789") + text[at:]


def garble(text, at, draw):
    return text[:at] + draw.choice("\0\xff#x*_,") + text[at + 1 :]


def lose_a_line(text, at, _):
    return text[: text.rindex("\n", 0, at) + 1] + text[text.index("\n", at) + 1 :]


def repeat_a_line(text, at, _):
    return text[: text.index("\n", at) + 1] + text[text.rindex("\n", 0, at) + 1 :]


@pytest.mark.parametrize("kind", RINEX)
@pytest.mark.parametrize("damage", [lose_a_byte, gain_a_digit, garble, lose_a_line, repeat_a_line])
def test_damaged_records_are_never_misread(tmp_path, texts, kind, damage):
    text, draw, path = texts[kind], random.Random(1), tmp_path / "damaged"
    whole, refused = outcome(path, kind, text), 0
    assert whole
    for _ in range(TRIALS):
        at = draw.randrange(text.index("END OF HEADER") + 14, len(text))
        rows = outcome(path, kind, damage(text, at, draw))
        assert rows in (None, whole), (at, text[at - 40 : at + 40])
        refused += rows is None
    assert refused > TRIALS / 2


@pytest.mark.parametrize("kind", ["yuma", "sem"])
@pytest.mark.parametrize("damage", [garble, lose_a_line, repeat_a_line])
def test_damaged_almanacs_are_never_misread(tmp_path, texts, kind, damage):
    text, draw, path = texts[kind], random.Random(2), tmp_path / "damaged"
    whole = outcome(path, kind, text)
    assert whole
    for _ in range(TRIALS):
        at = draw.randrange(text.index("\n") + 1, len(text))
        assert outcome(path, kind, damage(text, at, draw)) in (None, whole), text[at - 40 : at + 40]


@pytest.mark.parametrize("kind", [*RINEX, "yuma", "sem"])
def test_a_cut_is_noticed_wherever_the_format_shows_it(tmp_path, texts, kind):
    text, path = texts[kind], tmp_path / "cut"
    whole = outcome(path, kind, text)
    line_ends = [found.end() for found in re.finditer("\n", text)]
    for at in random.Random(3).sample(range(len(text)), TRIALS) + line_ends:
        rows = outcome(path, kind, text[:at])
        if rows not in (None, whole):
            # These have neither a count nor an end mark, so whole records make a whole file.
            assert kind in ("nav 2", "nav 3", "nav 4", "yuma")
            assert set(rows) < set(whole), text[at - 80 : at]
            assert "\n" in text[at - 1 : at + 1]


@pytest.mark.parametrize("kind", [*RINEX, "yuma", "sem"])
def test_any_bytes_anywhere_give_a_summary_or_an_input_error(tmp_path, texts, kind):
    draw, path, results = random.Random(4), tmp_path / "noise", set()
    for _ in range(2 * TRIALS):
        content = bytearray(texts[kind].encode())
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(min(len(content), draw.choice([1500, 10**6])))
            content[at] = draw.choice([draw.randrange(256), *b"09 -.E\n"])
        path.write_bytes(content)
        try:
            results.add(describe_file(path)[:4])
        except InputError as error:
            results.add(str(error)[: len(str(path))])
    assert results == {"File", str(path)}


@pytest.mark.parametrize("kind", ["obs 3", "nav 3"])
def test_wrong_digits_never_give_a_nan(tmp_path, flight, texts, kind):
    text, draw, path, solved = texts[kind], random.Random(5), tmp_path / "wrong", 0
    digits = [found.start() for found in re.finditer(r"\d", text)]
    paths = (path, [flight.navigation]) if kind == "obs 3" else (flight.observations, [path])
    for _ in range(TRIALS):
        content = bytearray(text.encode())
        for at in draw.sample(digits, 5):
            content[at] = draw.choice(b"0123456789")
        path.write_bytes(content)
        try:
            epochs = read_recording(*paths).epochs
        except InputError:
            continue
        solved += 1
        for epoch in epochs:
            always = drop_fields(observations_of(epoch), "rate_m_s")
            assert np.isfinite(structured_to_unstructured(always)).all()
            assert np.isfinite(epoch.time_s)
    assert solved > TRIALS / 10
