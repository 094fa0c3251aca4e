"""Ctrl-C, which libraries disguise or swallow if it comes while they load or compile."""

import _thread
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

_TYPERS_EXIT_CODE = 130
_AGAIN_S = 0.05


@contextmanager
def plain_interrupts() -> Iterator[None]:
    """Let a block that Ctrl-C breaks end in ``KeyboardInterrupt``, whatever that has become."""
    pressed, usual_hook = False, sys.unraisablehook
    usual_handler = signal.getsignal(signal.SIGINT)

    def handle(*arguments: object) -> None:
        nonlocal pressed
        pressed = True
        usual_handler(*arguments)  # type: ignore[arg-type, misc, operator]

    def press_again() -> None:
        time.sleep(_AGAIN_S)
        _thread.interrupt_main()

    def hook(unraisable: "sys.UnraisableHookArgs") -> None:
        """Python can only print what is raised in a destructor or a callback."""
        if isinstance(unraisable.exc_value, KeyboardInterrupt):
            _thread.start_new_thread(press_again, ())
        elif not pressed:  # and not the destructor of something half made
            usual_hook(unraisable)

    try:
        if handling := callable(usual_handler):  # a background job ignores it
            signal.signal(signal.SIGINT, handle)
    except ValueError:  # only the main thread gets signals
        handling = False
    sys.unraisablehook = hook
    try:
        yield
    except SystemExit as leaving:
        if leaving.code == _TYPERS_EXIT_CODE:
            raise KeyboardInterrupt from None
        raise
    except Exception:
        if pressed:
            raise KeyboardInterrupt from None
        raise
    finally:
        sys.unraisablehook = usual_hook
        if handling:
            signal.signal(signal.SIGINT, usual_handler)
