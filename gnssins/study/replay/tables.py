"""A replay's errors against the reference, its overview, and the sweep of outages."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.base.errors import InputError
from gnssins.base.units import DEG
from gnssins.fusion.output import DESCRIPTION_FIELDS, describe
from gnssins.geo.earth import ecef_to_geodetic
from gnssins.io.tables.reference import Reference
from gnssins.sim.settings import Fault
from gnssins.study.replay.inputs import Inputs
from gnssins.study.replay.player import Player
from gnssins.study.replay.schema import OutageSettings
from gnssins.study.results.scoring import position_errors_ned
from gnssins.study.results.track import false_place

if TYPE_CHECKING:
    import pandas as pd

_MOST_OUTAGE_EPOCHS = 20_000_000
_LEVEL = ["north_error_m", "east_error_m"]
_LEVEL_SIGMAS = ["north_sigma_m", "east_sigma_m"]
_EPOCH_JITTER_S = 0.01


def errors_table(outputs: Records, track: "pd.DataFrame", reference: Reference) -> "pd.DataFrame":
    """The rows of a track that the reference covers. Of one run, an RMS is the error's size."""
    import pandas as pd

    covered, position_m = reference.at(outputs["time_s"])
    north_m, east_m, down_m = position_errors_ned(outputs[covered], position_m)
    track = track[covered]
    columns = {name: track[name].to_numpy() for name in ("time_s", "solution")}
    columns |= dict.fromkeys(("horizontal_rms_m", "horizontal_p95_m"), np.hypot(north_m, east_m))
    columns["vertical_rms_m"] = np.abs(down_m)
    columns["horizontal_sigma_m"] = track["horizontal_sigma_m"].to_numpy()
    columns["vertical_sigma_m"] = track["down_sigma_m"].to_numpy()
    columns |= {"north_error_m": north_m, "east_error_m": east_m, "down_error_m": down_m}
    for name in (*_LEVEL_SIGMAS, "horizontal_protection_m", "vertical_protection_m", "alert"):
        if name in track:
            columns[name] = track[name].to_numpy()
    return pd.DataFrame(columns)


def truth_table(
    reference: Reference, time_s: Floats, faults: Sequence[Fault], first_s: float
) -> "pd.DataFrame":
    import pandas as pd

    covered, position_m = reference.at(time_s)
    latitude_rad, longitude_rad, height_m = ecef_to_geodetic(position_m)
    place = {"latitude_deg": latitude_rad / DEG, "longitude_deg": longitude_rad / DEG}
    false = false_place(faults, time_s[covered] - first_s, position_m)
    return pd.DataFrame({"time_s": time_s[covered], **place, "height_m": height_m, **false})


def error_figures(errors: "pd.DataFrame") -> dict[str, Any]:
    """Of one solution's rows, of which there is at least one."""
    horizontal_m, level_m = errors["horizontal_rms_m"].to_numpy(), errors[_LEVEL].to_numpy()
    figures = {
        "scored_epochs": len(errors),
        "horizontal_rms_m": math.sqrt(np.mean(horizontal_m**2)),
        "horizontal_p95_m": np.percentile(horizontal_m, 95),
        "horizontal_max_m": horizontal_m.max(),
        "mean_removed_rms_m": math.sqrt(level_m.var(axis=0).sum()),
        "vertical_rms_m": math.sqrt(np.mean(errors["vertical_rms_m"] ** 2)),
        "within_3_sd_share": (abs(level_m) <= 3 * errors[_LEVEL_SIGMAS].to_numpy()).all(1).mean(),
        "vertical_within_3_sd_share": (
            errors["vertical_rms_m"] <= 3 * errors["vertical_sigma_m"]
        ).mean(),
    }
    if "alert" in errors:
        beyond = (horizontal_m > errors["horizontal_protection_m"]) | (
            errors["vertical_rms_m"] > errors["vertical_protection_m"]
        )
        figures["misleading_epochs"] = int((beyond & ~errors["alert"]).sum())
    return figures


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
    mean_m, rows = errors[_LEVEL].mean().to_numpy(), []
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
