"""``--out``: the flight, kept at its epochs, as the result of a study with one run."""

import itertools
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.fusion.output import ALIGNING, new_status
from gnssins.geo.pose import EcefState, Pose, pose_to_ecef, pose_values
from gnssins.gnss.epoch import GnssEpoch, observations_of
from gnssins.io.nmea import directions_ned
from gnssins.serve.orders import Orders
from gnssins.serve.session import Note, Session
from gnssins.sim.sensors.phases import Schedule
from gnssins.sim.sensors.reception import Tracked
from gnssins.sim.settings import Fault, Phase
from gnssins.sim.suite import true_biases
from gnssins.study.navigation.case import Outline
from gnssins.study.navigation.first_run import scored_track, sky_table, truth_table
from gnssins.study.navigation.flying import run_figures
from gnssins.study.navigation.tables import monte_carlo_findings
from gnssins.study.navigation.tally import Tally
from gnssins.study.navigation.warnings import about_runs, about_tables
from gnssins.study.results.result import Result
from gnssins.study.results.scoring import score, truth_for
from gnssins.study.results.track import event_row, false_place
from gnssins.study.results.verdicts import Verdicts

if TYPE_CHECKING:
    import pandas as pd

MOST_EPOCHS = 100_000
MOST_EVENTS = 100_000


class _Row(NamedTuple):
    flown_s: float
    elapsed_s: float
    pose: Pose
    biases: Floats
    epoch: GnssEpoch
    outputs: dict[str, Records]
    orders: Orders


class Recording:
    """Watches a session. Its times are ``flown_s``, so that a jump in time tears no plot."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._rows: list[_Row] = []
        self._notes: list[Note] = []
        self._stopped: set[str] = set()
        self._jumps = 0  # at the latest frame
        session.watchers.append(self._watch)
        session.listeners.append(self._listen)

    @property
    def _is_full(self) -> bool:
        return len(self._rows) >= MOST_EPOCHS or len(self._notes) >= MOST_EVENTS

    def result(self) -> Result | None:
        """``None`` if nothing was flown."""
        import pandas as pd

        session, study = self._session, self._session.study
        if session.frames and session.jumps == self._jumps:
            self._keep(GnssEpoch(0))
        if len(rows := self._rows) < 2:
            return None
        time_s = np.array([row.flown_s for row in rows])
        poses = np.transpose([pose_values(row.pose) for row in rows])
        position_m, velocity_m_s, body_to_ecef = map(np.array, pose_to_ecef(poses))
        truth = position_m, velocity_m_s, body_to_ecef
        flown = {"runs": 1, "method": "monte_carlo", "leg": [], "trajectory": None}
        flown |= {"outage_s": None, "phase": self._phases(), "fault": self._faults()}
        settings = study.settings.model_copy(update=flown)
        outline = Outline(settings, float(time_s[-1]))
        outputs: dict[str, Records] = {
            name: np.concatenate([row.outputs[name] for row in rows]) for name in settings.solutions
        }

        tallies, runs, protected = [], [], settings.protection is not None
        for name, own in outputs.items():
            own["time_s"] = time_s
            scores, verdicts = score(own, truth_for(name, truth, settings), name), Verdicts()
            verdicts.add(own)
            tallies.append(Tally(len(time_s), 1, protected))
            tallies[-1].add(scores)
            figures = run_figures(scores, time_s, outline.outage, protected)
            diverged = {"diverged": name in self._stopped}
            runs.append({"run": 0, "solution": name} | figures | diverged | verdicts.figures())
        events: list[Any] = [event_row(0, note.who, note.event) for note in self._notes]
        tables, facts = monte_carlo_findings(outline, time_s, tallies, runs, events)
        tracks = [scored_track(own, name, settings, truth) for name, own in outputs.items()]
        tables["track"] = pd.concat(tracks, ignore_index=True)
        tables["truth"], tables["sky"] = self._truth(time_s, truth), self._sky(time_s, truth[0])

        warnings = [*study.warnings, *about_tables(outline, tables["errors"])]
        warnings += about_runs(settings, tables["runs"], tables["events"])
        warnings += [f"the {name} solution diverged, and has a gap" for name in self._stopped]
        if self._is_full:
            warnings.append(f"the recording was full after {time_s[-1]:g} s, and ends there")
        served = type(study)(study.document)
        served.settings, served.warnings = settings, warnings
        # A diverged run of a study can be repeated by its number, and this one cannot.
        return served.result(tables, **facts | {"first_run": 0, "diverged": []})

    def _watch(self, had_epoch: bool) -> None:
        self._jumps = self._session.jumps
        if had_epoch and self._session.epoch is not None:
            self._keep(self._session.epoch)

    def _listen(self, note: Note) -> None:
        if note.who in self._session.stations and not self._is_full:
            self._notes.append(note)

    def _keep(self, epoch: GnssEpoch) -> None:
        session, rows, outputs = self._session, self._rows, {}
        if self._is_full or not session.pose or (rows and session.flown_s <= rows[-1].flown_s):
            return
        for name, station in session.stations.items():
            outputs[name] = station.outputs()
            if station.stopped:  # its own numbers may be no numbers
                self._stopped.add(name)
                outputs[name] = _without_solution(rows[-1].outputs[name] if rows else outputs[name])
        elapsed_s = session.elapsed_s
        biases = true_biases(session.sensors, np.array([elapsed_s]))[0]
        rows.append(
            _Row(session.flown_s, elapsed_s, session.pose, biases, epoch, outputs, session.orders)
        )

    def _phases(self) -> list[Phase]:
        """The scenario's as they came, with the instructor's jamming and limits."""
        study = self._session.study
        flies = study.settings.leg or study.settings.trajectory
        schedule = Schedule((study.case.settings if flies else study.settings).phase)

        def delivered(row: _Row) -> Phase:
            phase = row.orders.laid_over(schedule.at(row.elapsed_s))
            return phase.model_copy(update={"from_s": 0})

        return [
            phase.model_copy(update={"from_s": next(rows).flown_s})
            for phase, rows in itertools.groupby(self._rows[:-1], delivered)
        ]

    def _faults(self) -> list[Fault]:
        """Each one that was present at an epoch, from its onset to the first epoch without it."""
        faults: list[Fault] = []
        ongoing: dict[tuple[Fault, float], int] = {}
        before_s = 0.0
        for row in self._rows:
            present = {}
            for placed in row.orders.faults:
                if placed.is_present(row.elapsed_s):
                    fault = placed.shifted(row.flown_s - row.elapsed_s)
                    key = placed.fault, round(fault.from_s, 3)
                    present[key] = ongoing.pop(key, len(faults))
                    if present[key] == len(faults):
                        onset = {"from_s": max(fault.from_s, before_s)}
                        faults.append(fault.model_copy(update=onset))
            for index in ongoing.values():
                to_s = min(faults[index].to_s or row.flown_s, row.flown_s)
                faults[index] = faults[index].model_copy(update={"to_s": to_s})
            ongoing, before_s = present, row.flown_s
        return faults

    def _truth(self, time_s: Floats, truth: EcefState) -> "pd.DataFrame":
        rows = self._rows
        table = truth_table(time_s, truth, np.array([row.biases for row in rows]))
        for name, values in false_place(self._faults(), time_s, truth[0]).items():
            table[name] = values
        # After a load, a spoofer is further on than its onset in this flight would say.
        for orders, group in itertools.groupby(range(len(rows)), lambda k: rows[k].orders):
            indices, faults = list(group), [placed.shifted() for placed in orders.faults]
            elapsed_s = np.array([rows[k].elapsed_s for k in indices])
            for name, values in false_place(faults, elapsed_s, truth[0][:, indices]).items():
                if name in table:
                    table.loc[indices, name] = values
        return table

    def _sky(self, time_s: Floats, position_ecef_m: Floats) -> "pd.DataFrame":
        epochs = [row.epoch for row in self._rows]
        tracked = Tracked(
            np.concatenate(list(map(observations_of, epochs))),
            np.concatenate(list(map(directions_ned, epochs, position_ecef_m.T))),
            np.repeat(np.arange(len(epochs)), list(map(len, epochs))),
        )
        return sky_table(time_s, tracked)


def _without_solution(outputs: Records) -> Records:
    outputs, status = outputs.copy(), new_status(0.0)
    status["aligning"] = status["alert"] = True
    outputs["mode"], outputs["status"] = ALIGNING, status
    return outputs
