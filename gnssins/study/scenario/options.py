"""How a study is run, as opposed to what it is. Nothing here changes a table."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

from gnssins.base.errors import InputError

MOST_JOBS = 1024

# What is being done, how much of it is done, and how much there is.
Progress = Callable[[str, int, int], None]


def result_folder(out: Any) -> Path:
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise InputError(f"out must name a folder, not {out!r}; the current one is .")
    return Path(os.path.expanduser(out))  # noqa: PTH111


def _silent(task: str, done: int, total: int) -> None:
    pass


def _warn(text: str) -> None:
    warnings.warn(f"gnssins: {text}", stacklevel=2)


@dataclass(frozen=True)
class Options:
    """Attributes:
    jobs: Worker processes; ``None`` for all cores, if the study is long enough to gain.
    scheduler: The address of a Dask scheduler, to work there instead.
    folder: Where finished work is kept until the study ends.
    resume: Whether to refuse if the work that is kept there is another study's.
    only_run: The one run to do, by its number.
    notice: Told what befalls the running, and is no part of the result.
    """

    jobs: int | None = None
    scheduler: str | None = None
    folder: Path | None = None
    resume: bool = False
    only_run: int | None = None
    progress: Progress = _silent
    notice: Callable[[str], None] = _warn

    def __post_init__(self) -> None:
        for name in ("jobs", "only_run"):
            if not isinstance(getattr(self, name), Integral | None):
                raise InputError(f"{name} must be a whole number, not {getattr(self, name)!r}")
        if self.jobs is not None and not 1 <= self.jobs <= MOST_JOBS:
            raise InputError(f"jobs must be from 1 to {MOST_JOBS}, not {self.jobs}")
        if self.jobs is not None and self.scheduler is not None:
            raise InputError("jobs has no effect with a scheduler, which has its own workers")
        if self.resume and self.folder is None:
            raise InputError("resume needs the folder of the interrupted study: give out")
        if self.resume and self.only_run is not None:
            raise InputError("resume has no effect with only-run: leave one out")

    @property
    def cores(self) -> int:
        from joblib import cpu_count

        return self.jobs or cpu_count()
