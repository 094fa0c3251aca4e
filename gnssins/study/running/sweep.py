"""``[sweep]``: every combination of some keys' values, as one study on common random numbers."""

import itertools
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from gnssins.base.errors import InputError
from gnssins.base.printable import printable
from gnssins.study.results.result import Result
from gnssins.study.scenario.changes import flattened, shortened
from gnssins.study.scenario.kinds import Study, from_document
from gnssins.study.scenario.options import Options

if TYPE_CHECKING:
    import pandas as pd

MOST_CASES = 10_000
MOST_ROWS = 1e8  # of runs.csv, which is held in memory
MOST_WORK_PER_CORE = 1e13  # about a month
_CLUSTER_CORES = 1000  # its size is not known yet
_FIXED_KEYS = ("format", "kind", "title", "method", "sweep")


class Sweep:
    """The cases of a scenario with a ``[sweep]``, each checked."""

    def __init__(self, study: Study, options: Options) -> None:
        self._study = study
        self.values = swept_values(study)
        document = study.document
        tables = {key: value for key, value in document.tables.items() if key != "sweep"}
        self._points = [
            dict(zip(self.values, combination, strict=True))
            for combination in itertools.product(*self.values.values())
        ]
        self._cases = []
        cores = _CLUSTER_CORES if options.scheduler else options.cores
        rows, work = 0, 0.0
        for point in self._points:
            with _naming(point):
                case = from_document(replace(document, tables=tables).changed(point))
                if study.sources:
                    case.take_sources(study.sources)
                own_rows, own_work = case.effort()
            self._cases.append(case)
            rows, work = rows + own_rows, work + own_work
            self._check_effort(rows, work, cores)
        for point, case in zip(self._points, self._cases, strict=True):
            with _naming(point):
                self._each = case.check()

    def _check_effort(self, rows: int, work: float, cores: int) -> None:
        if rows > MOST_ROWS:
            excess = f"more than {MOST_ROWS:g} runs over all solutions"
        elif work > MOST_WORK_PER_CORE * cores:
            excess = f"more work than {cores} cores do in a month"
        else:
            return
        raise self._study.refusal(
            f"sweep: its {len(self._points)} cases together make {excess}, which is the limit: "
            "lower runs, or sweep fewer values"
        )

    def further_tables(self) -> set[str]:
        return {"sweep", *(name for case in self._cases for name in case.further_tables())}

    def __str__(self) -> str:
        return f"{len(self._cases)} cases, the last of them {self._each}"

    def run(self, options: Options) -> Result:
        """``sweep`` has the overview of every case; the others gain the column ``case``."""
        import pandas as pd

        study = self._study
        parts: dict[str, list[pd.DataFrame]] = {}
        facts: dict[str, Any] = {}
        phases = []
        for index, result in enumerate(study.run_all(self._cases, options)):
            point = {key: _cell(value) for key, value in self._points[index].items()}
            for name, table in result.tables.items():
                labels = {"case": index} | (point if name == "overview" else {})
                labels = pd.DataFrame(labels, table.index)
                # A swept key that shares a column's name has the same values.
                rest = table.drop(columns=list(labels), errors="ignore")
                parts.setdefault(name, []).append(pd.concat([labels, rest], axis=1))
            study.warnings += result.summary["warnings"]
            for key in {"method", "runs", "fingerprint", "sources"} & set(result.summary):
                facts[key] = result.summary[key]
            phases.append(result.summary.get("phases"))
            for run in result.summary.get("diverged", ()):
                facts.setdefault("diverged", []).append({"case": index} | run)

        if phases[0] and phases.count(phases[0]) == len(phases):
            facts["phases"] = phases[0]
        tables = {name: _joined(part) for name, part in parts.items()}
        described = {
            "keys": list(self.values),
            "lines": list(study.overview_keys),
            "figure": study.overview_figure,
        }
        tables["sweep"] = tables["overview"]
        shown = [*self.values, *study.overview_keys, study.overview_figure]
        shown += [name for name in study.overview_extras if name in tables["sweep"]]
        tables["overview"] = tables["sweep"][list(dict.fromkeys(shown))]
        return study.result(tables, **dict(sorted(facts.items())), sweep=described)


def swept_values(study: Study) -> dict[str, list[Any]]:
    """The lists under their full keys, whether those were written in quotes or not."""
    values: dict[str, list[Any]] = {}
    for key, listed in flattened(study.settings.sweep):
        if key.split(".")[0] in _FIXED_KEYS:
            raise study.refusal(f"sweep: {key} cannot be swept")
        if not isinstance(listed, list) or not listed:
            raise study.refusal(f"sweep: {key} needs a list of values, such as [1, 2]")
        if key in values or len({_cell(value) for value in listed}) < len(listed):
            raise study.refusal(f"sweep: {key} is given twice, or holds a value twice")
        values[key] = listed
    count = math.prod(map(len, values.values()))
    if not values or count > MOST_CASES:
        raise study.refusal(f"sweep: give at least one key, and at most {MOST_CASES} cases")
    return values


@contextmanager
def _naming(point: dict[str, Any]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        case = ", ".join(f"{shortened(key)} = {_cell(value)}" for key, value in point.items())
        raise InputError(f"{error} (in the sweep, at {case})") from None


def _cell(value: Any) -> Any:
    """A value as a table holds it: lists, tables and dates become text."""
    if isinstance(value, list | dict):
        return json.dumps(value, default=str)
    return value if isinstance(value, bool | int | float) else printable(value)


def _joined(tables: list["pd.DataFrame"]) -> "pd.DataFrame":
    """Only the columns that every case has, so that no cell is empty."""
    import pandas as pd

    filled = [table for table in tables if len(table)] or tables[:1]
    return pd.concat(filled, ignore_index=True, join="inner")
