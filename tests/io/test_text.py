import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssins.base.errors import InputError
from gnssins.io.text import read_text

WESTERN = 'title = "Zürich, 5° à l\'est"\nruns = 3\n'
WIDE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


def read(folder, content, **options):
    (folder / "a.txt").write_bytes(content)
    return read_text(folder / "a.txt", **options)


@pytest.mark.parametrize("encoding", WIDE)
@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_unicode_with_and_without_a_mark(tmp_path, encoding, mark):
    text = WESTERN + "# Москва\n"
    assert read(tmp_path, (mark + text).encode(encoding)) == text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (WESTERN, "cp1252"),
        ('title = "Полёт из Москвы в Казань без спутников"\n', "cp1251"),
        ('title = "東京の街を車で走った記録です"\n', "cp932"),
    ],
)
def test_legacy_code_pages(tmp_path, text, encoding):
    assert read(tmp_path, text.encode(encoding)) == text


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_line_endings_inside_gzip(tmp_path, ending):
    assert read(tmp_path, gzip.compress(WESTERN.replace("\n", ending).encode())) == WESTERN


def test_zeros_behind_the_text_are_padding_and_inside_it_an_error(tmp_path):
    assert read(tmp_path, b"1,2\n" + bytes(4096)) == "1,2\n"
    with pytest.raises(InputError, match="line 2: holds binary data"):
        read(tmp_path, b"1,2,3,4\n3,\0,5,6\n")


def test_a_named_encoding_is_used_or_refused(tmp_path):
    assert read(tmp_path, "Да".encode("koi8-r"), encoding="koi8-r") == "Да"
    with pytest.raises(InputError, match="line 2: is not valid ascii"):
        read(tmp_path, b"a\n\xe9", encoding="ascii")
    with pytest.raises(InputError, match="no known encoding"):
        read(tmp_path, b"a", encoding="ansii")


@given(st.binary(max_size=60))
def test_any_bytes_give_clean_text_or_an_input_error(tmp_path_factory, content):
    try:
        text = read(tmp_path_factory.mktemp("text"), content)
    except InputError as error:
        assert "a.txt" in str(error)
    else:
        assert not set(text) & set("\r\0\ufeff")
