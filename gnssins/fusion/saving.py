"""A navigator's state as arrays and JSON, with the recent past that late measurements need."""

from dataclasses import astuple
from typing import Any

import numpy as np

from gnssins.base.events import Event
from gnssins.base.stateful import Snapshot
from gnssins.fusion.aiding.linear import LinearAiding
from gnssins.fusion.measurements import BaroSample
from gnssins.fusion.timeline import BARO_ITEM, GNSS_ITEM, Checkpoint, Item, Timeline
from gnssins.gnss.epoch import epoch_over, observations_of


def pack(timeline: Timeline) -> tuple[dict[str, Any], Snapshot]:
    arrays = timeline.estimator._snapshot("now.")
    arrays["samples"] = timeline.recent_samples(timeline.checkpoints[0].time_s)
    for index, checkpoint in enumerate(timeline.checkpoints):
        arrays |= {f"past{index}.{name}": array for name, array in checkpoint.snapshot.items()}
    header = {
        "checkpoints": [checkpoint[:2] for checkpoint in timeline.checkpoints],
        "done": [_pack_item(item, arrays) for item in timeline.done],
        "waiting": [_pack_item(item, arrays) for item in timeline.waiting],
        "reported": [astuple(event) for event in timeline.reported],
        "unread": [astuple(event) for event in timeline.unread],
        "serial": timeline.serial,
    }
    return header, arrays


def unpack(timeline: Timeline, header: dict[str, Any], arrays: Snapshot) -> None:
    """Fill a new timeline whose estimator has the saved settings."""
    for name, array in timeline.estimator._snapshot("now.").items():
        if array.dtype.names and arrays[name].dtype != array.dtype:
            raise ValueError(f"{name} has an unknown layout")
    timeline.estimator._restore(arrays, "now.")
    timeline.tables.extend([arrays["samples"]] if len(arrays["samples"]) else [])
    timeline.checkpoints = []
    for index, (reached, time_s) in enumerate(header["checkpoints"]):
        prefix = f"past{index}."
        snapshot = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
        timeline.checkpoints.append(Checkpoint(tuple(reached), time_s, snapshot))
    timeline.done = [_unpack_item(entry, arrays) for entry in header["done"]]
    timeline.waiting = [_unpack_item(entry, arrays) for entry in header["waiting"]]
    timeline.reported = [Event(*entry) for entry in header["reported"]]
    timeline.unread = [Event(*entry) for entry in header["unread"]]
    timeline.serial = header["serial"]


def _pack_item(item: Item, arrays: Snapshot) -> list[Any]:
    tick, kind, serial, measurement = item
    if kind == BARO_ITEM:
        arrays[f"item{serial}"] = np.array(float(measurement.height_m))
    elif kind == GNSS_ITEM:
        arrays[f"item{serial}"] = observations_of(measurement)
    else:
        arrays[f"item{serial}"], arrays[f"about{serial}"] = measurement.rows, measurement.about
    return [tick, kind, serial, float(measurement.time_s)]


def _unpack_item(entry: list[Any], arrays: Snapshot) -> Item:
    tick, kind, serial, time_s = entry
    array = arrays[f"item{serial}"]
    if kind == BARO_ITEM:
        return tick, kind, serial, BaroSample(time_s, array.item())
    if kind == GNSS_ITEM:
        return tick, kind, serial, epoch_over(time_s, array)
    return tick, kind, serial, LinearAiding(time_s, arrays[f"about{serial}"], array)
