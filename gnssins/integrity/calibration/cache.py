"""A disk cache of arrays that took long to compute. Losing it costs nothing but time."""

import contextlib
import hashlib
import os
import sys
import tempfile
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray


def cache_folder() -> Path:
    """``GNSSINS_CACHE``, or else the platform's folder for a user's caches."""
    if own := os.environ.get("GNSSINS_CACHE"):
        return Path(own)
    if base := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(base) / "gnssins"
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "gnssins"


def cached(key: str, compute: Callable[[], Sequence[NDArray[Any]]]) -> Sequence[NDArray[Any]]:
    """The arrays stored under the key. If they are missing or damaged, compute and store them."""
    path = cache_folder() / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.npz"
    unreadable = OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile
    with contextlib.suppress(*unreadable), path.open("rb") as file, np.load(file) as stored:
        return [stored[name] for name in stored.files]
    arrays = compute()
    # A cache that cannot be written must not cost the result.
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder) / path.name
            np.savez(draft, *arrays)
            draft.replace(path)
    return arrays
