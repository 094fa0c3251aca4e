"""Copying an object's changing state out and back in."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from gnssins.base.arrays import copy_records

Snapshot = dict[str, NDArray[Any]]


class Stateful:
    """An object whose changing state lies wholly in the attributes named in ``_state``.

    Each is an array, a record, a bool, int, float or str, another ``Stateful``, or a part that
    is switched off (``None``). One snapshot serves to rewind for a late measurement and to save.
    The names are part of the saved format: renaming one needs a migration.
    """

    _state: ClassVar[tuple[str, ...]] = ()

    def _snapshot(self, prefix: str = "") -> Snapshot:
        """Copies of the state, under dotted names."""
        arrays: Snapshot = {}
        for name in self._state:
            value = getattr(self, name)
            key = prefix + name.lstrip("_")
            if isinstance(value, Stateful):
                arrays.update(value._snapshot(key + "."))
            elif value is not None:
                arrays[key] = _copy(value)
        return arrays

    def _restore(self, arrays: Mapping[str, NDArray[Any]], prefix: str = "") -> None:
        """Take up a snapshot of an object with the same settings. The snapshot stays whole."""
        for name in self._state:
            value = getattr(self, name)
            key = prefix + name.lstrip("_")
            if isinstance(value, Stateful):
                value._restore(arrays, key + ".")
            elif isinstance(value, np.void):
                setattr(self, name, _copy(arrays[key])[0])
            elif isinstance(value, np.ndarray):
                setattr(self, name, _copy(arrays[key]))
            elif value is not None:
                setattr(self, name, arrays[key].item())


def _copy(value: Any) -> NDArray[Any]:
    if isinstance(value, np.ndarray | np.void) and value.dtype.names and value.ndim < 2:
        return copy_records(value)
    return np.array(value)
