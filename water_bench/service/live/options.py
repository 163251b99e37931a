"""Which parts of a user's policy are its options, and their form in a memory file."""

import enum
import hashlib
import inspect
import json
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from water_bench.service.opaque import is_network
from water_bench.service.snapshot import CLASSES, CONTENTS, DECLARED, Branch, Place
from water_bench.service.user_code import Changes, changes_of, is_users
from water_bench.service.user_objects import is_constant
from water_envs.memory import is_ours

_LONGEST_OPTION = 2000  # characters of JSON
_NO_CHANGES = Changes()


def options_in(
    tree: Any, place: Place = (), outer: Changes = _NO_CHANGES
) -> Iterator[tuple[Place, Any]]:
    """The attributes and variables that no code of the policy changes, with their places.

    In a library's object, only those that are named like its constructor's arguments count.
    """
    if not isinstance(tree, Branch):
        return
    if tree.kind not in ("object", "code"):
        for key, item in tree.items.items():
            yield from options_in(item, (*place, key), outer)
        return
    code = tree.source if tree.kind == "code" else type(tree.source)
    changes = outer | changes_of(code)
    arguments = None if is_users(code) else inspect.signature(code.__init__).parameters
    for key, item in tree.items.items():
        name, is_object = key.rpartition(" ")[2], getattr(item, "kind", "") in ("object", "code")
        if key == CONTENTS or name in (changes.assigned if is_object else changes.touched):
            continue
        if key in (DECLARED, CLASSES) or not _is_plain(item):
            yield from options_in(item, (*place, key), changes)
        elif (isinstance(item, Branch) or not is_constant(item)) and (
            arguments is None or name.lstrip("_") in arguments
        ):
            yield (*place, key), item


def option_name(place: Place) -> str:
    return ".".join(str(key).lstrip("_") for key in place if key not in (DECLARED, CLASSES))


def canonical_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Options in JSON, the same whatever their order and whichever types held their numbers."""

    def bounded(value: Any) -> Any:
        text = json.dumps(value)
        return value if len(text) <= _LONGEST_OPTION else hashlib.sha256(text.encode()).hexdigest()

    return {name: bounded(_canonical(options[name])) for name in sorted(options)}


def _is_plain(node: Any) -> bool:
    if not isinstance(node, Branch):
        return True
    is_active = node.kind in ("object", "declared", "generator", "alias", "method")
    has_variables = node.kind == "code" and bool(node.items)
    return not (is_active or has_variables) and all(map(_is_plain, node.items.values()))


def _canonical(value: Any) -> Any:
    if isinstance(value, Branch):
        return _canonical_branch(value)
    if isinstance(value, np.ndarray) and value.size > _LONGEST_OPTION and value.dtype.kind == "f":
        return hashlib.sha256(value.astype(np.float32).tobytes()).hexdigest()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, enum.Enum):
        return value.name
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        # A default that is worked out from the plant may round otherwise on another processor.
        return float(f"{value:.9g}") if np.isfinite(value) else repr(value)
    if isinstance(value, Mapping):
        return {str(key): _canonical(value[key]) for key in sorted(value, key=str)}
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    if isinstance(value, PurePath):
        return value.as_posix()
    if isinstance(value, type):
        return "an object" if is_ours(value) else value.__name__
    return repr(value) if type(value).__module__ in ("datetime", "decimal") else "an object"


def _canonical_branch(branch: Branch) -> Any:
    if branch.kind == "code" or (branch.kind == "opaque" and hasattr(branch.source, "__name__")):
        return str(branch.source.__name__)
    if branch.kind == "opaque":
        return branch.detail[:12] if is_network(branch.source) else _canonical(branch.source)
    if branch.kind in ("set", "frozenset"):
        return sorted(map(_canonical, branch.items.values()), key=json.dumps)
    if branch.kind in ("list", "tuple", "deque"):
        return _canonical([*branch.items.values(), *filter(None, [branch.detail])])
    return _canonical({str(_canonical(key)): item for key, item in branch.items.items()})
