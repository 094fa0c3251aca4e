"""An object's changing state: copied out and back in to rewind it, and saved under names."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from gnssins.base.arrays import copy_records

Snapshot = list[Any]  # lives in memory only
Entries = dict[str, NDArray[Any]]  # plain arrays under dotted names


class Stateful:
    """An object whose changing state lies wholly in the attributes that ``_state`` lists.

    Each is an array, a record, an immutable value, another ``Stateful``, or a part that is switched
    off (``None``). The keys of ``_state`` and the fields of records are the names in saved files:
    to rename or remove one takes a migration. One that a file lacks keeps its initial value.
    """

    # From the saved name to the attribute. A subclass lists only what it adds.
    _state: ClassVar[Mapping[str, str]] = {}

    def __init_subclass__(cls) -> None:
        inherited = (getattr(base, "_state", {}).items() for base in cls.__bases__)
        cls._state = {name: to for items in inherited for name, to in items} | dict(cls._state)

    def _export(self) -> Entries:
        entries: Entries = {}
        for name, attribute in self._state.items():
            entries |= entries_of(name, getattr(self, attribute))
        return entries

    def _adopt(self, saved: "Saved") -> None:
        for name, attribute in self._state.items():
            setattr(self, attribute, saved.value(name, getattr(self, attribute)))

    def _restored(self) -> None:
        """Bring up to date what is derived from the state."""


def snapshot(part: Stateful) -> Snapshot:
    return [_copy(getattr(part, attribute)) for attribute in part._state.values()]


def restore(part: Stateful, values: Snapshot) -> None:
    """Take up a snapshot of an object with the same settings. The snapshot stays whole."""
    for attribute, value in zip(part._state.values(), values, strict=True):
        if type(value) is list:
            restore(getattr(part, attribute), value)
        else:
            setattr(part, attribute, _copy(value))
    part._restored()


def _copy(value: Any) -> Any:
    kind = type(value)
    if kind is np.ndarray:
        return copy_records(value) if value.dtype.names else value.copy()
    if kind is np.void:
        return copy_records(value)[0]
    return snapshot(value) if isinstance(value, Stateful) else value


def entries_of(name: str, value: Any) -> Entries:
    """A value as plain arrays: a record field by field, and a ``Stateful`` part by part."""
    if value is None:
        return {}
    if isinstance(value, Stateful):
        entries = value._export()
    elif (array := np.asarray(value)).dtype.names:
        parts = (entries_of(field, array[field]) for field in array.dtype.names)
        entries = {key: entry for part in parts for key, entry in part.items()}
    else:
        return {name: array.copy()}
    return {f"{name}.{key}": entry for key, entry in entries.items()}


class Saved:
    """Entries from which each part takes its own. What is left in the end, nobody knew."""

    def __init__(self, entries: Entries, prefix: str = "") -> None:
        self._entries, self._prefix = entries, prefix

    def __contains__(self, name: str) -> bool:
        return self._prefix + name in self._entries

    def within(self, name: str) -> "Saved":
        return Saved(self._entries, f"{self._prefix}{name}.")

    def take(self, name: str) -> NDArray[Any]:
        """An entry that must be there."""
        return self._entries.pop(self._prefix + name)

    def value(self, name: str, initial: Any) -> Any:
        """What ``entries_of`` saved, in the form of ``initial``, which fills in what is missing."""
        if initial is None:
            return None
        if isinstance(initial, Stateful):
            initial._adopt(self.within(name))
            initial._restored()
            return initial
        if isinstance(initial, np.void):
            return self.within(name)._fill(copy_records(initial), row=0)[0]
        if isinstance(initial, np.ndarray) and initial.dtype.names:
            return self.within(name)._records(initial)
        if name not in self:
            return initial
        if not isinstance(initial, np.ndarray):
            return self.take(name).item()
        if (array := self.take(name)).ndim != initial.ndim:
            raise ValueError(f"{self._prefix}{name} has the shape {array.shape}")
        return np.array(array, initial.dtype, order="C")

    def _records(self, initial: NDArray[Any]) -> NDArray[Any]:
        names = [self._prefix + field for field in initial.dtype.names or () if field in self]
        count = len(self._entries[names[0]]) if names else len(initial)
        records = copy_records(initial) if count == len(initial) else np.zeros(count, initial.dtype)
        return self._fill(records, row=slice(None))

    def _fill(self, records: NDArray[Any], row: int | slice) -> NDArray[Any]:
        for field in records.dtype.names or ():
            if records.dtype[field].names:
                self.within(field)._fill(records[field], row)
            elif field in self:  # an array within a record may have grown since
                array, target = self.take(field), records[field][row, ...]
                target[tuple(map(slice, array.shape))] = array
        return records
