"""Playing a recording through each solution's navigator, and the tables that come of it."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.base.errors import InputError
from gnssins.fusion.output import is_finite
from gnssins.fusion.settings import SMOOTHED
from gnssins.study.replay.inputs import Inputs
from gnssins.study.replay.outages import outage_rows, outage_tables, place_outages
from gnssins.study.replay.player import Player
from gnssins.study.replay.residuals import residuals_table
from gnssins.study.replay.schema import ReplaySettings
from gnssins.study.replay.start import Starter, why_unaligned
from gnssins.study.replay.tables import (
    error_figures,
    errors_table,
    truth_table,
)
from gnssins.study.results.dense import dense_table
from gnssins.study.results.detection import faults_table
from gnssins.study.results.scoring import has_solution
from gnssins.study.results.track import event_row, events_table, track_table
from gnssins.study.results.verdicts import Verdicts, about_noise, about_verdict
from gnssins.study.scenario.options import Progress
from gnssins.study.scenario.solutions import navigator_of

if TYPE_CHECKING:
    import pandas as pd

_BLOCK_EPOCHS = 2000
_BY_MERIT = (SMOOTHED, "hybrid", "loose", "gnss", "reset")


Prepared = tuple[Inputs, Starter]


class Replay:
    """Attributes:
    scored_s: From when and until when every solution with an IMU is aligned.
    """

    def __init__(
        self, settings: ReplaySettings, prepared: dict[str, Prepared], progress: Progress
    ) -> None:
        self._settings, self._prepared, self._progress = settings, prepared, progress
        self._inputs = next(iter(prepared.values()))[0]  # for what all solutions share
        self.scored_s = float(self._inputs.time_s[0]), float(self._inputs.time_s[-1])
        self._from_fixes: dict[str, pd.DataFrame] = {}
        self.warnings: list[str] = []
        self._events: list[tuple[Any, ...]] = []
        self._tracks: dict[str, pd.DataFrame] = {}
        self._errors: dict[str, pd.DataFrame] = {}
        self._solved_s: dict[str, Floats] = {}
        self._verdicts: dict[str, Verdicts] = {}
        self._more: dict[str, pd.DataFrame] = {}
        self.residuals_of: str | None = None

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
        if solution_name := self._best_on_ranges():
            track, self.residuals_of = self._tracks[solution_name], solution_name
            solved = track[track["time_s"].isin(self._solved_s[solution_name])]
            tables["residuals"] = residuals_table(solved, self._prepared[solution_name][0])
        return tables | self._more | self._outages()

    def _best_on_ranges(self) -> str | None:
        settings = self._settings
        names = (name for name in _BY_MERIT if name in settings.solutions)
        return next((name for name in names if not settings.takes_fixes(name)), None)

    def _blocks(self, solution: str, player: Player) -> Iterator[Records]:
        """The outputs of all epochs."""
        smoother = player.smooth_from_here() if solution == SMOOTHED else None
        count = len(player.epochs)
        while player.epochs:
            outputs = player.play(player.epochs.start + _BLOCK_EPOCHS)
            self._progress(f"Replaying {solution}", count - len(player.epochs), count)
            if not smoother:
                yield outputs
        if smoother:
            outputs = smoother.finish().outputs
            outputs = outputs[: int(np.append(is_finite(outputs), False).argmin())]
            if wanted := self._settings.smoothed:
                samples, offset_m = self._prepared[solution][0].imu, player.core.settings.offset_m
                self._more[SMOOTHED] = dense_table(wanted, outputs, samples, offset_m)
            yield from np.array_split(outputs, len(outputs) // _BLOCK_EPOCHS + 1)

    def _play(self, solution: str) -> None:
        import pandas as pd

        settings, (inputs, starter) = self._settings, self._prepared[solution]
        player = starter.player(navigator_of(settings, solution), settings.raim)
        epochs, tracks, errors, solved_s, from_fixes = player.epochs, [], [], [], []
        verdicts, reference = self._verdicts.setdefault(solution, Verdicts()), inputs.reference
        for outputs in self._blocks(solution, player):
            solved = has_solution(outputs, solution)
            verdicts.add(outputs)
            track = track_table(
                outputs, solution, settings, has_wind="air_data" in self._inputs.aids
            )
            tracks.append(track[solved | (outputs["status"]["is_fixed"] != 0)])
            solved_s.append(outputs["time_s"][solved])
            if reference:
                errors.append(
                    errors_table(outputs[solved], track[solved], reference, inputs.to_reference_m)
                )
            if inputs.own_fixes:
                from_fixes.append(errors_table(outputs[solved], track[solved], inputs.own_fixes))

        times_s = self._solved_s[solution] = np.concatenate(solved_s)
        if solution != "gnss":
            if not len(times_s) and starter.start_level():
                return self._play(solution)
            if not len(times_s):
                raise InputError(f"the {solution} solution never aligned: {why_unaligned(player)}")
            from_s, to_s = float(times_s[0]), float(inputs.time_s[epochs[-1]])
            self.scored_s = max(self.scored_s[0], from_s), min(self.scored_s[1], to_s)
        if player.diverged:
            self.warnings.append(f"the {solution} solution diverged after {times_s[-1]:.1f} s")
        events = sorted(player.events, key=lambda event: event.time_s)
        self._events += [event_row(0, solution, event) for event in events]
        self._tracks[solution] = pd.concat(tracks)
        if reference:
            self._errors[solution] = pd.concat(errors)
        if from_fixes:
            self._from_fixes[solution] = pd.concat(from_fixes)

    def _judge(self, events: "pd.DataFrame") -> None:
        import pandas as pd

        figures = {solution: own.figures() for solution, own in self._verdicts.items()}
        restarted = events.loc[events["event"] == "filter_restarted", "solution"]
        for solution, own in self._verdicts.items():
            on_fixes = self._settings.takes_fixes(solution)
            restarts, cause = (
                int((restarted == solution).sum()),
                own.likely_cause(solution, on_fixes),
            )
            self.warnings += about_verdict(solution, figures[solution], restarts, cause)
        if gnss := self._settings.gnss:
            adapts = self._settings.filter.adapt
            self.warnings += about_noise(pd.DataFrame(figures.values()), gnss, "gnss", adapts)

    def _is_scored(self, time_s: Any) -> Any:
        return (self.scored_s[0] - 1e-3 <= time_s) & (time_s <= self.scored_s[1] + 1e-3)

    def _scored(self, table: "pd.DataFrame") -> "pd.DataFrame":
        return table[self._is_scored(table["time_s"])]

    def _overview(self) -> "pd.DataFrame":
        """Over the same time for all solutions, so that they can be compared."""
        import pandas as pd

        rows = []
        for solution, track in self._tracks.items():
            solved = self._scored(track[track["time_s"].isin(self._solved_s[solution])])
            epochs = self._is_scored(self._prepared[solution][0].time_s).sum()
            row = {"solution": solution, "availability": len(solved) / max(epochs, 1)}
            row["consistent_share"] = self._verdicts[solution].figures()["consistent_share"]
            if self._errors and len(errors := self._scored(self._errors[solution])):
                row |= error_figures(errors)
                if len(self._from_fixes) == len(self._tracks):
                    apart_m = self._scored(self._from_fixes[solution])["horizontal_rms_m"]
                    row["from_fixes_rms_m"] = math.sqrt((apart_m**2).sum() / max(len(apart_m), 1))
                rows.append(row)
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
        placed: set[float] = set()
        for solution in settings.inertial_solutions:
            (inputs, starter), errors = self._prepared[solution], self._errors[solution]
            placements = place_outages(settings.outages, inputs, self.scored_s)
            placed.update(length_s for _, ends in placements for length_s in ends)
            player = starter.player(navigator_of(settings, solution), settings.raim)
            for done, placement in enumerate(placements if len(errors) else (), 1):
                rows += outage_rows(player, placement, inputs, errors)
                self._progress(f"Outages of {solution}", done, len(placements))
        for length_s in sorted(set(settings.outages.length_s) - placed):
            self.warnings.append(
                f"no outage of {length_s:g} s fits after the alignment and ends on the reference"
            )
        return outage_tables(rows) if rows else {}


def _joined(tables: dict[str, "pd.DataFrame"]) -> "pd.DataFrame":
    import pandas as pd

    return pd.concat(tables.values(), ignore_index=True)
