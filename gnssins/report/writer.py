"""Choosing and writing the report of a result."""

import importlib
from pathlib import Path

import matplotlib.style
from cycler import cycler

from gnssins.report.page import Page
from gnssins.report.style import PALETTE, STYLE
from gnssins.study.results.result import Result


def write_report(result: Result, folder: Path) -> None:
    """Write ``report.html`` and its plots. Each kind has a module with ``fill(page, result)``."""
    kind = "sweep" if "sweep" in result.summary else result.summary["kind"]
    page = Page(folder, result.summary)
    with matplotlib.style.context(["default", STYLE | {"axes.prop_cycle": cycler(color=PALETTE)}]):
        importlib.import_module(f"gnssins.report.{kind}").fill(page, result)
    page.write()
