"""The functions at the top of the package, which tie studies to their reports."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gnssins.base.errors import InputError
from gnssins.study.results.claim import claimed
from gnssins.study.results.folder import check_folder, staged, write_tables
from gnssins.study.results.result import Result
from gnssins.study.running.dispatch import checked_scenario
from gnssins.study.running.journal import discard_journal, offering_to_resume
from gnssins.study.running.sweep import Sweep, swept_values
from gnssins.study.running.workers import naming_killed_workers
from gnssins.study.scenario.document import read_document
from gnssins.study.scenario.kinds import Study, from_document
from gnssins.study.scenario.options import Options, result_folder
from gnssins.study.scenario.public import Scenario, study_of

if TYPE_CHECKING:
    from gnssins.sim.sensors.sources import SimulatedSource

_Path = str | os.PathLike[str]


def run(
    scenario: _Path | Scenario,
    *,
    out: _Path | None = None,
    runs: int | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    only_run: int | None = None,
    export: bool = False,
    sources: Sequence["SimulatedSource"] = (),
) -> Result:
    """Run a scenario. The arguments are those of ``gnssins run``.

    Args:
        scenario: A TOML file, the name of a bundled one, or what ``load`` gave.
        out: The folder for the report and the tables. Left out, nothing is written.
        runs: Replaces the scenario's.
        seed: Replaces the scenario's.
        set: Replaces any other values, such as ``{"imu.gyro_bias_deg_h": 1}``.
        jobs: Worker processes; left out, all cores.
        scheduler: The address of a Dask scheduler, to run on its workers.
        resume: Go on with the study that was interrupted in ``out``, and refuse another. The same
            study goes on without it too.
        only_run: Do just the run of this number, counted from 0.
        export: Also write the first run to ``out`` as a recording that can be replayed.
        sources: Sensors of your own, which aid the hybrid solution of a simulated flight.

    Raises:
        InputError: The scenario, one of its files or an argument is wrong.
    """
    options = Options(
        jobs, scheduler, None if out is None else result_folder(out), resume, only_run
    )
    study = prepare(scenario, set or {}, runs=runs, seed=seed)
    if sources:
        study.take_sources(sources)
    result = execute(study, options, export)
    for warning in result.summary["warnings"]:
        warnings.warn(f"gnssins: {warning}", stacklevel=2)
    return result


def prepare(scenario: _Path | Scenario, changes: Mapping[str, Any], **named: Any) -> Study:
    """The scenario with its changes; those that are named and ``None`` are left out."""
    named = {key: value for key, value in named.items() if value is not None}
    document = (
        study_of(scenario).document if isinstance(scenario, Scenario) else read_document(scenario)
    )
    study = from_document(document.changed(changes).changed(named))
    if twice := sorted(named.keys() & changes.keys()):
        raise InputError(f"{twice[0]} is given twice: on its own, and among the keys to set")
    changes = {**changes, **named}
    if study.settings.sweep is not None and (hit := swept_values(study).keys() & changes):
        key = min(hit)
        raise study.refusal(f"sweep: it varies {key}: set sweep.{key} to a list instead")
    return study


def execute(study: Study, options: Options, export: bool) -> Result:
    if options.folder is None and export:
        raise InputError("export needs a folder to write to: give out")
    checked = checked_scenario(study, options)
    if options.folder is None:
        with naming_killed_workers():
            return checked.run(options)
    with claimed(options.folder), offering_to_resume(options.folder), naming_killed_workers():
        return _run_into(options.folder, study, checked, options, export)


def _run_into(
    folder: Path, study: Study, checked: Study | Sweep, options: Options, export: bool
) -> Result:
    from gnssins.report.writer import write_report

    inputs = study.inputs()
    check_folder(folder, inputs, [f"{name}.csv" for name in checked.further_tables()])
    exported = {}
    if export:
        from gnssins.study.export import export_study

        exported = export_study(study, options)
        check_folder(folder, inputs, exported)
    result = checked.run(options)
    with staged(folder, inputs) as scratch:
        write_report(result, scratch)  # first, as it may add a warning
        write_tables(result, scratch)
        for name, content in exported.items():
            (scratch / name).write_bytes(content)
    if fingerprint := result.summary.get("fingerprint"):
        discard_journal(folder, fingerprint)
    return result
