"""Saved state: a versioned ``.npz`` of plain arrays and one JSON header, with no pickle."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gnssins.base.errors import InputError
from gnssins.base.files import replacing
from gnssins.base.stateful import Entries, Saved, entries_of
from gnssins.base.version import __version__

FORMAT = 2
LARGEST_BYTES = 1 << 30  # unpacked

Place = str | os.PathLike[str] | BinaryIO
Header = dict[str, Any]
# Turns format 1, with its records already split into their fields, into format 2, in place.
Migration = Callable[[Header, Entries], None]


def write_archive(place: Place, kind: str, header: Header, arrays: Entries) -> None:
    """Save arrays and a JSON-ready header; ``kind`` says what they are the state of."""
    about = {"format": FORMAT, "kind": kind, "version": __version__, "entries": len(arrays)}
    text = json.dumps(about | header)
    contents: dict[str, Any] = arrays | {"header": np.frombuffer(text.encode(), np.uint8)}
    if not isinstance(place, str | os.PathLike):
        np.savez_compressed(place, **contents)
        return
    if not Path(place).parent.is_dir() or Path(place).is_dir():
        raise InputError(f"{place}: name a file in a folder that exists")
    with replacing(Path(place)) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **contents)


def as_buffer(saved: Any) -> BinaryIO:
    """What ``saved.save`` writes. An object is copied and pickled by loading that."""
    buffer = io.BytesIO()
    saved.save(buffer)
    return buffer


@contextmanager
def open_archive(place: Place, kind: str, migrate: Migration) -> Iterator[tuple[Header, Saved]]:
    """The header and the entries, of which the block must take all, and miss none that it needs."""
    name = os.fspath(place) if isinstance(place, str | os.PathLike) else "the saved state"
    try:
        arrays = _read_arrays(place, name)
        header = json.loads(arrays.pop("header").tobytes())
        if header["format"] not in (1, FORMAT):
            raise InputError(
                f"{name} has format {header['format']}, and this gnssins reads {FORMAT}: upgrade it"
            )
        if header["kind"] != kind:
            raise InputError(f"{name} holds a saved {header['kind']}, not a {kind}")
        if header["format"] == 1:
            parts = [entries_of(key, array) for key, array in arrays.items()]
            arrays = {key: array for part in parts for key, array in part.items()}
            migrate(header, arrays)
        elif header["entries"] != len(arrays):
            raise ValueError(f"it has {len(arrays)} of its {header['entries']} entries")
        yield header, Saved(arrays)
        if arrays:
            raise InputError(
                f"{name} was saved by gnssins {header['version']} and holds {min(arrays)}, which "
                f"gnssins {__version__} does not know: upgrade it"
            )
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError),
        *(LookupError, TypeError, ValueError),
    ) as error:
        raise InputError(f"{name} is damaged, or is no saved {kind}: {error}") from None


def _read_arrays(place: Place, name: str) -> Entries:
    with zipfile.ZipFile(place) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > LARGEST_BYTES:
            raise InputError(f"{name} unpacks to more than {LARGEST_BYTES >> 20} MiB")
        return {
            entry.removesuffix(".npy"): np.lib.format.read_array(
                archive.open(entry), allow_pickle=False, max_header_size=1 << 16
            )
            for entry in archive.namelist()
        }
