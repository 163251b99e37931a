"""Arrays that take long to work out: shipped for the tracks, and otherwise in the user's cache."""

import contextlib
import hashlib
import json
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from water_envs.array_files import read_arrays
from water_envs.errors import InputError
from water_envs.files import atomic_path

SHIPPED = Path(__file__).with_name("shipped")
_MOST_BYTES = 10_000_000
_held: dict[str, Mapping[str, Any]] = {}
"""By file name, what this process has read or made."""


def file_name(kind: str, version: int, made_from: object) -> str:
    """The name under which arrays are kept. `made_from` is all that they depend on, for JSON."""
    digest = hashlib.sha256(json.dumps(made_from, sort_keys=True).encode()).hexdigest()
    return f"{kind}-{digest[:24]}-{version}.npz"


def kept(name: str, make: Callable[[], Mapping[str, Any]]) -> Mapping[str, Any]:
    """The arrays of this name. If none can be read, one process makes them while others wait."""
    import platformdirs

    if name not in _held:
        cached = platformdirs.user_cache_path("water-envs") / "networks" / name
        _held[name] = _read(SHIPPED / name) or _read(cached) or _made(cached, make)
    return _held[name]


def write(path: Path, arrays: Mapping[str, Any]) -> None:
    with atomic_path(path) as scratch:
        np.savez(scratch, **arrays)


def _made(path: Path, make: Callable[[], Mapping[str, Any]]) -> Mapping[str, Any]:
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # Without a cache, each process makes its own.
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        if not (arrays := _read(path)):
            arrays = {name: np.asarray(value) for name, value in make().items()}
            with contextlib.suppress(InputError):
                write(path, arrays)
        return arrays


def _read(path: Path) -> Mapping[str, Any]:
    """The arrays, or none if the file is absent or damaged."""
    try:
        return read_arrays(path, _MOST_BYTES)
    except (OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error):
        return {}
