"""Taking a result folder for one study at a time."""

import contextlib
import itertools
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from gnssins.base.errors import InputError
from gnssins.base.lock import locked
from gnssins.study.results.folder import SCRATCH_PREFIX, unwritable
from gnssins.study.results.manifest import MANIFEST

_LOCK = ".gnssins-lock"


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder, keep other studies out, and clear away what killed ones have left.

    A folder that is made here and stays empty is removed again.
    """
    lineage = folder, *folder.absolute().parents
    missing = list(itertools.takewhile(lambda path: not os.path.lexists(path), lineage))
    with contextlib.ExitStack() as stack:
        stack.callback(_remove_if_empty, missing)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            held = stack.enter_context(locked(folder / _LOCK))
        except (OSError, ValueError) as error:
            raise unwritable(folder, error) from None
        if not held:
            raise InputError(
                f"out: another gnssins is already running a study into {folder}: "
                "wait until it has ended, or choose another folder"
            )
        for stale in folder.glob(f"{SCRATCH_PREFIX}*"):
            shutil.rmtree(stale, ignore_errors=True)
        for stale in folder.glob(f".{MANIFEST}.*.part"):
            stale.unlink()
        try:
            tempfile.gettempdir()
        except FileNotFoundError:  # a read-only container; plots and exports need one
            stack.callback(setattr, tempfile, "tempdir", None)
            tempfile.tempdir = os.fspath(folder.absolute())
        yield


def _remove_if_empty(folders: list[Path]) -> None:
    for folder in folders:
        with contextlib.suppress(OSError, ValueError):
            folder.rmdir()
