"""What all kinds of scenario share, and the choice among them."""

import contextlib
import importlib
import os
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import Field, ValidationError

from gnssins.base.errors import InputError
from gnssins.base.printable import encodable, printable
from gnssins.base.settings import Settings
from gnssins.base.version import __version__
from gnssins.io.paths import matching_files
from gnssins.study.results.result import RESULT_FORMAT, Result
from gnssins.study.scenario.document import FORMAT, Document
from gnssins.study.scenario.explain import explain, located
from gnssins.study.scenario.options import Options

if TYPE_CHECKING:
    import pandas as pd

    from gnssins.fusion.aiding.source import AidingSource
    from gnssins.fusion.navigator import Navigator
    from gnssins.fusion.settings import SolutionName
    from gnssins.geo.pose import Pose
    from gnssins.sim.sensors.sources import SimulatedSource
    from gnssins.sim.suite import SensorSuite

# The class of each kind, in the module ``kind`` of the folder of its name.
_KINDS = {
    "navigation": "NavigationStudy",
    "raim": "RaimStudy",
    "replay": "ReplayStudy",
    "allan": "AllanStudy",
}

MOST_RUNS = 1_000_000

Runs = Annotated[int, Field(ge=1, le=MOST_RUNS)]
Seed = Annotated[int, Field(ge=0, lt=1 << 63)]


class ScenarioSettings(Settings):
    """The keys that every scenario has."""

    format: Literal[1] = Field(description="The version of the file format")
    kind: str = Field(description="What the scenario studies")
    title: str = Field(
        "", max_length=300, description="Heads the report; left out, the file's name"
    )
    sweep: dict[str, Any] | None = Field(
        None, description="A list of values for each of some keys; every combination is run"
    )


class Study:
    """A scenario whose keys have been checked, and what its kind does with it."""

    schema: ClassVar[type[ScenarioSettings]]
    # The options, by their names in ``Options``, that this kind has a use for.
    options: ClassVar[tuple[str, ...]] = ("jobs",)
    # The columns of the overview that tell its rows apart, and the one that a sweep plots.
    overview_keys: ClassVar[tuple[str, ...]]
    overview_figure: str
    overview_extras: ClassVar[tuple[str, ...]] = ()  # that a sweep prints too, if they are there
    # The tables that are written only with some key, and that key.
    tables_by_key: ClassVar[dict[str, str]] = {}

    def __init__(self, document: Document) -> None:
        self.document = document
        self.warnings = list(document.warnings)
        self.sources: tuple[SimulatedSource, ...] = ()
        try:
            self.settings: Any = self.schema.model_validate(document.tables)
        except ValidationError as failure:
            raise explain(document, self.schema, failure) from None

    @property
    def title(self) -> str:
        return self.settings.title or printable(Path(self.document.label).stem)

    def sensors(self, seed: int | None = None, *, gnss_delay_s: float = 0.0) -> "SensorSuite":
        raise self.refusal("kind: only a navigation scenario has sensors")

    def navigator(
        self,
        start: "Pose | None" = None,
        *,
        solution: "SolutionName | None" = None,
        sources: Sequence["AidingSource"] = (),
    ) -> "Navigator":
        raise self.refusal("kind: only a navigation scenario has a navigator")

    def take_sources(self, sources: Sequence["SimulatedSource"]) -> None:
        """Add a program's own sensors, before the study is checked."""
        raise InputError("sources: only a navigation scenario can simulate them")

    def check(self) -> str:
        """Read the files that it names and find what else is wrong; say in a line what it does."""
        raise NotImplementedError

    def effort(self) -> tuple[int, float]:
        """Its rows of ``runs.csv``, and its work in IMU samples; quicker to tell than ``check``."""
        return 0, 0.0

    def further_tables(self) -> list[str]:
        """What it may write besides the usual tables, so that a clash is found before the work."""
        return [name for name, key in self.tables_by_key.items() if getattr(self.settings, key)]

    def run(self, options: Options) -> Result:
        """Run a scenario that has no sweep, and has been checked."""
        raise NotImplementedError

    @classmethod
    def run_all(cls, scenarios: Sequence[Any], options: Options) -> Iterator[Result]:
        """The results of the cases of a sweep, in turn."""
        return (scenario.run(options) for scenario in scenarios)

    def refusal(self, problem: str | InputError) -> InputError:
        """An error that names the file, and the line if the problem begins with a key."""
        return located(self.document, InputError(str(problem)))

    def path(self, name: str) -> Path:
        return self.document.folder / os.path.expanduser(name)  # noqa: PTH111

    def inputs(self) -> set[Path]:
        """The scenario's own file, and every file that one of its values names."""
        paths = [Path(self.document.label)]
        for text in _texts(self.document.tables):
            with contextlib.suppress(InputError):  # most texts are no paths
                paths += matching_files(self.path(text))
        return {path.resolve() for path in paths if os.path.isfile(path)}  # noqa: PTH113

    def resolved(self) -> dict[str, Any]:
        """Every key with the value that is used."""
        return self.settings.model_dump(mode="json", exclude_none=True)

    def result(self, tables: Mapping[str, "pd.DataFrame"], **facts: Any) -> Result:
        """A result whose summary holds what all kinds share, and further facts."""
        summary = {
            "format": RESULT_FORMAT,
            "version": __version__,
            "kind": self.settings.kind,
            "title": self.title,
            "seed": getattr(self.settings, "seed", None),
            "warnings": list(dict.fromkeys(map(printable, self.warnings))),
        }
        return Result(tables, summary | facts | {"scenario": encodable(self.resolved())})


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _texts(part)


def study_class(kind: str) -> type[Study]:
    if kind not in _KINDS:
        raise InputError(f"kind: must be one of {', '.join(_KINDS)}, not {kind!r}")
    return getattr(importlib.import_module(f"gnssins.study.{kind}.kind"), _KINDS[kind])


def from_document(document: Document) -> Study:
    given, kind = document.tables.get("format"), document.tables.get("kind")
    if type(given) is int and given > FORMAT:
        problem = f"format: {given} is newer than this gnssins, which reads {FORMAT}: upgrade it"
    elif type(given) is not int or given != FORMAT:
        problem = f"format: must be the number {FORMAT}{_found(given)}"
    elif not isinstance(kind, str) or kind not in _KINDS:
        problem = f"kind: must be one of {', '.join(_KINDS)}{_found(kind)}"
    else:
        return study_class(kind)(document)
    raise located(document, InputError(problem))


def _found(value: Any) -> str:
    return ", and stand above the first table" if value is None else f", not {reprlib.repr(value)}"
