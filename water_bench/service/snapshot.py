"""Copying an object's memory into a tree, and putting such a tree back.

Our objects give what they declare with `remembers`. A user's objects declare nothing, so their
attributes are walked, by `user_objects`.
"""

import copy
import enum
import inspect
import random
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from types import FunctionType, NoneType
from typing import Any

import casadi as ca
import numpy as np

from baselines.symbols import Symbols
from water_bench.service.opaque import state_digest
from water_bench.service.user_code import is_users, set_variables, variables_of
from water_bench.service.user_objects import (
    attributes_of,
    container_of,
    is_constant,
    set_attributes,
)
from water_envs import Plant, Values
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
CONTENTS = "(contents)"
"""In a subclass of a container, the key of what it contains."""
CLASSES = "(classes)"
"""In a user's object, the key of what its classes keep."""
PLAIN_TYPES = (NoneType, bool, int, float, complex, str, bytes, date, timedelta)

_KINDS = {kind: name for name, kind in (SEQUENCES | MAPPINGS).items()}
_OTHER_LEAVES = (datetime, np.generic, ca.DM, enum.Enum)
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


@dataclass
class Branch:
    """A node that holds others. Any other node is a leaf, such as a number or an array.

    Besides those in `SEQUENCES` and `MAPPINGS`, the kinds are "declared" (our object), "object"
    (a user's), "named tuple", "other dict", "generator", and "alias" (an object met before). A
    whole memory also has "code" (a function or a class), "method" and "opaque".
    """

    kind: str
    items: dict[Any, Any] = field(default_factory=dict)
    source: Any = None
    """The object that it was copied from, and into which it is put back."""
    detail: Any = None
    """A deque's greatest length, an alias's first place, a method's name, or an opaque digest."""
    in_place: bool = False
    """Whether a container is put back into `source`, which others may hold too."""
    originals: dict[Any, Any] = field(default_factory=dict)
    """The arrays that its items were copied from, and into which they are put back."""


def capture(root: Any, *, whole: bool = False) -> Any:
    """An object's memory as a tree. Arrays are copied, so later changes do not reach it.

    The `whole` memory also has what a user's functions and classes keep, and a digest of each
    object that cannot be opened. Its containers and arrays are put back in place.
    """
    met: dict[int, tuple[Place, Any]] = {}

    def node(value: Any, place: Place) -> Any:
        if id(value) in met:
            return Branch("alias", detail=met[id(value)][0])
        if (branch := (_opened_wholly if whole else _opened)(value)) is None:
            return _copied(value)
        if not (isinstance(value, tuple | frozenset) or branch.kind in ("opaque", "method")):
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

    return node(root, ())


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
    if kind in _KINDS or kind is defaultdict:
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
    if (attributes := _undeclared(value)) is None:
        return None
    if isinstance(value, dict) and not attributes:
        return _container(value, kind)
    if base := container_of(value):
        attributes[CONTENTS] = _container(value, base)
    return Branch("object", attributes | ({DECLARED: declared} if names else {}), value)


def _container(value: Any, kind: type) -> Branch:
    items = dict(value.items() if isinstance(value, dict) else enumerate(value))
    return Branch(
        _KINDS.get(kind, "other dict"),
        items,
        value,
        getattr(value, "maxlen", None) if kind is deque else None,
    )


def _opened_wholly(value: Any) -> Branch | None:
    kind = type(value)
    if kind in PLAIN_TYPES or _is_plain_array(value) or isinstance(value, _OTHER_LEAVES):
        return None
    if isinstance(value, FunctionType | type) and is_users(value) and _has_variables(value):
        variables = variables_of(value).items()
        return Branch("code", {key: x for key, x in variables if _may_change(key, x)}, value)
    if (branch := _opened(value)) is not None:
        if branch.kind == "object":
            classes = (base for base in kind.__mro__ if is_users(base) and _has_variables(base))
            branch.items[CLASSES] = Branch("dict", {base.__name__: base for base in classes})
        return branch
    if is_constant(value):
        return None
    owner = getattr(value, "__self__", None) if inspect.isroutine(value) else None
    if owner is not None and _is_method(owner, value.__name__):
        return Branch("method", {"of": owner}, detail=value.__name__)
    return Branch("opaque", source=value, detail=state_digest(value))


def _is_method(owner: Any, name: str) -> bool:
    """Whether a name is that of a method of an object whose memory is saved."""
    is_saved = getattr(_opened(owner), "kind", "") in ("object", "generator", "declared")
    return is_saved and name[:2] != "__" and inspect.isroutine(getattr(type(owner), name, None))


def _has_variables(code: Any) -> bool:
    return not (isinstance(code, type) and issubclass(code, enum.Enum | Plant | BaseException))


def _may_change(key: str, value: Any) -> bool:
    """Models and functions that keep nothing are left out, so that the code may be edited."""
    if isinstance(value, FunctionType) and key.isidentifier() and value.__name__ == key:
        variables = variables_of(value) if is_users(value) else {}
        return any(not is_constant(x) for name, x in variables.items() if name != "__class__")
    return key != "__class__" and not is_constant(value)


def _undeclared(value: Any) -> dict[str, Any] | None:
    if (attributes := attributes_of(value)) is None:
        return None
    declared = declared_memory(type(value)).values()
    return {name: item for name, item in attributes.items() if name not in declared}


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
    if node.kind == "method":
        if not _is_method(items["of"], node.detail):
            raise KeyError(node.detail)
        return getattr(items["of"], node.detail)
    if node.kind == "declared":
        for tag, name in declared_memory(type(target)).items():
            vars(target).pop(name, None)
            vars(target).update({name: items[tag]} if tag in items else {})
    elif node.kind == "object":
        items.pop(CLASSES, None)
        if (contents := items.pop(CONTENTS, None)) is not None:
            _refill(target, contents)
        if items.pop(DECLARED, None) is not None:
            declared = declared_memory(type(target)).values()
            items |= {name: item for name, item in vars(target).items() if name in declared}
        set_attributes(target, items)
    elif node.kind == "code":
        set_variables(target, items)
    elif node.kind == "generator":
        _set_generator_state(target, items)
    elif node.kind != "opaque":
        _refill(target, items.values() if node.kind in SEQUENCES else items)
    return target


def _refill(container: Any, contents: Any) -> None:
    """A subclass's own methods may do more than store, so those of its base are used."""
    base = type(container) if type(container) in _KINDS else container_of(container)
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
