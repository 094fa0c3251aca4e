"""Outages that are placed along a recording, each on its own."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.base.errors import InputError
from gnssins.fusion.output import DESCRIPTION_FIELDS, describe, is_finite
from gnssins.fusion.settings import SMOOTHED
from gnssins.study.replay.inputs import Inputs
from gnssins.study.replay.player import Player
from gnssins.study.replay.schema import OutageSettings
from gnssins.study.replay.tables import LEVEL, moved_by
from gnssins.study.results.scoring import position_errors_ned

if TYPE_CHECKING:
    import pandas as pd

_MOST_OUTAGE_EPOCHS = 20_000_000
_EPOCH_JITTER_S = 0.01
_AFTERWARDS_S = 60.0
_SIGMAS = [DESCRIPTION_FIELDS.index(f"{along}_sigma_m") for along in ("north", "east")]
_FIGURES = (
    *("horizontal_m", "mean_removed_m", "vertical_m", "horizontal_sigma_m", "within_3_sd"),
    "peak_m",
)


def check_outages(outages: OutageSettings | None, inputs: Inputs) -> None:
    """Refuse too many before anything is played, and so before it is known when it is aligned."""
    if outages is None:
        return
    first_s = inputs.span.first_s
    from_s = max(inputs.time_s[0], first_s + outages.from_s)
    to_s = min(inputs.time_s[-1], first_s + (outages.to_s or math.inf))
    placements = (to_s - from_s) / outages.every_s
    if placements * max(outages.length_s) * inputs.rate_hz > _MOST_OUTAGE_EPOCHS:
        raise InputError(
            f"outages.every_s: that makes more than the limit of {_MOST_OUTAGE_EPOCHS} epochs in "
            "all outages together: raise it, or narrow outages.from_s and to_s"
        )


def place_outages(
    outages: OutageSettings, inputs: Inputs, scored_s: tuple[float, float]
) -> list[tuple[int, dict[float, int]]]:
    """Each placement's last epoch with satellites, and by length the epoch at which it is judged.

    ``scored_s`` are the times between which all solutions are aligned.
    """
    time_s, reference = inputs.time_s, inputs.reference
    assert reference is not None
    from_s = max(scored_s[0], inputs.span.first_s + outages.from_s)
    to_s = min(scored_s[-1], inputs.span.first_s + (outages.to_s or math.inf))
    starts_s = np.arange(from_s, min(to_s, time_s[-1]), outages.every_s)
    # An autopilot stamps its fixes as they come in.
    jitter_s = 0.25 / inputs.rate_hz if inputs.own_fixes else _EPOCH_JITTER_S
    known = reference.at(time_s)[0]
    placements = []
    for first in np.unique(
        np.searchsorted(time_s, np.subtract(starts_s, _EPOCH_JITTER_S))
    ).tolist():
        ends = {}
        for length_s in sorted(outages.length_s):
            end_s = time_s[first] + length_s
            last = int(np.searchsorted(time_s, end_s + jitter_s)) - 1
            if last > first and end_s <= to_s + _EPOCH_JITTER_S and known[last]:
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
    """Play on to a placement, and let a branch coast; ``errors`` are the undisturbed solution's.

    The smoothed solution goes on after the outage, and is judged where it is least sure.
    """
    first, ends = placement
    player.play(first + 1)
    if player.core.estimator.status["aligning"]:
        return []
    solution, mean_m, rows = errors["solution"].iloc[0], errors[LEVEL].mean().to_numpy(), []
    if solution != SMOOTHED:
        coasted = player.branch().play(max(ends.values()) + 1, jammed=True)
    for length_s, last in ends.items():
        if solution == SMOOTHED:
            smoother = (branch := player.branch()).smooth_from_here()
            branch.play(last + 1, jammed=True)
            branch.play(int(inputs.time_s.searchsorted(inputs.time_s[last] + _AFTERWARDS_S)))
            coasted = smoother.finish().outputs
        figures = (math.inf,) * 4 + (False, math.inf)
        if len(own := coasted[: last - first]) == last - first and is_finite(own).all():
            figures = _figures(own, inputs, mean_m, solution == SMOOTHED)
        row = {"length_s": length_s, "from_s": inputs.time_s[first], "solution": solution}
        rows.append(row | dict(zip(_FIGURES, figures, strict=True)))
    return rows


def _figures(outputs: Records, inputs: Inputs, mean_m: Floats, by_sigma: bool) -> Any:
    assert inputs.reference is not None
    covered, position_m = inputs.reference.at(outputs["time_s"])
    outputs = moved_by(outputs[covered], inputs.to_reference_m)
    errors_m, sigmas_m = position_errors_ned(outputs, position_m), describe(outputs)[:, _SIGMAS]
    sigmas_m = np.hypot(*sigmas_m.T)
    judged = int(sigmas_m.argmax()) if by_sigma else -1
    (*level_m, down_m), sigma_m = errors_m[:, judged], sigmas_m[judged]
    sizes_m = math.hypot(*level_m), math.hypot(*(level_m - mean_m)), abs(down_m)
    return *sizes_m, sigma_m, sizes_m[0] <= 3 * sigma_m, np.hypot(*errors_m[:2]).max()


def outage_tables(rows: Sequence[dict[str, Any]]) -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    outages = pd.DataFrame(rows).sort_values("length_s", kind="stable", ignore_index=True)
    medians = outages.groupby(["length_s", "solution"], sort=False).agg(
        placements=("from_s", "size"),
        median_horizontal_m=("horizontal_m", "median"),
        median_mean_removed_m=("mean_removed_m", "median"),
        median_sigma_m=("horizontal_sigma_m", "median"),
        horizontal_max_m=("horizontal_m", "max"),
        within_3_sd_share=("within_3_sd", "mean"),
        median_peak_m=("peak_m", "median"),
    )
    return {"outages": outages, "outage_medians": medians.reset_index()}
