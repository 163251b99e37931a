"""Telling whether an object has changed, when a snapshot cannot hold what is in it."""

import hashlib
import inspect
import io
import warnings
from collections.abc import Container, Iterator
from contextlib import suppress
from itertools import count
from types import FunctionType
from typing import Any

import numpy as np

from water_bench.state.user_objects import is_constant, is_users, library_of
from water_envs.memory import declared_memory, is_ours

_NEVER_THE_SAME = count()


def state_digest(value: Any, apart: Container[int] = ()) -> str:
    """A digest of what pickling would save of an object. A handle, such as a file, has no state.

    Objects whose ids are `apart` are looked after elsewhere, and count by their identity alone.
    """
    digest, met = hashlib.sha256(), {}
    waiting = [value]
    while waiting:
        item = waiting.pop()
        digest.update(type(item).__qualname__.encode())
        if id(item) in apart:
            digest.update(b"%d" % id(item))
        elif item is None or isinstance(item, int | float | complex | str | bytes):
            digest.update(repr(item).encode(errors="backslashreplace"))
        elif type(item) is np.ndarray and not item.dtype.hasobject:
            digest.update(f"{item.dtype}{item.shape}".encode() + item.tobytes())
        elif type(item) is tuple or id(item) not in met:
            met[id(item)] = item  # Holding it keeps its id from being reused.
            waiting += (parts := parts_of(item))
            digest.update(b"%d" % len(parts))
    return digest.hexdigest()


def is_network(value: Any) -> bool:
    is_torch = any(library_of(kind) == "torch" for kind in type(value).__mro__)
    return is_torch and hasattr(value, "state_dict")


def bound_variables(function: FunctionType) -> dict[str, Any]:
    """The values in a function's closure and its default arguments, by name."""
    code, variables = function.__code__, {}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # It has not been assigned yet.
            variables[name] = cell.cell_contents
    positional = reversed(code.co_varnames[: code.co_argcount])
    defaults = zip(positional, reversed(function.__defaults__ or ()), strict=False)
    return variables | dict(defaults) | (function.__kwdefaults__ or {})


def parts_of(item: Any) -> list[Any]:
    """The values that an object is made of."""
    kind = type(item)
    if kind in (list, tuple, set, frozenset):
        return list(item)
    if kind is dict:
        return [*item, *item.values()]
    if isinstance(item, FunctionType) and is_users(item):  # All lambdas have one name.
        return [id(item.__code__), bound_variables(item)]
    if inspect.ismethod(item):
        return [item.__self__, item.__func__]
    if isinstance(item, FunctionType | type):
        return [item.__qualname__]
    if is_constant(item) or isinstance(item, io.TextIOWrapper | io.BufferedWriter):
        return []
    if is_ours(kind) and (declared := declared_memory(kind)):
        return [vars(item).get(name) for name in declared.values()]
    if is_network(item):  # Predicting may switch `training` off.
        own = {name: x for name, x in vars(item).items() if name[0] != "_" and name != "training"}
        private = (x for x in vars(item).values() if library_of(type(x)) == "torch")
        return [own, dict(item.state_dict()), *private, *getattr(item, "children", tuple)()]
    if library_of(kind) == "torch" and hasattr(item, "detach"):
        return [item.detach().cpu().double().numpy()]
    if inspect.isgenerator(item) and inspect.getgeneratorstate(item) == inspect.GEN_CREATED:
        return []
    try:
        with warnings.catch_warnings(action="ignore"):  # Pickling some iterators is deprecated.
            reduced = item.__reduce_ex__(4)
    except Exception:  # An object may refuse to be pickled in any way.
        return [next(_NEVER_THE_SAME)] if isinstance(item, Iterator) else []
    if isinstance(reduced, str):
        return [reduced]
    return [*reduced[1:3], *(list(items) for items in reduced[3:5] if items is not None)]
