import gzip
import tracemalloc

import ncompress
import pytest

from gnssins.base.errors import InputError
from gnssins.io import decompress as decompress_module
from gnssins.io.decompress import read_bytes

TEXT = b"".join(b"%d,%d\n" % (i, i * i) for i in range(5000))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, ncompress.compress])
def test_content_decides_and_not_the_name(tmp_path, pack):
    (tmp_path / "log.txt").write_bytes(pack(TEXT))
    assert read_bytes(tmp_path / "log.txt") == TEXT


@pytest.mark.parametrize(
    ("packed", "plain"),
    [
        ("delf0010.21d", "delf0010.21o"),
        ("ACOR00ESP_R_20213550000_01D_30S_MO.crx", "ACOR00ESP_R_20213550000_01D_30S_MO.rnx"),
    ],
)
def test_hatanaka_unpacks_to_the_published_plain_file(data_dir, packed, plain):
    assert read_bytes(data_dir / "rinex" / packed) == (data_dir / "rinex" / plain).read_bytes()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, ncompress.compress])
def test_a_bomb_is_stopped_while_it_unpacks(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(decompress_module, "SIZE_LIMIT_BYTES", 2**20)
    (tmp_path / "bomb").write_bytes(pack(bytes(2**25)))
    tracemalloc.start()
    with pytest.raises(InputError, match="bomb: holds more than the limit of 1 MiB"):
        read_bytes(tmp_path / "bomb")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**23


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(TEXT)[:-20], "cut short or corrupt"),
        (gzip.compress(TEXT)[:99] + bytes(9) + gzip.compress(TEXT)[108:], "cut short or corrupt"),
        (b"\x1f\x9d\x90" + b"\xff" * 99, "cut short or corrupt"),
        (b"3.0".ljust(60) + b"CRINEX VERS   / TYPE\nrubbish\n", "cut short or corrupt"),
        (b"PK\x03\x04....", "zip archive"),
    ],
    ids=["cut gzip", "corrupt gzip", "corrupt Z", "corrupt Hatanaka", "zip"],
)
def test_a_bad_archive_is_named(tmp_path, content, message):
    (tmp_path / "bad").write_bytes(content)
    with pytest.raises(InputError, match=f"bad: .*{message}"):
        read_bytes(tmp_path / "bad")


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="gone: no such file"):
        read_bytes(tmp_path / "gone")
    with pytest.raises(InputError, match="is a folder"):
        read_bytes(tmp_path)
