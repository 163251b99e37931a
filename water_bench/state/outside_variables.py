"""The globals, class attributes and closures that a user's policy can change as it runs.

Such a variable is memory too: a saved file must hold it, and the exported C cannot.
"""

import enum
import operator
import sys
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from water_bench.state.digest import bound_variables, parts_of
from water_bench.state.snapshot import PLAIN_TYPES, capture, is_unchanged
from water_bench.state.user_objects import is_users, library_of
from water_envs import Plant

ABSENT = object()
"""The value of a variable that does not exist."""


@dataclass(frozen=True)
class _Scope:
    """A class, a cell or a dictionary such as a module's, and the names of it that count."""

    title: str
    owner: Any
    names: Collection[str] | None = None

    def variables(self) -> dict[str, Any]:
        if isinstance(self.owner, CellType):
            with suppress(ValueError):  # It has not been assigned yet.
                return dict.fromkeys(self.names or (), self.owner.cell_contents)
            return {}
        held = self.owner if isinstance(self.owner, dict) else vars(self.owner)
        names = list(held) if self.names is None else self.names
        # Python itself notes things under such names, as when a class is copied.
        return {n: held[n] for n in names if n in held and not n.startswith(("__", "_abc_"))}

    def assign(self, name: str, value: Any) -> None:
        name = "cell_contents" if isinstance(self.owner, CellType) else name
        is_dict = isinstance(self.owner, dict)
        if value is ABSENT:
            (operator.delitem if is_dict else delattr)(self.owner, name)
        else:
            (operator.setitem if is_dict else setattr)(self.owner, name, value)


class OutsideVariables:
    """The variables of the user's classes and functions that a policy leads to.

    Objects whose ids are `apart` are the policy's own memory, and may change. It is false if the
    policy has no code of the user's.
    """

    def __init__(self, policy: Any, apart: Collection[int] = ()) -> None:
        self._apart = apart
        by_owner: dict[int, _Scope] = {}
        for scope in _scopes_from(policy):
            if (known := by_owner.get(id(scope.owner))) and known.names is not None:
                scope = replace(known, names=sorted({*known.names, *(scope.names or ())}))
            by_owner[id(scope.owner)] = scope
        self._scopes: dict[str, _Scope] = {}
        for scope in by_owner.values():
            title = scope.title
            while title in self._scopes:
                title += "'"
            self._scopes[title] = scope

    def __bool__(self) -> bool:
        return bool(self._scopes)

    def values(self) -> dict[str, Any]:
        """Each variable under a name such as `Class.calls`, which is the same in every run."""
        return {
            f"{title}.{name}".lstrip("."): value
            for title, scope in self._scopes.items()
            for name, value in scope.variables().items()
        }

    def can_assign(self, name: str) -> bool:
        title, _, own = name.rpartition(".")
        scope = self._scopes.get(title)
        return scope is not None and own[:2] != "__" and (scope.names is None or own in scope.names)

    def assign(self, name: str, value: Any) -> None:
        title, _, own = name.rpartition(".")
        self._scopes[title].assign(own, value)

    def copies(self, but: Collection[str] = ()) -> dict[str, Any]:
        values = self.values().items()
        return {n: capture(x, whole=True, apart=self._apart) for n, x in values if n not in but}

    def changed_since(self, before: dict[str, Any], but: Collection[str] = ()) -> list[str]:
        """The names of the variables that differ from their `copies`."""
        now = self.copies(but)
        return [
            name
            for name in before | now
            if not is_unchanged(now.get(name, ABSENT), before.get(name, ABSENT))
        ]


def _scopes_from(policy: Any) -> Iterator[_Scope]:
    homes: set[str] = set()  # The packages of the user's classes, which may be installed ones.
    waiting, met = [policy], {}
    while waiting:
        item = waiting.pop()
        if type(item) in (*PLAIN_TYPES, np.ndarray) or isinstance(item, Plant) or id(item) in met:
            continue
        met[id(item)] = item  # Holding it keeps its id from being reused.
        scopes = []
        if isinstance(item, type):
            if is_users(item) and not issubclass(item, Plant | enum.Enum):
                homes.add(library_of(item))
                scopes = [_Scope(item.__name__, item)]
                waiting += [*item.__bases__, *vars(item).values()]
        elif isinstance(item, FunctionType):
            if is_users(item) or item.__globals__.get("__name__", "").partition(".")[0] in homes:
                scopes = _scopes_of(item)
            waiting.append(vars(item).get("__wrapped__"))
        elif isinstance(item, property):
            waiting += [item.fget, item.fset]
        elif not isinstance(item, ModuleType):
            wrapped = getattr(item, "__dict__", {}).get("__wrapped__")
            function = item.__func__ if isinstance(item, staticmethod | classmethod) else wrapped
            waiting += [*parts_of(item), function, type(item)]
        for scope in scopes:
            waiting += scope.variables().values()
            yield scope


def _scopes_of(function: FunctionType) -> list[_Scope]:
    names, cells = _names_in(function.__code__), function.__code__.co_freevars
    named = (function.__globals__.get(name, sys.modules.get(name)) for name in names)
    modules = [each for each in named if isinstance(each, ModuleType) and is_users(each)]
    defaults = {name: x for name, x in bound_variables(function).items() if name not in cells}
    title, closure = function.__name__, zip(cells, function.__closure__ or (), strict=True)
    return [
        _Scope("", function.__globals__, names),
        *(_Scope(module.__name__, vars(module), names) for module in modules),
        *(_Scope(f"{title}'s {name}", cell, ["value"]) for name, cell in closure),
        _Scope(f"{title}'s defaults", defaults, list(defaults)),
        _Scope(title, vars(function)),
    ]


def _names_in(code: CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names_in(each))]
