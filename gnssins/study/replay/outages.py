"""Outages that are placed along a recording, each on its own."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.fusion.output import DESCRIPTION_FIELDS, describe
from gnssins.study.replay.inputs import Inputs
from gnssins.study.replay.player import Player
from gnssins.study.replay.schema import OutageSettings
from gnssins.study.replay.tables import LEVEL
from gnssins.study.results.scoring import position_errors_ned

if TYPE_CHECKING:
    import pandas as pd

_MOST_OUTAGE_EPOCHS = 20_000_000
_EPOCH_JITTER_S = 0.01


def place_outages(
    outages: OutageSettings, inputs: Inputs, scored_s: Floats
) -> list[tuple[int, dict[float, int]]]:
    """Each placement's last epoch with satellites, and by length the epoch at which it is judged.

    ``scored_s`` are the times at which all solutions are aligned.
    """
    time_s, reference = inputs.time_s, inputs.reference
    assert reference is not None
    starts_s = np.arange(scored_s[0], scored_s[-1], outages.every_s)
    if len(starts_s) * max(outages.length_s) * inputs.rate_hz > _MOST_OUTAGE_EPOCHS:
        raise InputError(
            f"outages.every_s: that makes more than the limit of {_MOST_OUTAGE_EPOCHS} epochs in "
            "all outages together: raise it"
        )
    known = reference.at(time_s)[0]
    placements = []
    for first in np.unique(
        np.searchsorted(time_s, np.subtract(starts_s, _EPOCH_JITTER_S))
    ).tolist():
        ends = {}
        for length_s in sorted(outages.length_s):
            end_s = time_s[first] + length_s
            last = int(np.searchsorted(time_s, end_s + _EPOCH_JITTER_S)) - 1
            if last > first and end_s <= scored_s[-1] + _EPOCH_JITTER_S and known[last]:
                ends[float(length_s)] = last
        if ends:
            placements.append((first, ends))
    return placements


def outage_rows(
    player: Player,
    placement: tuple[int, dict[float, int]],
    inputs: Inputs,
    errors: "pd.DataFrame",
) -> list[dict[str, Any]]:
    """Play on to a placement, and let a branch coast; ``errors`` are the undisturbed solution's."""
    assert inputs.reference is not None
    first, ends = placement
    player.play(first + 1)
    outputs = player.branch().play(max(ends.values()) + 1, jammed=True)
    mean_m, rows = errors[LEVEL].mean().to_numpy(), []
    for length_s, last in ends.items():
        output, figures = outputs[last - first - 1 : last - first], (math.inf,) * 4
        if len(output):
            position_m = inputs.reference.at(inputs.time_s[last : last + 1])[1]
            *level_m, down_m = position_errors_ned(output, position_m)[:, 0]
            described = dict(zip(DESCRIPTION_FIELDS, describe(output)[0], strict=True))
            sigma_m = math.hypot(described["north_sigma_m"], described["east_sigma_m"])
            figures = math.hypot(*level_m), math.hypot(*(level_m - mean_m)), abs(down_m), sigma_m
        names = "horizontal_m", "mean_removed_m", "vertical_m", "horizontal_sigma_m"
        rows.append(
            {"length_s": length_s, "from_s": inputs.time_s[first]}
            | {"solution": errors["solution"].iloc[0]}
            | dict(zip(names, figures, strict=True))
        )
    return rows


def outage_tables(rows: Sequence[dict[str, Any]]) -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    outages = pd.DataFrame(rows).sort_values("length_s", kind="stable", ignore_index=True)
    medians = outages.groupby(["length_s", "solution"], sort=False).agg(
        placements=("from_s", "size"),
        median_horizontal_m=("horizontal_m", "median"),
        median_mean_removed_m=("mean_removed_m", "median"),
        median_sigma_m=("horizontal_sigma_m", "median"),
        horizontal_max_m=("horizontal_m", "max"),
    )
    return {"outages": outages, "outage_medians": medians.reset_index()}
