"""Reading and setting the attributes of a user's objects, which declare no memory.

As in `copy.deepcopy`, an object's `__getstate__` says what its data is.
"""

import dataclasses
import enum
import inspect
import sys
import sysconfig
from types import FunctionType, SimpleNamespace
from typing import Any

from baselines.controller import Policy
from water_envs import Plant
from water_envs.memory import PACKAGES, declared_memory, is_ours

_MODEL_LIBRARIES = {"casadi", "gymnasium", "sb3_contrib", "stable_baselines3"}
"""Libraries whose objects a policy holds as models, and not as its memory."""
_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_IS_PYTHON_CLASS = 1 << 9  # Py_TPFLAGS_HEAPTYPE


def library_of(kind: Any) -> str:
    return (kind.__module__ or "").partition(".")[0]


def is_constant(value: Any) -> bool:
    """Whether an object has no memory: it is a model, or one of ours that declares none."""
    kind = type(value)
    if isinstance(value, Plant) or inspect.ismodule(value) or library_of(kind) in _MODEL_LIBRARIES:
        return True
    return is_ours(kind) and not declared_memory(kind) and not isinstance(value, dict | tuple)


def is_users(code: Any) -> bool:
    """Whether a class, a function or a module is the user's own, and not ours or a library's."""
    if isinstance(code, FunctionType):  # A library's decorator copies `__module__` to its wrapper.
        name = code.__globals__.get("__name__", "")
    else:
        name = code.__name__ if inspect.ismodule(code) else code.__module__
    if name.partition(".")[0] in PACKAGES:
        return False
    if code is SimpleNamespace or (isinstance(code, type) and issubclass(code, Policy)):
        return True
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return not (name in sys.builtin_module_names or file.startswith(_LIBRARY_FOLDERS))


def attributes_of(value: Any) -> dict[str, Any] | None:
    """An object's attributes, or None if it is not made of attributes or never changes."""
    kind = type(value)
    if isinstance(value, type | enum.Enum) or inspect.isroutine(value) or is_constant(value):
        return None
    if kind is SimpleNamespace:
        return dict(vars(value))
    if dataclasses.is_dataclass(value) and not hasattr(value, "__dict__"):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    rebuilt = (kind.__reduce__, kind.__reduce_ex__) != (object.__reduce__, object.__reduce_ex__)
    plain = hasattr(value, "__dict__") or hasattr(value, "__slots__")
    # A compiled base keeps data that no attribute shows, and these libraries' insides are theirs.
    bases = kind.__mro__[:-1]
    hidden = any(
        not b.__flags__ & _IS_PYTHON_CLASS or library_of(b) in ("pandas", "torch") for b in bases
    )
    if rebuilt or not plain or hidden:
        return None
    try:
        state = value.__getstate__() or {}
    except TypeError:  # It cannot be pickled, like a connection.
        return None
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


def named_class(name: str) -> Any:
    """The class with a `class_name`, or None. A file must not run code, so nothing is imported."""
    module, _, qualified = name.partition(":")
    kind: Any = sys.modules.get(module)
    for part in qualified.split("."):
        kind = getattr(kind, "__dict__", {}).get(part)
    return kind if isinstance(kind, type) else None


def new_record(name: str) -> Any:
    """An empty dataclass, named tuple or namespace, from its `class_name`. Any other gives None."""
    if (kind := named_class(name)) is None:
        return None
    if issubclass(kind, tuple) and hasattr(kind, "_fields"):
        return tuple.__new__(kind, [None] * len(kind._fields))
    if kind is SimpleNamespace:
        return SimpleNamespace()
    if not dataclasses.is_dataclass(kind):
        return None
    record: Any = object.__new__(kind)  # type: ignore[arg-type]
    for field in dataclasses.fields(kind):
        object.__setattr__(record, field.name, None)
    return record
