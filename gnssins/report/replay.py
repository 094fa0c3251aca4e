"""The report of a replay, and its tracks for map viewers."""

from typing import Any

from gnssins.fusion.settings import SMOOTHED
from gnssins.io.track import write_geojson, write_kml
from gnssins.report import errors as error_plots
from gnssins.report import integrity as integrity_plots
from gnssins.report import run as run_plots
from gnssins.report.cells import number
from gnssins.report.navigation import MEANINGS
from gnssins.report.page import Page
from gnssins.report.residuals import residual_section
from gnssins.report.style import SOLUTION_COLOURS, legend_below, log_axis, shade_phases
from gnssins.study.results.result import Result
from gnssins.study.results.verdicts import LEAST_CONSISTENT

_STARTS = {
    "given": "started from the given attitude and the receiver's fix",
    "rest": "found level and north at rest",
    "level": "was levelled, and has no heading",
    "motion": "found its attitude from the motion",
}
_OUTAGE_CAPTION = (
    "The horizontal error at the end of an outage; of the smoothed solution, where it is least "
    "sure. The peak is the largest error within it."
)
_PLACE = ["latitude_deg", "longitude_deg", "height_m"]
_MOST_OUTAGE_PANELS = 4
_SKY_STRIDE = 10
_TIMES = ("time_s", "from_s")
_MOSTLY = 0.9


def fill(page: Page, result: Result) -> None:
    _write_tracks(page, result)
    page.subtitle, result = _subtitle(result.summary), _from_the_start(result)
    summary, tables = result.summary, result.tables
    track, events, phases = tables["track"], tables["events"], summary["phases"]
    truth, label = tables.get("truth"), error_plots.reference_name(summary)
    _verdict(page, tables["overview"], events)
    _answer(page, result)
    if "faults" in tables:
        page.section("The injected faults")
        page.table(tables["faults"], "From each fault's start; \u221e: not while it lasted.")
    if "outages" in tables:
        _outage_section(page, result)
    if "errors" in tables:
        error_plots.error_section(page, result)
        if "protection" in summary["scenario"]:
            integrity_plots.protection_section(page, result)
    run_plots.spoofing_section(page, track, truth, phases, label)
    integrity_plots.monitor_section(page, track, events, phases, "Monitors")
    page.section("The track", "track.kml and track.geojson hold it for a map viewer.")
    if len(residuals := tables.get("residuals", ())):
        sky = residuals[residuals["time_s"].isin(residuals["time_s"].unique()[::-_SKY_STRIDE])]
        run_plots.sky_and_ground_figure(page, track, truth, sky, label, "track")
    else:
        with page.figure("track", "The antenna's path over the ground.", 6.0) as figure:
            run_plots.draw_ground_track(figure.subplots(), track, truth, label)
    run_plots.attitude_figure(page, track, truth, label, phases)
    run_plots.velocity_figure(page, track, phases)
    run_plots.bias_figure(page, track[track["mode"] != "aligning"], phases)
    if len(residuals):
        residual_section(page, residuals, summary["residuals_of"])
    if _has_ranges(summary):
        run_plots.satellites_figure(page, track, phases)
    else:
        run_plots.aiding_figure(page, track, phases)
    if len(events):
        page.section("Events")
        counts = events.groupby(["solution", "event", "subject"], sort=False)["time_s"]
        page.table(counts.agg(events="size", from_s="min").reset_index(), "events.csv has each.")


def _from_the_start(result: Result) -> Result:
    """With all times counted as the scenario counts its phases."""
    summary = result.summary
    first_s = summary["phases"][0]["from_s"]
    phases = [
        phase | {key: phase[key] - first_s for key in ("from_s", "to_s")}
        for phase in summary["phases"]
    ]
    tables = {
        name: table.assign(
            **{key: (table[key] - first_s).round(3) for key in _TIMES if key in table}
        )
        for name, table in result.tables.items()
        if name != SMOOTHED
    }
    shifted = {"phases": phases, "scored_from_s": summary["scored_from_s"] - first_s}
    return Result(tables, summary | shifted)


def _verdict(page: Page, overview: Any, events: Any) -> None:
    page.section("Can the sigmas be believed?")
    for row in overview.to_dict("records"):
        name, share = row["solution"], row["consistent_share"]
        restarts = ((events["solution"] == name) & (events["event"] == "filter_restarted")).sum()
        text = f"The {name} solution trusts its own in {100 * share:.0f} % of its epochs"
        text += (
            f", and started again {restarts} time{'s' * int(restarts > 1)}." if restarts else "."
        )
        if astray := row.get("within_3_sd_share", 1.0) < _MOSTLY:
            text += (
                f" Only {100 * row['within_3_sd_share']:.0f} % of its errors are within 3 sigma."
            )
        (page.notice if astray or restarts or share < LEAST_CONSISTENT else page.text)(text)


def _has_ranges(summary: dict[str, Any]) -> bool:
    return "gnss" in summary["scenario"]


def _subtitle(summary: dict[str, Any]) -> str:
    scenario, source = summary["scenario"], "fixes"
    if _has_ranges(summary):
        source = " + ".join(scenario["gnss"].get("constellations", ["all constellations"]))
    clock = f"of GPS week {summary['gps_week']}"
    if summary["gps_week"] is None:
        clock = "since boot" if "log" in scenario else "on the recording's own clock"
    text = (
        f"{summary['duration_s']:.0f} s of {source} at {number(float(summary['rate_hz']))} Hz. "
        f"Times on this page count from its start{_dated(summary)}. In warnings and the CSV files "
        f"they are seconds {clock}, and start at {summary['phases'][0]['from_s']:.1f}."
    )
    if summary["alignment"]:
        text += f" The INS {_STARTS.get(summary['alignment'], 'aligned itself')}."
    return text + _delays(summary)


def _dated(summary: dict[str, Any]) -> str:
    return f", {summary['start_time']}" if "start_time" in summary else ""


def _delays(summary: dict[str, Any]) -> str:
    parts = [
        f"{what} {abs(delay_s):.2f} s {'early' if round(delay_s, 2) < 0 else 'late'}"
        for what, key in (("positions", "fix_delay_s"), ("velocities", "fix_velocity_delay_s"))
        if (delay_s := summary.get(key)) is not None
    ]
    return f" The fixes are taken to have their {' and their '.join(parts)}." if parts else ""


def _answer(page: Page, result: Result) -> None:
    summary, overview = result.summary, result.tables["overview"]
    scored = "errors" in result.tables
    against = error_plots.reference_words(summary)
    is_peer = against != "the reference"
    title = f"Horizontal RMS difference from {against}" if is_peer else "Horizontal RMS error"
    page.section(title if scored else "Predicted horizontal error")
    cards = []
    for row in overview.to_dict("records"):
        figure_m = row["horizontal_rms_m" if scored else "horizontal_sigma_m"]
        detail = f"solved at {number(100 * row['availability'])}\u00a0% of the epochs"
        if scored:
            detail = f"95 % within {number(row['horizontal_p95_m'])} m; {detail}"
        name = row["solution"]
        cards.append((name, f"{number(figure_m)} m", detail, SOLUTION_COLOURS[name]))
    page.cards(cards)
    page.text(" ".join(f"\u201c{name}\u201d is {MEANINGS[name]}." for name, *_ in cards))
    caption = f"From {summary['scored_from_s']:.1f} s on"
    caption += ", when the INS was aligned." if summary["alignment"] else "."
    if scored:
        caption += (
            " \u201cMean removed\u201d leaves out a constant offset, such as the reference's datum."
            " \u201cWithin 3 SD\u201d: both north and east, by the solution's own sigmas."
        )
        if is_peer:
            caption += f" Each error is a difference from {against}, which has errors of its own."
    else:
        caption += " The median of what each solution expects; a [reference] would show the error."
    page.table(overview, caption, may_turn=True)


def _outage_section(page: Page, result: Result) -> None:
    taken = "all satellites" if _has_ranges(result.summary) else "the fixes"
    page.section("Outages", f"Each placement takes {taken} away, and is run on its own.")
    page.table(result.tables["outage_medians"], _OUTAGE_CAPTION)
    groups = list(result.tables["outages"].groupby("length_s"))[:_MOST_OUTAGE_PANELS]
    caption = "The error at the end of each outage, against the time at which it began."
    with page.figure("outages", caption, 1.2 + 2 * len(groups)) as figure:
        panels = figure.subplots(len(groups), sharex=True, squeeze=False)[:, 0]
        for axes, (length_s, own) in zip(panels, groups, strict=True):
            for name, rows in own.groupby("solution", sort=False):
                colour = SOLUTION_COLOURS[name]
                axes.plot(rows["from_s"], rows["horizontal_m"], "o", ms=4, color=colour, label=name)
            log_axis(axes.yaxis)
            axes.set_ylabel(f"After {length_s:g} s, m")
            shade_phases(axes, result.summary["phases"])
        panels[-1].set_xlabel("Time, s")
        legend_below(panels[0])


def _write_tracks(page: Page, result: Result) -> None:
    tracks = {
        name: rows[_PLACE].to_numpy().T
        for name, rows, _ in error_plots.by_solution(result.tables["track"])
    }
    if len(result.tables.get("truth", ())):
        truth = error_plots.with_breaks(result.tables["truth"])
        tracks[error_plots.reference_name(result.summary)] = truth[_PLACE].to_numpy().T
    write_kml(page.folder / "track.kml", result.summary["title"], tracks)
    write_geojson(page.folder / "track.geojson", result.summary["title"], tracks)
