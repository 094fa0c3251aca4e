"""A result table as people read it: headings in words, rounded numbers, intervals in brackets."""

import math
import re
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_UNITS = {
    **{"deg_rt_h": "deg/\u221ah", "m_s_rt_h": "m/s/\u221ah", "deg_h": "deg/h", "m_s": "m/s"},
    **{"ug": "\u00b5g", "hz": "Hz", "deg": "deg", "ppm": "ppm", "m": "m", "s": "s", "h": "h"},
}
_WORDS = {
    **{word: word.upper() for word in ("rms", "sd", "nees", "nis", "imu", "gnss", "raim")},
    **{"p95": "95 %", "sigma": "predicted"},
}
_HEADINGS = {
    "horizontal_sigma_m": "Predicted RMS, m",
    "coast_limit_passed": "Alert within the outage",
    "median_tilt_deg": "Median tilt error, deg",
    "median_heading_deg": "Median heading error, deg",
    "misleading_share_high": "Misleading runs, upper bound, %",
    "peak_rms_after_fault_m": "Peak RMS after the fault, m",
}
_ATTITUDE = re.compile(r"(median_)?(tilt|heading)_")  # infinite for a solution that has none
_PERCENT = re.compile(r"(^|_)(share|availability|rate)(_low|_high)?$")


def heading(column: str) -> str:
    """``horizontal_rms_m`` becomes "Horizontal RMS, m"."""
    if column in _HEADINGS:
        return _HEADINGS[column]
    unit = next((unit for unit in _UNITS if column.endswith(f"_{unit}")), None)
    words = re.split(r"[_.]", column.removesuffix(f"_{unit}"))
    text = " ".join(_WORDS.get(word, word) for word in words)
    suffix = f", {_UNITS[unit]}" if unit else ", %" if _PERCENT.search(column) else ""
    return text[0].upper() + text[1:] + suffix


def number(value: Any, digits: int = 3) -> str:
    """At least three significant digits, and no exponent for everyday sizes."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if math.isinf(value):
        return "\u221e"
    return f"{value:.0f}" if 10**digits - 1 <= abs(value) < 1e9 else f"{value:.{digits}g}"


def readable(table: "pd.DataFrame") -> tuple[list[str], list[list[str]]]:
    """Headings and rows of text. Columns named with ``_low`` and ``_high`` join their figure."""
    columns = {}
    for name in table:
        factor = 100 if _PERCENT.search(name) else 1
        digits = 7 if name in ("time_s", "from_s", "to_s") else 3
        values = table[name].tolist()
        if _ATTITUDE.match(name):
            values = ["none" if value == math.inf else value for value in values]
        columns[name] = [number(v * factor if isinstance(v, float) else v, digits) for v in values]
    for low in [name for name in columns if re.search("_low(_|$)", name)]:
        high, figure = low.replace("_low", "_high"), low.replace("_low", "")
        if high in columns and figure in columns:
            parts = zip(columns[figure], columns.pop(low), columns.pop(high), strict=True)
            columns[figure] = [v if a == b == v else f"{v} ({a} to {b})" for v, a, b in parts]
    return list(map(heading, columns)), list(map(list, zip(*columns.values(), strict=True)))


def turned(headings: list[str], rows: list[list[str]]) -> tuple[list[str], list[list[str]]]:
    """A table of a few long rows with different names reads better with those as its columns."""
    if len(headings) < 7 or not 0 < len({row[0] for row in rows}) == len(rows) <= 4:
        return headings, rows
    first, *others = map(list, zip(headings, *rows, strict=True))
    return first, others
