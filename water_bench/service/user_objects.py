"""Reading and setting the attributes of a user's objects, which declare no memory.

As in `copy.deepcopy`, an object's `__getstate__` says what its data is.
"""

import dataclasses
import inspect
import sys
from types import SimpleNamespace
from typing import Any

from water_envs import Plant

_MODEL_LIBRARIES = {"casadi", "gymnasium", "sb3_contrib", "stable_baselines3", "torch"}
"""Libraries whose objects a policy holds as models, and not as its memory."""


def attributes_of(value: Any) -> dict[str, Any] | None:
    """An object's attributes, or None if it is not made of attributes or never changes."""
    kind = type(value)
    if isinstance(value, Plant | type) or inspect.isroutine(value) or inspect.ismodule(value):
        return None
    if kind is SimpleNamespace:
        return dict(vars(value))
    if dataclasses.is_dataclass(value) and not hasattr(value, "__dict__"):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    rebuilt = (kind.__reduce__, kind.__reduce_ex__) != (object.__reduce__, object.__reduce_ex__)
    plain = hasattr(value, "__dict__") or hasattr(value, "__slots__")
    if rebuilt or not plain or kind.__module__.partition(".")[0] in _MODEL_LIBRARIES:
        return None
    state = value.__getstate__() or {}
    if kind.__getstate__ is object.__getstate__ and isinstance(state, tuple):  # It has slots.
        return {**(state[0] or {}), **state[1]}
    return dict(state) if isinstance(state, dict) else None


def set_attributes(target: Any, attributes: dict[str, Any]) -> None:
    """The reverse of `attributes_of`. Attributes that have been added since are deleted."""
    if hasattr(target, "__setstate__") and not dataclasses.is_dataclass(target):
        target.__setstate__(attributes)
        return
    for name in (attributes_of(target) or {}).keys() - attributes.keys():
        object.__delattr__(target, name)
    for name, value in attributes.items():
        object.__setattr__(target, name, value)  # It may be frozen.


def class_name(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"


def new_record(name: str) -> Any:
    """An empty dataclass, named tuple or namespace, from its `class_name`.

    A file must not run code, so nothing is imported, and any other class gives None.
    """
    module, _, qualified = name.partition(":")
    kind: Any = sys.modules.get(module)
    for part in qualified.split("."):
        kind = getattr(kind, "__dict__", {}).get(part)
    if not isinstance(kind, type):
        return None
    if issubclass(kind, tuple) and hasattr(kind, "_fields"):
        return tuple.__new__(kind, [None] * len(kind._fields))
    if kind is SimpleNamespace:
        return SimpleNamespace()
    if not dataclasses.is_dataclass(kind):
        return None
    record: Any = object.__new__(kind)
    for field in dataclasses.fields(kind):
        object.__setattr__(record, field.name, None)
    return record
