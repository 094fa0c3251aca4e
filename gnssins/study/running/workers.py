"""Doing tasks here, on this machine's cores or on a Dask cluster, with results in task order."""

import functools
import itertools
import signal
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from operator import methodcaller
from typing import Any, TypeVar

from gnssins.base.errors import GnssinsError
from gnssins.study.running.cluster import connected
from gnssins.study.scenario.options import Options

_Output = TypeVar("_Output")

_WORKER_START_WORK = 2e7  # less is done before workers have started
_IDLE_WORKER_S = 20  # so that workers do not outlive a killed study for long


def spread(
    work: Callable[..., _Output], tasks: Iterable[tuple[Any, ...]], amount: float, options: Options
) -> Generator[_Output, None, None]:
    """``work(*task)`` for each task; ``amount`` is their sum of ``Case.work_per_run``."""
    if options.scheduler is not None:
        return _on_cluster(work, tasks, options.scheduler)
    worthwhile = amount > (0 if options.jobs else _WORKER_START_WORK)
    return _on_cores(work, tasks, options.cores if worthwhile else 1)


@contextmanager
def naming_killed_workers() -> Iterator[None]:
    """Around all work on this machine's cores, which includes the calibration of RAIM."""
    try:
        yield
    except BrokenExecutor as error:
        if error.__cause__:  # a task or its result could not be unpickled
            raise
        raise GnssinsError(
            "a worker process was killed: if memory ran out, use fewer --jobs"
        ) from None


def _on_cores(
    work: Callable[..., _Output], tasks: Iterable[tuple[Any, ...]], jobs: int
) -> Generator[_Output, None, None]:
    if jobs == 1:
        yield from itertools.starmap(work, tasks)
        return
    pool = _pool(jobs)
    try:
        yield from _in_order(
            lambda task: pool.submit(work, *task), tasks, lambda: jobs, methodcaller("result")
        )
    except BaseException:
        _pool.cache_clear()
        pool.shutdown(wait=True, kill_workers=True)
        raise


@functools.lru_cache(maxsize=1)
def _pool(jobs: int) -> Any:
    """Not loky's own reusable one: ``joblib.Parallel`` breaks if another has made that."""
    from joblib.externals.loky import ProcessPoolExecutor

    # The matrices are small, so BLAS threads would only compete with the other workers.
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return ProcessPoolExecutor(
        jobs, timeout=_IDLE_WORKER_S, env=one_thread, initializer=_ignore_interrupts
    )


def _on_cluster(
    work: Callable[..., _Output], tasks: Iterable[tuple[Any, ...]], address: str
) -> Generator[_Output, None, None]:
    with connected(address) as cluster:
        yield from _in_order(
            lambda task: cluster.submit(work, task), tasks, cluster.count_workers, cluster.result
        )


def _in_order(
    submit: Callable[[tuple[Any, ...]], Any],
    tasks: Iterable[tuple[Any, ...]],
    count_workers: Callable[[], int],
    result: Callable[[Any], Any],
) -> Generator[Any, None, None]:
    """Keep every worker busy, with only a few results waiting their turn."""
    futures: deque[Any] = deque()
    for task in tasks:
        futures.append(submit(task))
        while len(futures) > 2 * count_workers():
            yield result(futures.popleft())
    while futures:
        yield result(futures.popleft())


def _ignore_interrupts() -> None:
    """Ctrl-C reaches the whole process group; the parent alone answers it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
