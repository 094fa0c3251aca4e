"""The report of a navigation study: the answer first, then what backs it."""

from typing import Any

from gnssins.gnss.satellites import SYSTEMS
from gnssins.report import errors as error_plots
from gnssins.report import integrity as integrity_plots
from gnssins.report import run as run_plots
from gnssins.report.cells import number
from gnssins.report.page import Page
from gnssins.report.style import SOLUTION_COLOURS
from gnssins.study.results.result import Result

_NAMES = dict(zip(SYSTEMS, ("GPS", "GLONASS", "Galileo", "BeiDou", "QZSS"), strict=True))
_SENSORS = ("imu", "gnss", "fixes", "baro", "air_data", "magnetometer")
MEANINGS = {
    "hybrid": "the tightly coupled filter",
    "loose": "the loosely coupled filter, on the receiver's position and velocity",
    "smoothed": "the filter with hindsight: each epoch also uses all that came after it",
    "reset": "an INS whose position and velocity are overwritten by each fix",
    "inertial": "an INS that is never aided",
    "gnss": "the receiver alone",
}


def fill(page: Page, result: Result) -> None:
    summary, tables = result.summary, result.tables
    sampled = summary["method"] == "monte_carlo"
    page.subtitle = _subtitle(summary)
    _spoofed_answer(page, result)
    _answer(page, result)
    if "faults" in tables:
        integrity_plots.fault_section(page, tables["faults"])
    error_plots.error_section(page, result)
    if "protection" in summary["scenario"]:
        integrity_plots.protection_section(page, result)
    if not sampled:
        error_plots.budget_section(page, result)
        return
    track, run = tables["track"], summary["first_run"]
    events = tables["events"][tables["events"]["run"] == run]
    run_plots.spoofing_section(page, track, tables["truth"], summary["phases"])
    integrity_plots.monitor_section(
        page, track, events, summary["phases"], f"Monitors in run {run}"
    )
    integrity_plots.event_counts(page, tables["events"])
    page.section(f"Run {run} in detail")
    run_plots.bias_figure(page, track, summary["phases"], tables["truth"])
    run_plots.satellites_figure(page, track, summary["phases"])
    run_plots.sky_and_ground_figure(page, track, tables["truth"], tables["sky"])
    error_plots.consistency_section(page, result)


def _subtitle(summary: dict[str, Any]) -> str:
    scenario = summary["scenario"]
    imu, gnss = scenario["imu"], scenario["gnss"]
    how = "Covariance analysis"
    if summary["method"] == "monte_carlo":
        how = f"{summary['runs']} run{'s' * (summary['runs'] > 1)}, seed {summary['seed']}"
    sky = (
        "a fixed sky"
        if "sky" in gnss
        else " + ".join(_NAMES[system] for system in gnss.get("constellations", ["gps"]))
    )
    mistuned = any(sensor in scenario["filter"] for sensor in _SENSORS)
    return (
        f"{how}; {summary['duration_s']:g} s. Gyros {imu['gyro_bias_deg_h']:g} deg/h, "
        f"accelerometers {imu['accel_bias_ug']:g} \u00b5g. Ranges from {sky}: "
        f"{gnss['range_noise_m']:g} m white and {gnss['correlated_error_m']:g} m correlated."
        + " The filter assumes other sensors than these."
        * mistuned
    )


def _spoofed_answer(page: Page, result: Result) -> None:
    faults, errors = result.summary["scenario"].get("fault", []), result.tables["errors"]
    onsets_s = [fault.get("from_s", 0) for fault in faults if any("spoof" in key for key in fault)]
    if onsets_s and len(after := errors[errors["time_s"] >= min(onsets_s)]):
        page.section(f"Peak horizontal RMS error after false signals begin at {min(onsets_s):g} s")
        peaks = after.loc[after.groupby("solution", sort=False)["horizontal_rms_m"].idxmax()]
        page.cards(
            [
                (name, f"{number(rms_m)} m", f"at {time_s:g} s", SOLUTION_COLOURS[name])
                for name, time_s, rms_m in peaks[["solution", "time_s", "horizontal_rms_m"]].values
            ]
        )


def _answer(page: Page, result: Result) -> None:
    summary, overview = result.summary, result.tables["overview"]
    outage, solutions = summary["outage"], summary["scenario"]["solutions"]
    when = f"the {outage['to_s'] - outage['from_s']:g} s outage" if outage else "the flight"
    page.section(f"Horizontal RMS error at the end of {when}")
    rows = {row["solution"]: row for row in overview.to_dict("records")}
    cards = []
    for name in solutions:
        row, figure, detail = rows.get(name), "no fix", "at any time"
        if row and outage and row["time_s"] < outage["from_s"]:
            detail = f"after {row['time_s']:g} s"
        elif row:
            figure = f"{number(row['horizontal_rms_m'])} m"
            detail = f"95 % within {number(row['horizontal_p95_m'])} m"
            if row.get("coast_time_s"):
                least = "" if row["coast_limit_passed"] else "all "
                detail += f"; coasts {least}{number(row['coast_time_s'])} s without an alert"
        cards.append((name, figure, detail, SOLUTION_COLOURS[name]))
    page.cards(cards)
    page.text(" ".join(f"\u201c{name}\u201d is {MEANINGS[name]}." for name in solutions))
    caption = "\u201cPredicted\u201d is what the filter itself expects of the RMS."
    if summary["method"] == "monte_carlo":
        caption += " Brackets hold 95 % confidence intervals."
    page.table(overview, caption, may_turn=True)
    if diverged := summary.get("diverged"):
        listed = ", ".join(f"{run['run']} ({run['solution']})" for run in diverged[:10])
        page.notice(
            f"Runs that diverged, and count with the last error they had: {listed}"
            f"{', and more' * (len(diverged) > 10)}. Repeat one with --seed {summary['seed']} "
            "--only-run and its number."
        )
