"""Plots of a single run: its attitude, its bias estimates, its satellites and its ground track."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gnssins.base.units import DEG
from gnssins.fusion.settings import FILTERED, SMOOTHED
from gnssins.geo.earth import geodetic_to_ecef, local_frame
from gnssins.geo.rotations import inverse, rotate
from gnssins.geo.vectors import norm
from gnssins.gnss.satellites import SYSTEM_LETTERS
from gnssins.report.errors import by_solution, with_breaks
from gnssins.report.page import Page
from gnssins.report.style import INK, LIMIT, PALETTE, Phases, legend_below, log_axis, shade_phases

_MOST_POINTS = 1500  # of a slow quantity
_PART_COLOURS = PALETTE[4], PALETTE[6], PALETTE[3]
_MODE_COLOURS = {"aligning": "#b8c0ca", "aided": PALETTE[2], "coasting": PALETTE[4]}


def bias_figure(page: Page, track: Any, phases: Phases, truth: Any = None) -> None:
    name = next((name for name in (SMOOTHED, *FILTERED) if (track["solution"] == name).any()), None)
    if name is None:
        return
    rows = track[track["solution"] == name]
    caption = f"The {name} solution's bias estimates, with their 2 sigma bands."
    if truth is not None:
        caption += " Dashed: the true biases. A bias is found only if the motion reveals it."
    rows = rows.iloc[:: len(rows) // _MOST_POINTS + 1]
    with page.time_panels("biases", caption, (1.6, 1.6), phases) as panels:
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


def satellites_figure(page: Page, track: Any, phases: Phases) -> None:
    caption = "The satellites that each solution used."
    with page.time_panels("satellites", caption, [1.3], phases) as (axes,):
        aided = by_solution(track[track["solution"] != "inertial"])
        for index, (name, rows, colour) in enumerate(aided):
            width = 1.2 + 1.3 * (len(aided) - 1 - index)  # so that equal counts stay visible
            counts = rows["satellites_used"]
            axes.step(rows["time_s"], counts, where="post", color=colour, label=name, lw=width)
        axes.set_ylabel("Satellites")
        axes.set_ylim(-0.4, max(axes.get_ylim()[1], 1))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def aiding_figure(page: Page, track: Any, phases: Phases) -> None:
    """Fixes tell of no satellites, but a solution's mode tells when it had them."""
    solutions = by_solution(track[track["solution"] != "inertial"])
    if not solutions:
        return
    caption = "When each solution was aligning, aided by fixes, or coasting."
    with page.figure("aiding", caption, 1.2 + 0.3 * len(solutions)) as figure:
        axes = figure.subplots()
        for mode, colour in _MODE_COLOURS.items():
            for level, (_, rows, _) in enumerate(solutions):
                edges_s = np.r_[rows["time_s"], rows["time_s"].iloc[-1]]
                ends = np.flatnonzero(np.diff(np.r_[0, rows["mode"] == mode, 0])).reshape(-1, 2)
                bars = [(first_s, last_s - first_s) for first_s, last_s in edges_s[ends]]
                axes.broken_barh(bars, (level - 0.3, 0.6), facecolor=colour, label=mode)
        axes.set_yticks(range(len(solutions)), [name for name, *_ in solutions])
        axes.set(xlabel="Time, s", ylim=(len(solutions) - 0.5, -0.5))
        shade_phases(axes, phases)
        legend_below(axes)


def attitude_figure(page: Page, track: Any, truth: Any, label: str, phases: Phases) -> None:
    """Each aligned solution's attitude, and that of ``truth`` if there is one that has it."""
    lines = by_solution(track[(track["solution"] != "gnss") & (track["mode"] != "aligning")])
    if not lines:
        return
    best, sigmas, _ = _best(lines)
    caption = f"The attitude of the IMU, and the sigmas that the {best} solution gives it."
    angles = "roll", "pitch", "heading"
    with page.time_panels("attitude", caption, [1.3] * 4, phases) as (*panels, last):
        for axes, angle in zip(panels, angles, strict=True):
            for rank, (name, rows, colour) in enumerate(lines):
                style: Any = {"color": colour, "zorder": 2.4 - 0.05 * rank}  # the first on top
                axes.plot(*_without_wraps(rows, angle), label=name, linewidth=1.3, **style)
            if truth is not None and "roll_deg" in truth:
                line = _without_wraps(with_breaks(truth), angle)
                axes.plot(*line, ":", color=INK, label=label, linewidth=1, zorder=2.5)
            axes.set_ylabel(f"{angle.capitalize()}, deg")
        for angle, colour in zip(angles, _PART_COLOURS, strict=True):
            last.plot(
                sigmas["time_s"], sigmas[f"{angle}_sigma_deg"], color=colour, lw=1, label=angle
            )
        log_axis(last.yaxis)
        last.set_ylabel("Sigma, deg")


def velocity_figure(page: Page, track: Any, phases: Phases) -> None:
    name, rows, _ = _best(by_solution(track))
    caption = f"The velocity of the {name} solution, and its sigmas."
    with page.time_panels("velocity", caption, (1.8, 1.3), phases) as (top, bottom):
        for along, colour in zip(("north", "east", "down"), _PART_COLOURS, strict=True):
            top.plot(rows["time_s"], rows[f"{along}_m_s"], color=colour, lw=1.2, label=along)
            bottom.plot(rows["time_s"], rows[f"{along}_sigma_m_s"], color=colour, lw=1)
        top.set_ylabel("Velocity, m/s")
        log_axis(bottom.yaxis)
        bottom.set_ylabel("Sigma, m/s")


def _best(lines: list[tuple[str, Any, str]]) -> tuple[str, Any, str]:
    """The smoothed solution, or else the first."""
    return max(lines, key=lambda line: line[0] == SMOOTHED)


def _without_wraps(rows: Any, angle: str) -> tuple[Any, Any]:
    """Times and angles, with a break where the line would cross the whole plot."""
    time_s, angle_deg = rows[["time_s", f"{angle}_deg"]].to_numpy(float).T
    wraps = np.flatnonzero(np.abs(np.diff(angle_deg)) > 180) + 1
    return np.insert(time_s, wraps, time_s[wraps]), np.insert(angle_deg, wraps, np.nan)


def sky_and_ground_figure(
    page: Page, track: Any, truth: Any, sky: Any, label: str = "truth", name: str = "sky-and-track"
) -> None:
    caption = "Left: the tracked satellites, named where they were last seen. Right: the track."
    with page.figure(name, caption, 4.6, fitted=False) as figure:
        draw_sky(figure.add_axes((0.03, 0.09, 0.39, 0.82), projection="polar"), sky)
        draw_ground_track(figure.add_axes((0.53, 0.11, 0.45, 0.86)), track, truth, label)


def spoofing_section(
    page: Page, track: Any, truth: Any, phases: Phases, label: str = "truth"
) -> None:
    """The true, the false and the navigated tracks, if the scenario has false signals."""
    if truth is None or "false_latitude_deg" not in truth or not len(truth):
        return
    page.section("Spoofing")
    caption = (
        "Left: the tracks. Right: how far the false signals and each solution are from the truth."
    )
    with page.figure("spoofing", caption, 4.2) as figure:
        ground, apart = figure.subplots(1, 2)
        draw_ground_track(ground, track, truth, label)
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
    for letter, rows in sky.groupby(sky["satellite"].str[0]):
        colour, last = PALETTE[SYSTEM_LETTERS.index(letter)], rows.groupby("satellite").last()
        for own, marker, size in ((rows, ".", 2), (last, "o", 6)):
            places = np.radians(own["azimuth_deg"].to_numpy()), own["elevation_deg"].to_numpy()
            axes.plot(*places, marker, color=colour, markersize=size, clip_on=False)
        for name, *place in zip(last.index, *places, strict=True):
            axes.text(*place, f"  {name}", fontsize=8.5, va="bottom")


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
