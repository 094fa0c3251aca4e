"""The report of a ``raim`` study, with the paper's figures 2 to 6."""

from typing import Any

import numpy as np
from matplotlib.patches import Rectangle

from gnssins.integrity.calibration.geometry import HARD_TO_SEPARATE
from gnssins.integrity.calibration.trials import TRIAL_LIMIT_S
from gnssins.report.cells import number
from gnssins.report.page import Page
from gnssins.report.run import draw_sky
from gnssins.report.style import INK, LIMIT, PALETTE, legend_below, log_axis
from gnssins.study.results.result import Result

_COLOURS = dict(zip(("cusum", "glt", "whitened", "snapshot"), PALETTE, strict=False))
_MARKERS = "osD^vP*X"
_TIME_TO_ALERT_S = 10
_MOST_PANELS = 6
_MOST_LABELLED_RANGES = 14


def fill(page: Page, result: Result) -> None:
    summary, tables = result.summary, result.tables
    gnss = summary["scenario"]["gnss"]
    page.subtitle = (
        f"{summary['runs']} runs of each fault, "
        * ("delays" in tables)
        + f"seed {summary['seed']}; {len(gnss['sky'])} satellites at {gnss['rate_hz']:g} Hz. "
        f"Ranges: {gnss['range_noise_m']:g} m white and "
        f"{gnss['correlated_error_m']:g} m correlated."
    )
    if "delays" in tables:
        _delay_section(page, tables["delays"])
        _isolation_section(page, tables["isolation"])
    _false_alarm_section(page, result)
    _geometry_section(page, result)
    if "delays" in tables:
        _table_section(page, tables["delays"])


def _panels(page: Page, table: Any) -> tuple[list[tuple[str, Any]], int]:
    """The satellites to draw, each with its rows, and the rows of panels that they take."""
    groups = list(table.groupby("satellite", sort=False))
    if len(groups) > _MOST_PANELS:
        page.notice(f"The plot shows {_MOST_PANELS} of {len(groups)} satellites.")
    return groups[:_MOST_PANELS], (min(len(groups), _MOST_PANELS) + 1) // 2


def _smallest_found(delays: Any) -> str:
    sizes_m = delays["bias_m"].abs()
    in_time_m = sizes_m[delays["mean_delay_s"] <= _TIME_TO_ALERT_S]
    return number(in_time_m.min()) if len(in_time_m) else f">{number(sizes_m.max())}"


def _delay_section(page: Page, delays: Any) -> None:
    page.section(f"The smallest step tried that is found in {_TIME_TO_ALERT_S} s on average")
    cards = []
    for detector, rows in delays.groupby("detector", sort=False):
        shown = list(rows.groupby("satellite", sort=False))[:_MOST_PANELS]
        found = " / ".join(_smallest_found(own) for _, own in shown)
        where = " / ".join(satellite for satellite, _ in shown)
        cards.append((detector, found, f"metres, on {where}", _COLOURS[detector]))
    page.cards(cards)
    groups, height = _panels(page, delays)
    caption = (
        "Mean delay against the size of the step, with 95 % confidence bands (the paper's figure "
        f"5). Dashed: {_TIME_TO_ALERT_S} s, the time to alert of a non-precision approach."
    )
    with page.figure("delays", caption, 0.5 + 3.2 * height) as figure:
        for place, (satellite, own) in enumerate(groups, 1):
            axes = figure.add_subplot(height, min(len(groups), 2), place)
            for detector, rows in own.sort_values("bias_m").groupby("detector"):
                colour, bias_m = _COLOURS[detector], rows["bias_m"]
                axes.plot(bias_m, rows["mean_delay_s"], "o-", color=colour, label=detector, ms=4)
                low_s = rows["mean_delay_low_s"].clip(lower=rows["median_delay_s"].min())
                high_s = rows["mean_delay_high_s"].clip(upper=TRIAL_LIMIT_S)
                axes.fill_between(
                    bias_m, low_s.clip(upper=high_s), high_s, color=colour, alpha=0.15
                )
            axes.axhline(_TIME_TO_ALERT_S, color=LIMIT, linestyle="--", linewidth=1)
            axes.set(title=satellite, xlabel="Step, m", ylabel="Mean delay, s")
            log_axis(axes.yaxis)
        legend_below(axes)


def _isolation_section(page: Page, isolation: Any) -> None:
    page.section("Isolation", "How often a healthy satellite is blamed, and how long it takes.")
    groups, height = _panels(page, isolation)
    caption = (
        "Misisolation against the mean delay to a verdict (the paper's figure 6). A large mark "
        "blames the largest statistic at the alarm; along a line the margin rises, as long as half "
        "of the runs come to a verdict."
    )
    with page.figure("misisolation", caption, 0.5 + 3.6 * height) as figure:
        for place, (satellite, own) in enumerate(groups, 1):
            axes = figure.add_subplot(height, min(len(groups), 2), place)
            biases_m = sorted(set(own["bias_m"]))
            markers = {m: _MARKERS[index % len(_MARKERS)] for index, m in enumerate(biases_m)}
            shown = own[own["isolated_share"] >= 0.5]
            for (detector, bias_m), rows in shown.groupby(["detector", "bias_m"]):
                points = rows["isolation_delay_s"], 100 * rows["misisolation_rate"]
                style: Any = {"color": _COLOURS[detector], "marker": markers[bias_m]}
                axes.plot(*points, **style, markersize=2.5, linewidth=0.9, label=detector)
                first = points[0].iloc[0], points[1].iloc[0]
                axes.plot(*first, **style, markersize=7, clip_on=False)
            keys = [axes.plot([], marker, color=INK)[0] for marker in markers.values()]
            axes.legend(keys, [f"{number(m)} m" for m in markers], fontsize=8, loc="upper left")
            axes.set(title=satellite, xlabel="Mean delay, s", ylabel="Misisolation, %")
            axes.set_ylim(bottom=0)
            if len(shown):
                log_axis(axes.xaxis)
        legend_below(axes)


def _false_alarm_section(page: Page, result: Result) -> None:
    raim = result.summary["scenario"]["raim"]
    text = f"Wanted: {raim['false_alarm_time_h']:g} h between false alarms. Every point is counted."
    if "cusum" in raim:
        text += (
            f" The CUSUM decorrelates with {raim['cusum']['decorrelation']:g} and looks for a "
            f"shift of {raim['cusum']['shift_m']:g} m."
        )
    page.section("False alarms", text)
    curves = list(result.tables["false_alarms"].groupby("detector", sort=False))
    caption = (
        "Mean time to a false alarm against the threshold, with 95 % confidence bands (the paper's "
        "figures 3 and 4). The mark is the threshold that is used."
    )
    with page.figure("false-alarms", caption, 3.4) as figure:
        panels = figure.subplots(1, len(curves), sharey=True, squeeze=False)[0]
        for axes, (detector, rows) in zip(panels, curves, strict=True):
            colour, threshold = _COLOURS[detector], rows["threshold"]
            time_h, high_h = rows["false_alarm_time_h"], rows["false_alarm_time_high_h"]
            axes.plot(threshold, time_h.where(rows["false_alarms_counted"] > 0), color=colour)
            axes.plot(threshold.iloc[-1], time_h.iloc[-1], "o", color=colour)
            band_h = rows["false_alarm_time_low_h"], high_h.clip(upper=10 * time_h.max())
            axes.fill_between(threshold, *band_h, color=colour, alpha=0.15, linewidth=0)
            axes.axhline(raim["false_alarm_time_h"], color=LIMIT, linestyle="--", linewidth=1)
            axes.set(title=detector, xlabel=f"Threshold, {rows['threshold_unit'].iloc[0]}")
        panels[0].set_ylabel("Mean time to a false alarm, h")
        log_axis(panels[0].yaxis)
    page.table(
        result.tables["thresholds"],
        "A closed-form threshold is a bound, so it alarms less often than wanted. Where no alarm "
        "was counted, the time is that simulated without one.",
    )


def _geometry_section(page: Page, result: Result) -> None:
    summary, tables = result.summary, result.tables
    dilutions = ", ".join(f"{key.upper()} {summary[key]:.2f}" for key in ("pdop", "hdop", "vdop"))
    page.section("Geometry", f"{dilutions}.")
    names = tables["geometry"]["satellite"].tolist()
    count = len(names)
    caption = (
        "Left: the sky (figure 2 of the paper by Varavva, Vinogradov and Kireichikov, "
        "ICAS 1992). Right: the correlation of the residuals. Framed "
        f"pairs reach {HARD_TO_SEPARATE:g}, and their faults are hard to tell apart."
    )
    with page.figure("geometry", caption, 4.8) as figure:
        places = figure.add_gridspec(1, 2, width_ratios=(1, 1.25))
        draw_sky(figure.add_subplot(places[0], projection="polar"), tables["sky"])
        axes = figure.add_subplot(places[1])
        matrix = tables["correlations"]["correlation"].to_numpy().reshape(count, count)
        hard = tables["correlations"]["hard_to_separate"].to_numpy().reshape(count, count)
        axes.imshow(matrix, "RdBu_r", vmin=-1.6, vmax=1.6)
        size = min(9.5, 250 / count)
        axes.set_xticks(range(count), names, rotation=90 * (count > 8), size=size)
        axes.set_yticks(range(count), names, size=size)
        axes.grid(visible=False)
        for (row, column), value in np.ndenumerate(matrix):
            if count <= _MOST_LABELLED_RANGES:
                text = f"{value:.2f}"
                axes.text(column, row, text, ha="center", va="center", size=min(9.5, 90 / count))
            if hard[row, column]:
                axes.add_patch(
                    Rectangle((column - 0.46, row - 0.46), 0.92, 0.92, fill=False, lw=1.5)
                )
    page.table(
        tables["geometry"],
        "The residual share is the diagonal of S: how much of a fault stays in the satellite's own "
        "residual. A slope is the position error for each metre of fault.",
    )


def _table_section(page: Page, delays: Any) -> None:
    page.section("Every fault")
    page.table(
        delays.filter(regex="^(detector|satellite|bias_m|me.*_delay|missed)"),
        "An alarm at the first faulty epoch is a delay of one epoch. A fault that is missed for "
        f"{TRIAL_LIMIT_S:g} s counts with that time. Brackets hold 95 % confidence intervals.",
    )
    page.table(
        delays.filter(regex="^(detector|satellite|bias_m|misisolation|isolat|estimated)"),
        "By the rule and the margin that the scenario chooses, over the runs that came to a "
        "verdict. isolation.csv has every margin.",
    )
