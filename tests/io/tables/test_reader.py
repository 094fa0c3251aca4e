import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssins.base.errors import InputError
from gnssins.io.tables.reader import Table, write_table
from gnssins.io.text import read_text

NAMES = ["time_s", "north_m_s", "height_m"]
VALUES = np.round(np.random.default_rng(1).normal(0, 900, (30, 3)), 4)
ROWS = [[f"{value:.4f}" for value in row] for row in VALUES]


def text_of(rows=ROWS, separator=",", header=NAMES):
    return "".join(separator.join(row) + "\n" for row in ([header] if header else []) + rows)


def with_line(line, number, text=None):
    lines = (text or text_of()).split("\n")
    return "\n".join([*lines[: number - 1], line, *lines[number - 1 :]])


CLEAN = text_of()
QUOTED = [[f'"{cell}"' for cell in row] for row in ROWS]
FORMS = {
    "semicolons and decimal commas": text_of(separator=";").replace(".", ","),
    "tabs and decimal commas": text_of(separator="\t").replace(".", ","),
    "spaces and decimal commas": text_of(separator=" ").replace(".", ","),
    "quoted decimal commas": text_of(QUOTED).replace(".", ","),
    "aligned": text_of(separator="    ", header=["% time (s)", "north [m/s]", "height (m)"]),
    "whole lines quoted": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "bars": text_of(separator=" | "),
    "padded": text_of(separator=" ,\t"),
    "header as people type it": text_of(header=[" Time (s)", "NORTH m/s ", '"Height, m"']),
    "commented header": "# made by a logger\n#" + CLEAN,
    "units under the names": with_line("s,m/s,m", 2),
    "titles": "sep=,\nFlight 12 of 2024\nRate,100\n\n" + CLEAN,
    "padded title": "Flight 12,,\n,,\n" + CLEAN,
    "blank rows and comments": with_line(",,\n\n  \n# 1,2,3", 9),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators under the header": text_of([[*row, ""] for row in ROWS]),
    "row numbers": text_of([[str(k), *row] for k, row in enumerate(ROWS)], header=["", *NAMES]),
    "notes": text_of([[*row, '"a, b"'] for row in ROWS], header=[*NAMES, "note"]),
    "empty last column": text_of([[*row, ""] for row in ROWS], header=[*NAMES, "note"]),
    "joined logs": with_line(",".join(NAMES), 12),
    "footer": CLEAN + "End of log\n",
    "no last line ending": CLEAN.rstrip(),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "thousands": text_of([[f'"{value:,.4f}"' for value in row] for row in VALUES]),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_gives_the_clean_numbers(form):
    np.testing.assert_array_equal(Table(FORMS[form], "a.csv").numbers(NAMES), VALUES.T)


@pytest.mark.parametrize("text", [CLEAN, text_of(header=None), "a title\n" + text_of(header=None)])
def test_columns_go_by_number_with_or_without_a_header(text):
    np.testing.assert_array_equal(Table(text, "a.csv").numbers([3, 1]), VALUES.T[[2, 0]])


@pytest.mark.parametrize("lost", range(1, len(",".join(ROWS[-1]))))
def test_a_last_line_cut_anywhere_is_dropped_with_a_warning(lost):
    table = Table(CLEAN[: -1 - lost], "a.csv")
    np.testing.assert_array_equal(table.numbers(NAMES), VALUES.T[:, :-1])
    assert len(table.warnings) == 1 and "line 31" in table.warnings[0]


@pytest.mark.parametrize("lost", range(ROWS[0][0].index(".") + 1, len(",".join(ROWS[0]))))
def test_a_first_line_cut_after_its_point_is_dropped_with_a_warning(lost):
    table = Table(text_of(header=None)[lost:], "a.csv")
    np.testing.assert_array_equal(table.numbers([1, 2, 3]), VALUES.T[:, 1:])
    assert len(table.warnings) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_line("1.5,2.5", 7), "line 7: '1.5 2.5' has 2 cells where the table has 3"),
        (with_line("1,5,2.5,3.5", 7), "line 7: .* has 4 cells"),
        (with_line("1.5,,3.5", 7), "line 7, column north_m_s: the empty cell is not a number"),
        (with_line("1.5,,", 2), "line 2, column north_m_s: the empty cell"),
        (with_line("1.5,nan,3.5", 2), "line 2, column north_m_s: 'nan' is not a number"),
        (with_line("1.5,1e999,3.5", 7), "line 7, .* is too large"),
        (with_line('1.5,"1,234",3.5', 7), "line 7, .* decimals or thousands"),
        (with_line("1,5;1.234;3,5", 7, FORMS["semicolons and decimal commas"]), "or thousands"),
        ("time_s;north_m_s;height_m\n1,419,724;1,950;7\n", "'1,950' may have decimals or"),
        (with_line("#N/A,1.5,3.5", 7), "line 7, column time_s: '#N/A' is not a number"),
        (text_of(header=["time_s", "nroth_m_s", "height_m"]), "is it 'nroth_m_s'"),
        (text_of(header=["Time_s", "TIME_S", "height_m"]), "columns 1 and 2 are both named"),
        (text_of(header=NAMES[:2]), "no line above the rows names its 3 columns"),
        ("", "holds no rows of numbers"),
        (",".join(NAMES), "holds no rows of numbers"),
        ("1," * 10**5, "line 1: is too long"),
    ],
    ids=lambda value: "" if "\n" in value else value[:30],
)
def test_what_could_be_misread_is_refused(text, message):
    with pytest.raises(InputError, match=f"a.csv.*{message}"):
        Table(text, "a.csv").numbers(NAMES)


def test_dates_count_as_one_column_among_spaces():
    table = Table("% GPST  height(m)\n1980/01/07 00:00:01.5 7\n1980/01/07 0:00:02 8\n", "a.pos")
    assert table.dates("gpst").tolist() == [86401.5, 86402]
    assert table.numbers([2]).tolist() == [[7, 8]]


def test_a_date_whose_order_is_unsure_is_refused():
    with pytest.raises(InputError, match=r"line 1.*'01/02/2024 10:00:00'.*year first"):
        Table("01/02/2024 10:00:00,1\n", "a.csv").dates(1)


@given(st.lists(st.tuples(*[st.floats(-1e15, 1e15)] * 3), min_size=1, max_size=30))
def test_a_written_table_is_read_back_bit_for_bit(tmp_path_factory, rows):
    path = tmp_path_factory.mktemp("table") / "a.csv"
    write_table(path, dict(zip(NAMES, np.array(rows).T, strict=True)))
    table = Table(read_text(path), path)
    assert table.numbers(NAMES).T.tolist() == [list(row) for row in rows]
    assert not table.warnings


@given(st.sampled_from(list(FORMS)), st.integers(0, 900), st.text(',;\t\n "#.-e1x', max_size=3))
def test_damage_spoils_no_other_rows_silently(form, place, insert):
    text = FORMS[form]
    try:
        table = Table(text[:place] + insert + text[place + 1 :], "a.csv")
        read = {tuple(row) for row in table.numbers(NAMES).T}
    except InputError as error:
        assert str(error).startswith("a.csv")
    else:
        assert len(read & {tuple(row) for row in VALUES}) >= len(VALUES) - 2
