"""How every command speaks: tables or JSON on stdout, progress and notes on stderr."""

import atexit
import contextlib
import ctypes
import itertools
import json
import os
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, TextIO

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TextColumn

from water_bench.output.files import plain as plain
from water_bench.output.files import refuse_existing as refuse_existing
from water_bench.output.tables import PLAIN, WIDE, Table
from water_envs import InputError
from water_envs.locking import LOCK

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on stdout.")]
OverwriteFlag = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")]

_PIPED_WIDTH = WIDE
_json_streams: list[TextIO] = []


def console(*, stderr: bool = False) -> Console:
    """A console that prints users' text as it is, and does not fold tables in a pipe."""
    screen = Console(stderr=stderr, **PLAIN)
    if not screen.is_terminal:
        screen.width = _PIPED_WIDTH
    return screen


def say(text: str = "") -> None:
    console().print(text, soft_wrap=True)


def note(text: str) -> None:
    """Tell the user something beside the result."""
    console(stderr=True).print(text, soft_wrap=True)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    show(Table(title, header, list(rows)))


def show(table: Table, widest: int | None = None) -> None:
    screen = console()
    screen.width = min(screen.width, widest or screen.width)
    table.print(screen)
    say()


def print_json(content: object) -> None:
    stream = _json_streams[-1] if _json_streams else sys.stdout
    print(json.dumps(plain(content), indent=2, allow_nan=False), file=stream, flush=True)


@contextlib.contextmanager
def only_json_on_stdout(for_good: bool) -> Iterator[None]:
    """Send all that Python or compiled code prints to stderr, but for `print_json`.

    With `for_good` that lasts, since a program may print as it ends.
    """
    sys.stdout.flush()
    with contextlib.ExitStack() as undo:
        saved = undo.enter_context(os.fdopen(os.dup(1), "w"))
        _json_streams.append(saved if sys.stdout is sys.__stdout__ else sys.stdout)
        undo.callback(_json_streams.pop)
        undo.callback(setattr, sys, "stdout", sys.stdout)
        undo.callback(os.dup2, saved.fileno(), 1)
        undo.callback(_flush_everything)
        os.dup2(2, 1)
        sys.stdout = sys.stderr
        if for_good:
            undo.pop_all()
        yield


def _flush_everything() -> None:
    if sys.__stdout__ is not None:
        sys.__stdout__.flush()
    ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)


def progress() -> Progress:
    """Progress bars on a terminal, and silence elsewhere."""
    screen = console(stderr=True)
    name = TextColumn("{task.description}", markup=False)
    columns = (name, *Progress.get_default_columns()[1:], MofNCompleteColumn())
    return Progress(*columns, console=screen, transient=True, disable=not screen.is_terminal)


def new_folder(parent: str, name: str) -> Path:
    """Make a folder for a run that the user did not name. It goes again if it stays empty."""
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    paths = (Path(parent, f"{stem}-{i}" if i > 1 else stem) for i in itertools.count(1))
    # Making it is the test, since two runs may begin in one second.
    path = next(filter(_made, paths))
    atexit.register(_remove_if_unused, path.absolute())
    return path


def _made(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        if folder.exists():
            return False
        raise InputError(f"Cannot write {folder}: {error.strerror}. Give --out.") from error
    return True


def _remove_if_unused(folder: Path) -> None:
    with contextlib.suppress(OSError):
        if all(entry.name == LOCK for entry in folder.iterdir()):
            (folder / LOCK).unlink(missing_ok=True)
            folder.rmdir()
            folder.parent.rmdir()
