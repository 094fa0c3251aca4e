"""Choosing and writing the report of a result."""

import importlib
import json
from pathlib import Path

import matplotlib.style
from cycler import cycler

from gnssins.report.fonts import families_for, noting_missing_glyphs
from gnssins.report.page import Page
from gnssins.report.style import PALETTE, STYLE
from gnssins.study.results.result import Result


def write_report(result: Result, folder: Path) -> None:
    """Write ``report.html`` and its plots. Each kind has a module with ``fill(page, result)``."""
    kind = "sweep" if "sweep" in result.summary else result.summary["kind"]
    page = Page(folder, result.summary)
    # All of the users' text that a plot can show is in the summary.
    families = families_for(json.dumps(result.summary, ensure_ascii=False, default=str))
    style = STYLE | {"axes.prop_cycle": cycler(color=PALETTE), "font.family": families}
    with (
        matplotlib.style.context(["default", style]),
        noting_missing_glyphs(result.summary["warnings"]),
    ):
        importlib.import_module(f"gnssins.report.{kind}").fill(page, result)
    page.write()
