"""A navigator's state under names, with the recent past that late measurements need."""

from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from gnssins.base.archive import Header, Place, open_archive, write_archive
from gnssins.base.errors import InputError
from gnssins.base.events import Event, event_values
from gnssins.base.stateful import Entries, Saved, entries_of, restore, snapshot
from gnssins.fusion.aiding.source import AidingSource
from gnssins.fusion.aiding.sources import check_sources
from gnssins.fusion.core import Core
from gnssins.fusion.measurements import Reading
from gnssins.fusion.migration import from_format_1
from gnssins.fusion.settings import NavigatorSettings
from gnssins.fusion.timeline import Checkpoint, Item, Timeline
from gnssins.geo.pose import Pose
from gnssins.gnss.epoch import NO_SATELLITES, epoch_over, observations_of

_KIND = "navigator"


def save_core(core: Core, file: Place) -> None:
    timeline, estimator = core.timeline, core.estimator
    entries = entries_of("now", estimator) | {"latest_s": np.array(core.latest_s)}
    entries["samples"] = timeline.recent_samples(timeline.checkpoints[0].time_s)
    present = snapshot(estimator)
    try:
        for index, checkpoint in enumerate(timeline.checkpoints if timeline.latency_s else ()):
            restore(estimator, checkpoint.snapshot)
            entries |= entries_of(f"past{index}", estimator)
    finally:
        restore(estimator, present)
    header = {
        "settings": core.settings.model_dump(mode="json"),
        "start": core.start and astuple(core.start),
        "sources": _declared(core.sources),
        "checkpoints": [checkpoint[:2] for checkpoint in timeline.checkpoints],
        "done": [_pack_item(item, entries) for item in timeline.done],
        "waiting": [_pack_item(item, entries) for item in timeline.waiting],
        "reported": [list(event_values(event).values()) for event in timeline.reported],
        "unread": [list(event_values(event).values()) for event in timeline.unread],
        "serial": timeline.serial,
    }
    write_archive(file, _KIND, header, entries)


def load_core(file: Place, sources: Sequence[AidingSource]) -> Core:
    sources = check_sources(sources)
    with open_archive(file, _KIND, from_format_1) as (header, saved):
        _check_same(header["sources"], _declared(sources))
        settings = NavigatorSettings.model_validate(header["settings"])
        core = Core(settings, header["start"] and Pose(*header["start"]), sources)
        _unpack(core.timeline, header, saved)
        core.latest_s = saved.take("latest_s").tolist()
    return core


def _declared(sources: Sequence[AidingSource]) -> dict[str, dict[str, Any]]:
    return {
        source.name: {error.name: error.model_dump(exclude={"name"}) for error in source.states}
        for source in sources
    }


def _check_same(saved: dict[str, Any], given: dict[str, Any]) -> None:
    """Code is not saved, so the program must bring the sources. It may bring further ones."""
    for name, states in saved.items():
        if name not in given:
            raise InputError(f"the navigator was saved with the source {name}: give it as sources")
        if given[name] != states:
            raise InputError(f"the source {name} was saved with other states: {states}")


def _unpack(timeline: Timeline, header: Header, saved: Saved) -> None:
    """Fill a new timeline whose estimator has the saved settings."""
    estimator = timeline.estimator
    initial, timeline.checkpoints = snapshot(estimator), []
    for index, (reached, time_s) in enumerate(header["checkpoints"]):
        past = snapshot(saved.value(f"past{index}", estimator)) if timeline.latency_s else []
        timeline.checkpoints.append(Checkpoint(tuple(reached), time_s, past))
        restore(estimator, initial)
    saved.value("now", estimator)
    timeline.tables.extend([samples] if len(samples := saved.take("samples")) else [])
    timeline.done = [_unpack_item(entry, saved) for entry in header["done"]]
    timeline.waiting = [_unpack_item(entry, saved) for entry in header["waiting"]]
    timeline.reported = [Event(*entry) for entry in header["reported"]]
    timeline.unread = [Event(*entry) for entry in header["unread"]]
    timeline.serial = header["serial"]


def _pack_item(item: Item, entries: Entries) -> list[Any]:
    tick, kind, serial, measurement = item
    if not isinstance(measurement, Reading):
        entries |= entries_of(f"item{serial}", observations_of(measurement))
        return [tick, kind, serial, float(measurement.time_s), "gnss"]
    entries[f"item{serial}"] = np.array(measurement.values, np.float64)
    return [tick, kind, serial, float(measurement.time_s), measurement.source]


def _unpack_item(entry: list[Any], saved: Saved) -> Item:
    tick, kind, serial, time_s, source = entry
    if source == "gnss":
        return tick, kind, serial, epoch_over(time_s, saved.value(f"item{serial}", NO_SATELLITES))
    values = saved.take(f"item{serial}")
    values.flags.writeable = False
    return tick, kind, serial, Reading(time_s, source, values)
