"""A whole session as one piece of text, which travels over the connection."""

import base64
import hashlib
import io
import json
import zipfile
from typing import Any

import numpy as np

from gnssins.base.archive import open_archive, write_archive
from gnssins.base.errors import InputError
from gnssins.base.events import Event
from gnssins.fusion.navigator import Navigator
from gnssins.geo.pose import Pose, pose_values
from gnssins.serve.orders import Orders
from gnssins.serve.session import Session, Station
from gnssins.sim.suite import SensorSuite

MOST_UNPACKED_BYTES = 1 << 27

_KIND = "served flight"
_WITHOUT_EFFECT = ("title", "runs", "seed")  # the sensors bring their own random streams


def save(session: Session) -> str:
    """Base64 of an archive that holds those of the sensors and of each navigator."""
    if not session.pose:
        raise InputError("there is nothing to save before the first pose")
    parts: dict[str, Any] = {"sensors": session.sensors}
    for name, station in session.stations.items():
        if station.stopped:
            raise InputError(f"{name} has stopped, and cannot be saved: reposition first")
        parts[name] = station.navigator
    header = {
        "scenario": _digest(session),
        "origin_s": session.origin_s,
        "pose": pose_values(session.pose),
        "orders": session.orders.as_json(),
        "excluded": {name: sorted(station.excluded) for name, station in session.stations.items()},
    }
    archive, arrays = io.BytesIO(), {}
    for name, part in parts.items():
        part.save(buffer := io.BytesIO())
        arrays[name] = np.frombuffer(buffer.getvalue(), np.uint8)
    write_archive(archive, _KIND, header, arrays)
    return base64.b64encode(archive.getvalue()).decode()


def load(session: Session, state: Any) -> None:
    """Go on, bit for bit, from what ``save`` gave."""
    try:
        content = base64.b64decode(state, validate=True)
    except (TypeError, ValueError):
        raise InputError("state: give the text that save has sent, as it is") from None
    with open_archive(_bounded(content), _KIND, lambda header, arrays: None) as (header, saved):
        if header["scenario"] != _digest(session):
            raise InputError("state: it was saved with another scenario: serve that one")
        sensors = SensorSuite.load(_bounded(saved.take("sensors").tobytes()))
        stations: dict[str, Station] = {
            name: Station(
                Navigator.load(_bounded(saved.take(name).tobytes())),
                excluded=set(header["excluded"][name]),
            )
            for name in session.study.settings.solutions
        }
        pose, origin_s = Pose(*pose_values(Pose(*header["pose"]))), float(header["origin_s"])
        orders = Orders.from_json(header["orders"])
    session.sensors, session.stations = sensors, stations
    session.orders, session.origin_s = orders, origin_s
    session.last_seen = None
    session.jump_to(pose)
    session.note("instructor", Event(session.flown_s, "load"))


def _bounded(content: bytes) -> io.BytesIO:
    try:
        entries = zipfile.ZipFile(buffer := io.BytesIO(content)).infolist()
    except zipfile.BadZipFile:
        raise InputError("state: it is damaged, or was not sent by save") from None
    if sum(entry.file_size for entry in entries) > MOST_UNPACKED_BYTES:
        raise InputError(f"state: it unpacks to more than {MOST_UNPACKED_BYTES >> 20} MiB")
    return buffer


def _digest(session: Session) -> str:
    """Of the keys as they are written, so that a later release with more keys still agrees."""
    tables = session.study.document.tables
    keys = {key: value for key, value in tables.items() if key not in _WITHOUT_EFFECT}
    return hashlib.sha256(json.dumps(keys, sort_keys=True, default=str).encode()).hexdigest()
