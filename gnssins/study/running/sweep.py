"""``[sweep]``: every combination of some keys' values, as one study on common random numbers."""

import itertools
import json
import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from gnssins.base.errors import InputError
from gnssins.study.results.result import Result
from gnssins.study.scenario.changes import flattened
from gnssins.study.scenario.kinds import Study, from_document
from gnssins.study.scenario.options import Options

if TYPE_CHECKING:
    import pandas as pd

MOST_CASES = 10_000
_FIXED_KEYS = ("format", "kind", "title", "method", "sweep")


class Sweep:
    """The cases of a scenario with a ``[sweep]``, each checked."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self.values = swept_values(study)
        document = study.document
        tables = {key: value for key, value in document.tables.items() if key != "sweep"}
        self._points = [
            dict(zip(self.values, combination, strict=True))
            for combination in itertools.product(*self.values.values())
        ]
        self._cases = []
        for point in self._points:
            case = ", ".join(f"{key} = {_cell(value)}" for key, value in point.items())
            try:
                self._cases.append(from_document(replace(document, tables=tables).changed(point)))
                if study.sources:
                    self._cases[-1].take_sources(study.sources)
                self._each = self._cases[-1].check()
            except InputError as error:
                raise InputError(f"{error} (in the sweep, at {case})") from None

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


def _cell(value: Any) -> Any:
    """A value as a table holds it: lists, tables and dates become text."""
    if isinstance(value, list | dict):
        return json.dumps(value, default=str)
    return value if isinstance(value, bool | int | float | str) else str(value)


def _joined(tables: list["pd.DataFrame"]) -> "pd.DataFrame":
    """Only the columns that every case has, so that no cell is empty."""
    import pandas as pd

    filled = [table for table in tables if len(table)] or tables[:1]
    return pd.concat(filled, ignore_index=True, join="inner")
