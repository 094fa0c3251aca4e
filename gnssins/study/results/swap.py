"""Putting a set of new files in the place of old ones: all of them, or none."""

import contextlib
import os
import shutil
from collections.abc import Collection
from pathlib import Path

from gnssins.study.results.manifest import MANIFEST, Digests, write_manifest

_BACKUP = ".earlier"


def swap(scratch: Path, folder: Path, old: Digests, new: Digests, kept: Collection[str]) -> None:
    """Move the ``new`` files from ``scratch``, and remove the ``old`` ones that are not ``kept``.

    Raises:
        OSError: One of them stood in the way, and both folders are as they were. Should that fail
            too, or the process be killed, the manifest tells that the folder is a mix.
    """
    backup = scratch / _BACKUP
    staying = {name: old[name] for name in kept}
    going = sorted(old.keys() - staying.keys() - new.keys())

    def place() -> None:
        for name in new:
            if (scratch / name).exists():
                (scratch / name).replace(folder / name)
        for name in going:
            (folder / name).unlink(missing_ok=True)
        write_manifest(folder, staying | new)

    def undo() -> None:
        placed = [name for name in new if not (scratch / name).exists()]
        for name in placed:
            (folder / name).replace(scratch / name)
        for name in (*placed, *going):
            if name in old and not (folder / name).exists():
                (backup / name).replace(folder / name)
        if (backup / MANIFEST).exists():
            (backup / MANIFEST).replace(folder / MANIFEST)
        shutil.rmtree(backup)

    backup.mkdir()
    try:
        for name in {*old, MANIFEST} - (staying.keys() - new.keys()):
            _back_up(folder / name, backup / name)
        write_manifest(folder, {name: old.get(name, []) + new.get(name, []) for name in old | new})
        try:
            place()
        except KeyboardInterrupt:  # so near the end, that would only lose the result
            place()
            raise
    except OSError:
        with contextlib.suppress(OSError):
            undo()
        raise


def _back_up(path: Path, copy: Path) -> None:
    if path.exists():
        try:
            os.link(path, copy)  # which needs no room
        except OSError:
            shutil.copy2(path, copy)
