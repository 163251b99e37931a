"""Copying an object's memory into a tree, and putting such a tree back.

Our objects give what they declare with `remembers`. A user's objects declare nothing, so their
attributes are walked, by `user_objects`.
"""

import copy
import enum
import random
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from types import FunctionType, NoneType
from typing import Any

import casadi as ca
import numpy as np

from baselines.options import MADE_WITH
from baselines.symbols import Symbols
from water_bench.state.digest import state_digest
from water_bench.state.user_objects import attributes_of, is_constant, set_attributes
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
PLAIN_TYPES = (NoneType, bool, int, float, complex, str, bytes, date, timedelta)

_KINDS = {kind: name for name, kind in (SEQUENCES | MAPPINGS).items()}
_OTHER_LEAVES = (datetime, np.generic, ca.DM, enum.Enum, Symbols)
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


@dataclass
class Branch:
    """A node that holds others. Any other node is a leaf, such as a number or an array.

    Besides those in `SEQUENCES` and `MAPPINGS`, the kinds are "declared" (our object), "object"
    (a user's), "named tuple", "other dict", "generator", and "alias" (an object met before). A
    whole memory also has "opaque": an object that cannot be opened, such as a function.
    """

    kind: str
    items: dict[Any, Any] = field(default_factory=dict)
    source: Any = None
    """The object that it was copied from, and into which it is put back."""
    detail: Any = None
    """A deque's greatest length, an alias's first place, or an opaque object's digest."""
    in_place: bool = False
    """Whether a container is put back into `source`, which others may hold too."""
    originals: dict[Any, Any] = field(default_factory=dict)
    """The arrays that its items were copied from, and into which they are put back."""


def capture(root: Any, *, whole: bool = False, apart: Collection[int] = ()) -> Any:
    """An object's memory as a tree. Arrays are copied, so later changes do not reach it.

    The `whole` memory also has a digest of each object that cannot be opened, and its containers
    and arrays are put back in place. Objects whose ids are `apart` count by their identity alone.
    """
    met: dict[int, tuple[Place, Any]] = {}
    opaque: list[Branch] = []

    def node(value: Any, place: Place) -> Any:
        if id(value) in met:
            return Branch("alias", detail=met[id(value)][0])
        if id(value) in apart or (branch := _opened(value)) is None:
            if id(value) not in apart and (not whole or _is_leaf(value)):
                return _copied(value)
            opaque.append(Branch("opaque", source=value))
            return opaque[-1]
        if not isinstance(value, tuple | frozenset):
            met[id(value)] = place, value  # Holding the value keeps its id from being reused.
            branch.in_place = whole
        return filled(branch, place)

    def filled(branch: Branch, place: Place) -> Branch:
        if whole and branch.kind != "generator":
            branch.originals = {key: x for key, x in branch.items.items() if _is_plain_array(x)}
        branch.items = {
            key: (filled if isinstance(item, Branch) else node)(item, (*place, key))
            for key, item in branch.items.items()
        }
        return branch

    tree = node(root, ())
    # A bound method has not changed just because its object has, if the tree holds that object.
    held = {*apart, *ids_in(tree)} if opaque else ()
    for branch in opaque:
        branch.detail = state_digest(branch.source, held)
    return tree


def put_back(tree: Any, replacements: Mapping[Place, Any] | None = None) -> Any:
    """Give the tree's objects the memory that it holds, with some leaves replaced."""
    made: dict[Place, Any] = {}

    def value(node: Any, place: Place, original: Any = None) -> Any:
        if replacements and place in replacements:
            new = replacements[place]
            return new.copy() if isinstance(new, Symbols) else new
        if not isinstance(node, Branch):
            return _copied(node) if original is None else _written_into(original, node)
        if node.kind == "alias":
            return made[node.detail]
        made[place] = target = _target(node)  # First, since an item may refer back to it.
        items = {k: value(x, (*place, k), node.originals.get(k)) for k, x in node.items.items()}
        return _fill(node, target, items)

    return value(tree, ())


def nodes(tree: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Every node of a tree with its place, each before those that it holds."""
    yield place, tree
    for key, item in tree.items.items() if isinstance(tree, Branch) else ():
        yield from nodes(item, (*place, key))


def leaves(tree: Any) -> dict[Place, Any]:
    return {place: node for place, node in nodes(tree) if not isinstance(node, Branch)}


def ids_in(tree: Any) -> set[int]:
    """The ids of the objects and arrays that a whole memory is put back into."""
    branches = [node for _, node in nodes(tree) if isinstance(node, Branch)]
    arrays = {id(array) for branch in branches for array in branch.originals.values()}
    return arrays | {id(branch.source) for branch in branches if branch.in_place}


def is_unchanged(tree: Any, before: Any) -> bool:
    if not (isinstance(tree, Branch) and isinstance(before, Branch)):
        return is_same(tree, before)
    if isinstance(tree.source, FunctionType) and tree.source is before.source:
        return True  # Its closure may be the program's to change. See `outside_variables`.
    is_alike = (tree.kind, tree.detail) == (before.kind, before.detail)
    return (
        is_alike
        and list(tree.items) == list(before.items)
        and all(map(is_unchanged, tree.items.values(), before.items.values()))
    )


def changed_opaque(tree: Any, blank: Any) -> list[str]:
    """The places of objects of the blank tree that have changed, and cannot be put back."""
    first = {id(x.source): x for _, x in nodes(blank) if getattr(x, "kind", "") == "opaque"}
    return [
        "/".join(map(str, place))
        for place, node in nodes(tree)
        if isinstance(node, Branch) and not is_unchanged(node, first.get(id(node.source), node))
    ]


def is_same(a: Any, b: Any) -> bool:
    """Whether two leaves hold the same. Functions count as the same."""
    if type(a) is not type(b):
        return False
    if isinstance(a, ca.DM):
        a, b = a.full(), b.full()
    if isinstance(a, np.ndarray | np.generic):
        return a.dtype == b.dtype and a.shape == b.shape and a.tobytes() == b.tobytes()
    if a is b or callable(a):
        return True
    try:
        if type(a) in (float, complex):  # NaN is itself, and -0.0 is not 0.0.
            return repr(a) == repr(b)
        return not isinstance(a, Symbols) and (a == b) is True
    except ValueError:  # It compares arrays.
        return False


def _copied(leaf: Any) -> Any:
    if isinstance(leaf, ca.DM):
        return ca.DM(leaf)
    return leaf.copy() if isinstance(leaf, np.ndarray | Symbols) else leaf


def _is_leaf(value: Any) -> bool:
    is_data = type(value) in PLAIN_TYPES or isinstance(value, _OTHER_LEAVES)
    return is_data or _is_plain_array(value) or is_constant(value)


def _is_plain_array(value: Any) -> bool:
    return type(value) is np.ndarray and not value.dtype.hasobject


def _written_into(original: Any, array: Any) -> Any:
    if is_same(original, array):
        return original
    if (original.shape, original.dtype, original.flags.writeable) != (array.shape, array.dtype, 1):
        return array.copy()
    original[...] = array
    return original


def _opened(value: Any) -> Branch | None:
    """A branch whose items are still the value's own, or None for a leaf."""
    kind = type(value)
    if kind in _KINDS or kind is defaultdict or _is_bare_dict(value):
        return _container(value, kind)
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return Branch("named tuple", dict(zip(value._fields, value, strict=True)), value)
    if kind in _GENERATORS:
        return Branch("generator", _generator_state(value), value)
    names = declared_memory(kind)
    own = {tag: vars(value)[name] for tag, name in names.items() if name in vars(value)}
    declared = Branch("declared", own, value)
    if is_ours(kind):
        return declared if names else None
    if (attributes := attributes_of(value)) is None:
        return None
    attributes = {name: x for name, x in attributes.items() if name not in _not_users(kind)}
    return Branch("object", attributes | ({DECLARED: declared} if names else {}), value)


def _container(value: Any, kind: type) -> Branch:
    items = dict(value.items() if isinstance(value, dict) else enumerate(value))
    return Branch(
        _KINDS.get(kind, "other dict"),
        items,
        value,
        getattr(value, "maxlen", None) if kind is deque else None,
    )


def _is_bare_dict(value: Any) -> bool:
    """Whether an object is of a subclass of `dict`, and has nothing besides its items."""
    kind = type(value)
    if not isinstance(value, dict) or is_ours(kind):
        return False
    return not (getattr(value, "__dict__", None) or getattr(kind, "__slots__", None))


def _not_users(kind: type) -> set[str]:
    """The attributes that our base classes keep in a user's object."""
    return {*declared_memory(kind).values(), MADE_WITH}


def _target(node: Branch) -> Any:
    """The object to fill: an empty container, or the source itself."""
    if node.kind not in (*SEQUENCES, *MAPPINGS, "other dict") or node.in_place:
        return node.source
    if node.kind == "deque":
        return deque(maxlen=node.detail)
    return (
        copy.copy(node.source) if node.kind == "other dict" else (SEQUENCES | MAPPINGS)[node.kind]()
    )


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
            ours = _not_users(type(target))
            items |= {name: item for name, item in vars(target).items() if name in ours}
        set_attributes(target, items)
    elif node.kind == "generator":
        _set_generator_state(target, items)
    elif node.kind != "opaque":
        _refill(target, items.values() if node.kind in SEQUENCES else items)
    return target


def _refill(container: Any, contents: Any) -> None:
    """A subclass's own methods may do more than store, so those of its base are used."""
    base: Any = next(kind for kind in type(container).__mro__ if kind in _KINDS)
    base.clear(container)
    if isinstance(container, dict):
        for key, item in contents.items():
            base.__setitem__(container, key, item)
    else:
        (base.update if base is set else base.extend)(container, contents)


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
