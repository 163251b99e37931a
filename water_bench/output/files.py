"""Writing a run's results, so that no earlier ones are lost and an interrupted run can go on."""

import json
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from water_envs import InputError
from water_envs.files import atomic_path, write_text

_WRITING = ".writing"
"""Lists the files of a set until all are written. The same command may then replace them."""


def refuse_existing(*paths: Path | None, overwrite: bool) -> None:
    """Stop before any work is done if a file is already there, or cannot be written."""
    for path in filter(None, paths):
        if path.exists() and not overwrite and path.name not in _unfinished(path.parent):
            raise InputError(f"{path} exists. Give another path, or --overwrite to replace it.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"Cannot write {path}: {folder} takes no files. Give another path.")


def write_together(folder: Path, contents: Mapping[str, str | bytes]) -> None:
    """Write files, by name, that count as a result only when all of them are there."""
    write_text(folder / _WRITING, "\n".join(contents))
    for name, content in contents.items():
        with atomic_path(folder / name) as scratch:
            # A name from the command line may hold bytes that are no text.
            scratch.write_bytes(
                content.encode(errors="backslashreplace") if isinstance(content, str) else content
            )
    (folder / _WRITING).unlink()


def json_text(content: object) -> str:
    return json.dumps(plain(content), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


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


def _unfinished(folder: Path) -> Iterable[str]:
    """The files and subfolders of a set whose writing was interrupted."""
    listing = folder / _WRITING
    names = listing.read_text("utf-8").splitlines() if listing.is_file() else []
    return [name.partition("/")[0] for name in names]
