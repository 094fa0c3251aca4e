"""The report of a sweep: curves against one key, a heat map over two, and the table."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from gnssins.report.cells import heading, number
from gnssins.report.errors import with_breaks
from gnssins.report.integrity import fault_section, monitor_section
from gnssins.report.page import Page
from gnssins.report.style import PALETTE, legend_below, log_axis, shade_phases
from gnssins.study.results.result import Result

_MOST_PANELS = 6
_MOST_LABELLED_CELLS = 150


def fill(page: Page, result: Result) -> None:
    summary, table = result.summary, result.tables["sweep"]
    keys, figure = summary["sweep"]["keys"], summary["sweep"]["figure"]
    page.subtitle = f"{table['case'].nunique()} cases over {', '.join(keys)}"
    if summary.get("runs"):
        page.subtitle += f"; {summary['runs']} runs each on the same draws, seed {summary['seed']}"
    elif summary.get("method") == "covariance":
        page.subtitle += "; covariance analysis"
    when = " at the end of the outage or the flight" * (summary["kind"] == "navigation")
    page.section(heading(figure).split(",")[0] + when)

    # The last key runs along the curves, the one before it across them; the rest make panels.
    panel_keys = [key for key in summary["sweep"]["lines"] if key not in keys] + keys[:-2]
    shown = table[np.isfinite(table[figure]) & (table[figure] > 0)]
    groups = shown.groupby(panel_keys, sort=False) if panel_keys else [((), shown)]
    panels = [(_title(panel_keys, values), rows) for values, rows in groups if len(rows)]
    if len(panels) > _MOST_PANELS:
        page.notice(f"The plots show {_MOST_PANELS} of {len(panels)} panels; sweep.csv has all.")
    few = summary["kind"] == "navigation" and table["case"].nunique() <= _MOST_PANELS
    if few:
        page.table(result.tables["overview"])
    if panels and (not few or table[keys[-1]].dtype.kind in "if"):
        _curves(page, panels[:_MOST_PANELS], keys[-2:], figure)
    if panels and len(keys) > 1:
        _heat_maps(page, panels[:_MOST_PANELS], keys[-2:], figure)
    if diverged := summary.get("diverged"):
        cases = ", ".join(map(str, dict.fromkeys(run["case"] for run in diverged)))
        page.notice(f"Runs diverged in cases {cases}; runs.csv marks them.")
    if few:
        _time_lines(page, result, keys)
    page.section("Every case")
    page.table(table, "Brackets hold 95 % confidence intervals." * bool(summary.get("runs")))


def _time_lines(page: Page, result: Result, keys: list[str]) -> None:
    """Few enough cases to follow each through the flight."""
    tables = result.tables
    whole = {"from_s": 0, "to_s": max([1, *tables["errors"]["time_s"]]), "label": ""}
    phases = result.summary.get("phases", [whole])  # those that all cases share, if they do
    cases = tables["sweep"].drop_duplicates("case").set_index("case")[keys]
    labels = {case: _title(keys, tuple(values)) for case, values in cases.iterrows()}
    solutions = list(tables["errors"].groupby("solution", sort=False))
    if not solutions:
        return
    page.section("Error against time")
    caption = "The horizontal RMS error of each case."
    with page.figure("sweep-errors", caption, 1.2 + 2.2 * len(solutions)) as figure:
        panels = figure.subplots(len(solutions), sharex=True, squeeze=False)[:, 0]
        for axes, (solution, rows) in zip(panels, solutions, strict=True):
            for case, own in rows.groupby("case"):
                line = with_breaks(own)[["time_s", "horizontal_rms_m"]].to_numpy().T
                axes.plot(*line, color=PALETTE[case], label=labels[case])
            shade_phases(axes, phases, labels=axes is panels[0])
            axes.set(ylabel=f"{solution}, m", ylim=(0, None))
        panels[-1].set_xlabel("Time, s")
        legend_below(panels[0], 2)
    if "faults" in tables:
        fault_section(page, cases.join(tables["faults"].set_index("case"), how="inner"))
    if "track" in tables:
        events = tables["events"].query("case == 0").drop(columns="case")
        events = events[events["run"] == tables["runs"]["run"].iloc[0]]
        monitor_section(page, tables["track"], events, phases, f"Monitors in one run: {labels[0]}")


def _title(keys: list[str], values: tuple[Any, ...]) -> str:
    pairs = zip(keys, values, strict=True)
    return ", ".join(str(v) if k in ("solution", "detector") else f"{k} = {v}" for k, v in pairs)


def _grid(figure: Any, count: int, **shared: bool) -> list[Axes]:
    panels = figure.subplots((count + 1) // 2, min(count, 2), squeeze=False, **shared).ravel()
    for spare in panels[count:]:
        spare.remove()
    return list(panels[:count])


def _curves(page: Page, panels: list[tuple[str, Any]], keys: list[str], column: str) -> None:
    along, across = keys[-1], keys[:-1]
    stem, _, unit = column.rpartition("_")
    band = [f"{stem}_low_{unit}", f"{stem}_high_{unit}"]
    caption = f"{heading(column)}, against {along}."
    with page.figure("sweep-curves", caption, 1 + 3.2 * ((len(panels) + 1) // 2)) as figure:
        grid = _grid(figure, len(panels), sharey=True)
        for axes, (title, rows) in zip(grid, panels, strict=True):
            curves = list(rows.groupby(across[0], sort=False)) if across else [(None, rows)]
            colours = colormaps["viridis"](np.linspace(0, 0.9, len(curves)))
            numeric = rows[along].dtype.kind in "if"
            for (value, curve), colour in zip(curves, colours, strict=True):
                curve = curve.sort_values(along) if numeric else curve.astype({along: str})
                label = None if value is None else number(value)
                axes.plot(curve[along], curve[column], "o-", color=colour, label=label, ms=3.5)
                if band[0] in curve:
                    ends = curve[band[0]], curve[band[1]]
                    axes.fill_between(curve[along], *ends, color=colour, alpha=0.15, linewidth=0)
            axes.set(title=title, xlabel=heading(along), ylabel=heading(column))
            if numeric and 0 < 30 * rows[along].min() <= rows[along].max():
                log_axis(axes.xaxis)
        log_axis(grid[0].yaxis)
        legend_below(grid[0], 8)
        for legend in figure.legends:
            legend.set_title(heading(across[0]))


def _heat_maps(page: Page, panels: list[tuple[str, Any]], keys: list[str], column: str) -> None:
    values = np.concatenate([rows[column] for _, rows in panels])
    colours = LogNorm(values.min(), 1.001 * values.max())
    caption = f"{heading(column)}, over both keys; one colour scale for all panels."
    with page.figure("sweep-map", caption, 0.6 + 3.4 * ((len(panels) + 1) // 2)) as figure:
        for axes, (title, rows) in zip(_grid(figure, len(panels)), panels, strict=True):
            cells = rows.pivot_table(column, keys[0], keys[1], sort=False)
            axes.imshow(cells, "viridis", colours, aspect="auto", origin="lower")
            axes.set_xticks(range(cells.shape[1]), [number(value) for value in cells.columns])
            axes.set_yticks(range(cells.shape[0]), [number(value) for value in cells.index])
            axes.set(title=title, xlabel=heading(keys[1]), ylabel=heading(keys[0]))
            axes.grid(visible=False)
            for (row, place), value in np.ndenumerate(cells.to_numpy()):
                if cells.size <= _MOST_LABELLED_CELLS and np.isfinite(value):
                    ink = "white" if colours(value) < 0.6 else "black"
                    text = number(float(value)) if value < 1e4 else f"{number(value / 1e3)}k"
                    axes.text(place, row, text, ha="center", va="center", color=ink, size=8.5)
