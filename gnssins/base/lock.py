"""A lock between processes, which the system releases if its holder is killed."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Hold an empty file for the length of the block; false if another holds it.

    SQLite knows how to lock a file on every system.

    Raises:
        OSError: The file cannot be made.
    """
    with contextlib.suppress(FileExistsError):
        path.touch(exist_ok=False)  # to close a file that it holds would drop a process's lock
    with contextlib.ExitStack() as stack:
        try:
            before = path.stat()
            database = stack.enter_context(contextlib.closing(sqlite3.connect(path, timeout=0)))
            database.execute("pragma journal_mode = off")
            database.execute("begin exclusive")
            held = os.path.samestat(before, path.stat())  # and not one that its holder removed
        except FileNotFoundError:
            held = False
        except sqlite3.Error as error:  # a file system without locks must not stop the work
            held = error.sqlite_errorcode != sqlite3.SQLITE_BUSY
        try:
            yield held
        finally:
            if held:
                if os.name == "nt":  # which removes no open file
                    stack.close()
                with contextlib.suppress(OSError):
                    path.unlink()
