"""What a study gives."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

RESULT_FORMAT = 1


class Result:
    """The tables of a study. Each is an attribute too: ``result.errors`` is ``errors.csv``.

    Attributes:
        tables: DataFrames by name. ``overview`` is the short table that a run prints.
        summary: What ``summary.json`` holds: the version, the seed, the resolved scenario, and
            ``warnings`` among other things.
    """

    def __init__(self, tables: Mapping[str, "pd.DataFrame"], summary: dict[str, Any]) -> None:
        self.tables = dict(tables)
        self.summary = summary

    def __getattr__(self, name: str) -> "pd.DataFrame":
        tables = self.__dict__.get("tables", {})
        if name not in tables:
            raise AttributeError(f"this result has no {name!r}; its tables: {', '.join(tables)}")
        return tables[name]

    def __repr__(self) -> str:
        return f"<Result of {self.summary['title']!r}: {', '.join(self.tables)}>"
