"""What the terminal shows: progress on stderr, and the short table on stdout."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from gnssins.base.printable import printable
from gnssins.cli.compiling import announcing_compilation
from gnssins.report.cells import readable, turned
from gnssins.study.results.result import Result
from gnssins.study.scenario import options

_MOST_ROWS = 60
_MOST_DIVERGED = 10


@contextmanager
def showing_progress() -> Iterator[options.Progress]:
    console = Console(stderr=True)
    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    bars = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    tasks: dict[str, Any] = {}

    def show(task: str, done: int, total: int) -> None:
        if task not in tasks:
            tasks[task] = bars.add_task(task, total=total, completed=done)
        bars.update(tasks[task], completed=done, total=total)

    # Older versions of rich end even disabled bars with an empty line.
    with bars if console.is_terminal else nullcontext(), announcing_compilation():
        yield show


def show_warnings(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        print(printable(f"Warning: {warning}"), file=sys.stderr)


def show_notice(text: str) -> None:
    print(printable(f"Note: {text}"), file=sys.stderr)


def show_result(result: Result, folder: Path) -> None:
    summary, overview = result.summary, result.tables["overview"]
    headings, rows = turned(*readable(overview.head(_MOST_ROWS)))
    rows = [[printable(cell) for cell in row] for row in rows]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, heading in enumerate(headings):
        longest = max(len(text) for text in (*heading.split(), *(row[index] for row in rows)))
        table.add_column(
            Text(printable(heading)), justify="right" if index else "left", width=longest
        )
    for row in rows:
        table.add_row(*map(Text, row))
    print("".join(character for character in summary["title"] if character.isprintable()))
    console = Console()
    console.width = max(console.width, sum((column.width or 0) + 3 for column in table.columns))
    console.print(table)
    if len(overview) > _MOST_ROWS:
        print(f"and {len(overview) - _MOST_ROWS} more rows")

    if "keys" in summary:
        print(f"# For [imu]:\n{summary['keys']}\n")
    show_warnings(summary["warnings"])
    for run in summary.get("diverged", [])[:_MOST_DIVERGED]:
        case = f" of case {run['case']}" if "case" in run else ""
        print(
            f"Run {run['run']}{case} diverged ({run['solution']}): "
            f"repeat it with --seed {run['seed']} --only-run {run['run']}"
        )
    print(printable(f"Report: {folder / 'report.html'}"))
