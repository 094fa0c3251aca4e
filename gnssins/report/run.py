"""Plots of a single run: its bias estimates, its satellites and its ground track."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gnssins.base.units import DEG
from gnssins.geo.earth import geodetic_to_ecef, local_frame
from gnssins.geo.rotations import inverse, rotate
from gnssins.geo.vectors import norm
from gnssins.gnss.satellites import SYSTEM_LETTERS
from gnssins.report.errors import by_solution, with_breaks
from gnssins.report.page import Page
from gnssins.report.style import INK, LIMIT, PALETTE, legend_below, shade_phases

Phases = Sequence[dict[str, Any]]


def bias_figure(page: Page, track: Any, phases: Phases, truth: Any = None) -> None:
    rows = track[track["solution"] == "hybrid"]
    if not len(rows):
        return
    caption = "The hybrid filter's bias estimates, with their 2 sigma bands."
    if truth is not None:
        caption += " Dashed: the true biases. A bias is found only if the motion reveals it."
    with page.figure("biases", caption, 4.4) as figure:
        panels = figure.subplots(2, sharex=True)
        triads = ("gyro", "deg_h", "Gyro bias, deg/h"), ("accel", "ug", "Accel. bias, \u00b5g")
        for axes, (triad, unit, label) in zip(panels, triads, strict=True):
            for axis, word, colour in zip(
                "xyz", ("forward", "right", "down"), PALETTE, strict=False
            ):
                column = f"{triad}_{axis}_bias_{unit}"
                bias, doubt = rows[column], 2 * rows[f"{triad}_{axis}_bias_sigma_{unit}"]
                axes.plot(rows["time_s"], bias, color=colour, label=f"{axis}, {word}")
                band = bias - doubt, bias + doubt
                axes.fill_between(rows["time_s"], *band, color=colour, alpha=0.1, linewidth=0)
                if truth is not None:
                    axes.plot(truth["time_s"], truth[column], "--", color=colour, linewidth=1)
            axes.set_ylabel(label)
            shade_phases(axes, phases)
        panels[-1].set_xlabel("Time, s")
        legend_below(panels[0])


def satellites_figure(page: Page, track: Any, phases: Phases) -> None:
    with page.figure("satellites", "The satellites that each solution used.", 2.2) as figure:
        axes = figure.subplots()
        aided = by_solution(track[track["solution"] != "inertial"])
        for index, (name, rows, colour) in enumerate(aided):
            width = 1.2 + 1.3 * (len(aided) - 1 - index)  # so that equal counts stay visible
            counts = rows["satellites_used"]
            axes.step(rows["time_s"], counts, where="post", color=colour, label=name, lw=width)
        axes.set(xlabel="Time, s", ylabel="Satellites")
        axes.set_ylim(-0.4, max(axes.get_ylim()[1], 1))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        shade_phases(axes, phases)
        legend_below(axes)


def sky_and_ground_figure(page: Page, track: Any, truth: Any, sky: Any) -> None:
    caption = "Left: the tracked satellites, named where they were last seen. Right: the track."
    with page.figure("sky-and-track", caption, 4.6) as figure:
        draw_sky(figure.add_subplot(1, 2, 1, projection="polar"), sky)
        draw_ground_track(figure.add_subplot(1, 2, 2), track, truth, "truth")


def spoofing_section(page: Page, track: Any, truth: Any, phases: Sequence[dict[str, Any]]) -> None:
    """The true, the false and the navigated tracks, if the scenario has false signals."""
    if truth is None or "false_latitude_deg" not in truth or not len(truth):
        return
    page.section("Spoofing")
    caption = (
        "Left: the tracks. Right: how far the false signals and each solution are from the truth."
    )
    with page.figure("spoofing", caption, 4.2) as figure:
        ground, apart = figure.subplots(1, 2)
        draw_ground_track(ground, track, truth, "truth")
        true_m, time_s = _ecef_m(truth), truth["time_s"].to_numpy()
        for name, rows, colour in reversed(by_solution(track)):
            own = rows[rows["time_s"].between(time_s[0], time_s[-1])]
            at_m = np.array([np.interp(own["time_s"], time_s, part) for part in true_m])
            apart.plot(own["time_s"], norm(_ecef_m(own) - at_m), color=colour, label=name)
        apart.plot(
            time_s,
            norm(_ecef_m(truth, "false_") - true_m),
            "--",
            color=LIMIT,
            label="false signals",
        )
        apart.set(xlabel="Time, s", ylabel="From the truth, m")
        shade_phases(apart, phases)
        apart.legend(loc="best")


def _ecef_m(rows: Any, prefix: str = "") -> Any:
    """Of the point on the ellipsoid below each row."""
    latitude_rad, longitude_rad = (
        rows[[f"{prefix}latitude_deg", f"{prefix}longitude_deg"]].to_numpy().T * DEG
    )
    return np.array(geodetic_to_ecef(latitude_rad, longitude_rad, 0.0))


def draw_sky(axes: Any, sky: Any) -> None:
    """``sky`` has the columns satellite, azimuth_deg and elevation_deg; ``axes`` are polar."""
    axes.set(theta_zero_location="N", theta_direction=-1, rlim=(90, 0), rticks=(60, 30))
    axes.set_xticks(np.radians([0, 90, 180, 270]), list("NESW"))
    axes.set_yticklabels(["60\u00b0", "30\u00b0"], color="#8a94a1")
    for name, rows in sky.groupby("satellite"):
        colour = PALETTE[SYSTEM_LETTERS.index(name[0])]
        places = np.radians(rows["azimuth_deg"].to_numpy()), rows["elevation_deg"].to_numpy()
        last = places[0][-1], places[1][-1]
        axes.plot(*places, ".", color=colour, markersize=2)
        axes.plot(*last, "o", color=colour, markersize=6, clip_on=False)
        axes.annotate(name, last, (5, 4), textcoords="offset points", fontsize=8.5)


def draw_ground_track(axes: Axes, track: Any, truth: Any, truth_label: str) -> None:
    """On the plane that touches the Earth at the start. ``truth`` may be ``None``."""
    guide = track if truth is None or not len(truth) else truth
    origin_m = _ecef_m(guide.head(1))
    ecef_to_ned = inverse(local_frame(origin_m[:, 0]))
    unit, unit_m = ("km", 1e3) if np.abs(_ecef_m(guide) - origin_m).max() > 5e3 else ("m", 1.0)

    def draw(rows: Any, *style: str, **more: Any) -> None:
        north, east, _ = rotate(ecef_to_ned, (_ecef_m(rows) - origin_m) / unit_m)
        axes.plot(east, north, *style, **more)

    for name, rows, colour in reversed(by_solution(track)):
        draw(rows, color=colour, label=name, linewidth=1.2)
    if guide is truth:
        draw(with_breaks(truth), ":", color=INK, label=truth_label, linewidth=1.2)
    if "false_latitude_deg" in guide:
        false = guide.assign(
            latitude_deg=guide["false_latitude_deg"], longitude_deg=guide["false_longitude_deg"]
        )
        draw(false, "--", color=LIMIT, label="false signals", linewidth=1.2)
    axes.plot(0, 0, "o", color=INK, markersize=4, label="start")
    axes.set(xlabel=f"East, {unit}", ylabel=f"North, {unit}")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(loc="best")
