"""Letting Ctrl-C out of a CasADi solver."""

from collections.abc import Iterator
from contextlib import contextmanager


def raise_if_interrupt(error: Exception) -> None:
    """CasADi stops at Ctrl-C, but reports it as another error, which a caller might survive."""
    if isinstance(error.__cause__, KeyboardInterrupt) or "KeyboardInterrupt" in str(error):
        raise KeyboardInterrupt from None


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C inside CasADi raises `KeyboardInterrupt`. It serves as a decorator too."""
    try:
        yield
    except Exception as error:
        raise_if_interrupt(error)
        raise
