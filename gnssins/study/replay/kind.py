"""The ``replay`` kind of scenario: a recording goes through each solution's navigator."""

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.fusion.settings import SolutionName
from gnssins.integrity.calibration.thresholds import resolve_raim
from gnssins.sim.settings import Phase
from gnssins.study.replay.inputs import Inputs, read_inputs
from gnssins.study.replay.outages import outage_rows, outage_tables, place_outages
from gnssins.study.replay.schema import IDLE_KEYS, ReplaySettings
from gnssins.study.replay.start import Starter, why_unaligned
from gnssins.study.replay.tables import (
    error_figures,
    errors_table,
    truth_table,
)
from gnssins.study.results.detection import faults_table
from gnssins.study.results.phases import phase_label
from gnssins.study.results.result import Result
from gnssins.study.results.scoring import has_solution
from gnssins.study.results.track import event_row, events_table, track_table
from gnssins.study.results.verdicts import Verdicts, about_noise, about_verdict
from gnssins.study.scenario.document import Document
from gnssins.study.scenario.kinds import Study
from gnssins.study.scenario.options import Options, Progress
from gnssins.study.scenario.solutions import already_warned, policy_warnings

if TYPE_CHECKING:
    import pandas as pd

_BLOCK_EPOCHS = 500


class ReplayStudy(Study):
    schema = ReplaySettings
    overview_keys = ("solution",)
    settings: ReplaySettings

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        scored = self.settings.reference is not None
        self.overview_figure = "horizontal_rms_m" if scored else "horizontal_sigma_m"

    def check(self) -> str:
        inputs, starter = self._prepared()
        how = f"; {starter.alignment.method} alignment" * bool(self.settings.inertial_solutions)
        return (
            f"{len(inputs.epochs)} epochs in {inputs.span.last_s - inputs.span.first_s:.0f} s of "
            f"GPS week {inputs.span.week}: {', '.join(self.settings.solutions)}{how}"
        )

    def _prepared(self) -> tuple[Inputs, Starter]:
        """Not kept, or a sweep would hold the recording once for each of its cases."""
        try:
            inputs = read_inputs(self.settings, self.document.folder)
            starter = Starter(self.settings, inputs)
        except InputError as error:
            raise self.refusal(error) from None
        self.warnings += inputs.warnings + starter.warnings + policy_warnings(self.settings)
        return inputs, starter

    def run(self, options: Options) -> Result:
        inputs, starter = self._prepared()
        if raim := self.settings.raim:
            progress = functools.partial(options.progress, "Calibrating RAIM")
            raim = resolve_raim(raim, starter.gnss, jobs=options.cores, progress=progress)
            self.settings = self.settings.model_copy(update={"raim": already_warned(raim)})
        replay = _Replay(self.settings, inputs, starter, options.progress)
        try:
            tables = replay.tables()
        except InputError as error:
            raise self.refusal(". ".join([str(error), *starter.warnings])) from None
        self.warnings += replay.warnings
        span, inertial = inputs.span, bool(self.settings.inertial_solutions)
        return self.result(
            tables,
            gps_week=span.week,
            duration_s=span.last_s - span.first_s,
            rate_hz=inputs.rate_hz,
            alignment=starter.alignment.method if inertial else None,
            scored_from_s=float(replay.scored_s[0]),
            phases=_phases(self.settings, span.first_s, span.last_s),
        )

    def resolved(self) -> dict[str, Any]:
        idle: Any = {table: set(keys) for table, keys in IDLE_KEYS.items()}
        idle["alignment"] = set(type(self.settings.alignment).model_fields).difference(
            self.settings.alignment.model_fields_set
        )
        return self.settings.model_dump(mode="json", exclude_none=True, exclude=idle)


class _Replay:
    """Attributes:
    scored_s: The epochs at which every solution with an IMU is aligned.
    """

    def __init__(
        self, settings: ReplaySettings, inputs: Inputs, starter: Starter, progress: Progress
    ) -> None:
        self._settings, self._inputs, self._starter = settings, inputs, starter
        self._progress = progress
        self.scored_s: Floats = inputs.time_s
        self.warnings: list[str] = []
        self._events: list[tuple[Any, ...]] = []
        self._tracks: dict[str, pd.DataFrame] = {}
        self._errors: dict[str, pd.DataFrame] = {}
        self._solved_s: dict[str, Floats] = {}
        self._verdicts: dict[str, Verdicts] = {}

    def tables(self) -> dict[str, "pd.DataFrame"]:
        import pandas as pd

        settings, inputs = self._settings, self._inputs
        for solution in settings.solutions:
            self._play(solution)
        tables = {"overview": self._overview(), "track": _joined(self._tracks)}
        tables["events"] = events_table(self._events)
        self._judge(tables["events"])
        if inputs.reference:
            tables["errors"] = _joined(self._errors)
            tables["truth"] = truth_table(
                inputs.reference, inputs.time_s, settings.fault, inputs.span.first_s
            )
        since_s = (tables["events"]["time_s"] - inputs.span.first_s).round(2)
        if faults := faults_table(settings, tables["events"].assign(time_s=since_s), 1):
            shown = {name: name for name in ("fault", "subject", "solution", "stage")}
            shown["median_delay_s"] = "delay_s"
            tables["faults"] = pd.DataFrame(faults)[list(shown)].rename(columns=shown)
        return tables | self._outages()

    def _play(self, solution: SolutionName) -> None:
        import pandas as pd

        settings, reference = self._settings, self._inputs.reference
        player = self._starter.player(solution, settings.raim)
        epochs, tracks, errors, solved_s = player.epochs, [], [], []
        verdicts = self._verdicts[solution] = Verdicts()
        while player.epochs:
            outputs = player.play(player.epochs.start + _BLOCK_EPOCHS)
            solved = has_solution(outputs, solution)
            verdicts.add(outputs)
            track = track_table(outputs, solution, settings)
            tracks.append(track[solved | (track["satellites_used"] > 0)])
            solved_s.append(outputs["time_s"][solved])
            if reference:
                errors.append(errors_table(outputs[solved], track[solved], reference))
            self._progress(f"Replaying {solution}", len(epochs) - len(player.epochs), len(epochs))

        times_s = self._solved_s[solution] = np.concatenate(solved_s)
        if solution != "gnss":
            if not len(times_s):
                raise InputError(f"the {solution} solution never aligned: {why_unaligned(player)}")
            last_s = self._inputs.time_s[epochs[-1]]
            within = (self.scored_s > times_s[0] - 1e-3) & (self.scored_s <= last_s)
            self.scored_s = self.scored_s[within]
        if player.diverged:
            self.warnings.append(f"the {solution} solution diverged after {times_s[-1]:.1f} s")
        events = sorted(player.events, key=lambda event: event.time_s)
        self._events += [event_row(0, solution, event) for event in events]
        self._tracks[solution] = pd.concat(tracks)
        if reference:
            self._errors[solution] = pd.concat(errors)

    def _judge(self, events: "pd.DataFrame") -> None:
        import pandas as pd

        figures = {solution: own.figures() for solution, own in self._verdicts.items()}
        restarted = events.loc[events["event"] == "filter_restarted", "solution"]
        for solution, own in self._verdicts.items():
            restarts, cause = int((restarted == solution).sum()), own.likely_cause(solution)
            self.warnings += about_verdict(solution, figures[solution], restarts, cause)
        gnss, adapts = self._settings.gnss, self._settings.filter.adapt
        self.warnings += about_noise(pd.DataFrame(figures.values()), gnss, "gnss", adapts)

    def _scored(self, table: "pd.DataFrame") -> "pd.DataFrame":
        return table[table["time_s"].between(self.scored_s[0] - 1e-3, self.scored_s[-1] + 1e-3)]

    def _overview(self) -> "pd.DataFrame":
        """Over the same time for all solutions, so that they can be compared."""
        import pandas as pd

        rows = []
        for solution, track in self._tracks.items():
            solved = self._scored(track[track["time_s"].isin(self._solved_s[solution])])
            row = {"solution": solution, "availability": len(solved) / len(self.scored_s)}
            row["consistent_share"] = self._verdicts[solution].figures()["consistent_share"]
            if self._errors and len(errors := self._scored(self._errors[solution])):
                rows.append(row | error_figures(errors))
            elif not self._errors and len(solved):
                rows.append(row | {"horizontal_sigma_m": solved["horizontal_sigma_m"].median()})
            else:
                self.warnings.append(f"the {solution} solution has no epoch to be judged by")
        if not rows:
            where = " that the reference covers" * bool(self._errors)
            raise InputError(
                f"no solution has an epoch{where} from {self.scored_s[0]:.1f} to "
                f"{self.scored_s[-1]:.1f} s: check the phases{', and [reference]' * bool(where)}"
            )
        return pd.DataFrame(rows)

    def _outages(self) -> dict[str, "pd.DataFrame"]:
        settings, rows = self._settings, []
        if settings.outages is None:
            return {}
        placements = place_outages(settings.outages, self._inputs, self.scored_s)
        placed = {length_s for _, ends in placements for length_s in ends}
        for length_s in sorted(set(settings.outages.length_s) - placed):
            self.warnings.append(
                f"no outage of {length_s:g} s fits after the alignment and ends on the reference"
            )
        for solution in settings.inertial_solutions:
            player, errors = self._starter.player(solution, settings.raim), self._errors[solution]
            for done, placement in enumerate(placements if len(errors) else (), 1):
                rows += outage_rows(player, placement, self._inputs, errors)
                self._progress(f"Outages of {solution}", done, len(placements))
        return outage_tables(rows) if rows else {}


def _joined(tables: dict[str, "pd.DataFrame"]) -> "pd.DataFrame":
    import pandas as pd

    return pd.concat(tables.values(), ignore_index=True)


def _phases(settings: ReplaySettings, first_s: float, last_s: float) -> list[dict[str, Any]]:
    phases = settings.phase
    if not phases or phases[0].from_s > 0:
        phases = [Phase(from_s=0), *phases]
    ends_s = [*(phase.from_s for phase in phases[1:]), math.inf]
    return [
        {
            "from_s": first_s + phase.from_s,
            "to_s": min(first_s + end_s, last_s),
            "label": phase_label(phase, settings.baro is not None),
        }
        for phase, end_s in zip(phases, ends_s, strict=True)
    ]
