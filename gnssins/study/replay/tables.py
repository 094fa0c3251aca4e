"""A replay's errors against the reference, and its overview."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gnssins.base.arrays import Floats, Records, copy_records
from gnssins.geo.earth import local_frame
from gnssins.geo.rotations import inverse, multiply, rotate
from gnssins.io.tables.reference import Reference, known_pose_columns
from gnssins.sim.settings import Fault
from gnssins.study.results.scoring import (
    MOTION_COLUMNS,
    MOTION_SIGMA_COLUMNS,
    motion_columns,
    motion_variances,
    position_errors_ned,
    turn_squares,
)
from gnssins.study.results.track import false_place

if TYPE_CHECKING:
    import pandas as pd

LEVEL = ["north_error_m", "east_error_m"]
_LEVEL_SIGMAS = ["north_sigma_m", "east_sigma_m"]


def errors_table(
    outputs: Records,
    track: "pd.DataFrame",
    reference: Reference,
    to_reference_m: Sequence[float] | Floats = (0.0, 0.0, 0.0),
) -> "pd.DataFrame":
    """The rows of a track that the reference covers. Of one run, an RMS is the error's size.

    ``to_reference_m`` leads from the antenna to the reference's point: forward, right, down.
    """
    import pandas as pd

    covered, position_m = reference.at(outputs["time_s"])
    solution = track["solution"].iloc[0] if len(track) else ""
    outputs, track = outputs[covered], track[covered]
    # The receiver alone has no attitude to turn the arm by, but the reference may.
    turned_by = reference.attitude_at(outputs["time_s"]) if solution == "gnss" else None
    outputs = moved_by(outputs, to_reference_m, turned_by)
    north_m, east_m, down_m = position_errors_ned(outputs, position_m)
    columns = {name: track[name].to_numpy() for name in ("time_s", "solution")}
    columns |= dict.fromkeys(("horizontal_rms_m", "horizontal_p95_m"), np.hypot(north_m, east_m))
    columns["vertical_rms_m"] = np.abs(down_m)
    columns["horizontal_sigma_m"] = track["horizontal_sigma_m"].to_numpy()
    columns["vertical_sigma_m"] = track["down_sigma_m"].to_numpy()
    columns |= {"north_error_m": north_m, "east_error_m": east_m, "down_error_m": down_m}
    for name in (*_LEVEL_SIGMAS, "horizontal_protection_m", "vertical_protection_m", "alert"):
        if name in track:
            columns[name] = track[name].to_numpy()
    return pd.DataFrame(columns | _motion_errors(outputs, solution, reference))


def moved_by(
    outputs: Records, arm_m: Sequence[float] | Floats, body_to_ecef: Floats | None = None
) -> Records:
    """The outputs for another point of the vehicle, by their own attitude or by the one given.

    Outputs hold no rate of turn, so the point's swing is taken from one output to the next.
    """
    if not np.any(arm_m) or not len(outputs):
        return outputs
    moved = copy_records(outputs)
    attitude = outputs["body_to_ecef"].T if body_to_ecef is None else body_to_ecef
    arm_ecef_m = np.transpose(rotate(attitude, arm_m))
    moved["position_ecef_m"] += arm_ecef_m
    if len(outputs) > 1 and (np.diff(outputs["time_s"]) > 0).all():
        moved["velocity_ecef_m_s"] += np.gradient(arm_ecef_m, outputs["time_s"], axis=0)
    return moved


def _motion_errors(outputs: Records, solution: str, reference: Reference) -> dict[str, Floats]:
    """The columns of velocity and of attitude, as far as the reference has those."""
    time_s = outputs["time_s"]
    velocity_m_s, attitude = reference.velocity_at(time_s), reference.attitude_at(time_s)
    down = np.array(rotate(local_frame(outputs["position_ecef_m"].T), (0.0, 0.0, 1.0)))
    squares, known = np.zeros((3, len(outputs))), []
    if velocity_m_s is not None:
        squares[0] = ((outputs["velocity_ecef_m_s"].T - velocity_m_s) ** 2).sum(axis=0)
        known += [0]
    if attitude is not None:
        squares[1:] = turn_squares(multiply(attitude, inverse(outputs["body_to_ecef"].T)), down)
        known += [1, 2]
    columns = motion_columns(solution, squares, motion_variances(outputs["covariance"], down.T))
    names = [names[part] for names in (MOTION_COLUMNS, MOTION_SIGMA_COLUMNS) for part in known]
    return {name: columns[name] for name in names}


def truth_table(
    reference: Reference, time_s: Floats, faults: Sequence[Fault], first_s: float
) -> "pd.DataFrame":
    import pandas as pd

    covered, position_m = reference.at(time_s)
    time_s = time_s[covered]
    motion = reference.velocity_at(time_s), reference.attitude_at(time_s)
    false = false_place(faults, time_s - first_s, position_m)
    return pd.DataFrame(known_pose_columns(time_s, position_m, *motion) | false)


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
    for name in filter(errors.__contains__, MOTION_COLUMNS):
        figures[name] = math.sqrt(np.mean(errors[name] ** 2))
    for angle in ("tilt", "heading") if "tilt_rms_deg" in errors else ():
        figures[f"median_{angle}_deg"] = errors[f"{angle}_rms_deg"].median()
    if "alert" in errors:
        beyond = (horizontal_m > errors["horizontal_protection_m"]) | (
            errors["vertical_rms_m"] > errors["vertical_protection_m"]
        )
        figures["misleading_epochs"] = int((beyond & ~errors["alert"]).sum())
    return figures
