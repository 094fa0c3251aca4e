"""The filter in a saved file: by the names of its states, whatever their order and capacity."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnssins.base.arrays import Floats, Ints, Record, copy_records
from gnssins.base.stateful import Entries, Saved
from gnssins.fusion.filter.states import FREE, NO_RATE, PROCESS_FIELDS, STRAPDOWN_FIELDS


class Belief(NamedTuple):
    state: Record
    names: tuple[str, ...]
    errors: Floats
    covariance: Floats
    omitted: Ints


def places(names: Sequence[str], layout: Sequence[str]) -> tuple[list[int], list[int]]:
    """The indices of the states that have a name: among ``names``, and in ``layout``."""
    own = [index for index, name in enumerate(names) if name != FREE]
    return own, [layout.index(names[index]) for index in own]


def belief_entries(belief: Belief) -> Entries:
    state, names, count = belief.state, belief.names, len(belief.names)
    rates = [FREE if rate == NO_RATE else names[rate] for rate in state["rate"][:count]]
    entries = {f"strapdown.{field}": state[field] for field in STRAPDOWN_FIELDS}
    entries |= {f"states.{field}": state[field][:count] for field in PROCESS_FIELDS}
    entries |= {
        "states.name": names,
        "states.rate": rates,
        "transition": state["transition"][: state["inertial_count"]],
        "errors": belief.errors[:, :count],
        "covariance": belief.covariance[:, :count, :count],
        "omitted": belief.omitted,
    }
    return {name: np.array(value) for name, value in entries.items()}


def saved_belief(saved: Saved, initial: Belief) -> Belief:
    """The saved states over those of a new filter. One that was not saved keeps its prior."""
    names, inertial = saved.take("states.name").tolist(), initial.state["inertial_count"]
    layout = list(initial.names[:inertial])
    layout += [name for name in names if name not in layout[:inertial]]
    layout += [name for name in initial.names if name not in layout]
    count, omitted = len(layout), saved.take("omitted").astype(np.int64)
    errors, covariance = np.zeros((len(omitted), count)), np.zeros((len(omitted), count, count))

    state = copy_records(initial.state)[0]
    state["count"], state["rate"] = count, NO_RATE
    for field in STRAPDOWN_FIELDS:
        state[field] = saved.value(f"strapdown.{field}", np.asarray(state[field]))
    for field, value in PROCESS_FIELDS.items():
        state[field] = value
    for entries, own_names in ((Saved(belief_entries(initial)), initial.names), (saved, names)):
        own, new = places(own_names, layout)
        for field in PROCESS_FIELDS:
            if f"states.{field}" in entries:
                state[field][new] = entries.take(f"states.{field}")[own]
        rates = entries.take("states.rate")[own].tolist()
        state["rate"][new] = [NO_RATE if rate == FREE else layout.index(rate) for rate in rates]
        errors[:, new] = entries.take("errors")[:, own]
        covariance[:, np.c_[new], new] = entries.take("covariance")[:, np.c_[own], own]
        transition = entries.take("transition")
        state["transition"][new[: len(transition)]] = transition
    return Belief(state, tuple(layout), errors, covariance, omitted)
