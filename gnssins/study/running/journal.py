"""A study's finished work, kept on disk so that an interrupted study can be resumed."""

import contextlib
import io
import json
import sqlite3
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gnssins.base.errors import GnssinsError, InputError
from gnssins.base.stateful import Entries
from gnssins.study.results.folder import WriteError
from gnssins.study.scenario.options import Options

_PATTERN = ".gnssins-progress-{}.sqlite"
_SCHEMA = """
    pragma synchronous = off;  -- a killed process loses nothing even so
    create table if not exists chunks (case_index integer, content blob);
    create index if not exists chunks_by_case on chunks (case_index);
    create table if not exists tallies (case_index integer, part blob, crc integer);
    create index if not exists tallies_by_case on tallies (case_index);
"""
_PART_BYTES = 1 << 28  # SQLite holds no value of a gigabyte, which the sums of a long flight reach
# Faults of the disk or of another program, after which the file may well be whole.
_OUTER_FAULTS = (
    *(sqlite3.SQLITE_BUSY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_FULL),
    *(sqlite3.SQLITE_IOERR, sqlite3.SQLITE_NOMEM, sqlite3.SQLITE_PERM),
)


class Journal:
    """One transaction for each chunk of runs. Without a folder it keeps nothing.

    A study's fingerprint names its file. So another study in the same folder does not harm it, and
    the same study can always go on from it.
    """

    def __init__(self, options: Options, fingerprint: str) -> None:
        self._database: sqlite3.Connection | None = None
        self._crcs: dict[int, int] = {}  # of all the chunks of a case
        if (folder := options.folder) is None:
            return
        self._path = _path_of(folder, fingerprint)
        if options.resume and not self._path.exists() and has_progress(folder):
            raise InputError(
                f"cannot resume: the scenario, its files or gnssins have changed since the study "
                f"in {folder} was interrupted. Undo the change, or start afresh without resume"
            )
        with self._naming_faults():
            if not self._open():
                options.notice(f"the progress file {self._path} is damaged: starting afresh")
                self.close()
                discard_journal(folder, fingerprint)
                self._open()

    def save(self, case_index: int, content: Any, tallies: Entries) -> None:
        """Add what JSON can hold of a chunk, and replace the sums of its case."""
        if not self._database:
            return
        buffer, text = io.BytesIO(), json.dumps(content).encode()
        np.savez(buffer, **tallies)  # type: ignore[arg-type]
        crc = self._crcs[case_index] = zlib.crc32(text, self._crcs.get(case_index, 0))
        sums = buffer.getbuffer()
        crc = zlib.crc32(sums, crc)
        parts = (sums[first : first + _PART_BYTES] for first in range(0, len(sums), _PART_BYTES))
        with self._naming_faults(), self._database as database:
            database.execute("insert into chunks values (?, ?)", (case_index, text))
            database.execute("delete from tallies where case_index = ?", (case_index,))
            for part in parts:
                database.execute("insert into tallies values (?, ?, ?)", (case_index, part, crc))

    def chunks(self, case_index: int) -> Iterator[Any]:
        query = "select content from chunks where case_index = ? order by rowid"
        for (text,) in self._database.execute(query, (case_index,)) if self._database else ():
            yield json.loads(text)

    def tallies(self, case_index: int) -> Entries:
        assert self._database
        query = "select part from tallies where case_index = ? order by rowid"
        arrays = b"".join(part for (part,) in self._database.execute(query, (case_index,)))
        return dict(np.load(io.BytesIO(arrays), allow_pickle=False))

    def close(self) -> None:
        if self._database:
            self._database.close()

    def _open(self) -> bool:
        """Whether the file is whole. Each case's sums carry a checksum over its chunks too."""
        self._crcs = {}
        try:
            database = self._database = sqlite3.connect(self._path)
            database.executescript(_SCHEMA)
            if database.execute("pragma integrity_check").fetchall() != [("ok",)]:
                return False
            query = "select case_index, content from chunks order by rowid"
            for index, text in database.execute(query):
                self._crcs[index] = zlib.crc32(text, self._crcs.get(index, 0))
            found, stated = dict(self._crcs), {}
            query = "select case_index, part, crc from tallies order by rowid"
            for index, part, crc in database.execute(query):
                found[index], stated[index] = zlib.crc32(part, found.get(index, 0)), crc
            database.execute("pragma user_version = 1")  # a damaged header may forbid writing
        except (sqlite3.Error, TypeError, ValueError) as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in _OUTER_FAULTS:
                raise
            return False
        return found == stated

    @contextlib.contextmanager
    def _naming_faults(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            self.close()
            raise WriteError(
                f"cannot save the progress in {self._path.parent} ({error}): "
                "if the disk is full, make room"
            ) from None


def has_progress(folder: Path) -> bool:
    return any(folder.glob(_PATTERN.format("*")))


@contextlib.contextmanager
def offering_to_resume(folder: Path) -> Iterator[None]:
    """Add to the message of a failure how to go on, if runs are saved."""
    try:
        yield
    except GnssinsError as error:
        if not isinstance(error, InputError) and has_progress(folder):
            error.args = (f"{error}. The finished runs are kept: add --resume to go on from here",)
        raise


def discard_journal(folder: Path, fingerprint: str) -> None:
    """To be called once the results are safely written."""
    path = _path_of(folder, fingerprint)
    for part in (path, path.with_name(f"{path.name}-journal")):
        part.unlink(missing_ok=True)


def _path_of(folder: Path, fingerprint: str) -> Path:
    return folder / _PATTERN.format(fingerprint[:16])
