"""Any object's data as an outline and a table of leaves, and putting that back into an object.

The outline is JSON. It holds the containers (lists, tuples, sets, dictionaries and the attributes
of objects), and the table holds all else by its path. As in `copy.deepcopy`, an object's
`__getstate__` says what its data is. Unlike with pickle, no code is run to put data back.
"""

import dataclasses
import inspect
import sys
from collections import deque
from collections.abc import Mapping
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import casadi as ca
import numpy as np

from baselines.symbols import Symbols
from water_envs import Plant, Signals, Values

Leaves = dict[str, Any]

_SEQUENCES: dict[str, Any] = {"list": list, "tuple": tuple, "set": set, "deque": deque}
_FIXED = {"casadi", "gymnasium", "sb3_contrib", "stable_baselines3", "torch"}
"""Libraries whose objects a policy holds as models, and not as its memory."""


def take_apart(root: Any) -> tuple[Any, Leaves]:
    """The outline and the leaves. Arrays are copied, so later changes do not reach them."""
    leaves: Leaves = {}

    def outline(value: Any, path: str, within: tuple[int, ...]) -> Any:
        def inner(items: Any) -> list[Any]:
            return [[key, outline(x, f"{path}/{key}", (*within, id(value)))] for key, x in items]

        if id(value) in within:
            pass
        elif isinstance(value, datetime):
            return {"time": value.isoformat(), "zone": getattr(value.tzinfo, "key", None)}
        elif isinstance(value, ca.DM):
            return {"matrix": outline(value.full(), path, within)}
        elif isinstance(value, np.random.Generator):
            return {"generator": inner(value.bit_generator.state.items())}
        elif isinstance(value, dict) and all(type(key) in (str, int) for key in value):
            return {"values" if isinstance(value, Values) else "dict": inner(value.items())}
        elif type(value) in _SEQUENCES.values():
            longest = {"longest": value.maxlen} if isinstance(value, deque) else {}
            return {type(value).__name__: inner(enumerate(value)), **longest}
        elif (state := _state_of(value)) is not None:
            kind = f"{type(value).__module__}:{type(value).__qualname__}"
            return {"object": inner(state.items()), "class": kind}
        leaves[path] = value.copy() if isinstance(value, np.ndarray | Symbols) else value
        return path

    return outline(root, "", ()), leaves


def put_together(outline: Any, leaves: Mapping[str, Any], like: Any = None) -> Any:
    """What the outline stands for. The objects in `like` are changed in place and used again.

    An outline that does not fit raises KeyError, TypeError or ValueError.
    """
    if isinstance(outline, str):
        leaf = leaves[outline]
        if is_same(leaf, like):
            return like
        return leaf.copy() if isinstance(leaf, np.ndarray | Symbols) else leaf
    kind, items = next(iter(outline.items()))

    def inner(old: Mapping[Any, Any]) -> dict[Any, Any]:
        return {key: put_together(item, leaves, old.get(key)) for key, item in items}

    if kind == "time":
        time = datetime.fromisoformat(items)
        return time.astimezone(ZoneInfo(outline["zone"])) if outline["zone"] else time
    if kind == "matrix":
        unchanged = isinstance(like, ca.DM) and is_same(leaves[items], like.full())
        return like if unchanged else ca.DM(leaves[items])
    if kind == "generator":
        generator = like if isinstance(like, np.random.Generator) else np.random.default_rng()
        generator.bit_generator.state = inner({})
        return generator
    if kind in ("dict", "values"):
        return (Values if kind == "values" else dict)(inner(like if isinstance(like, dict) else {}))
    if kind != "object":
        members = inner(dict(enumerate(like)) if type(like) is _SEQUENCES[kind] else {}).values()
        return deque(members, outline["longest"]) if kind == "deque" else _SEQUENCES[kind](members)
    module, _, name = outline["class"].partition(":")
    if (type(like).__module__, type(like).__qualname__) != (module, name):
        return _new_record(module, name, inner({}))
    state = inner(_state_of(like) or {})
    if isinstance(like, tuple):
        return type(like)(**state)
    if hasattr(like, "__setstate__") and not dataclasses.is_dataclass(like):
        like.__setstate__(state)
    else:
        _set_attributes(like, state)
    return like


def is_same(a: Any, b: Any) -> bool:
    """Whether two leaves hold the same. Functions count as the same, since they hold no data."""
    if type(a) is not type(b):
        return False
    if isinstance(a, np.ndarray | np.generic):
        return a.dtype == b.dtype and a.shape == b.shape and a.tobytes() == b.tobytes()
    return a is b or callable(a) or (isinstance(a, int | float | str) and a == b)


def _state_of(value: Any) -> dict[str, Any] | None:
    """An object's attributes, or None for one that is not made of them or that never changes."""
    kind = type(value)
    if isinstance(value, Plant | Signals | Symbols | type) or inspect.isroutine(value):
        return None
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return dict(value._asdict())
    if dataclasses.is_dataclass(value) and not hasattr(value, "__dict__"):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    rebuilt = (kind.__reduce__, kind.__reduce_ex__) != (object.__reduce__, object.__reduce_ex__)
    foreign = inspect.ismodule(value) or kind.__module__.partition(".")[0] in _FIXED
    if rebuilt or foreign or not hasattr(value, "__dict__"):
        return None
    state = value.__getstate__() or {}
    return state if isinstance(state, dict) else None


def _new_record(module: str, name: str, state: dict[str, Any]) -> Any:
    """A dataclass or a named tuple. Nothing is imported for it, and no other class is made."""
    kind: Any = sys.modules[module]
    for part in name.split("."):
        kind = vars(kind)[part]
    if issubclass(kind, tuple) and hasattr(kind, "_fields"):
        return tuple.__new__(kind, [state[field] for field in kind._fields])
    if not dataclasses.is_dataclass(kind):
        raise TypeError(f"{name} is not a dataclass, and the policy did not start with one")
    record: Any = object.__new__(kind)  # type: ignore[arg-type]
    _set_attributes(record, state)
    return record


def _set_attributes(target: Any, state: Mapping[str, Any]) -> None:
    if hasattr(target, "__dict__"):
        vars(target).clear()
        vars(target).update(state)
        return
    for field in dataclasses.fields(target):
        object.__setattr__(target, field.name, state[field.name])
