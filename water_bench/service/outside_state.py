"""What a user's law takes from outside its policy, and a trace would freeze as a constant.

The law's code is followed by the names that it uses: through attributes, classes, modules, closures
and default arguments. Libraries' code is not entered.
"""

import dis
import io
import os
import random
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from inspect import getattr_static
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FunctionType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from water_envs import Plant
from water_envs.memory import is_ours

_LIBRARIES = {*sys.stdlib_module_names, "casadi", "gymnasium", "numpy", "pandas", "scipy", "torch"}
_ENTRY_POINTS = ("start", "act", "act_with_offsets", "__call__", "__getitem__", "__setitem__")
_CLOCK, _CHANCE, _INPUT = "reads the clock", "draws random numbers", "reads the computer's state"
_BY_NAME = {**dict.fromkeys(("now", "utcnow", "today"), _CLOCK), "rvs": _CHANCE}
_BY_MODULE = {"time": _CLOCK, **dict.fromkeys(("random", "secrets", "numpy.random"), _CHANCE)}
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_INPUTS = (open, input, os.environ, os.getenv, os.urandom, np.load, np.loadtxt)
_UNCHANGING = (int, float, str, type(None), Plant)


class OutsideStateError(TypeError):
    """The message is a clause that says what the law does."""


@dataclass
class _Global:
    """A module's variable that a function assigns to."""

    scope: dict[str, Any]
    name: str


@contextmanager
def nothing_from_outside(policy: Any) -> Iterator[None]:
    """Refuse a policy whose copy, traced in this context, would not be all that its law needs.

    Whatever the copy has changed in classes, modules and closures is put back.
    """
    found = _Reach(policy).values
    for name, value in found:
        if source := _source(name, value):
            raise OutsideStateError(f"it {source}, through `{name}`")
    before = [(name, value, _content(value)) for name, value in found]
    try:
        yield
    finally:
        changed = [each for each in before if _is_changed(*each[1:])]
        for _, value, content in changed:
            _put_back(value, content)
    if changed:
        raise OutsideStateError(f"it keeps a memory outside the policy, in `{changed[0][0]}`")


def _source(name: str, value: Any) -> str | None:
    owner = value.__self__ if isinstance(value, MethodType | BuiltinMethodType) else value
    if isinstance(owner, _GENERATORS):
        return _CHANCE
    if any(value is each for each in _INPUTS):
        return _INPUT
    if isinstance(value, Iterator) and not isinstance(value, io.IOBase):
        return "takes values from an iterator"
    if not callable(value) or _is_users(value) or value is time.sleep:
        return None
    module = str(getattr(value, "__module__", "")).partition("._")[0]
    return _BY_NAME.get(name) or _BY_MODULE.get(module)


class _Reach:
    """Every value that the law's code can name, with the name by which it is first met."""

    def __init__(self, policy: Any) -> None:
        self._names = set(_ENTRY_POINTS)
        self._dotted: set[tuple[str, str]] = set()
        """Each name with the one that follows it, as in `time.monotonic`."""
        known = 0
        while known != len(self._names) + len(self._dotted):  # A name may lead on from any value.
            known, met = len(self._names) + len(self._dotted), {}
            waiting = deque([("self", policy)])
            while waiting:
                name, value = waiting.popleft()
                if (id(value), name) not in met and not isinstance(value, _UNCHANGING):
                    met[id(value), name] = name, value
                    waiting += self._parts(name, value)
        self.values: list[tuple[str, Any]] = list(met.values())

    def _parts(self, name: str, value: Any) -> Iterator[tuple[str, Any]]:
        if isinstance(value, FunctionType) and _is_users(value):
            yield from self._used_by(value)
        elif isinstance(value, dict | list | tuple | set | deque):
            yield from ((name, z) for z in (value.values() if isinstance(value, dict) else value))
        elif isinstance(value, BuiltinMethodType):
            yield name, value.__self__
        elif isinstance(value, CellType):
            yield from ((name, z) for z in _content(value).values())
        elif isinstance(value, MethodType | partial | property | cached_property):
            held = ("__self__", "__func__", "func", "args", "keywords", "fget", "fset")
            yield from ((name, getattr(value, part, None)) for part in held)
        if callable(value) or isinstance(value, classmethod):
            yield name, getattr_static(value, "__wrapped__", None) and value.__wrapped__
        if isinstance(value, type | ModuleType) or _has_plain_attributes(value):
            yield from self._named_in(name, value)

    def _named_in(self, owner: str, value: Any) -> Iterator[tuple[str, Any]]:
        if isinstance(value, type):
            yield from ((owner, base) for base in value.__bases__)
        elif not isinstance(value, ModuleType):
            yield type(value).__name__, type(value)
        # A signal that is called `load` must not be taken for NumPy's function.
        is_plain = _has_plain_attributes(value)
        for name, part in _attributes(value).items():
            if name in self._names if is_plain else (owner, name) in self._dotted:
                yield name, part

    def _used_by(self, function: FunctionType) -> Iterator[tuple[str, Any]]:
        code = function.__code__
        yield from zip(code.co_freevars, function.__closure__ or (), strict=True)
        yield function.__name__, (function.__defaults__, function.__kwdefaults__)
        scope = function.__builtins__ | function.__globals__  # type: ignore[attr-defined]
        before = ""
        for step in _instructions(code):
            if isinstance(name := step.argval, str):
                self._dotted.add((before, name))
                before = name
                if step.opcode not in dis.haslocal:
                    self._names.add(name)
                if step.opname == "LOAD_GLOBAL":
                    yield name, scope.get(name)
                elif step.opname == "STORE_GLOBAL":
                    yield name, _Global(function.__globals__, name)
                elif step.opname == "IMPORT_NAME":
                    yield name, sys.modules.get(name.partition(".")[0])


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


def _is_users(value: Any) -> bool:
    """Whether the code of a function, class, module or object is neither a library's nor ours."""
    is_module = isinstance(value, ModuleType)
    module = value.__name__ if is_module else getattr(value, "__module__", None)
    code: Any = SimpleNamespace(__module__=module or type(value).__module__)
    package = code.__module__.partition(".")[0]
    return package not in _LIBRARIES and not is_ours(code)


def _has_plain_attributes(value: Any) -> bool:
    return _is_users(value) or isinstance(value, SimpleNamespace)


def _attributes(value: Any) -> dict[str, Any]:
    slots = {} if isinstance(value, type) else getattr(type(value), "__slots__", ())
    in_slots = {name: getattr(value, name) for name in slots if hasattr(value, name)}
    return {**getattr(value, "__dict__", {}), **in_slots}


def _content(value: Any) -> dict[Any, Any]:
    """What a value holds that can be replaced in place, by its key."""
    if isinstance(value, _Global):
        return {value.name: value.scope[value.name]} if value.name in value.scope else {}
    if isinstance(value, CellType):
        with suppress(ValueError):  # It is empty.
            return {"cell_contents": value.cell_contents}
        return {}
    if isinstance(value, np.ndarray):
        return {"array": value.copy()}
    if isinstance(value, dict):
        return dict(value)
    if isinstance(value, list | deque | set):
        return dict(enumerate(value))
    if not _has_plain_attributes(value):
        return {}
    # Python itself notes things under such names, as when a class is copied or a module warns.
    return {name: part for name, part in _attributes(value).items() if not name.startswith("__")}


def _is_changed(value: Any, before: dict[Any, Any]) -> bool:
    if isinstance(value, np.ndarray):
        return value.tobytes() != before["array"].tobytes()
    now = _content(value)
    return now.keys() != before.keys() or any(now[key] is not before[key] for key in now)


def _put_back(value: Any, before: dict[Any, Any]) -> None:
    if isinstance(value, _Global):
        value.scope.pop(value.name, None)
        value.scope.update(before)
    elif isinstance(value, np.ndarray):
        value[...] = before["array"]
    elif isinstance(value, dict):
        value.clear()
        for key, part in before.items():
            value[key] = part
    elif isinstance(value, list | deque | set):
        value.clear()
        (value.update if isinstance(value, set) else value.extend)(before.values())
    else:
        now = _content(value)
        for name in now.keys() - before.keys():
            delattr(value, name)
        for name, part in before.items():
            if name not in now or now[name] is not part:
                setattr(value, name, part)
