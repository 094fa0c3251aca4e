"""Doing tasks here, on this machine's cores or on a Dask cluster, with results in task order."""

import itertools
import signal
from collections import deque
from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

from gnssins.base.errors import GnssinsError, InputError
from gnssins.base.version import __version__
from gnssins.study.scenario.options import Options

_Output = TypeVar("_Output")

_WORKER_START_WORK = 2e7  # less is done before workers have started
_PATIENCE_S = 15  # for a scheduler to answer, and then for its first worker
_IDLE_WORKER_S = 20  # so that workers do not outlive a killed study for long


def spread(
    work: Callable[..., _Output], tasks: Iterable[tuple[Any, ...]], amount: float, options: Options
) -> Generator[_Output, None, None]:
    """``work(*task)`` for each task; ``amount`` is their sum of ``Case.work_per_run``."""
    if options.scheduler is not None:
        return _on_cluster(work, tasks, options.scheduler)
    worthwhile = amount > (0 if options.jobs else _WORKER_START_WORK)
    return _on_cores(work, tasks, options.cores if worthwhile else 1)


def _on_cores(
    work: Callable[..., _Output], tasks: Iterable[tuple[Any, ...]], jobs: int
) -> Generator[_Output, None, None]:
    if jobs == 1:
        yield from itertools.starmap(work, tasks)
        return
    from joblib.externals.loky import get_reusable_executor

    # The matrices are small, so BLAS threads would only compete with the other workers.
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = get_reusable_executor(
        jobs, timeout=_IDLE_WORKER_S, env=one_thread, initializer=_ignore_interrupts
    )
    try:
        yield from _in_order(lambda task: pool.submit(work, *task), tasks, lambda: jobs)
    except BaseException:
        pool.shutdown(wait=True, kill_workers=True)
        raise


def _on_cluster(
    work: Callable[..., _Output], tasks: Iterable[tuple[Any, ...]], address: str
) -> Generator[_Output, None, None]:
    """The scheduler hands the tasks of a worker that dies to the others."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs Dask: install gnssins with the extra `cluster`"
        ) from None
    try:
        client = Client(address, timeout=_PATIENCE_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: no Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_S)
            versions = set(client.run(_installed_version).values())
        except TimeoutError:
            raise GnssinsError(f"the scheduler at {address} has no workers: start some") from None
        except ImportError:
            versions = {"none"}
        if versions != {__version__}:
            raise GnssinsError(f"the workers have gnssins {', '.join(versions)}, not {__version__}")
        yield from _in_order(
            lambda task: client.submit(_call, work, _Opaque(task), pure=False),
            tasks,
            lambda: sum(client.nthreads().values()),
        )


def _in_order(
    submit: Callable[[tuple[Any, ...]], Any],
    tasks: Iterable[tuple[Any, ...]],
    count_workers: Callable[[], int],
) -> Generator[Any, None, None]:
    """Keep every worker busy, with only a few results waiting their turn."""
    futures: deque[Any] = deque()
    for task in tasks:
        futures.append(submit(task))
        while len(futures) > 2 * count_workers():
            yield futures.popleft().result()
    while futures:
        yield futures.popleft().result()


class _Opaque:
    """Keeps Dask from searching a task's arguments for tasks of its own."""

    def __init__(self, task: tuple[Any, ...]) -> None:
        self.task = task


def _call(work: Callable[..., _Output], arguments: _Opaque) -> _Output:
    return work(*arguments.task)


def _installed_version() -> str:
    return __version__


def _ignore_interrupts() -> None:
    """Ctrl-C reaches the whole process group; the parent alone answers it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
