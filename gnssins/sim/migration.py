"""Reading a sensor suite that was saved in format 1."""

import numpy as np

from gnssins.base.archive import Header
from gnssins.base.stateful import Entries


def from_format_1(header: Header, entries: Entries) -> None:
    """It padded the delayed epochs to one length, and had a flag for every satellite number."""
    counts = entries["delivery.count"] = entries.pop("delivery.saved.count")
    entries["delivery.time_s"] = entries.pop("delivery.saved.time_s")
    for name in [name for name in entries if name.startswith("delivery.saved.")]:
        padded = entries.pop(name)
        real = np.arange(padded.shape[1]) < counts[:, np.newaxis]
        entries[name.replace(".saved.", ".")] = padded[real]
    if (name := "reception.tracker.tracked") in entries:
        entries[name] = np.flatnonzero(entries[name])
