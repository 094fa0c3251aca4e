"""The messages of a DataFlash file, as arrays.

pymavlink tells what the letters of a format mean. Its own reader is not used: that makes an object
of each message, and on a damaged file it prints to the terminal or stops early.
"""

import struct
from collections.abc import Collection
from typing import Any

import numpy as np

from gnssins.io.autopilot.content import Message, library

MAGIC = b"\xa3\x95"
_FORMAT_TYPE = 0x80
_FORMAT = struct.Struct("<3xBB4s16s64s")  # type, length, name, a letter for each field, fields
_PADDING_BYTES = 528  # a log on a flash chip ends with the rest of its page


def read_messages(
    content: bytes, names: Collection[str], source: object
) -> tuple[dict[str, Message], list[str]]:
    """Those of the named messages that occur, and warnings. Numbers are scaled, and texts bytes."""
    letters = library("pymavlink.DFReader", source).FORMAT_TO_STRUCT
    formats, starts, warnings = _index(content, source)
    data = np.frombuffer(content, np.uint8)
    messages: dict[str, Message] = {}
    for kind, (length, name, codes, fields) in formats.items():
        if name not in names or not starts[kind]:
            continue
        layout = _layout(codes, fields, letters)
        if layout is None or layout.itemsize != length - 3:
            warnings.append(f"{source}: skipped its {name} messages, whose format is damaged")
            continue
        windows = np.lib.stride_tricks.sliding_window_view(data, layout.itemsize)
        records = windows[np.array(starts[kind]) + 3].view(layout)[:, 0]
        messages[name] = {
            field: _scaled(records[field], letters[code][1])
            for code, field in zip(codes, fields, strict=True)
        }
    return messages, warnings


def text_of(raw: bytes) -> str:
    return raw.partition(b"\0")[0].decode("ascii", "replace")


def _index(
    content: bytes, source: object
) -> tuple[dict[int, tuple[int, str, str, list[str]]], list[list[int]], list[str]]:
    """The format of each type of message, and where its messages start.

    There are no checksums. A message counts as whole if another follows it at once.
    """
    formats, lengths = {}, [0] * 256
    lengths[_FORMAT_TYPE] = _FORMAT.size
    starts: list[list[int]] = [[] for _ in lengths]
    size, follows = len(content), content.startswith
    start = content.find(MAGIC)
    reached = skipped = 0
    is_cut = False
    while 0 <= start < size - 2:
        kind = content[start + 2]
        end = start + lengths[kind]
        is_cut = end > size
        if end == start or is_cut or not (follows(MAGIC, end) or _is_last(content, end)):
            start = content.find(MAGIC, start + 1)
            continue
        if kind == _FORMAT_TYPE:
            told, length, *texts = _FORMAT.unpack_from(content, start)
            if not lengths[told] and length > 3:
                name, codes, fields = map(text_of, texts)
                formats[told], lengths[told] = (length, name, codes, fields.split(",")), length
        starts[kind].append(start)
        skipped += start - reached
        start = reached = end
        if not follows(MAGIC, end):
            break
    rest = content[reached:]
    is_cut = is_cut or rest in (MAGIC, MAGIC[:1])
    if not is_cut and len(rest.strip(b"\0\xff")) > _PADDING_BYTES:
        skipped += len(rest)
    warnings = [f"{source}: is damaged; skipped {skipped} bytes of it"] if skipped else []
    if is_cut:
        warnings.append(f"{source}: is cut short within a message; what comes before is used")
    return formats, starts, warnings


def _is_last(content: bytes, end: int) -> bool:
    return len(content) - end <= _PADDING_BYTES and content.find(MAGIC, end) < 0


def _layout(codes: str, fields: list[str], letters: Any) -> np.dtype | None:
    if not set(codes) <= set(letters) or not len(codes) == len(set(fields) - {""}) == len(fields):
        return None
    packed = [letters[code][0] for code in codes]
    types = [f"S{one[:-1]}" if one.endswith("s") else f"<{one}" for one in packed]
    return np.dtype(list(zip(fields, types, strict=True)))


def _scaled(values: Any, factor: float | None) -> Any:
    return values if values.dtype.kind == "S" else values.astype(float) * (factor or 1)
