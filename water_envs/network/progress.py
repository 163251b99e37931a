"""Saying how far a long piece of work has come."""

import sys
import time

_QUIET_SECONDS, _SECONDS_BETWEEN_LINES = 2, 10


class Progress:
    """Call it with each amount of work done.

    It prints plain lines on stderr, since it may run in a worker or under another's progress bar.
    """

    def __init__(self, work: str, total: int) -> None:
        self._work, self._total, self._done, self._due = (
            work,
            total,
            0,
            time.monotonic() + _QUIET_SECONDS,
        )

    def __call__(self, amount: int = 1) -> None:
        self._done += amount
        if (now := time.monotonic()) >= self._due:
            self._due = now + _SECONDS_BETWEEN_LINES
            print(f"{self._work}: {self._done / self._total:.0%}", file=sys.stderr, flush=True)
