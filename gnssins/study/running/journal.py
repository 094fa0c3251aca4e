"""A study's finished work, kept on disk so that an interrupted study can be resumed."""

import io
import json
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gnssins.base.errors import InputError
from gnssins.base.stateful import Entries

_PATTERN = ".gnssins-progress-{}.sqlite"


class Journal:
    """One transaction for each chunk of runs. Without a folder it keeps nothing.

    A study's fingerprint names its file, so another study in the same folder does not harm it.
    """

    def __init__(self, folder: Path | None, fingerprint: str, resume: bool) -> None:
        self._database = None
        if folder is None:
            return
        self._path = folder / _PATTERN.format(fingerprint[:16])
        if resume and not self._path.exists() and any(folder.glob(_PATTERN.format("*"))):
            raise InputError(
                f"cannot resume: the scenario, its files or gnssins have changed since the study "
                f"in {folder} was interrupted. Undo the change, or start afresh without resume"
            )
        if not resume:
            self._path.unlink(missing_ok=True)
        folder.mkdir(parents=True, exist_ok=True)
        try:
            self._database = sqlite3.connect(self._path)
            self._database.executescript(
                "pragma synchronous = off;"  # a killed process loses nothing even so
                "create table if not exists chunks (case_index integer, content text);"
                "create table if not exists tallies (case_index integer primary key, arrays blob);"
            )
        except sqlite3.Error as error:
            raise InputError(f"{self._path}: {error}: start afresh without resume") from None

    def save(self, case_index: int, content: Any, tallies: Entries) -> None:
        """Add what JSON can hold of a chunk, and replace the sums of its case."""
        if self._database:
            buffer = io.BytesIO()
            np.savez(buffer, **tallies)  # type: ignore[arg-type]
            with self._database as database:
                database.execute(
                    "insert into chunks values (?, ?)", (case_index, json.dumps(content))
                )
                database.execute(
                    "replace into tallies values (?, ?)", (case_index, buffer.getvalue())
                )

    def chunks(self, case_index: int) -> Iterator[Any]:
        query = "select content from chunks where case_index = ? order by rowid"
        for (content,) in self._database.execute(query, (case_index,)) if self._database else ():
            yield json.loads(content)

    def tallies(self, case_index: int) -> Entries:
        assert self._database
        query = "select arrays from tallies where case_index = ?"
        (arrays,) = self._database.execute(query, (case_index,)).fetchone()
        return dict(np.load(io.BytesIO(arrays), allow_pickle=False))

    def close(self) -> None:
        if self._database:
            self._database.close()


def discard_journal(folder: Path, fingerprint: str) -> None:
    """To be called once the results are safely written."""
    (folder / _PATTERN.format(fingerprint[:16])).unlink(missing_ok=True)
