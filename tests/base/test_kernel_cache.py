"""Tiny kernels, with a cache that is damaged or missing and a numba that has changed."""

import builtins
import errno
import itertools
import runpy

import numba
import numpy as np
import pytest
from numba.core import caching, cpu, pythonapi

from gnssins.base import kernel_cache, kernel_records

SOURCE = """
from gnssins.base.jit import kernel

@kernel
def halve(value):
    return value / 2

@kernel
def note(records, value):
    records[0].mean[1] += value
    records[0].inverse = 1.0 / value
    return records.inverse[0]

@kernel
def read(record):
    return record.inverse
"""
RECORD = np.dtype([("mean", np.float64, 2), ("inverse", np.float64)])  # numpy has a `mean` too


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives a kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "tiny.py").write_text(SOURCE)
    return lambda name="halve": runpy.run_module("tiny", run_name=__name__)[name]


def is_read_from_disk(halve):
    assert halve(3.0) == 1.5
    return bool(halve.stats.cache_hits)


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        *itertools.product(["nbi", "nbc"], [lambda _: b"", lambda content: content[:-40]]),
        ("nbc", flipped),
    ],
)
def test_a_damaged_file_is_made_again(fresh, tmp_path, suffix, damage):
    assert not is_read_from_disk(fresh())
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [is_read_from_disk(fresh()) for _ in range(2)] == [False, True]


def test_two_variants_that_raced_for_one_file_are_not_mistaken(fresh, tmp_path):
    halve = fresh()
    assert (halve(3.0), halve(3)) == (1.5, 1.5)
    of_floats, of_integers = sorted(tmp_path.rglob("*.nbc"))
    of_floats.write_bytes(of_integers.read_bytes())
    assert fresh()(2.5) == 1.25


def test_without_a_writable_folder_it_compiles_in_memory(fresh, tmp_path, monkeypatch):
    def refuse(self):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert not is_read_from_disk(fresh()) and not list(tmp_path.rglob("*.nb?"))


def test_a_full_disk_costs_only_the_cache(fresh, tmp_path, monkeypatch):
    def full(path, mode):
        if "w" in mode:
            raise OSError(errno.ENOSPC, "No space left on device")
        return builtins.open(path, mode)  # noqa: PTH123

    monkeypatch.setattr(caching, "open", full, raising=False)
    assert not is_read_from_disk(fresh()) and not list(tmp_path.rglob("*.nb?"))


def test_if_the_caches_internals_move_numbas_own_is_used_and_is_never_stale(fresh, monkeypatch):
    def moved(self, *arguments, **keywords):
        self._files = usual(self, *arguments, **keywords) or vars(self).pop("_cache_file")

    usual = caching.Cache.__init__
    monkeypatch.setattr(caching.Cache, "__init__", moved)
    monkeypatch.setattr(
        caching.Cache,
        "_load_overload",
        lambda self, signature, context: (
            (found := self._files.load(signature)) and self._impl.rebuild(context, found)
        ),
    )
    monkeypatch.setattr(
        caching.Cache,
        "_save_overload",
        lambda self, signature, result: self._files.save(signature, self._impl.reduce(result)),
    )
    assert [is_read_from_disk(fresh()) for _ in range(2)] == [False, True]
    monkeypatch.setattr(kernel_cache, "source_digest", lambda path: "callee edited")
    assert not is_read_from_disk(fresh())


def test_if_other_internals_move_records_are_taken_as_usual(fresh, monkeypatch):
    def moved(api, record, view):
        return api._a_method_that_is_gone()

    monkeypatch.setattr(kernel_records, "_record_address", moved)
    monkeypatch.delattr(cpu._options_mixin, "no_cfunc_wrapper")
    usual = pythonapi.PythonAPI.extract_record_data
    read = fresh("read")
    assert read(np.array([((0, 0), 7)], RECORD)[0]) == 7
    assert "no_cfunc_wrapper" not in read.targetoptions
    assert pythonapi.PythonAPI.extract_record_data is usual


@pytest.mark.parametrize("disabled", [False, True])
def test_a_kernel_does_the_same_as_plain_python(fresh, monkeypatch, disabled):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", disabled)
    note, records = fresh("note"), np.ones(1, RECORD)
    assert numba.extending.is_jitted(note) != disabled
    assert (note(records, 2.0), note(records, 0.0), records["mean"][0, 1]) == (0.5, np.inf, 3)
