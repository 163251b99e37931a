"""A policy's options in JSON, so that a saved memory can say which policy it belongs to."""

import dataclasses
import enum
import functools
import hashlib
import inspect
import json
from collections import deque
from collections.abc import Callable, Mapping
from pathlib import PurePath
from types import SimpleNamespace
from typing import Any

import numpy as np

from water_envs.memory import is_ours

MADE_WITH = "_made_with"
"""The attribute in which a user's policy has its constructor's arguments, as canonical options."""
_LONGEST_OPTION = 2000  # characters of JSON


def recording_arguments(constructor: Callable[..., None]) -> Callable[..., None]:
    """A constructor that also notes its arguments, unless that of a subclass has done so."""

    @functools.wraps(constructor)
    def construct(self: Any, /, *args: Any, **keywords: Any) -> None:
        if MADE_WITH not in vars(self):
            call = inspect.signature(constructor).bind_partial(self, *args, **keywords)
            call.apply_defaults()
            given = {name: x for name, x in call.arguments.items() if x is not self}
            vars(self)[MADE_WITH] = canonical_options(given)
        constructor(self, *args, **keywords)

    return construct


def canonical_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Options in JSON, the same whatever their order and whichever types held their numbers."""

    def bounded(value: Any) -> Any:
        text = json.dumps(value)
        return value if len(text) <= _LONGEST_OPTION else hashlib.sha256(text.encode()).hexdigest()

    return {name: bounded(_canonical(options[name])) for name in sorted(options)}


def _canonical(value: Any, within: tuple[int, ...] = ()) -> Any:
    def inner(item: Any) -> Any:
        return "itself" if id(item) in within else _canonical(item, (*within, id(value)))

    if isinstance(value, np.ndarray) and value.size > _LONGEST_OPTION and value.dtype.kind in "fiu":
        return hashlib.sha256(value.astype(np.float32).tobytes()).hexdigest()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, enum.Enum):
        return value.name
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        # A default that is worked out from the plant may round otherwise on another processor.
        return float(f"{value:.9g}") if np.isfinite(value) else repr(value)
    if isinstance(value, Mapping):
        named = {str(inner(key)): inner(item) for key, item in value.items()}
        return dict(sorted(named.items()))
    if isinstance(value, list | tuple | deque):
        return [inner(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(inner, value), key=json.dumps)
    if isinstance(value, PurePath):
        return value.as_posix()
    if isinstance(value, type):
        return "an object" if is_ours(value) else value.__name__
    if isinstance(value, SimpleNamespace):
        return inner(vars(value))
    if dataclasses.is_dataclass(value) and not is_ours(type(value)):
        return inner({f.name: getattr(value, f.name, None) for f in dataclasses.fields(value)})
    if inspect.isroutine(value) or isinstance(value, np.ufunc):
        return getattr(value, "__name__", "an object")
    return repr(value) if type(value).__module__ in ("datetime", "decimal") else "an object"
