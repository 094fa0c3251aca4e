"""What the validation scripts share: choosing their parts, and printing their tables."""

import sys
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

import gnssins
from gnssins.report.cells import readable
from gnssins.study.scenario.public import study_of


def main(*parts: Callable[[], None]) -> None:
    """Run the parts that the command line names, or all."""
    named = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(named):
        sys.exit(f"no part {', '.join(unknown)}: choose from {', '.join(named)}")
    warnings.filterwarnings("ignore", "gnssins: (setting the whole|a covariance)")
    for name in sys.argv[1:] or named:
        named[name]()


def show(title: str, table: Any) -> None:
    headings, rows = readable(pd.DataFrame(table))
    print(f"\n{title}\n\n{pd.DataFrame(rows, columns=headings).to_string(index=False)}", flush=True)


def paper_sky(numbers: Iterable[int]) -> dict[str, Any]:
    """The keys that put some of the paper's eight satellites over a navigation scenario."""
    sky = study_of(gnssins.load("raim-eight-satellites")).resolved()["gnss"]["sky"]
    return {"gnss.constellations": None, "gnss.sky": [sky[number - 1] for number in numbers]}
