"""What a command does when kernels turn out not to be in the cache."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class _Listener(event.Listener):
    def __init__(self) -> None:
        self._said = False
        self.helper: subprocess.Popen[bytes] | None = None

    def on_start(self, happening: Any) -> None:
        # Numba compiles a few functions of its own even when all of ours come from the cache.
        module = happening.data["dispatcher"].py_func.__module__
        if module.startswith("gnssins") and not self._said:
            self._said = True
            print(
                "Compiling the kernels that this needs, once.",
                file=sys.stderr,
            )
        # Orbits and sensors come first in a study, and the filter is sure to follow.
        if (
            module.startswith(("gnssins.gnss.orbits.states", "gnssins.sim"))
            and not self.helper
            and (os.cpu_count() or 1) > 1
        ):
            command = [sys.executable, "-P", "-m", "gnssins.cli.head_start"]
            self.helper = subprocess.Popen(command, stderr=subprocess.DEVNULL)

    def on_end(self, happening: Any) -> None:
        pass


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say once why a first run is slow, and let a second core take a share."""
    listener = _Listener()
    try:
        with event.install_listener("numba:compile", listener):
            yield
    finally:
        if listener.helper:
            listener.helper.kill()
            listener.helper.wait()
