"""A memory's tree as JSON and arrays, and back.

Both ways go alongside the blank tree, which is that of the controller when it was new. It gives the
objects to restore into, and what is stored only as "unchanged": models, functions, and those of a
user's attributes that have kept their first values.
"""

import math
import random
from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import casadi as ca
import numpy as np

from water_bench.service.live.memory_record import Node, Stored
from water_bench.service.snapshot import (
    MAPPINGS,
    SEQUENCES,
    Branch,
    Place,
    capture,
    is_same,
    leaves,
    nodes,
    put_back,
)
from water_bench.service.user_objects import class_name, new_record
from water_envs.memory import RECORDS, declared_memory, is_ours
from water_envs.schemas import validated

UNCHANGED = {"kind": "unchanged"}
_ABSENT = object()
"""Stands where the blank tree has no node."""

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
_FACTORIES = {kind.__name__: kind for kind in (int, float, bool, str, list, dict, set)}
_NUMPY_GENERATORS = {"RandomState": np.random.RandomState, "Generator": np.random.Generator}
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


class MisfitError(ValueError):
    """A memory cannot be stored, or has no place in this controller. The message says where."""

    def __init__(self, place: Place, fault: str) -> None:
        super().__init__(f"{'/'.join(map(str, place)) or 'it'} {fault}")


class Codec:
    """Writes and reads the memory of one object. `arrays` holds the file's arrays by name."""

    def __init__(self, blank: Any, arrays: dict[str, Any]) -> None:
        self._blank, self._arrays = dict(nodes(blank)), arrays

    def write(self, tree: Any) -> Stored:
        return self._write(tree, (), self._blank[()], in_attribute=False)

    def read(self, stored: Stored) -> Any:
        """The tree, with no object changed yet."""
        return self._read(stored, (), self._blank[()])

    def _write(self, node: Any, place: Place, blank: Any, *, in_attribute: bool) -> Stored:
        if not isinstance(node, Branch):
            unchanged = is_same(node, blank)
            if unchanged and in_attribute and not isinstance(node, datetime):
                return UNCHANGED
            if (stored := self._write_leaf(node)) is not _ABSENT:
                return stored
            if unchanged:
                return UNCHANGED
            raise MisfitError(place, f"is a {type(node).__name__}")
        if node.kind == "alias":
            return {"kind": "alias", "detail": self._write_key(node.detail, place)}
        if node.kind in ("object", "declared", "generator"):
            in_attribute = node.kind == "object"
        try:
            keys = [self._write_key(key, place) for key in node.items]
        except MisfitError:
            if _is_unchanged(node, blank):  # A table whose keys cannot be stored.
                return UNCHANGED
            raise
        values = [
            self._write(item, (*place, key), self._item(blank, key), in_attribute=in_attribute)
            for key, item in node.items.items()
        ]
        items = [list(pair) for pair in zip(keys, values, strict=True)]
        detail = _detail_of(node)
        return {"kind": node.kind, "items": items} | ({} if detail is None else {"detail": detail})

    def _write_key(self, key: Any, place: Place) -> Stored:
        if type(key) in (str, int):
            return key
        return self._write(capture(key), (*place, "a key"), _ABSENT, in_attribute=False)

    def _write_leaf(self, leaf: Any) -> Stored:
        kind = type(leaf)
        if leaf is None or kind in (bool, int, str) or (kind is float and math.isfinite(leaf)):
            return leaf
        if isinstance(leaf, datetime):
            zone = leaf.tzinfo.key if isinstance(leaf.tzinfo, ZoneInfo) else None
            return {"kind": "time", "detail": [leaf.isoformat(), zone]}
        for name, (plain, write, _) in _PLAIN_LEAVES.items():
            if kind is plain:
                return {"kind": name, "detail": write(leaf)}
        if kind is ca.DM:
            name, leaf = "matrix", leaf.full()
        elif (kind is np.ndarray or isinstance(leaf, np.generic)) and not leaf.dtype.hasobject:
            name = "array" if kind is np.ndarray else "scalar"
        else:
            return _ABSENT
        self._arrays[entry := f"array_{len(self._arrays)}"] = np.asarray(leaf)
        return {"kind": name, "detail": entry}

    def _read(self, stored: Stored, place: Place, blank: Any) -> Any:
        if stored is None or isinstance(stored, bool | int | float | str):
            return stored
        node = validated(Node, stored, remedy=" ")
        kind, detail = node.kind, node.detail
        if kind == "unchanged":
            if blank is _ABSENT:
                raise MisfitError(place, "is not in this policy")
            return blank
        if kind == "time":
            time = datetime.fromisoformat(detail[0])
            return time.astimezone(ZoneInfo(detail[1])) if detail[1] else time
        if kind in _PLAIN_LEAVES:
            return _PLAIN_LEAVES[kind][2](detail)
        if kind in _ARRAY_LEAVES:
            return _ARRAY_LEAVES[kind](self._arrays[detail])
        if kind == "alias":
            return Branch(kind, detail=self._read_key(detail))
        keyed = ((self._read_key(key), item) for key, item in node.items)
        items = {key: self._read(x, (*place, key), self._item(blank, key)) for key, x in keyed}
        if kind in SEQUENCES or kind in MAPPINGS:
            return Branch(kind, items, detail=detail)
        blank = self._resolved(blank)
        like = blank.source if isinstance(blank, Branch) and blank.kind == kind else None
        if (source := _source_for(node, items, like)) is None:
            what = str(detail or kind).rpartition(":")[2]
            raise MisfitError(place, f"is a {what} that the policy did not start with")
        if kind == "declared":
            tags = declared_memory(type(source)).keys()
            # A record is made anew, and so needs all its fields.
            if odd := (items.keys() - tags if detail is None else items.keys() ^ tags):
                raise MisfitError((*place, min(odd)), "is remembered otherwise now")
        return Branch(kind, items, source)

    def _read_key(self, stored: Stored) -> Any:
        return put_back(self._read(stored, (), _ABSENT)) if isinstance(stored, dict) else stored

    def _resolved(self, blank: Any) -> Any:
        is_alias = isinstance(blank, Branch) and blank.kind == "alias"
        return self._blank[blank.detail] if is_alias else blank

    def _item(self, blank: Any, key: Any) -> Any:
        blank = self._resolved(blank)
        return blank.items.get(key, _ABSENT) if isinstance(blank, Branch) else _ABSENT


def _is_unchanged(tree: Any, blank: Any) -> bool:
    now, then = leaves(tree), leaves(blank)
    return now.keys() == then.keys() and all(is_same(now[place], then[place]) for place in now)


def _detail_of(branch: Branch) -> Stored:
    """What it takes to make a branch's object anew. Only a user's classes are named."""
    kind = type(branch.source)
    if branch.kind == "declared":
        return next((tag for tag, record in RECORDS.items() if record is kind), None)
    if branch.kind in ("object", "named tuple"):
        return None if is_ours(kind) else class_name(kind)
    if branch.kind == "generator":
        return kind.__name__
    if kind is defaultdict:
        factory = branch.source.default_factory
        return next((name for name, known in _FACTORIES.items() if known is factory), None)
    return branch.detail


def _source_for(node: Node, items: Mapping[Any, Any], like: Any) -> Any:
    """The object to restore into: `like` if it suits, else a new one if we may make it, or None."""
    kind, detail = node.kind, node.detail
    if kind == "declared":
        return like if detail is None else object.__new__(RECORDS[detail])
    if kind == "other dict":
        return like if detail is None else defaultdict(_FACTORIES[detail])
    if kind == "generator":
        algorithm = items.get("bit_generator")
        if type(like).__name__ == detail and capture(like).items.get("bit_generator") == algorithm:
            return like
        if algorithm is None:
            return random.Random()
        known = algorithm in _BIT_GENERATORS
        return _NUMPY_GENERATORS[detail](getattr(np.random, algorithm)()) if known else None
    if kind not in ("object", "named tuple"):
        raise KeyError(kind)
    # The module may differ, since a script's own classes are in `__main__`.
    if detail is None or type(like).__qualname__ == detail.partition(":")[2]:
        return like
    return new_record(detail)
