"""Copying an object's memory into a tree, and putting such a tree back.

Our objects give what they declare with `remembers`. A user's objects declare nothing, so their
attributes are walked, by `user_objects`.
"""

import copy
import random
from collections import Counter, OrderedDict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from baselines.symbols import Symbols
from water_bench.service.user_objects import attributes_of, set_attributes
from water_envs import Values
from water_envs.memory import declared_memory, is_ours

Place = tuple[Any, ...]
"""The keys that lead from a tree's root to one of its nodes."""

SEQUENCES: dict[str, Any] = {kind.__name__: kind for kind in (list, tuple, set, frozenset, deque)}
MAPPINGS: dict[str, Any] = {
    "dict": dict,
    "values": Values,
    "ordered dict": OrderedDict,
    "counter": Counter,
}
DECLARED = "(declared)"
"""In a user's subclass of one of our classes, the key of what our class declares."""

_KINDS = {kind: name for name, kind in (SEQUENCES | MAPPINGS).items()}
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


@dataclass
class Branch:
    """A node that holds others. Any other node is a leaf, such as a number or an array.

    Besides those in `SEQUENCES` and `MAPPINGS`, the kinds are "declared" (our object), "object"
    (a user's), "named tuple", "other dict", "generator", and "alias" (an object met before).
    """

    kind: str
    items: dict[Any, Any] = field(default_factory=dict)
    source: Any = None
    """The object that it was copied from, and into which it is put back."""
    detail: Any = None
    """A deque's greatest length, or the place where an alias was first met."""


def capture(root: Any) -> Any:
    """An object's memory as a tree. Arrays are copied, so later changes do not reach it."""
    met: dict[int, tuple[Place, Any]] = {}

    def node(value: Any, place: Place) -> Any:
        if id(value) in met:
            return Branch("alias", detail=met[id(value)][0])
        if (branch := _opened(value)) is None:
            return _copied(value)
        if not isinstance(value, tuple | frozenset):
            met[id(value)] = place, value  # Holding the value keeps its id from being reused.
        return filled(branch, place)

    def filled(branch: Branch, place: Place) -> Branch:
        branch.items = {
            key: (filled if isinstance(item, Branch) else node)(item, (*place, key))
            for key, item in branch.items.items()
        }
        return branch

    return node(root, ())


def put_back(tree: Any, replacements: Mapping[Place, Any] | None = None) -> Any:
    """Give the tree's objects the memory that it holds, with some leaves replaced."""
    made: dict[Place, Any] = {}

    def value(node: Any, place: Place) -> Any:
        if not isinstance(node, Branch):
            return _copied((replacements or {}).get(place, node))
        if node.kind == "alias":
            return made[node.detail]
        made[place] = target = _target(node)  # First, since an item may refer back to it.
        items = {key: value(item, (*place, key)) for key, item in node.items.items()}
        return _fill(node, target, items)

    return value(tree, ())


def nodes(tree: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Every node of a tree with its place, each before those that it holds."""
    yield place, tree
    for key, item in tree.items.items() if isinstance(tree, Branch) else ():
        yield from nodes(item, (*place, key))


def leaves(tree: Any) -> dict[Place, Any]:
    return {place: node for place, node in nodes(tree) if not isinstance(node, Branch)}


def is_same(a: Any, b: Any) -> bool:
    """Whether two leaves hold the same. Functions count as the same, since they hold no data."""
    if type(a) is not type(b):
        return False
    if isinstance(a, ca.DM):
        a, b = a.full(), b.full()
    if isinstance(a, np.ndarray | np.generic):
        return a.dtype == b.dtype and a.shape == b.shape and a.tobytes() == b.tobytes()
    if a is b or callable(a):
        return True
    try:
        return not isinstance(a, Symbols) and (a == b) is True
    except ValueError:  # It compares arrays.
        return False


def _copied(leaf: Any) -> Any:
    if isinstance(leaf, ca.DM):
        return ca.DM(leaf)
    return leaf.copy() if isinstance(leaf, np.ndarray | Symbols) else leaf


def _opened(value: Any) -> Branch | None:
    """A branch whose items are still the value's own, or None for a leaf."""
    kind = type(value)
    if isinstance(value, dict):
        return Branch(_KINDS.get(kind, "other dict"), dict(value), value)
    if kind in _KINDS:
        longest = value.maxlen if kind is deque else None
        return Branch(_KINDS[kind], dict(enumerate(value)), detail=longest)
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return Branch("named tuple", dict(zip(value._fields, value, strict=True)), value)
    if kind in _GENERATORS:
        return Branch("generator", _generator_state(value), value)
    names = declared_memory(kind)
    own = {tag: vars(value)[name] for tag, name in names.items() if name in vars(value)}
    declared = Branch("declared", own, value)
    if is_ours(kind):
        return declared if names else None
    if (attributes := _undeclared(value)) is None:
        return None
    return Branch("object", attributes | ({DECLARED: declared} if names else {}), value)


def _undeclared(value: Any) -> dict[str, Any] | None:
    if (attributes := attributes_of(value)) is None:
        return None
    declared = declared_memory(type(value)).values()
    return {name: item for name, item in attributes.items() if name not in declared}


def _target(node: Branch) -> Any:
    """The object to fill: an empty container, or the source itself."""
    if node.kind == "deque":
        return deque(maxlen=node.detail)
    if node.kind == "other dict":
        empty = copy.copy(node.source)
        empty.clear()
        return empty
    return (SEQUENCES | MAPPINGS).get(node.kind, lambda: node.source)()


def _fill(node: Branch, target: Any, items: dict[Any, Any]) -> Any:
    if node.kind in ("tuple", "frozenset", "named tuple"):
        return (frozenset if node.kind == "frozenset" else tuple).__new__(
            type(target), items.values()
        )
    if node.kind == "declared":
        for tag, name in declared_memory(type(target)).items():
            vars(target).pop(name, None)
            vars(target).update({name: items[tag]} if tag in items else {})
    elif node.kind == "object":
        if items.pop(DECLARED, None) is not None:
            declared = declared_memory(type(target)).values()
            items |= {name: item for name, item in vars(target).items() if name in declared}
        set_attributes(target, items)
    elif node.kind == "generator":
        _set_generator_state(target, items)
    elif node.kind in SEQUENCES:
        (target.update if node.kind == "set" else target.extend)(items.values())
    else:
        for key, item in items.items():
            target[key] = item
    return target


def _generator_state(generator: Any) -> dict[str, Any]:
    if isinstance(generator, random.Random):
        version, words, spare = generator.getstate()
        return {"version": version, "words": np.array(words, dtype=np.uint32), "spare": spare}
    if isinstance(generator, np.random.RandomState):
        return dict(generator.get_state(legacy=False))
    return dict(generator.bit_generator.state)


def _set_generator_state(generator: Any, state: Any) -> None:
    if isinstance(generator, random.Random):
        generator.setstate((state["version"], tuple(state["words"].tolist()), state["spare"]))
    elif isinstance(generator, np.random.RandomState):
        generator.set_state(state)
    else:
        generator.bit_generator.state = state
