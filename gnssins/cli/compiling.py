"""What a command does when kernels turn out not to be in the cache."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

_ONCE = "Compiling the kernels that this needs, once."
_EVERY_TIME = (
    "Compiling the kernels in memory, as no folder for them can be written. "
    "To keep them, name one in NUMBA_CACHE_DIR."
)


class _Compilation:
    def __init__(self) -> None:
        self._said = False
        self._helper: subprocess.Popen[bytes] | None = None

    def on_start(self, happening: Any) -> None:
        try:
            dispatcher = happening.data["dispatcher"]
            module, is_kept = dispatcher.py_func.__module__, bool(dispatcher.stats.cache_path)
        except (AttributeError, LookupError, TypeError):
            return
        # Numba compiles a few functions of its own even when all of ours come from the cache.
        if module.startswith("gnssins") and not self._said:
            self._said = True
            print(_ONCE if is_kept else _EVERY_TIME, file=sys.stderr)
        # Orbits and sensors come first in a study, and the filter is sure to follow.
        if (
            module.startswith(("gnssins.gnss.orbits.states", "gnssins.sim"))
            and is_kept
            and not self._helper
            and (os.cpu_count() or 1) > 1
        ):
            command = [sys.executable, "-P", "-m", "gnssins.cli.head_start"]
            with suppress(OSError):
                self._helper = subprocess.Popen(command, stderr=subprocess.DEVNULL)

    def on_end(self, happening: Any) -> None:
        pass

    def stop_helper(self) -> None:
        if self._helper:
            self._helper.kill()
            self._helper.wait()


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say once why a first run is slow, and let a second core take a share."""
    with ExitStack() as stack:
        with suppress(AttributeError, ImportError):  # a numba without these events says nothing
            from numba.core import event

            listener = type("Listener", (_Compilation, event.Listener), {})()
            stack.enter_context(event.install_listener("numba:compile", listener))
            stack.callback(listener.stop_helper)
        yield
