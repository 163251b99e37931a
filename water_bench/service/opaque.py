"""Telling whether an object has changed, when it is one that a memory file cannot hold."""

import hashlib
import inspect
import io
import warnings
from collections.abc import Iterator
from itertools import count
from types import FunctionType
from typing import Any

import numpy as np

from water_bench.service.user_code import is_users, variables_of
from water_bench.service.user_objects import is_constant, library_of

_NEVER_THE_SAME = count()


def state_digest(value: Any) -> str:
    """A digest of what pickling would save of an object. A handle, such as a file, has no state."""
    digest, met = hashlib.sha256(), {}
    waiting = [value]
    with warnings.catch_warnings(action="ignore"):  # Pickling some iterators is deprecated.
        while waiting:
            item = waiting.pop()
            digest.update(type(item).__qualname__.encode())
            if item is None or isinstance(item, int | float | complex | str | bytes):
                digest.update(repr(item).encode(errors="backslashreplace"))
            elif type(item) is np.ndarray and not item.dtype.hasobject:
                digest.update(f"{item.dtype}{item.shape}".encode() + item.tobytes())
            elif type(item) is tuple or id(item) not in met:
                met[id(item)] = item  # Holding it keeps its id from being reused.
                waiting += (parts := _parts(item))
                digest.update(b"%d" % len(parts))
    return digest.hexdigest()


def is_network(value: Any) -> bool:
    return any(library_of(kind) == "torch" for kind in type(value).__mro__)


def _parts(item: Any) -> list[Any]:
    if type(item) in (list, tuple, set, frozenset):
        return list(item)
    if type(item) is dict:
        return [*item, *item.values()]
    if isinstance(item, FunctionType) and is_users(item):
        return [item.__qualname__, variables_of(item)]
    if inspect.ismethod(item):
        return [item.__self__, item.__func__]
    if isinstance(item, FunctionType | type):
        return [item.__qualname__]
    if is_constant(item) or isinstance(item, io.TextIOWrapper | io.BufferedWriter):
        return []
    if is_network(item) and hasattr(item, "detach"):
        return [item.detach().cpu().double().numpy()]
    if is_network(item) and hasattr(item, "state_dict"):  # Predicting may switch `training` off.
        own = {name: x for name, x in vars(item).items() if name[0] != "_" and name != "training"}
        private = (x for x in vars(item).values() if is_network(x))
        return [own, dict(item.state_dict()), *private, *getattr(item, "children", tuple)()]
    if inspect.isgenerator(item) and inspect.getgeneratorstate(item) == inspect.GEN_CREATED:
        return []
    try:
        reduced = item.__reduce_ex__(4)
    except Exception:  # An object may refuse to be pickled in any way.
        return [next(_NEVER_THE_SAME)] if isinstance(item, Iterator) else []
    if isinstance(reduced, str):
        return [reduced]
    return [*reduced[1:3], *(list(items) for items in reduced[3:5] if items is not None)]
