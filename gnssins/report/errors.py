"""Errors over all runs: against time, by source, and against what the filter predicts."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from gnssins.report.page import Page
from gnssins.report.style import INK, SOLUTION_COLOURS, legend_below, log_axis, shade_phases
from gnssins.study.navigation.tables import BAND_CONFIDENCE
from gnssins.study.results.intervals import chi_square_band
from gnssins.study.results.result import Result
from gnssins.study.results.scoring import MOTION_COLUMNS, MOTION_SIGMA_COLUMNS, nees_states

_LEAST_SHOWN_M = 1e-3
_LEAST_MOTION = 1e-4  # in m/s or in degrees
_LABELS = ("Velocity error, m/s", "Tilt error, deg", "Heading error, deg")
_LEAST_SHARE = 0.005
_NIS = ["nis", "nis_low", "nis_high"]


def by_solution(table: Any) -> list[tuple[str, Any, str]]:
    """Each solution's name, its rows ``with_breaks``, and its colour."""
    groups = table.groupby("solution", sort=False)
    return [(name, with_breaks(rows), SOLUTION_COLOURS[name]) for name, rows in groups]


def with_breaks(rows: Any) -> Any:
    """A row of NaN breaks the line where rows are missing."""
    import pandas as pd

    steps_s = rows["time_s"].diff()
    gaps = rows.loc[steps_s.shift(-1) > 3 * steps_s.median(), ["time_s"]] + steps_s.median()
    return pd.concat([rows, gaps]).sort_values("time_s") if len(gaps) else rows


def reference_name(summary: dict[str, Any]) -> str:
    """What a replay was scored against, for a legend."""
    return summary.get("reference_name") or "reference"


def reference_words(summary: dict[str, Any]) -> str:
    """The same within a sentence."""
    name = reference_name(summary)
    return name if name.startswith("the ") else f"the {name}"


def error_section(page: Page, result: Result) -> None:
    page.section("Error against time")
    errors, phases = result.tables["errors"], result.summary["phases"]
    caption = "Solid: the RMS error. Dashed: the sigma that each solution predicts."
    if result.summary["kind"] == "replay":
        caption = (
            f"Solid: the error against {reference_words(result.summary)}, where that has a value. "
            "Dashed: the predicted sigma."
        )
    solid_and_dashed = caption
    if {"reset", "gnss"} <= set(errors["solution"]):
        caption += " At a fix, reset and gnss coincide."
    if "horizontal_rms_low_m" in errors:
        caption += " The band is the 95 % confidence interval of the RMS over the runs."
    solutions = by_solution(errors)
    with page.time_panels("errors", caption, (3.0, 1.5), phases) as panels:
        for axes, direction in zip(panels, ("horizontal", "vertical"), strict=True):
            for name, rows, colour in solutions:
                time_s = rows["time_s"]
                axes.plot(time_s, rows[f"{direction}_rms_m"], color=colour, label=name)
                axes.plot(time_s, rows[f"{direction}_sigma_m"], "--", color=colour, linewidth=1)
                if f"{direction}_rms_low_m" in rows and rows["runs"].max() > 1:
                    band = rows[f"{direction}_rms_low_m"], rows[f"{direction}_rms_high_m"]
                    axes.fill_between(time_s, *band, color=colour, alpha=0.18, linewidth=0)
            _scale_to(axes, errors[f"{direction}_rms_m"], _LEAST_SHOWN_M)
            axes.set_ylabel(f"{direction.capitalize()} error, m")
    _motion_figure(page, errors, phases, solid_and_dashed)


def _motion_figure(page: Page, errors: Any, phases: Any, caption: str) -> None:
    """Velocity, tilt and heading, as far as there is a truth for them and a solution has them."""
    shown = [
        (column, sigma, label)
        for column, sigma, label in zip(MOTION_COLUMNS, MOTION_SIGMA_COLUMNS, _LABELS, strict=True)
        if column in errors and np.isfinite(errors[column]).any()
    ]
    if not shown:
        return
    if any(column == "tilt_rms_deg" for column, *_ in shown):
        caption += " Tilt is the angle between the two verticals, and heading the turn about them."
    with page.time_panels("motion-errors", caption, [1.5] * len(shown), phases) as panels:
        for axes, (column, sigma, label) in zip(panels, shown, strict=True):
            known = errors[np.isfinite(errors[column])]
            for rank, (name, rows, colour) in enumerate(by_solution(known)):
                style: Any = {"color": colour, "zorder": 2.4 - 0.05 * rank}  # the first on top
                axes.plot(rows["time_s"], rows[column], label=name, linewidth=1.1, **style)
                axes.plot(rows["time_s"], rows[sigma], "--", linewidth=1, **style)
            _scale_to(axes, known[column], _LEAST_MOTION)
            axes.set_ylabel(label)


def _scale_to(axes: Axes, errors: Any, least: float) -> None:
    if errors.max() > least:
        log_axis(axes.yaxis)
        # A single run's error passes through zero, which would stretch the axis.
        axes.set_ylim(bottom=max(axes.get_ylim()[0], errors.quantile(0.05) / 5, least))


def budget_section(page: Page, result: Result) -> None:
    budget, overview = result.tables["budget"], result.tables["overview"]
    if not len(budget):
        return
    page.section("Error budget", "Sources are independent, so their variances add up.")
    final = budget.merge(overview[["solution", "time_s"]])
    final = final[final["share"] >= _LEAST_SHARE].drop(columns="time_s")
    page.table(
        final.sort_values(["solution", "share"], ascending=[True, False]),
        "Each source alone, at the time of the first table; those under 0.5 % are left out.",
    )
    largest = budget.groupby("source", sort=False)["share"].max()
    sources = list(largest.index[largest >= 2 * _LEAST_SHARE])
    colours = colormaps["tab20"]([*range(0, 20, 2), *range(1, 20, 2)])
    groups = list(budget.groupby("solution", sort=False))
    caption = "Each source's share of the horizontal variance."
    with page.figure("budget", caption, 1.2 + 2 * len(groups)) as figure:
        panels = figure.subplots(len(groups), sharex=True, squeeze=False)[:, 0]
        for axes, (name, rows) in zip(panels, groups, strict=True):
            shares = rows.pivot(index="time_s", columns="source", values="share")
            shares = 100 * shares.reindex(columns=sources, fill_value=0.0)
            axes.stackplot(shares.index, shares.to_numpy().T, labels=sources, colors=colours)
            axes.set(ylabel=f"{name}, %", ylim=(0, 100))
            shade_phases(axes, result.summary["phases"], labels=axes is panels[0])
        panels[-1].set_xlabel("Time, s")
        legend_below(panels[0])


def consistency_section(page: Page, result: Result) -> None:
    table, errors = result.tables["consistency"], result.tables["errors"]
    if not len(table):
        return
    failing = table[~table["consistent"]]
    verdict = "Yes: in every phase, each solution's errors match its own covariance."
    if len(failing):
        verdict = (
            f"Not everywhere: {', '.join(failing['solution'].unique())} in {len(failing)} of "
            f"{len(table)} rows below. Above its band a filter is overconfident; below, cautious."
        )
        if result.summary["scenario"]["fault"]:
            verdict += " The injected faults are no part of its model, so this can be expected."
    page.section("Was the filter consistent?", verdict)
    shown = table.drop(columns="to_s").astype(dict.fromkeys(_NIS, object))
    shown.loc[table["nis_high"] == 0, _NIS] = "none"
    page.table(
        shown,
        "NEES is the squared error of position, velocity and attitude, and NIS the squared "
        "innovation, each over its predicted variance: 1 is consistent. "
        f"Brackets hold the {100 * BAND_CONFIDENCE:g} % bands.",
    )
    name, rows, colour = by_solution(errors)[0]
    caption = f"The {name} solution at each epoch, with the 95 % bands of a consistent filter."
    with page.figure("consistency", caption, 3.8) as figure:
        top, bottom = figure.subplots(2, sharex=True)
        for axes, column, freedom in (
            (top, "nees", nees_states(name) * rows["runs"]),
            (bottom, "nis", rows["innovations"]),
        ):
            shown = np.where(freedom > 0, 1.0, np.nan)
            band = shown * chi_square_band(freedom.to_numpy(), 0.95)
            axes.fill_between(rows["time_s"], *band, color=INK, alpha=0.15, linewidth=0)
            axes.plot(rows["time_s"], shown * rows[column], color=colour, linewidth=0.9)
            axes.set_ylabel(column.upper())
            shade_phases(axes, result.summary["phases"])
        bottom.set_xlabel("Time, s")
