"""Letting Ctrl-C out of a CasADi solver."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


def raise_if_interrupt(error: Exception) -> None:
    """Raise `KeyboardInterrupt` for a Ctrl-C that CasADi has reported as another error."""
    if isinstance(error.__cause__, KeyboardInterrupt) or "KeyboardInterrupt" in str(error):
        raise KeyboardInterrupt from None


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C raises `KeyboardInterrupt`, even if a solver swallows it. It is a decorator too."""
    handler, caught = signal.getsignal(signal.SIGINT), []
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def noting(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as stop:
            caught.append(stop)
            raise

    signal.signal(signal.SIGINT, noting)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if caught:
            raise caught[0] from None
