"""Noticing that a user's policy changes a global, a class attribute or a closure as it runs.

Such a variable is memory that neither a saved file nor the exported C would have.
"""

import enum
import operator
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from water_bench.service.state.digest import bound_variables, parts_of
from water_bench.service.state.snapshot import PLAIN_TYPES, capture, is_unchanged, put_back
from water_bench.service.state.user_objects import is_users, library_of
from water_envs import Plant

_ABSENT = object()

Copies = dict[tuple[int, str], Any]
"""A snapshot of each variable, by the number of its scope and its name."""


@dataclass(frozen=True)
class _Scope:
    """A class, a cell or a dictionary such as a module's, and the names of it that count."""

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
        if value is _ABSENT:
            (operator.delitem if is_dict else delattr)(self.owner, name)
        else:
            (operator.setitem if is_dict else setattr)(self.owner, name, value)


class OutsideVariables:
    """The variables of the user's classes and functions that a policy leads to.

    Objects whose ids are `apart` are the policy's own memory, and may change. It is false if the
    policy has no code of the user's.
    """

    def __init__(self, policy: Any, apart: Collection[int] = ()) -> None:
        self._scopes, self._apart = list(_scopes_from(policy)), apart

    def __bool__(self) -> bool:
        return bool(self._scopes)

    def named(self, test: Callable[[Any], bool]) -> list[str]:
        """The names of the variables whose values pass a test."""
        return [name for each in self._scopes for name, x in each.variables().items() if test(x)]

    def copies(self) -> Copies:
        return {
            (number, name): capture(value, whole=True, apart=self._apart)
            for number, scope in enumerate(self._scopes)
            for name, value in scope.variables().items()
        }

    def changed_since(self, before: Copies, *, undo: bool = False) -> list[str]:
        """The names of the variables that differ from their copies."""
        now = self.copies()
        changed = [
            key
            for key in before | now
            if not is_unchanged(now.get(key, _ABSENT), before.get(key, _ABSENT))
        ]
        for number, name in changed if undo else ():
            value = put_back(before.get((number, name), _ABSENT))
            self._scopes[number].assign(name, value)
        return [name for _, name in changed]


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
                scopes = [_Scope(item)]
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
    return [
        *(_Scope(held, names) for held in (function.__globals__, *map(vars, modules))),
        *(_Scope(cell, [n]) for n, cell in zip(cells, function.__closure__ or (), strict=True)),
        _Scope(defaults),
        _Scope(vars(function)),
    ]


def _names_in(code: CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names_in(each))]
