"""What a user's functions and classes keep outside objects, and which names their code changes."""

import dis
import functools
import inspect
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, SimpleNamespace
from typing import Any, NamedTuple

from baselines.controller import Policy
from water_envs.memory import is_ours

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_CONSTRUCTORS = ("__init__", "__post_init__", "__setstate__")
_MUTATORS = {
    "add", "append", "appendleft", "clear", "discard", "extend", "fill", "insert", "pop",
    "popitem", "popleft", "remove", "reverse", "rotate", "setdefault", "sort", "update",
}  # fmt: skip
_UNREPEATABLE = {
    "Random", "default_rng", "gauss", "getpid", "mkdtemp", "monotonic", "now", "perf_counter",
    "randint", "random", "time", "time_ns", "today", "uniform", "uuid4",
}  # fmt: skip
"""Names of what gives another value in every run."""


class Changes(NamedTuple):
    """The names that some code changes as it runs. Any other keeps the value that it was given."""

    assigned: frozenset[str] = frozenset()
    touched: frozenset[str] = frozenset()
    """Those that are assigned, or that hold something which is changed in place."""

    def __or__(self, other: "Changes") -> "Changes":
        return Changes(self.assigned | other.assigned, self.touched | other.touched)


def is_users(code: Any) -> bool:
    """Whether a class or a function is the user's own, and not ours or a library's."""
    if is_ours(code) if code.__module__ else False:
        return False
    if code is SimpleNamespace or (isinstance(code, type) and issubclass(code, Policy)):
        return True
    file = getattr(sys.modules.get(code.__module__), "__file__", None) or ""
    return not (code.__module__ in sys.builtin_module_names or file.startswith(_LIBRARIES))


def variables_of(code: Any) -> dict[str, Any]:
    """A class's attributes, or a function's closure, defaults, attributes and changing globals."""
    if isinstance(code, type):
        named = ((name, _unwrapped(item)) for name, item in vars(code).items())
        return {
            name: item
            for name, item in named
            if (name == "__call__" or not name.startswith(("__", "_abc_")))
            and (isinstance(item, FunctionType) or not hasattr(type(item), "__get__"))
        }
    touched = _changes(code.__code__).touched
    read = {i.argval for i in _instructions(code.__code__) if i.opname.endswith("_GLOBAL")}
    variables = {
        f"global {name}": item
        for name in sorted(read & code.__globals__.keys())
        for item in [code.__globals__[name]]
        if name in touched or _has_code_or_stream(item)
    }
    for name, cell in zip(code.__code__.co_freevars, code.__closure__ or (), strict=True):
        with suppress(ValueError):  # It has not been assigned yet.
            variables[name] = cell.cell_contents
    positional = reversed(code.__code__.co_varnames[: code.__code__.co_argcount])
    defaults = dict(zip(positional, reversed(code.__defaults__ or ()), strict=False))
    variables |= {f"default {n}": x for n, x in (defaults | (code.__kwdefaults__ or {})).items()}
    return variables | {f"attribute {n}": x for n, x in vars(code).items() if n[:2] != "__"}


def set_variables(code: Any, variables: dict[str, Any]) -> None:
    """The reverse of `variables_of`. A default cannot be assigned, so it is restored in place."""
    present = variables_of(code)
    for key, item in variables.items():
        where, _, name = key.rpartition(" ")
        if (key in present and present[key] is item) or where == "default":
            continue
        if name.startswith("__") and name.endswith("__"):
            raise KeyError(key)
        if isinstance(code, type) or where == "attribute":
            setattr(code, name, item)
        elif where == "global" and name in _changes(code.__code__).touched:
            code.__globals__[name] = item
        elif not where:
            code.__closure__[code.__code__.co_freevars.index(name)].cell_contents = item


def changes_of(code: Any) -> Changes:
    """What a function changes, or a class's methods apart from those that only set it up.

    What a constructor takes from chance or from the clock counts as changed too.
    """
    if not isinstance(code, type):
        return _changes(code.__code__)
    members = [(name, item) for base in code.__mro__ for name, item in vars(base).items()]
    methods = [(n, f.__code__) for n, x in members if isinstance(f := _unwrapped(x), FunctionType)]
    called = {name for n, method in methods if n in _CONSTRUCTORS for name in method.co_names}
    setup = {n for n, _ in methods if n in (*_CONSTRUCTORS, *called) or n.startswith("set")}
    setup -= {name for n, x in methods if n not in setup for name in x.co_names} - {"__init__"}
    chance = _left_to_chance(method for name, method in methods if name in setup)
    running = (_changes(method) for name, method in methods if name not in setup)
    return functools.reduce(Changes.__or__, running, Changes(chance, chance))


def _unwrapped(member: Any) -> Any:
    if isinstance(member, property):
        return member.fget
    return member.__func__ if isinstance(member, staticmethod | classmethod) else member


def _has_code_or_stream(item: Any) -> bool:
    if isinstance(item, FunctionType | type):
        return is_users(item)
    is_stream = isinstance(item, Iterator) or hasattr(type(item), "uniform")
    return is_stream or (is_users(type(item)) and not inspect.ismodule(item))


@functools.lru_cache(maxsize=4096)
def _instructions(code: CodeType) -> tuple[dis.Instruction, ...]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return (*dis.get_instructions(code), *(i for each in inner for i in _instructions(each)))


@functools.lru_cache(maxsize=4096)
def _changes(code: CodeType) -> Changes:
    """In `self.a.b[k] = x`, the loads of `a` and `b` start where the store does in the source."""

    def start(instruction: dis.Instruction) -> Any:
        return instruction.positions and (instruction.positions[0], instruction.positions[2])

    named = [i for i in _instructions(code) if i.opname.endswith(("ATTR", "GLOBAL", "DEREF"))]
    assigned = frozenset(i.argval for i in named if i.opname.startswith(("STORE", "DELETE")))
    changing = {
        start(i)
        for i in _instructions(code)
        if i.opname in ("STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR")
        or (i.opname in ("LOAD_ATTR", "LOAD_METHOD") and i.argval in _MUTATORS)
    }
    return Changes(assigned, assigned | {i.argval for i in named if start(i) in changing})


def _left_to_chance(constructors: Iterable[CodeType]) -> frozenset[str]:
    """The names that are assigned from something in `_UNREPEATABLE`, directly or through others."""
    found: set[str] = set()
    for code in constructors:
        stack: list[bool] = []  # For each value that is being worked out, whether it is such.
        for i in dis.get_instructions(code):
            stack = [False] * (4 - len(stack)) + stack
            effect = dis.stack_effect(i.opcode, i.arg, jump=False)
            known = found if "FAST" in i.opname else found | _UNREPEATABLE
            names = i.argval if isinstance(i.argval, tuple) else (i.argval,)
            loads = i.opname.startswith("LOAD") and i.opname != "LOAD_CONST"
            is_such = loads and not known.isdisjoint(names)
            if i.opname == "SWAP" and i.argval <= len(stack):
                stack[-1], stack[-i.argval] = stack[-i.argval], stack[-1]
            elif i.opname.startswith("STORE"):
                at = -2 if i.opname == "STORE_ATTR" else -1
                found |= {names[0]} if stack[at] and names[0] else set()
                del stack[min(effect, -1) :]
            elif effect > 0:
                takes_top = i.opname in ("UNPACK_SEQUENCE", "LOAD_METHOD", "LOAD_ATTR", "COPY")
                stack += [is_such or (takes_top and stack[-1])] * effect
            else:
                stack[effect - 1 :] = [is_such or any(stack[effect - 1 :])]
    return frozenset(found)
