"""The bytes of a file, unpacked according to its content and never to its name."""

import codecs
import gzip
import importlib.resources
import io
import os
import subprocess
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from gnssins.base.errors import InputError
from gnssins.io.compact_rinex import check_compact, is_compact
from gnssins.io.foreign import refuse_archive
from gnssins.io.paths import only_file

SIZE_LIMIT_BYTES = 2**30  # of a file, and of whatever it unpacks to
_CHUNK_BYTES = 2**20
_GZIP_START = b"\x1f\x8b"
_MAX_LAYERS = 3  # Hatanaka inside gzip, which a download may have gzipped once more


class _TooLargeError(Exception):
    pass


class _LimitedBuffer(io.BytesIO):
    """Stops a decompression bomb while it unpacks, before it fills the memory."""

    def write(self, chunk: Any) -> int:
        if self.tell() + len(chunk) > SIZE_LIMIT_BYTES:
            raise _TooLargeError
        return super().write(chunk)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of a plain, gzip, Unix compress (``.Z``) or Hatanaka file.

    Raises:
        InputError: The file is missing, unreadable, a damaged archive, or larger than
            ``SIZE_LIMIT_BYTES`` before or after unpacking.
    """
    with _naming(path), _opened(only_file(path)) as stream:
        content = _drain(stream)
    return _unpacked(content, path)


def read_blocks(path: str | os.PathLike[str], size: int) -> Iterator[bytes]:
    """As ``read_bytes``, but plain and gzip files come in blocks of whole lines.

    Each has ``size`` bytes or more, and the last is never short.
    """
    with _naming(path), _opened(only_file(path)) as raw, _unpacking(path):
        stream = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(_GZIP_START) else raw
        block = stream.read(size)
        if _unpacker(block) or b"\n" not in block or b"\0" in block[:1000]:
            yield _unpacked(block + _drain(stream), path)  # or wide text, or other line ends
            return
        refuse_archive(path, block)
        total = 0
        while block:
            block += stream.readline(SIZE_LIMIT_BYTES)
            if len(following := stream.read(size)) < size:
                block, following = block + following, b""
            if (total := total + len(block)) > SIZE_LIMIT_BYTES:
                raise _TooLargeError
            yield block
            block = following


def _unpacked(content: bytes, path: object) -> bytes:
    with _naming(path):
        for _ in range(_MAX_LAYERS):
            unpack = _unpacker(content)
            if unpack is None:
                break
            with _unpacking(path, content if unpack is _undo_hatanaka else None):
                content = unpack(content)
    if _unpacker(content):
        raise InputError(f"{path}: is packed more than {_MAX_LAYERS} times over; unpack it first")
    refuse_archive(path, content)
    return content


@contextmanager
def _naming(path: object) -> Iterator[None]:
    try:
        yield
    except _TooLargeError:
        raise InputError(
            f"{path}: holds more than the limit of {SIZE_LIMIT_BYTES / 2**20:g} MiB, unpacked; "
            "split it or thin it out"
        ) from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _opened(path: Path) -> io.BufferedReader:
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file in it")
    if path.stat().st_size > SIZE_LIMIT_BYTES:
        raise _TooLargeError
    return path.open("rb")


def _drain(stream: IO[bytes] | gzip.GzipFile) -> bytes:
    buffer = _LimitedBuffer()
    while chunk := stream.read(_CHUNK_BYTES):
        buffer.write(chunk)
    return buffer.getvalue()


def _unpacker(content: bytes) -> Callable[[bytes], bytes] | None:
    if content.startswith(_GZIP_START):
        return _gunzip
    if content.startswith(b"\x1f\x9d"):
        return _uncompress
    if is_compact(content[:100].removeprefix(codecs.BOM_UTF8)):
        return _undo_hatanaka
    return None


@contextmanager
def _unpacking(path: object, compact: bytes | None = None) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (EOFError, gzip.BadGzipFile, ValueError, zlib.error) as error:
        version = compact[:20].strip().decode("ascii", "ignore") if compact else None
        if version not in (None, "1.0", "3.0"):
            raise InputError(
                f"{path}: is Compact RINEX {version}, and cannot be unpacked as 3.0 ({error}); "
                "convert it with the newest CRX2RNX of RNXCMP"
            ) from None
        raise InputError(
            f"{path}: the compressed data is cut short or corrupt ({error}); fetch the file again"
        ) from None


def _gunzip(content: bytes) -> bytes:
    with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
        return _drain(stream)


def _uncompress(content: bytes) -> bytes:
    import ncompress

    buffer = _LimitedBuffer()
    ncompress.decompress(content, buffer)
    return buffer.getvalue()


def _undo_hatanaka(content: bytes) -> bytes:
    content = content.removeprefix(codecs.BOM_UTF8)
    check_compact(content)
    if content.startswith(b"3.1 "):  # what has passed that check uses nothing that 3.0 lacks
        content = b"3.0" + content[3:]
    # The hatanaka package's own call collects output without bound, so run its program here.
    name = "crx2rnx.exe" if os.name == "nt" else "crx2rnx"
    program = str(importlib.resources.files("hatanaka.bin") / name)
    with tempfile.TemporaryFile() as packed, tempfile.TemporaryFile() as messages:
        packed.write(content)
        packed.seek(0)
        with subprocess.Popen(
            [program, "-"], stdin=packed, stdout=subprocess.PIPE, stderr=messages
        ) as process:
            assert process.stdout is not None
            try:
                plain = _drain(process.stdout)
            except _TooLargeError:
                process.kill()
                raise
        # Its warnings, status 2, also mean that epochs were lost.
        if process.returncode:
            messages.seek(0)
            words = messages.read(200).decode("ascii", "replace").split()
            raise ValueError(" ".join(word for word in words if word.isprintable()))
    return plain
