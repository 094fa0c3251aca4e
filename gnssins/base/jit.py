"""Compilation with numba, and a disk cache that is never stale."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock
from numba.core.pythonapi import PythonAPI
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_IMPORT_ROOT = Path(__file__).parents[2]
_OWN_IMPORT = re.compile(rb"^from (gnssins[\w.]*) import", re.MULTILINE)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, on first use, and cache it on disk.

    A kernel cannot allocate arrays. That spares every view of an array its reference count.
    """
    return _cached(function, _nrt=False)


def inner_kernel(function: _Function) -> _Function:
    """A kernel that runs per sample: its formulas are all inlined, with fused multiply-adds."""
    return _cached(function, _nrt=False, forceinline=True, fastmath={"contract"})


def allocating_kernel(function: _Function) -> _Function:
    """A kernel that makes arrays of its own, for work that is done once."""
    return _cached(function)


def _cached(function: _Function, **options: Any) -> _Function:
    dispatcher = numba.njit(cache=True, **_OPTIONS, **options)(function)
    # Numba stamps a cache with the kernel's own file, and so misses edits to its callees.
    dispatcher._cache._cache_file._source_stamp = source_digest(Path(function.__code__.co_filename))
    dispatcher.compile = _with_quick_records()(dispatcher.compile)
    return cast(_Function, dispatcher)


def formula(function: _Function) -> _Function:
    """Let kernels call a function, which stays plain Python when Python calls it.

    It compiles faster than a kernel, as it needs no wrapper of its own.
    """
    return cast(_Function, register_jitable(**_OPTIONS)(function))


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


@contextlib.contextmanager
def _with_quick_records() -> Iterator[None]:
    """Let the kernel that is being compiled, and no other code, take its records quickly.

    Numba asks a record for a memoryview, for which numpy spells out every field on every call:
    microseconds, where a whole kernel often takes less. The plain buffer has the same address.
    """
    with global_compiler_lock:
        usual, PythonAPI.extract_record_data = PythonAPI.extract_record_data, _record_address
        try:
            yield
        finally:
            PythonAPI.extract_record_data = usual


def _record_address(api: Any, record: Any, view: Any) -> Any:
    """Emit ``PyObject_GetBuffer(record, view, PyBUF_SIMPLE) == 0 ? view->buf : NULL``."""
    builder, integer = api.builder, ir.IntType(32)
    signature = ir.FunctionType(integer, [api.pyobj, view.type, integer])
    get_buffer = api._get_function(signature, name="PyObject_GetBuffer")
    status = builder.call(get_buffer, [record, view, integer(0)])
    address = builder.load(builder.bitcast(view, api.voidptr.as_pointer()))
    return builder.select(builder.icmp_signed("==", status, integer(0)), address, api.voidptr(None))
