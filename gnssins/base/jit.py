"""Marking the functions that numba compiles."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted, register_jitable

from gnssins.base.kernel_cache import enable_cache
from gnssins.base.kernel_records import interpreted, take_records_quickly

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, on first use, and cache it on disk.

    A kernel cannot allocate arrays. That spares every view of an array its reference count.
    """
    return _compiled(function, _nrt=False)


def inner_kernel(function: _Function) -> _Function:
    """A kernel that runs per sample: its formulas are all inlined, with fused multiply-adds."""
    return _compiled(function, _nrt=False, forceinline=True, fastmath={"contract"})


def allocating_kernel(function: _Function) -> _Function:
    """A kernel that makes arrays of its own, for work that is done once."""
    return _compiled(function)


def formula(function: _Function) -> _Function:
    """Let kernels call a function, which stays plain Python when Python calls it.

    It compiles faster than a kernel, as it needs no wrapper of its own.
    """
    return cast(_Function, register_jitable(**_known(_OPTIONS))(function))


def _compiled(function: _Function, **options: Any) -> _Function:
    dispatcher = numba.njit(**_known(_OPTIONS | options))(function)
    if not is_jitted(dispatcher):  # NUMBA_DISABLE_JIT
        return cast(_Function, interpreted(function))
    enable_cache(dispatcher)
    take_records_quickly(dispatcher)
    return cast(_Function, dispatcher)


def _known(options: dict[str, Any]) -> dict[str, Any]:
    """Without the undocumented options that this numba lacks. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions as Known
    except ImportError:
        return {name: options[name] for name in options.keys() & {"error_model", "fastmath"}}
    return {name: value for name, value in options.items() if hasattr(Known, name)}
