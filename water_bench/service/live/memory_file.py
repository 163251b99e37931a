"""A running controller's memory on disk: one `.npz` file of arrays and JSON, with no pickle."""

import hashlib
import json
import math
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from water_bench.service.snapshot import is_same, put_together, take_apart
from water_envs import InputError
from water_envs.files import StrPath, atomic_path, check_format

FORMAT = 1
MOST_BYTES = 200_000_000
_RECORD = "record"
_DAMAGE = (
    AttributeError, EOFError, KeyError, MemoryError, NotImplementedError, RecursionError,
    StopIteration, TypeError, ValueError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


class Memory:
    """All that has changed in some objects since they were new.

    `identity` says what the objects are, so that a file from others is refused.
    """

    def __init__(self, objects: list[Any], identity: Mapping[str, Any]) -> None:
        self._objects = objects
        self._blank = take_apart(objects)[1]
        layout = hashlib.sha256("\n".join(sorted(self._blank)).encode()).hexdigest()[:16]
        self._identity = json.loads(json.dumps({**identity, "layout of its memory": layout}))

    def save(self, path: StrPath) -> None:
        outline, leaves = take_apart(self._objects)
        plain: dict[str, Any] = {}
        arrays: dict[str, Any] = {}
        places: dict[str, list[Any]] = {}
        for place, leaf in leaves.items():
            if place in self._blank and is_same(leaf, self._blank[place]):
                continue
            if leaf is None or type(leaf) in (bool, int, str) or _is_finite_float(leaf):
                plain[place] = leaf
            elif isinstance(leaf, float | np.ndarray | np.generic) and _is_numeric(leaf):
                kind = "float" if type(leaf) is float else type(leaf).__name__
                places[place] = [name := f"array_{len(arrays)}", kind]
                arrays[name] = leaf
            else:
                raise InputError(
                    f"The policy's memory cannot be saved: {place.split('/', 2)[2]} is a "
                    f"{type(leaf).__name__}. Keep it in numbers, arrays, lists and dictionaries."
                )
        record = {
            "format": FORMAT,
            "identity": self._identity,
            "outline": outline,
            "plain": plain,
            "arrays": places,
        }
        arrays[_RECORD] = np.frombuffer(json.dumps(record, allow_nan=False).encode(), np.uint8)
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())  # A restart often follows a power cut.

    def restore(self, path: StrPath) -> None:
        """A file that cannot be used leaves the objects as they were."""
        before = take_apart(self._objects)
        try:
            outline, saved = self._read(Path(path))
            put_together(outline, {**self._blank, **saved}, self._objects)
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        except _DAMAGE as error:
            put_together(*before, self._objects)
            raise InputError(
                f"{path} is not a controller's memory, or it is damaged "
                f"({type(error).__name__}: {error}). Restore another, or take over without one."
            ) from error

    def _read(self, path: Path) -> tuple[Any, dict[str, Any]]:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MOST_BYTES:
                raise InputError(f"{path} is over the limit of {MOST_BYTES / 1e6:g} MB.")
        with np.load(path, allow_pickle=False) as arrays:
            record = json.loads(arrays[_RECORD].tobytes())
            check_format(path, record["format"], FORMAT)
            for part, now in self._identity.items():
                if (then := record["identity"][part]) != now:
                    raise InputError(
                        f"{path} was saved by another controller: {_difference(part, then, now)}. "
                        "Make this one as that was made, or take over without the file."
                    )
            saved = dict(record["plain"])
            for place, (name, kind) in record["arrays"].items():
                array = arrays[name]
                saved[place] = array if kind == "ndarray" else array[()]
                if kind == "float":
                    saved[place] = float(array)
        return record["outline"], saved


def _difference(part: str, then: Any, now: Any) -> str:
    if isinstance(now, dict):
        part = next(name for name in (*now, *then) if then.get(name) != now.get(name))
        then, now = then.get(part), now.get(part)
    return f"the {part} was {then}, and is now {now}"


def _is_finite_float(leaf: Any) -> bool:
    return type(leaf) is float and math.isfinite(leaf)


def _is_numeric(leaf: Any) -> bool:
    return not np.asarray(leaf).dtype.hasobject
