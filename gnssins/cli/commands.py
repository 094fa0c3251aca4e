"""The commands, their arguments and their exit codes. The heavy imports wait for a command."""

import gc
import json
import os
import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from gnssins.base.errors import GnssinsError, InputError
from gnssins.base.printable import printable
from gnssins.base.version import __version__
from gnssins.cli.interrupts import plain_interrupts
from gnssins.cli.serve import serve
from gnssins.study.scenario.changes import parse_value
from gnssins.study.scenario.document import bundled_file, bundled_files

BAD_INPUT, OTHER_FAILURE = 2, 1

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_Scenario = Annotated[str, typer.Argument(help="A TOML file, or the name of a bundled scenario.")]
_Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as 'leg[2].turn_deg=90'."),
]


def main() -> None:
    # The matrices are small: BLAS threads would only compete with the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing and compiling make millions of lasting objects; searching them often gains nothing.
    gc.set_threshold(100_000)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app()
    except (GnssinsError, OSError) as error:
        print(printable(f"gnssins: {error}"), file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else OTHER_FAILURE)
    finally:
        gc.freeze()  # nor does searching them on the way out


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gnssins {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Tightly coupled GNSS/INS navigation with integrity monitoring."""


@app.command("run")
def _run(
    scenario: _Scenario,
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="For the results [default: results/NAME].")
    ] = None,
    runs: Annotated[int | None, typer.Option(metavar="N", help="Monte Carlo runs.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Decides all errors.")] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Worker processes [default: all cores].")
    ] = None,
    changes: _Changes = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Finish an interrupted study.")] = False,
    only_run: Annotated[
        int | None, typer.Option(metavar="K", help="Repeat one run alone, counted from 0.")
    ] = None,
    export: Annotated[
        bool, typer.Option("--export", help="Also write the first run as a recording to replay.")
    ] = False,
) -> None:
    """Run a scenario, and write its report and tables."""
    from gnssins.api import execute, prepare
    from gnssins.cli.display import show_notice, show_result, showing_progress
    from gnssins.study.running.journal import has_progress
    from gnssins.study.scenario.options import Options, result_folder

    name = Path(scenario).stem + ("" if only_run is None else f"-run-{only_run}")
    folder = Path("results", name) if out is None else result_folder(out)
    if out is not None and only_run is not None and (folder / "summary.json").exists():
        folder /= f"run-{only_run}"  # the study that it repeats a run of is likely there
    try:
        with plain_interrupts(), showing_progress() as progress:
            options = Options(jobs, scheduler, folder, resume, only_run, progress, show_notice)
            prepared = prepare(scenario, _parsed(changes), runs=runs, seed=seed)
            result = execute(prepared, options, export)
    except KeyboardInterrupt:
        mend = "; add --resume to go on from here" if has_progress(folder) else ""
        raise GnssinsError(f"interrupted{mend}") from None
    show_result(result, folder)


@app.command("check")
def _check(scenario: _Scenario, changes: _Changes = None) -> None:
    """Validate a scenario and the files that it names, without running it."""
    from gnssins.api import prepare
    from gnssins.cli.display import show_warnings, showing_progress
    from gnssins.study.running.dispatch import check_scenario

    with showing_progress():
        prepared = prepare(scenario, _parsed(changes))
        description = check_scenario(prepared)
    show_warnings(prepared.warnings)
    print(printable(f"{scenario} is valid: {description}"))


@app.command("allan")
def _allan(
    log: Annotated[
        str, typer.Argument(help="An IMU's table, a PX4 or ArduPilot log, or a replay's scenario.")
    ],
    scenario: Annotated[
        str | None, typer.Option(metavar="FILE", help="Its [imu] table describes the log.")
    ] = None,
    from_s: Annotated[
        float | None, typer.Option("--from", metavar="S", help="From the first sample.")
    ] = None,
    to_s: Annotated[float | None, typer.Option("--to", metavar="S", help="Likewise.")] = None,
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="For the results [default: results/allan].")
    ] = None,
    changes: _Changes = None,
) -> None:
    """Plot the Allan deviation of an IMU at rest, and fit the keys of its noise."""
    from gnssins.api import execute
    from gnssins.cli.display import show_result, showing_progress
    from gnssins.study.allan.document import allan_document
    from gnssins.study.scenario.kinds import from_document
    from gnssins.study.scenario.options import Options, result_folder

    folder = Path("results", "allan") if out is None else result_folder(out)
    ends_s = {key: at_s for key, at_s in (("from_s", from_s), ("to_s", to_s)) if at_s is not None}
    with showing_progress():
        document = allan_document(log, scenario).changed(_parsed(changes) | ends_s)
        result = execute(from_document(document), Options(folder=folder), export=False)
    show_result(result, folder)


app.command("serve")(serve)


@app.command("list")
def _list() -> None:
    """List the bundled scenarios."""
    files = bundled_files()
    for name, path in files.items():
        title = tomllib.loads(path.read_text(encoding="utf-8"))["title"]
        print(f"{name:{max(map(len, files))}}  {title}")


@app.command("new")
def _new(
    name: Annotated[str, typer.Argument(help="A bundled scenario.")],
    file: Annotated[Path | None, typer.Argument(help="[default: NAME.toml]")] = None,
) -> None:
    """Write a commented copy of a bundled scenario, to edit."""
    content, target = bundled_file(name).read_bytes(), file or Path(f"{name}.toml")
    try:
        target.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"{target}: {error.strerror}: choose another file name") from None
    try:
        target.write_bytes(content)
    except OSError as error:
        target.unlink()  # half a scenario might still run
        raise GnssinsError(f"cannot write {target}: {error.strerror}") from None
    print(printable(f"Wrote {target}. Edit it, then: gnssins run {target}"))


@app.command("inspect")
def _inspect(file: Annotated[Path, typer.Argument(help="Plain or compressed.")]) -> None:
    """Say what a RINEX or almanac file holds."""
    from gnssins.io.rinex.summary import describe_file

    print(printable(describe_file(file)))


@app.command("schema")
def _schema(kind: Annotated[str, typer.Argument(help="Of scenario.")] = "navigation") -> None:
    """Print the JSON Schema of a kind of scenario, for an editor."""
    from gnssins.study.scenario.kinds import study_class

    print(json.dumps(study_class(kind).schema.model_json_schema(), indent=2))


def _parsed(changes: list[str] | None) -> dict[str, Any]:
    values = {}
    for change in changes or ():
        key, equals, text = (part.strip() for part in change.partition("="))
        if not equals or key in values:
            raise InputError(f"--set {change}: write KEY=VALUE, and each key once")
        values[key] = text if key == "title" else parse_value(text)
    return values
