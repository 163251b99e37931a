"""How every command speaks: tables or JSON on stdout, progress and notes on stderr."""

import itertools
import json
import math
import os
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import rich.table
import typer
from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from water_bench.tables import Table, cell
from water_envs.errors import InputError

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on stdout.")]
OverwriteFlag = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")]

_PIPED_WIDTH = 200


def console(*, stderr: bool = False) -> Console:
    """A console that prints users' text as it is, and does not fold tables in a pipe."""
    plain = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not plain.is_terminal:
        plain.width = _PIPED_WIDTH
    return plain


def say(text: str = "") -> None:
    console().print(text, soft_wrap=True)


def note(text: str) -> None:
    """Tell the user something beside the result."""
    console(stderr=True).print(text, soft_wrap=True)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    show(Table(title, header, list(rows)))


def show(table: Table) -> None:
    """Print a table. On a narrow screen headings and text fold, but never numbers or row names."""
    screen, numeric = console(), table.numeric_columns()
    body = [[cell(value) for value in row] for row in table.rows]

    def widths(fold: bool) -> list[int]:
        least = []
        for i, heading in enumerate(table.header):
            whole = [row[i] for row in body if numeric[i] or i == 0 or not fold]
            words = [word for row in body for word in row[i].split()]
            least.append(max(map(len, [*whole, *words, *heading.split(), heading * (not fold)])))
        return least

    folded = sum(widths(fold=False)) + 2 * len(numeric) > screen.width
    least = widths(folded)
    screen.width = max(screen.width, sum(least) + len(least) - 1)
    drawn = rich.table.Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, int(not folded), 0, 0)
    )
    for i, heading in enumerate(table.header):
        fixed = least[i] if numeric[i] or i == 0 or not folded else None
        justify: Any = "right" if numeric[i] else "left"
        drawn.add_column(heading, justify=justify, overflow="fold", width=fixed)
    for row in body:
        drawn.add_row(*row)
    say(f"{table.title}\n")
    screen.print(drawn)
    say()


def print_json(content: object) -> None:
    print(json.dumps(plain(content), indent=2, allow_nan=False))


def plain(content: Any) -> Any:
    """Content as strict JSON holds it: arrays become lists, NaN and infinities null."""
    if isinstance(content, np.ndarray | np.generic):
        content = content.tolist()
    if isinstance(content, dict):
        return {key: plain(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [plain(value) for value in content]
    if isinstance(content, float) and not math.isfinite(content):
        return None
    return str(content) if isinstance(content, Path) else content


def progress() -> Progress:
    """Progress bars on a terminal, and silence elsewhere."""
    screen = console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    return Progress(*columns, console=screen, transient=True, disable=not screen.is_terminal)


def refuse_existing(*paths: Path | None, overwrite: bool) -> None:
    """Stop before any work is done if a file is already there, or cannot be written."""
    for path in filter(None, paths):
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Give another path, or --overwrite to replace it.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"Cannot write {path}: {folder} takes no files. Give another path.")


def new_folder(parent: str, name: str) -> Path:
    """A path for a run that the user did not name, which no earlier run has."""
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    paths = (Path(parent, f"{stem}-{i}" if i > 1 else stem) for i in itertools.count(1))
    return next(path for path in paths if not path.exists())
