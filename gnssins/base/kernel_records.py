"""How records reach a kernel: by address if it is compiled, and with named fields if it is not."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np


def take_records_quickly(dispatcher: Any) -> None:
    """Let this kernel, and no other code, take its records by address, if numba allows it.

    Numba asks a record for a memoryview, for which numpy spells out every field on every call:
    microseconds, where a whole kernel often takes less. The plain buffer has the same address.
    """
    try:
        from numba.core.compiler_lock import global_compiler_lock
        from numba.core.pythonapi import PythonAPI

        compile_plainly, extract_plainly = dispatcher.compile, PythonAPI.extract_record_data
    except (AttributeError, ImportError):
        return

    def extract(*arguments: Any, **keywords: Any) -> Any:
        try:
            return _record_address(*arguments, **keywords)
        except (AttributeError, ImportError, TypeError):
            return extract_plainly(*arguments, **keywords)

    def compile_quickly(*arguments: Any, **keywords: Any) -> Any:
        with global_compiler_lock:
            before, PythonAPI.extract_record_data = PythonAPI.extract_record_data, extract
            try:
                return compile_plainly(*arguments, **keywords)
            finally:
                PythonAPI.extract_record_data = before

    dispatcher.compile = compile_quickly


def _record_address(api: Any, record: Any, view: Any) -> Any:
    """Emit ``PyObject_GetBuffer(record, view, PyBUF_SIMPLE) == 0 ? view->buf : NULL``."""
    from llvmlite import ir

    builder, integer = api.builder, ir.IntType(32)
    signature = ir.FunctionType(integer, [api.pyobj, view.type, integer])
    get_buffer = api._get_function(signature, name="PyObject_GetBuffer")
    status = builder.call(get_buffer, [record, view, integer(0)])
    address = builder.load(builder.bitcast(view, api.voidptr.as_pointer()))
    return builder.select(builder.icmp_signed("==", status, integer(0)), address, api.voidptr(None))


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel as plain Python, for a debugger. Fields and floats behave as they do compiled."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return _as_result(function(*map(_as_argument, arguments)))

    return call


class _Record(np.void):  # type: ignore[misc]
    """Unlike ``np.record``, it lets a field such as ``mean`` hide the method of that name."""

    def __getattribute__(self, name: str) -> Any:
        if name in super().__getattribute__("dtype").names:
            return _as_argument(self[name])
        return super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


class _Records(np.ndarray):
    def __getattr__(self, name: str) -> Any:
        if name not in (self.dtype.names or ()):
            raise AttributeError(name)
        return _as_argument(np.asarray(self)[name])


def _as_argument(value: Any) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_as_argument, value))
    if isinstance(value, np.ndarray | np.void) and value.dtype.names:
        view = np.asarray(value).view((_Record, value.dtype), _Records)
        return view if view.ndim else view[()]
    return np.float64(value) if isinstance(value, float) else value  # it may be divided by zero


def _as_result(value: Any) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_as_result, value))
    return value.item() if isinstance(value, np.number | np.bool_) else value
