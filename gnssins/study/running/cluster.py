"""A Dask cluster whose failures end a study with their cause, instead of stalling it."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from gnssins.base.errors import GnssinsError, InputError
from gnssins.base.version import __version__

_PATIENCE_S = 15.0  # for a scheduler to answer at first, and then for its first worker
_ABSENCE_S = 30.0  # in a study, for the scheduler to answer or a worker to come back
_POLL_S = 1.0


class Cluster:
    """The scheduler hands the tasks of a worker that dies to the others."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    def require_workers(self) -> None:
        with self._naming_loss():
            try:
                self._client.wait_for_workers(1, timeout=_PATIENCE_S)
                versions = set(self._client.run(_installed_version).values())
            except TimeoutError:
                raise GnssinsError(
                    f"the scheduler at {self._address} has no workers: start some"
                ) from None
            except ImportError:
                versions = {"none"}
        if versions != {__version__}:
            raise GnssinsError(f"the workers have gnssins {', '.join(versions)}, not {__version__}")

    def submit(self, work: Callable[..., Any], task: tuple[Any, ...]) -> Any:
        with self._naming_loss():
            return self._client.submit(_call, work, _Opaque(task), pure=False)

    def count_workers(self) -> int:
        with self._naming_loss():
            return sum(self._client.nthreads(callback_timeout=_ABSENCE_S).values())

    def result(self, future: Any) -> Any:
        """Wait for as long as there is a worker to do it."""
        from distributed import KilledWorker

        # A finished result dies with its worker, and to fetch it is then to wait for it again.
        fetching = self._fetch(future)
        last_seen_s = time.monotonic()
        while True:
            with contextlib.suppress(TimeoutError, CancelledError):
                fetching.exception(_POLL_S)
            if fetching.done():
                break
            if self.count_workers():
                last_seen_s = time.monotonic()
            elif time.monotonic() - last_seen_s > _ABSENCE_S:
                raise GnssinsError(
                    f"the last worker of the scheduler at {self._address} has gone, and no other "
                    f"came in {_ABSENCE_S:g} s: start some"
                )
        with self._naming_loss():
            try:
                return fetching.result()
            except KilledWorker:
                raise GnssinsError(
                    f"worker after worker of the scheduler at {self._address} died on one task: "
                    "see their logs, and whether they have enough memory"
                ) from None

    def _fetch(self, future: Any) -> Any:
        async def fetch() -> Any:
            return await future

        return asyncio.run_coroutine_threadsafe(fetch(), self._client.loop.asyncio_loop)

    @contextlib.contextmanager
    def _naming_loss(self) -> Iterator[None]:
        try:
            yield
        except GnssinsError:
            raise
        except (Exception, asyncio.CancelledError) as error:
            lost = isinstance(error, CancelledError | asyncio.CancelledError) or not self._answers()
            if not lost:
                raise  # a task's own error
            raise GnssinsError(
                f"the scheduler at {self._address} has gone, or has dropped the study: "
                "start it again"
            ) from None

    def _answers(self) -> bool:
        try:
            self._client.nthreads(callback_timeout=5 * _POLL_S)
        except Exception:
            return False
        return self._client.status == "running"


@contextlib.contextmanager
def connected(address: str) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs Dask: install gnssins with the extra `cluster`"
        ) from None
    # Dask's client logs a traceback for each broken connection, and one message says it all.
    logger = logging.getLogger("distributed.client")
    with contextlib.ExitStack() as stack:
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        try:
            client = Client(address, timeout=_PATIENCE_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"scheduler: no Dask scheduler answers at {address}: {error}"
            ) from None
        stack.callback(_close, client)
        cluster = Cluster(client, address)
        cluster.require_workers()
        yield cluster


def _close(client: Any) -> None:
    with contextlib.suppress(Exception):  # the scheduler may be gone
        client.close(timeout=5 * _POLL_S)


class _Opaque:
    """Keeps Dask from searching a task's arguments for tasks of its own."""

    def __init__(self, task: tuple[Any, ...]) -> None:
        self.task = task


def _call(work: Callable[..., Any], arguments: _Opaque) -> Any:
    return work(*arguments.task)


def _installed_version() -> str:
    return __version__
