"""The folder of a result: writing it without harm to what is there, and reading it back."""

import contextlib
import itertools
import json
import math
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from gnssins.base.errors import GnssinsError, InputError
from gnssins.study.results.csv_text import write_csv
from gnssins.study.results.manifest import digests_of, is_mixed, own_files, write_manifest
from gnssins.study.results.result import RESULT_FORMAT, Result
from gnssins.study.results.swap import swap

SUMMARY = "summary.json"
SCRATCH_PREFIX = ".gnssins-writing-"
# What most studies write, so that a clash is found before the work and not after it.
_USUAL = (
    *(SUMMARY, "report.html", "plot-*.png", "overview.csv", "errors.csv", "runs.csv", "track.csv"),
    *("events.csv", "truth.csv", "sky.csv", "consistency.csv", "thresholds.csv", "delays.csv"),
)
# What an export wrote stays: it is the input of other scenarios, and no part of a result.
_RECORDING = (
    *("replay.toml", "gnss.obs", "gnss.nav", "imu.csv", "baro.csv", "reference.csv"),
    *("air_data.csv", "magnetometer.csv"),
)
_FORMULA = r"^'*[=+\-@\t\r]"
_TEXT_COLUMNS = ("solution", "event", "subject", "satellite", "detector", "phase")


class WriteError(GnssinsError, OSError):
    """The system refused to write. The message says what is kept."""


def unwritable(folder: Path, error: OSError | ValueError) -> InputError:
    cause = getattr(error, "strerror", error)
    return InputError(f"out: {folder} is no folder that can be written ({cause}): choose another")


def check_folder(folder: Path, inputs: Collection[Path], further: Iterable[str] = ()) -> None:
    """Raise ``InputError`` if the usual files and some further ones could not be put there."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise unwritable(nearest, error) from None
    if nearest != folder:
        return
    own = own_files(folder)
    usual = [path.name for pattern in _USUAL for path in folder.glob(pattern)]
    names = [*usual, *further]
    _refuse_to_replace(folder, names, own, inputs)
    for path in (folder / name for name in names if name in own):
        try:
            path.replace(path)  # does nothing, but Windows refuses it for a file that is open
        except OSError as error:
            raise InputError(f"out: {_in_the_way(error)}, or choose another folder") from None


@contextlib.contextmanager
def staged(folder: Path, inputs: Collection[Path]) -> Iterator[Path]:
    """A scratch folder whose files replace the earlier result, if the block ends without error.

    ``inputs`` are the files that the scenario reads. An earlier run may have written them.
    """
    # Not one of tempfile's: on Windows, files keep its owner-only rights when they are moved.
    scratch = folder / f"{SCRATCH_PREFIX}{uuid.uuid4().hex[:8]}"
    try:
        try:
            scratch.mkdir(parents=True)
            yield scratch
            new = digests_of(scratch.iterdir())
            write_manifest(scratch, new)
        except OSError as error:
            raise WriteError(
                f"cannot write the results to {folder}: {error.strerror or error}. "
                "What was there is unchanged"
            ) from None
        try:
            old = own_files(folder)
            _refuse_to_replace(folder, new, old, inputs)
            kept = [n for n in old if n in _RECORDING or (folder / n).resolve() in inputs]
            swap(scratch, folder, old, new, kept)
        except InputError as error:
            raise InputError(f"{error}{_set_aside(scratch)}") from None
        except OSError as error:
            raise WriteError(f"{_in_the_way(error)}{_set_aside(scratch)}") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_tables(result: Result, folder: Path) -> None:
    for name, table in result.tables.items():
        for column in table.select_dtypes(exclude=["number", "bool"]):
            # A spreadsheet would run a swept file name such as "=1+1" as a formula.
            texts = table[column].astype(str)
            if any(re.match(_FORMULA, str(text)) for text in texts.unique()):
                texts = texts.str.replace(_FORMULA, r"'\g<0>", regex=True)
            table = table.assign(**{column: texts})
        write_csv(table, folder / f"{name}.csv")
    overview = result.tables["overview"].to_dict("records")
    summary = result.summary | {"overview": overview, "tables": list(result.tables)}
    text = json.dumps(_finite(summary), indent=2, ensure_ascii=False, allow_nan=False)
    (folder / SUMMARY).write_text(text + "\n", encoding="utf-8")


def read_results(folder: str | os.PathLike[str]) -> Result:
    """The result that an earlier run wrote to a folder."""
    import pandas as pd

    # Older versions miss the last digit unless asked, and newer ones warn if they are.
    is_old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    exactly = {"float_precision": "round_trip"} if is_old else {}
    path = Path(folder) / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
        if summary["format"] != RESULT_FORMAT:
            raise ValueError(f"format {summary['format']} needs a newer gnssins")
        tables = {}
        for name in summary.pop("tables"):
            path = Path(folder) / f"{Path(name).name}.csv"
            tables[name] = pd.read_csv(
                path,
                keep_default_na=False,
                **exactly,
                dtype=dict.fromkeys(_TEXT_COLUMNS, str),
            )
            tables[name] = tables[name].replace(f"^'(?={_FORMULA[1:]})", "", regex=True)
        del summary["overview"]
        mixed = is_mixed(Path(folder), [SUMMARY, *(f"{name}.csv" for name in tables)])
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} is not part of a whole result: {error}") from None
    if mixed:
        raise InputError(
            f"{folder} holds a mix of two studies, as one was stopped while it replaced the other: "
            "run it again"
        )
    return Result(tables, summary)


def _refuse_to_replace(
    folder: Path, names: Iterable[str], own: Collection[str], inputs: Collection[Path]
) -> None:
    for path in (folder / name for name in names):
        if path.resolve() in inputs:
            cause = "is read by the scenario"
        elif os.path.lexists(path) and path.name not in own:
            cause = "was not written by gnssins, or was changed since"
        else:
            continue
        raise InputError(
            f"out: {path} {cause}, and the results would replace it: "
            "move it, or choose another folder"
        )


def _in_the_way(error: OSError) -> str:
    problem = f"cannot replace {error.filename2 or error.filename or 'the earlier result'}"
    mend = "close the program that has it open" if isinstance(error, PermissionError) else "mend it"
    return f"{problem} ({error.strerror or error}): {mend}"


def _set_aside(scratch: Path) -> str:
    """Keep a whole result that cannot take its place; say where."""
    places = (scratch.with_name(f"new-results-{number}") for number in itertools.count(1))
    place = next(path for path in places if not os.path.lexists(path))
    try:
        scratch.rename(place)
    except OSError:
        return ""
    return f". The new results are in {place}"


def _finite(value: Any) -> Any:
    """JSON has no infinity: "no bound" and "never" become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and math.isinf(value) else value
