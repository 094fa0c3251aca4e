"""The kernels' disk cache. It is never stale, and whatever befalls it costs only time."""

import contextlib
import pickle
import zlib
from pathlib import Path
from typing import Any

from gnssins.base.stamp import source_digest


def enable_cache(dispatcher: Any) -> None:
    """Keep what a dispatcher compiles on disk, if numba finds a folder that can be written."""
    function = dispatcher.py_func
    # Numba stamps a cache with the kernel's own file, and so misses edits to its callees.
    stamp = source_digest(Path(function.__code__.co_filename))
    try:
        dispatcher.enable_caching()
    except (AttributeError, OSError, RuntimeError):
        return
    try:
        _guard(dispatcher._cache, stamp)
    except (AttributeError, ImportError):
        # Numba's own cache, then. Its files bear the function's name, so that takes the stamp.
        function.__qualname__ += f"_{stamp[:12]}"
        dispatcher.enable_caching()


def _guard(cache: Any, stamp: str) -> None:
    from numba.core.serialize import dumps

    files = cache._cache_file
    load, save, flush, save_overload = files.load, files.save, files.flush, cache.save_overload
    if not hasattr(files, "_source_stamp"):
        raise AttributeError("_source_stamp")

    # An entry says what it is. Numba numbers a kernel's variants in an index that it writes first,
    # so after a race or a kill a number may lead to another variant, or to older code.
    def checked_load(key: Any) -> Any:
        with contextlib.suppress(Exception):  # a damaged pickle can raise anything
            *label, content = load(key)
            if label == [key, stamp, zlib.crc32(content)]:
                return pickle.loads(content)
        return None

    def labelled_save(key: Any, compiled: Any) -> None:
        content = dumps(compiled)
        entry = key, stamp, zlib.crc32(content), content
        try:
            save(key, entry)
        except Exception:  # the index may be damaged
            flush()
            save(key, entry)

    def save_if_possible(*arguments: Any, **keywords: Any) -> None:
        with contextlib.suppress(Exception):
            save_overload(*arguments, **keywords)

    files._source_stamp, files.load, files.save = stamp, checked_load, labelled_save
    cache.save_overload = save_if_possible
