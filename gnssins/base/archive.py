"""Saved state: a versioned ``.npz`` of plain arrays and one JSON header, with no pickle."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gnssins.base.errors import InputError
from gnssins.base.files import replacing
from gnssins.base.stateful import Snapshot
from gnssins.base.version import __version__

FORMAT = 1
LARGEST_BYTES = 1 << 30  # unpacked

Place = str | os.PathLike[str] | BinaryIO


def write_archive(place: Place, kind: str, header: dict[str, Any], arrays: Snapshot) -> None:
    """Save arrays and a JSON-ready header; ``kind`` says what they are the state of."""
    text = json.dumps({"format": FORMAT, "kind": kind, "version": __version__} | header)
    contents: dict[str, Any] = arrays | {"header": np.frombuffer(text.encode(), np.uint8)}
    if not isinstance(place, str | os.PathLike):
        np.savez_compressed(place, **contents)
        return
    if not Path(place).parent.is_dir() or Path(place).is_dir():
        raise InputError(f"{place}: name a file in a folder that exists")
    with replacing(Path(place)) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **contents)


def through_archive(saved: Any) -> tuple[Any, ...]:
    """A ``__reduce__`` that copies an object by its own ``save`` and ``load``."""
    buffer = io.BytesIO()
    saved.save(buffer)
    return type(saved).load, (buffer,)


@contextmanager
def open_archive(place: Place, kind: str) -> Iterator[tuple[dict[str, Any], Snapshot]]:
    """The header and the arrays. An entry that the block misses is reported as damage too."""
    name = os.fspath(place) if isinstance(place, str | os.PathLike) else "the saved state"
    try:
        arrays = _read_arrays(place, name)
        header = json.loads(arrays.pop("header").tobytes())
        if header["format"] != FORMAT:
            raise InputError(
                f"{name} has format {header['format']}, and this gnssins reads {FORMAT}: upgrade it"
            )
        if header["kind"] != kind:
            raise InputError(f"{name} holds a saved {header['kind']}, not a {kind}")
        yield header, arrays
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError),
        *(LookupError, TypeError, ValueError),
    ) as error:
        raise InputError(f"{name} is damaged, or is no saved {kind}: {error}") from None


def _read_arrays(place: Place, name: str) -> Snapshot:
    with zipfile.ZipFile(place) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > LARGEST_BYTES:
            raise InputError(f"{name} unpacks to more than {LARGEST_BYTES >> 20} MiB")
        return {
            entry.removesuffix(".npy"): np.lib.format.read_array(
                archive.open(entry), allow_pickle=False, max_header_size=1 << 16
            )
            for entry in archive.namelist()
        }
