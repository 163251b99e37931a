"""A memory's numbers, text, times, enums and arrays as JSON and arrays, and back."""

import enum
import math
from collections.abc import Callable, Mapping
from datetime import date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import casadi as ca
import numpy as np

from water_bench.service.saving.record import Stored
from water_bench.state.user_objects import class_name, library_of, named_class

UNSTORABLE = object()
_PLAIN_LEAVES: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "float": (float, repr, float),  # JSON has no infinity and no NaN.
    "complex": (complex, repr, complex),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "date": (date, date.isoformat, date.fromisoformat),
    "duration": (timedelta, lambda t: [t.days, t.seconds, t.microseconds], lambda t: timedelta(*t)),
}
"""By kind: the type, and how to write and to read its `detail`."""
_ARRAY_LEAVES: dict[str, Callable[[Any], Any]] = {
    "array": np.asarray,
    "scalar": lambda array: array[()],
    "matrix": ca.DM,
}
LEAF_KINDS = ("enum", "time", "timestamp", *_PLAIN_LEAVES, *_ARRAY_LEAVES)


def write_leaf(leaf: Any, arrays: dict[str, Any]) -> Stored:
    """A leaf in JSON, or `UNSTORABLE`. An array is added to `arrays`, and named."""
    kind = type(leaf)
    if leaf is None or kind in (bool, int, str) or (kind is float and math.isfinite(leaf)):
        return leaf
    if isinstance(leaf, enum.Enum) and named_class(class_name(kind)) is kind:
        is_member = kind.__members__.get(leaf.name) is leaf  # Unlike a union of flags.
        return (
            {"kind": "enum", "detail": [class_name(kind), leaf.name]} if is_member else UNSTORABLE
        )
    if kind is datetime or (library_of(kind), kind.__name__) == ("pandas", "Timestamp"):
        zone = leaf.tzinfo.key if isinstance(leaf.tzinfo, ZoneInfo) else None
        zone = zone or getattr(leaf.tzinfo, "zone", None)  # pytz
        name = "time" if kind is datetime else "timestamp"
        return {"kind": name, "detail": [leaf.isoformat(), zone]}
    for name, (plain, write, _) in _PLAIN_LEAVES.items():
        if kind is plain:
            return {"kind": name, "detail": write(leaf)}
    if kind is ca.DM:
        name, leaf = "matrix", leaf.full()
    elif (kind is np.ndarray or isinstance(leaf, np.generic)) and not leaf.dtype.hasobject:
        name = "array" if kind is np.ndarray else "scalar"
    else:
        return UNSTORABLE
    arrays[entry := f"array_{len(arrays)}"] = np.asarray(leaf)
    return {"kind": name, "detail": entry}


def read_leaf(kind: str, detail: Stored, arrays: Mapping[str, Any]) -> Any:
    """The reverse of `write_leaf`. An enum's member that no longer exists is `UNSTORABLE`."""
    if kind == "enum":
        return getattr(named_class(detail[0]), "__members__", {}).get(detail[1], UNSTORABLE)
    if kind in _PLAIN_LEAVES:
        return _PLAIN_LEAVES[kind][2](detail)
    if kind in _ARRAY_LEAVES:
        return _ARRAY_LEAVES[kind](arrays[detail])
    if kind == "timestamp":
        import pandas as pd
    time = (datetime.fromisoformat if kind == "time" else pd.Timestamp)(detail[0])
    return time.astimezone(ZoneInfo(detail[1])) if detail[1] else time
