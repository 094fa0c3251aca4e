"""The monitors on the time line, what they did about each fault, and the protection levels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from gnssins.integrity.settings import ProtectionSettings, alert_limits_m
from gnssins.report.cells import number
from gnssins.report.errors import by_solution
from gnssins.report.page import Page
from gnssins.report.style import INK, LIMIT, legend_below, log_axis, shade_phases
from gnssins.study.results.result import Result

_MARKERS = {
    "satellite_fault_detected": "v",
    "satellite_excluded": "X",
    "satellite_restored": "o",
    "imu_fault_detected": "D",
    "constellation_excluded": "P",
    "spoofing_detected": "v",
    "spoofing_ended": "o",
}
_EVENTS_OF = {"raim": ("satellite", "constellation"), "imu": "imu", "spoofing": "spoofing"}
_MOST_NAMED_EVENTS = 12


def fault_section(page: Page, faults: Any) -> None:
    page.section("The injected faults")
    page.table(
        faults,
        "The share of the runs that reached each stage while the fault lasted, and their delay "
        "from its start. Brackets hold 95 % confidence intervals.",
    )


def monitor_section(
    page: Page, track: Any, events: Any, phases: Sequence[dict[str, Any]], heading: str
) -> None:
    """The test statistics of one run against their thresholds, with its events."""
    monitors = [
        (monitor, label)
        for monitor, label in (
            ("raim", "Satellite test"),
            ("imu", "IMU test"),
            ("spoofing", "Spoofing test"),
        )
        if f"{monitor}_threshold" in track and track[f"{monitor}_threshold"].any()
    ]
    if not monitors:
        return
    page.section(heading)
    caption = "Solid: the test statistic. Dashed: its threshold. Markers: the events."
    with page.figure("monitors", caption, 1.2 + 2.3 * len(monitors)) as figure:
        panels = figure.subplots(len(monitors), sharex=True, squeeze=False)[:, 0]
        for axes, (monitor, label) in zip(panels, monitors, strict=True):
            for name, rows, colour in reversed(by_solution(track)):
                threshold = rows[f"{monitor}_threshold"].where(rows[f"{monitor}_threshold"] > 0)
                if threshold.notna().any():
                    statistic = rows[f"{monitor}_statistic"]
                    axes.plot(rows["time_s"], statistic, color=colour, linewidth=1, label=name)
                    axes.plot(rows["time_s"], threshold, "--", color=colour, linewidth=1)
            highest = track[f"{monitor}_threshold"].max()
            axes.set(
                ylabel=label, ylim=(0, np.clip(axes.get_ylim()[1], 1.6 * highest, 3 * highest))
            )
            _mark_events(axes, events[events["event"].str.startswith(_EVENTS_OF[monitor])])
            shade_phases(axes, phases, labels=axes is panels[0])
        panels[-1].set_xlabel("Time, s")
        legend_below(panels[0])
    if len(events):
        page.table(events.drop(columns="run").sort_values("time_s", kind="stable").head(40))


def event_counts(page: Page, events: Any) -> None:
    if len(events):
        counts = events.groupby(["solution", "event", "subject"], sort=True)["run"]
        table = counts.agg(events="size", runs="nunique").reset_index()
        page.table(table, "The events of all runs.")


def _mark_events(axes: Axes, events: Any) -> None:
    place = axes.get_xaxis_transform()
    for level, (event, marker) in enumerate(_MARKERS.items()):
        rows = events[events["event"] == event].drop_duplicates(["time_s", "subject"])
        if not len(rows):
            continue
        height, label = 0.94 - 0.08 * (level % 3), event.replace("_", " ")
        heights = [height] * len(rows)
        axes.plot(rows["time_s"], heights, marker, color=INK, transform=place, label=label)
        if len(rows) <= _MOST_NAMED_EVENTS:
            for row in rows[rows["subject"] != "all"].drop_duplicates("subject").itertuples():
                at = row.time_s, height
                axes.annotate(row.subject, at, (7, -3), xycoords=place, textcoords="offset points")


def protection_section(page: Page, result: Result) -> None:
    summary, errors = result.summary, result.tables["errors"]
    protection = ProtectionSettings.model_validate(summary["scenario"]["protection"])
    limits_m = alert_limits_m(protection)
    text = (
        f"The horizontal alert limit is {number(limits_m[0])} m, and the integrity risk "
        f"{protection.integrity_risk:g} per {protection.risk_per}. "
        "A solution without a bound is always under alert."
    )
    if "runs" in result.tables:
        runs = result.tables["runs"]
        text += (
            f" Misleading epochs, with the error above its level and no alert: "
            f"{runs['misleading_epochs'].sum()} in {summary['runs']} runs. The error reached at "
            f"most {100 * runs['largest_error_over_level'].max():.0f} % of its level."
        )
    page.section("Protection levels", text)
    bounded = [
        part
        for part in by_solution(errors)
        if np.isfinite(part[1]["horizontal_protection_m"]).any()
    ]
    if not bounded:
        return
    shown = "horizontal_max_m" if "horizontal_max_m" in errors else "horizontal_p95_m"
    meaning = "the largest error of any run" if "runs" in errors else "the 95 % error"
    caption = f"Solid: the mean horizontal level, where every run has one. Dotted: {meaning}."
    with page.figure("protection", caption) as figure:
        axes = figure.subplots()
        for name, rows, colour in bounded:
            axes.plot(rows["time_s"], rows["horizontal_protection_m"], color=colour, label=name)
            axes.plot(rows["time_s"], rows[shown], ":", color=colour)
        axes.axhline(limits_m[0], color=LIMIT, linestyle="--", linewidth=1, label="alert limit")
        log_axis(axes.yaxis)
        axes.set(xlabel="Time, s", ylabel="Horizontal, m")
        shade_phases(axes, summary["phases"], labels=True)
        legend_below(axes)
    if "stanford" in result.tables:
        _stanford_figure(
            page, result.tables["stanford"], [part[0] for part in bounded], limits_m[0]
        )


def _stanford_figure(page: Page, bins: Any, solutions: list[str], limit_m: float) -> None:
    caption = (
        "Stanford diagram of all epochs. Under the diagonal the error is above its protection "
        "level; the top row also holds the epochs without a bound."
    )
    bins = bins[bins["solution"].isin(solutions)]
    edges_m = np.unique(bins.filter(like="_m").to_numpy())
    lowest_m, highest_m = min(edges_m[0], limit_m / 3), max(edges_m[-1], 3 * limit_m)
    step = math.log(bins["error_to_m"].iloc[0] / bins["error_from_m"].iloc[0])
    edges_m = edges_m[0] * np.exp(
        step * np.arange(round(math.log(edges_m[-1] / edges_m[0]) / step) + 1)
    )
    with page.figure("stanford", caption, 4.6) as figure:
        panels = figure.subplots(1, len(solutions), squeeze=False)[0]
        colours = LogNorm(1, max(bins["epochs"].max(), 10))
        for axes, name in zip(panels, solutions, strict=True):
            own = bins[bins["solution"] == name]
            middles_m = (own[f"{part}_from_m"] * math.exp(step / 2) for part in ("level", "error"))
            counts = np.histogram2d(*middles_m, edges_m, weights=own["epochs"])[0]  # type: ignore[call-overload]
            mesh = axes.pcolormesh(edges_m, edges_m, np.ma.masked_equal(counts, 0), norm=colours)
            span_m = lowest_m, highest_m
            axes.plot(span_m, span_m, color=INK, linewidth=1)
            axes.axhline(limit_m, color=LIMIT, linestyle="--", linewidth=1)
            axes.plot([limit_m] * 2, [lowest_m, limit_m], "--", color=LIMIT, linewidth=1)
            axes.set(xlim=span_m, ylim=span_m, title=name, box_aspect=1)
            axes.set(xlabel="Horizontal error, m", ylabel="Protection level, m")
            log_axis(axes.xaxis)
            log_axis(axes.yaxis)
            axes.text(0.03, 0.93, "alert", transform=axes.transAxes)
            axes.text(0.3, 0.04, "misleading", transform=axes.transAxes)
        figure.colorbar(mesh, ax=panels, shrink=0.7, label="Epochs", format="%g")
