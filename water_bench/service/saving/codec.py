"""A memory's tree as JSON and arrays, and back.

Both ways go alongside the blank tree, which is that of the controller when it was new. It gives the
objects to restore into, and what is stored only as "unchanged": models and functions.
"""

import random
from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from water_bench.service.saving.leaves import LEAF_KINDS, UNSTORABLE, read_leaf, write_leaf
from water_bench.service.saving.record import Node, Stored
from water_bench.state.snapshot import (
    MAPPINGS,
    SEQUENCES,
    Branch,
    Place,
    capture,
    is_same,
    is_unchanged,
    nodes,
    put_back,
)
from water_bench.state.user_objects import class_name, is_users, new_record
from water_envs.memory import RECORDS, declared_memory, is_ours
from water_envs.schemas import validated

UNCHANGED = {"kind": "unchanged"}
_ABSENT = object()
"""Stands where the blank tree has no node."""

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
        self._first_places = {id(x.source): at for at, x in self._blank.items() if _is_placed(x)}
        self._present: set[int] = set()
        self._filled: set[int] = set()

    def write(self, tree: Any) -> Stored:
        self._present = {id(node.source) for _, node in nodes(tree) if _is_placed(node)}
        return self._write(tree, (), self._blank[()], is_fixed=False)

    def read(self, stored: Stored) -> Any:
        """The tree, with no object changed yet."""
        self._filled = set()
        return self._read(stored, (), self._blank[()])

    def _write(self, node: Any, place: Place, blank: Any, *, is_fixed: bool) -> Stored:
        """A leaf that `is_fixed` is stored only if it has changed."""
        if not isinstance(node, Branch):
            unchanged = is_same(node, blank)
            if unchanged and is_fixed and not isinstance(node, datetime):
                return UNCHANGED
            if (stored := write_leaf(node, self._arrays)) is not UNSTORABLE:
                return stored
            if unchanged:
                return UNCHANGED
            raise MisfitError(place, f"is a {type(node).__name__}")
        if node.kind == "alias":
            return {"kind": "alias", "detail": self._write_key(node.detail, place)}
        if node.kind == "opaque":
            return self._write_opaque(node, place, blank)
        origin, blank = self._origin(node, place, blank)
        if node.kind in ("object", "declared", "generator"):
            # A library's object may hold what is of this run alone, such as a thread's number.
            is_fixed = node.kind == "object" and not is_users(type(node.source))
        try:
            keys = [self._write_key(key, place) for key in node.items]
        except MisfitError:
            if is_unchanged(node, blank):  # A table whose keys cannot be stored.
                return UNCHANGED
            raise
        items = []
        for stored_key, (key, item) in zip(keys, node.items.items(), strict=True):
            stored = self._write(item, (*place, key), self._item(blank, key), is_fixed=is_fixed)
            if key in node.originals and node.originals[key] is _original(blank, key):
                stored = stored | {"origin": True}
            items.append([stored_key, stored])
        extras = {"detail": _detail_of(node), "origin": origin}
        return {"kind": node.kind, "items": items} | {
            n: x for n, x in extras.items() if x is not None
        }

    def _write_opaque(self, node: Branch, place: Place, blank: Any) -> Stored:
        if is_unchanged(node, blank):
            return UNCHANGED
        name = type(node.source).__name__
        is_old = getattr(blank, "source", None) is node.source
        raise MisfitError(place, f"is a {name}{' that has changed' if is_old else ''}")

    def _origin(self, node: Branch, place: Place, blank: Any) -> tuple[Stored, Any]:
        """A node's `Node.origin`, and the node of the blank tree that it goes with."""
        blank = self._resolved(blank)
        if _is_placed(node) and (first := self._first_places.get(id(node.source))) is not None:
            is_here = self._blank[first] is blank
            origin = is_here or {"kind": "alias", "detail": self._write_key(first, place)}
            return origin, self._blank[first]
        if _is_placed(blank) and id(blank.source) in self._present:
            return False, _ABSENT
        return None, blank

    def _write_key(self, key: Any, place: Place) -> Stored:
        if type(key) in (str, int):
            return key
        return self._write(capture(key), (*place, "a key"), _ABSENT, is_fixed=False)

    def _read(self, stored: Stored, place: Place, blank: Any) -> Any:
        if stored is None or isinstance(stored, bool | int | float | str):
            return stored
        node = validated(Node, stored, remedy=" ")
        kind, detail = node.kind, node.detail
        if kind == "unchanged":
            if blank is _ABSENT:
                raise MisfitError(place, "is not in this policy")
            return blank
        if kind in LEAF_KINDS:
            if (leaf := read_leaf(kind, detail, self._arrays)) is UNSTORABLE:
                raise MisfitError(place, f"is {detail[1]}, which is not in this policy")
            return leaf
        if kind == "alias":
            return Branch(kind, detail=self._read_key(detail))
        if isinstance(node.origin, dict):
            blank = self._blank.get(self._read_key(node.origin["detail"]), _ABSENT)
        blank = _ABSENT if node.origin is False else self._resolved(blank)
        items, originals = {}, {}
        for stored_key, item in node.items:
            key = self._read_key(stored_key)
            items[key] = self._read(item, (*place, key), self._item(blank, key))
            is_kept = isinstance(items[key], np.ndarray) and item.get("origin")
            if is_kept and (original := _original(blank, key)) is not None:
                originals[key] = original
        like = blank.source if isinstance(blank, Branch) and blank.kind == kind else None
        if _is_placed(blank) and id(like) in self._filled:
            like = None  # One object at the start has become two.
        if kind in SEQUENCES or kind in MAPPINGS or (kind == "other dict" and node.origin):
            is_old = bool(node.origin) and like is not None
            if kind != "other dict" or is_old:
                self._filled |= {id(like)} if is_old else set()
                return Branch(kind, items, like if is_old else None, detail, is_old, originals)
        self._filled |= {id(like)} if like is not None and _is_placed(blank) else set()
        if (source := _source_for(node, items, like)) is None:
            what = str(detail or kind).rpartition(":")[2]
            raise MisfitError(place, f"is a {what} that the policy did not start with")
        if kind == "declared":
            tags = declared_memory(type(source)).keys()
            # A record is made anew, and so needs all its fields.
            if odd := (items.keys() - tags if detail is None else items.keys() ^ tags):
                raise MisfitError((*place, min(odd)), "is remembered otherwise now")
        return Branch(kind, items, source, originals=originals)

    def _read_key(self, stored: Stored) -> Any:
        return put_back(self._read(stored, (), _ABSENT)) if isinstance(stored, dict) else stored

    def _resolved(self, blank: Any) -> Any:
        is_alias = isinstance(blank, Branch) and blank.kind == "alias"
        return self._blank[blank.detail] if is_alias else blank

    def _item(self, blank: Any, key: Any) -> Any:
        blank = self._resolved(blank)
        return blank.items.get(key, _ABSENT) if isinstance(blank, Branch) else _ABSENT


def _is_placed(node: Any) -> bool:
    """Whether a node's object has an identity that counts, so that it has one place in a tree."""
    return isinstance(node, Branch) and node.in_place


def _original(blank: Any, key: Any) -> Any:
    return blank.originals.get(key) if isinstance(blank, Branch) else None


def _detail_of(branch: Branch) -> Stored:
    """What it takes to make a branch's object anew. Only a user's classes are named."""
    kind = type(branch.source)
    if branch.kind == "declared":
        return next((tag for tag, record in RECORDS.items() if record is kind), None)
    if branch.kind in ("object", "named tuple"):
        return None if is_ours(kind) else class_name(kind)
    if branch.kind == "generator":
        return kind.__name__
    if branch.kind == "other dict" and kind is defaultdict:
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
