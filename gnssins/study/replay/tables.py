"""A replay's errors against the reference, and its overview."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.base.units import DEG
from gnssins.geo.earth import ecef_to_geodetic
from gnssins.io.tables.reference import Reference
from gnssins.sim.settings import Fault
from gnssins.study.results.scoring import position_errors_ned
from gnssins.study.results.track import false_place

if TYPE_CHECKING:
    import pandas as pd

LEVEL = ["north_error_m", "east_error_m"]
_LEVEL_SIGMAS = ["north_sigma_m", "east_sigma_m"]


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
    horizontal_m, level_m = errors["horizontal_rms_m"].to_numpy(), errors[LEVEL].to_numpy()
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
