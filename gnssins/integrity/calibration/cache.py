"""A disk cache of arrays that took long to compute. Losing it costs nothing but time."""

import contextlib
import hashlib
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnssins.base.files import replacing


def cache_folder() -> Path:
    """``GNSSINS_CACHE``, or else the platform's folder for a user's caches."""
    if own := os.environ.get("GNSSINS_CACHE"):
        return Path(own)
    if base := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(base) / "gnssins"
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "gnssins"


def cached(key: str, compute: Callable[[], Sequence[NDArray[Any]]]) -> Sequence[NDArray[Any]]:
    """The arrays stored under the key. If they are missing or damaged, compute and store them."""
    name = f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.npz"
    # A damaged archive can raise anything, or only seem to hold fewer arrays.
    with contextlib.suppress(Exception), (cache_folder() / name).open("rb") as file:
        *stored, seal = np.load(file).values()
        if seal == _seal(key, stored):
            return stored
    arrays = compute()
    # A cache that cannot be written, or a user without a home, must not cost the result.
    with contextlib.suppress(OSError, RuntimeError):
        cache_folder().mkdir(parents=True, exist_ok=True)
        with replacing(cache_folder() / name) as scratch, scratch.open("wb") as draft:
            np.savez(draft, *arrays, _seal(key, arrays))
    return arrays


def _seal(key: str, arrays: Sequence[NDArray[Any]]) -> str:
    contents = [(array.dtype.str, array.shape, array.tobytes()) for array in arrays]
    return hashlib.sha256(repr((key, contents)).encode()).hexdigest()
