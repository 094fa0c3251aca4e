"""Compilation with numba, and a disk cache that is never stale."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])

_IMPORT_ROOT = Path(__file__).parents[2]
_OWN_IMPORT = re.compile(rb"^from (gnssins[\w.]*) import", re.MULTILINE)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, on first use, and cache it on disk."""
    dispatcher = numba.njit(cache=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    # Numba stamps a cache with the kernel's own file, and so misses edits to its callees.
    dispatcher._cache._cache_file._source_stamp = source_digest(Path(function.__code__.co_filename))
    return cast(_Function, dispatcher)


def formula(function: _Function) -> _Function:
    """Let kernels call a function, which stays plain Python when Python calls it.

    It compiles faster than a kernel, as it needs no wrapper of its own.
    """
    return cast(_Function, register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function))


@functools.cache
def source_digest(path: Path) -> str:
    """A hash of a module and of every gnssins module that it imports, however indirectly."""
    if not path.is_file():
        return ""
    source = path.read_bytes()
    digest = hashlib.sha256(source)
    for name in _OWN_IMPORT.findall(source):
        module = _IMPORT_ROOT.joinpath(*name.decode().split(".")).with_suffix(".py")
        digest.update(source_digest(module).encode())
    return digest.hexdigest()
