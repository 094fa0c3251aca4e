"""The folder of a result: writing it without harm to what is there, and reading it back."""

import contextlib
import hashlib
import json
import math
import os
import tempfile
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from gnssins.base.errors import InputError
from gnssins.base.files import replacing
from gnssins.study.results.result import RESULT_FORMAT, Result

SUMMARY = "summary.json"
# The hash of each file that gnssins wrote here. No other file is ever replaced or removed.
_MANIFEST = ".gnssins-files.json"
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
_Digests = dict[str, list[str]]  # two for a name while its file is being replaced
_FORMULA = r"^'*[=+\-@\t\r]"
_TEXT_COLUMNS = ("solution", "event", "subject", "satellite", "detector", "phase")


def check_folder(folder: Path, inputs: Collection[Path]) -> None:
    """Raise ``InputError`` if results could not be written there."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        with tempfile.TemporaryDirectory(prefix=".gnssins-writing-", dir=nearest):
            pass
    except OSError:
        raise InputError(
            f"out: {nearest} is no folder that can be written: choose another"
        ) from None
    _refuse_to_replace(folder, (p.name for name in _USUAL for p in folder.glob(name)), inputs)


@contextlib.contextmanager
def staged(folder: Path, inputs: Collection[Path]) -> Iterator[Path]:
    """A scratch folder whose files replace the earlier result, if the block ends without error.

    ``inputs`` are the files that the scenario reads. An earlier run may have written them.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".gnssins-writing-", dir=folder) as scratch:
        yield Path(scratch)
        new = {path.name: [_digest(path)] for path in sorted(Path(scratch).iterdir())}
        _refuse_to_replace(folder, new, inputs)
        old = _own_files(folder)
        _write_manifest(folder, {name: old.get(name, []) + new.get(name, []) for name in old | new})
        kept = {
            name: old[name]
            for name in old
            if name in _RECORDING or (folder / name).resolve() in inputs
        }
        try:
            _swap(Path(scratch), folder, old, kept | new)
        except KeyboardInterrupt:  # half of each result would be worse than either
            _swap(Path(scratch), folder, old, kept | new)
            raise


def write_tables(result: Result, folder: Path) -> None:
    for name, table in result.tables.items():
        for column in table.select_dtypes(exclude=["number", "bool"]):
            # A spreadsheet would run a swept file name such as "=1+1" as a formula.
            guarded = table[column].astype(str).str.replace(_FORMULA, r"'\g<0>", regex=True)
            table = table.assign(**{column: guarded})
        table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")
    overview = result.tables["overview"].to_dict("records")
    summary = result.summary | {"overview": overview, "tables": list(result.tables)}
    text = json.dumps(_finite(summary), indent=2, ensure_ascii=False, allow_nan=False)
    (folder / SUMMARY).write_text(text + "\n", encoding="utf-8")


def read_results(folder: str | os.PathLike[str]) -> Result:
    """The result that an earlier run wrote to a folder."""
    import pandas as pd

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
                dtype=dict.fromkeys(_TEXT_COLUMNS, str),
            )
            tables[name] = tables[name].replace(f"^'(?={_FORMULA[1:]})", "", regex=True)
        del summary["overview"]
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} is not part of a whole result: {error}") from None
    return Result(tables, summary)


def _swap(scratch: Path, folder: Path, old: _Digests, new: _Digests) -> None:
    for path in list(scratch.iterdir()):
        path.replace(folder / path.name)
    for name in old.keys() - new.keys():
        (folder / name).unlink(missing_ok=True)
    _write_manifest(folder, new)


def _refuse_to_replace(folder: Path, names: Iterable[str], inputs: Collection[Path]) -> None:
    own = _own_files(folder)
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


def _own_files(folder: Path) -> _Digests:
    """The files that are still as gnssins wrote them."""
    try:
        listed = json.loads((folder / _MANIFEST).read_bytes())["files"]
        files = [path for path in folder.iterdir() if path.name in listed and path.is_file()]
        found = {path.name: _digest(path) for path in files if not path.is_symlink()}
        return {name: [digest] for name, digest in found.items() if digest in listed[name]}
    except (OSError, ValueError, LookupError, TypeError):
        return {}


def _write_manifest(folder: Path, files: _Digests) -> None:
    with replacing(folder / _MANIFEST) as scratch:
        scratch.write_text(json.dumps({"format": RESULT_FORMAT, "files": files}, indent=2))


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _finite(value: Any) -> Any:
    """JSON has no infinity: "no bound" and "never" become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and math.isinf(value) else value
