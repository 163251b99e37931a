"""A process that takes calls, and whose death or hang costs only the call that it was on."""

import faulthandler
import os
import re
import signal
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Hashable
from concurrent.futures import BrokenExecutor, Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

_IDLE_SECONDS = 30
"""After this long without a call a process ends, so that none outlives a parent that was killed."""
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMEXPR")}
_GRACE = 0.02
"""Setting the watchdog starts a thread, so it is set once in this share of the time limit."""


@dataclass(frozen=True)
class Call:
    """A function to run in a child. Calls of different groups never share a process.

    With a `time_limit`, in s, the function must call `still_alive` at least that often, once it
    has begun to.
    """

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    group: Hashable = None
    time_limit: float | None = None


@dataclass(frozen=True)
class Lost:
    """What a call gives in place of its result if its process ended."""

    cause: str


Outcome = tuple[Any, list[Warning | str]]
"""What a call returned, and the warnings that it raised."""


class Child:
    """A process that takes one call at a time. If it ends, a new one takes its place."""

    def __init__(self) -> None:
        self._executor: Any = None
        self._call: Call | None = None
        self._folder = tempfile.TemporaryDirectory(prefix="water-bench-")
        self._report = Path(self._folder.name, "hang.txt")

    def submit(self, call: Call) -> Future[Outcome]:
        if self._call is not None and self._call.group != call.group:
            self._end()
        self._call = call
        try:
            return self._started().submit(_run, call, self._report)
        except BrokenExecutor:  # It died between two calls.
            self._end()
            return self._started().submit(_run, call, self._report)

    def outcome(self, future: Future[Outcome]) -> Outcome:
        try:
            return future.result()
        except BrokenExecutor as error:
            self._end()
            return Lost(self._hang() or _death(str(error))), []

    def close(self) -> None:
        self._end()
        self._folder.cleanup()

    def _started(self) -> Any:
        if self._executor is None:
            from joblib.externals import loky

            # loky replaces a process that has grown between two calls, and nothing is lost by that.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            self._report.write_text("")
            self._executor = loky.ProcessPoolExecutor(
                1, timeout=_IDLE_SECONDS, initializer=_begin, env=_ONE_THREAD
            )
        return self._executor

    def _end(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None

    def _hang(self) -> str | None:
        # The main thread's stack comes last, with its innermost frame first.
        stack = self._report.read_text(errors="replace").rpartition("Thread 0x")[2]
        frame = re.search(r'File "(.*)", line (\d+)', stack)
        if frame is None or self._call is None:
            return None
        return (
            f"It gave no answer within the time limit of {self._call.time_limit:g} s, and was "
            f"stopped at line {frame[2]} of {Path(frame[1]).name}. If it is only slow, raise the "
            "limit (--time-limit)."
        )


def _death(message: str) -> str:
    code = re.search(r"exit codes of the workers are \{(\w+)\((-?\d+)\)", message)
    how = ""
    if code is not None:
        how = f" with status {code[2]}" if code[1] == "EXIT" else f" by the signal {code[1]}"
    return f"Its process ended{how}. It may have crashed, exited, or run out of memory."


@dataclass
class _Watchdog:
    """Ends a process that hangs. It runs outside the interpreter, so compiled code is no escape."""

    time_limit: float
    report: TextIO
    due: float = 0.0

    def feed(self) -> None:
        if (now := time.monotonic()) >= self.due:
            self.due = now + _GRACE * self.time_limit
            seconds = (1 + _GRACE) * self.time_limit
            faulthandler.dump_traceback_later(seconds, file=self.report, exit=True)


_watchdogs: list[_Watchdog] = []


def still_alive() -> None:
    """Start the time limit of the present call again, if it has one."""
    for watchdog in _watchdogs:
        watchdog.feed()


def _begin() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C, and ends this.
    os.dup2(2, 1)  # Only the parent gives results, so whatever is printed here is a note.
    sys.stdout = sys.stderr


def _run(call: Call, report_path: Path) -> Outcome:
    with report_path.open("w") as report, warnings.catch_warnings(record=True) as caught:
        _watchdogs[:] = [] if call.time_limit is None else [_Watchdog(call.time_limit, report)]
        try:
            return call.function(*call.arguments), [warning.message for warning in caught]
        finally:
            faulthandler.cancel_dump_traceback_later()
