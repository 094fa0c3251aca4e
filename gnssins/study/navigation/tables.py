"""The result tables of a navigation study, from its sums."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.integrity.calibration.statistics import binomial_interval
from gnssins.study.navigation.case import Outline
from gnssins.study.navigation.tally import STANFORD_EDGES_M, Tally
from gnssins.study.results.detection import faults_table
from gnssins.study.results.intervals import chi_square_band, median_interval, rms_interval
from gnssins.study.results.phases import during, phase_label
from gnssins.study.results.scoring import (
    MOTION_COLUMNS,
    MOTION_SQUARES,
    MOTION_VARIANCES,
    motion_columns,
    nees_states,
)
from gnssins.study.results.track import events_table

if TYPE_CHECKING:
    import pandas as pd

# The tables by name, and the facts for the summary.
Findings = tuple[dict[str, "pd.DataFrame"], dict[str, Any]]

BAND_CONFIDENCE = 0.99
PEAK_COLUMN = "peak_rms_after_fault_m"
_MOST_LISTED = 100  # diverged runs in the summary; runs.csv has them all


def monte_carlo_findings(
    case: Outline,
    time_s: Floats,
    tallies: Sequence[Tally],
    rows: list[dict[str, Any]],
    events: list[Sequence[Any]],
) -> Findings:
    import pandas as pd

    settings, runs = case.settings, pd.DataFrame(rows)
    named = list(zip(settings.solutions, tallies, strict=True))
    protected = settings.protection is not None
    errors = pd.concat([_errors(time_s, *pair, protected) for pair in named], ignore_index=True)
    consistency = [row for name, tally in named for row in _consistency(case, time_s, name, tally)]
    tables = {
        "overview": _with_run_figures(overview_table(case, errors), runs, case),
        "errors": errors,
        "runs": runs,
        "events": events_table(events),
        "consistency": pd.DataFrame(consistency),
    }
    count = len(rows) // len(named)
    if faults := faults_table(settings, tables["events"], count):
        tables["faults"] = pd.DataFrame(faults)
    if protected:
        tables["stanford"] = pd.concat([_stanford(*pair) for pair in named], ignore_index=True)
    diverged = [
        {"run": row["run"], "solution": row["solution"], "seed": settings.seed}
        for row in rows
        if row["diverged"]
    ]
    return tables, case_facts(case) | {"runs": count, "diverged": diverged[:_MOST_LISTED]}


def case_facts(case: Outline) -> dict[str, Any]:
    def bounded(span: tuple[float, float]) -> dict[str, float]:
        return {"from_s": span[0], "to_s": min(span[1], case.duration_s)}

    return {
        "method": case.settings.method,
        "duration_s": case.duration_s,
        "outage": case.outage and bounded(case.outage),
        "phases": [
            bounded(span) | {"label": phase_label(phase, case.settings.baro is not None)}
            for span, phase in case.phases
        ],
    }


def overview_table(case: Outline, errors: "pd.DataFrame") -> "pd.DataFrame":
    """Each solution's last epoch up to the end of the last outage, or of the flight."""
    rows = errors[during(errors["time_s"], (0.0, case.outage[1] if case.outage else math.inf))]
    wanted = (
        *("solution", "time_s", "horizontal_rms_m", "horizontal_rms_low_m"),
        *("horizontal_rms_high_m", "horizontal_sigma_m", "horizontal_p95_m", "vertical_rms_m"),
        *MOTION_COLUMNS,
    )
    last = rows.groupby("solution", sort=False).tail(1).reset_index(drop=True)
    overview = last[[name for name in wanted if name in last]]
    if not case.settings.fault:
        return overview
    # By the end, little may be left of what a fault did.
    faulty = errors[errors["time_s"] >= min(fault.from_s for fault in case.settings.fault)]
    peaks_m = faulty.groupby("solution")["horizontal_rms_m"].max()
    at_most_m = overview["solution"].map(peaks_m).fillna(overview["horizontal_rms_m"])
    return overview.assign(**{PEAK_COLUMN: at_most_m})


def _errors(time_s: Floats, solution: str, tally: Tally, protected: bool) -> "pd.DataFrame":
    import pandas as pd

    solved = tally.sums["count"] > 0
    sums: Records = tally.sums[solved]
    count, percentile_m = sums["count"], tally.percentile_m()[:, solved]
    low_m, high_m = rms_interval(count, sums["horizontal_m2"], sums["horizontal_m4"])
    columns = {
        "time_s": time_s[solved],
        "solution": solution,
        "horizontal_rms_m": np.sqrt(sums["horizontal_m2"] / count),
        "horizontal_p95_m": percentile_m[0],
        "vertical_rms_m": np.sqrt(sums["vertical_m2"] / count),
        "horizontal_sigma_m": np.sqrt(sums["horizontal_variance_m2"] / count),
        "vertical_sigma_m": np.sqrt(sums["vertical_variance_m2"] / count),
        "horizontal_rms_low_m": low_m,
        "horizontal_rms_high_m": high_m,
        "horizontal_p95_low_m": percentile_m[1],
        "horizontal_p95_high_m": percentile_m[2],
        "horizontal_max_m": sums["largest_m"],
        "runs": count.astype(int),
        "satellites_used": sums["satellites_used"] / count,
        "nees": sums["nees"] / count,
        "nis": sums["innovation_square"] / np.maximum(sums["innovation_count"], 1),
        "innovations": sums["innovation_count"].astype(int),
    }
    for name in ("horizontal_protection_m", "vertical_protection_m") if protected else ():
        columns[name] = sums[name] / count
    means = ([sums[name] / count for name in names] for names in (MOTION_SQUARES, MOTION_VARIANCES))
    return pd.DataFrame(columns | motion_columns(solution, *means))


def _consistency(
    case: Outline, time_s: Floats, solution: str, tally: Tally
) -> list[dict[str, Any]]:
    """A row for each phase with a solution.

    Errors last over many epochs, so the mean NEES is held to the band of a single epoch.
    Innovations are white, so all of a phase count. Without any, the NIS and its band are zero.
    """
    rows = []
    for span, phase in case.phases:
        sums: Records = tally.sums[during(time_s, span)]
        if not (count := sums["count"].sum()):
            continue
        nees, innovations = sums["nees"].sum() / count, sums["innovation_count"].sum()
        nees_band = chi_square_band(nees_states(solution) * sums["count"].max(), BAND_CONFIDENCE)
        nis = sums["innovation_square"].sum() / max(innovations, 1)
        nis_band = np.multiply(chi_square_band(innovations, BAND_CONFIDENCE), innovations > 0)
        rows.append(
            {
                "solution": solution,
                "from_s": span[0],
                "to_s": min(span[1], case.duration_s),
                "phase": phase_label(phase, case.settings.baro is not None),
                "horizontal_rms_m": math.sqrt(sums["horizontal_m2"].sum() / count),
                "horizontal_sigma_m": math.sqrt(sums["horizontal_variance_m2"].sum() / count),
                **dict(zip(("nees", "nees_low", "nees_high"), (nees, *nees_band), strict=True)),
                **dict(zip(("nis", "nis_low", "nis_high"), (nis, *nis_band), strict=True)),
                "consistent": bool(
                    nees_band[0] <= nees <= nees_band[1] and nis_band[0] <= nis <= nis_band[1]
                ),
            }
        )
    return rows


def _with_run_figures(
    overview: "pd.DataFrame", runs: "pd.DataFrame", case: Outline
) -> "pd.DataFrame":
    import pandas as pd

    rows = []
    for solution in overview["solution"]:
        own = runs[runs["solution"] == solution]
        row = {"diverged_runs": own["diverged"].sum()}
        if case.settings.protection:
            misled = int((own["misleading_epochs"] > 0).sum())
            row["misleading_runs"] = misled
            row["misleading_share_high"] = binomial_interval(misled, len(own))[1]
            row["availability"] = own["availability"].mean()
        if case.settings.protection and case.outage:
            names = "coast_time_s", "coast_time_low_s", "coast_time_high_s"
            row |= dict(zip(names, median_interval(own["coast_time_s"]), strict=True))
            row["coast_limit_passed"] = bool(own["coast_limit_passed"].mean() > 0.5)
        rows.append(row)
    return pd.concat([overview, pd.DataFrame(rows)], axis=1)


def _stanford(solution: str, tally: Tally) -> "pd.DataFrame":
    """The bins that hold epochs. The first and the last bin of each axis are open-ended."""
    import pandas as pd

    error, level = tally.stanford.nonzero()
    return pd.DataFrame(
        {
            "solution": solution,
            "error_from_m": STANFORD_EDGES_M[error],
            "error_to_m": STANFORD_EDGES_M[error + 1],
            "level_from_m": STANFORD_EDGES_M[level],
            "level_to_m": STANFORD_EDGES_M[level + 1],
            "epochs": tally.stanford[error, level],
        }
    )
