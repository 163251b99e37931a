"""The options of a user's policy, and its other attributes that seem to be constants."""

import inspect
from datetime import datetime
from functools import partial
from types import FunctionType
from typing import Any

from baselines.controller import Policy
from baselines.options import MADE_WITH, canonical_options
from water_bench.state.digest import bound_variables, is_network, state_digest
from water_bench.state.snapshot import DECLARED, Branch, Place, nodes
from water_bench.state.user_objects import attributes_of, is_users


def made_with(policy: Any) -> dict[str, Any] | None:
    """What a policy was made with, or None if only its attributes or its closure can tell."""
    if isinstance(policy, FunctionType):
        return None
    if isinstance(policy, partial):
        return canonical_options({"function": policy.func, "args": policy.args, **policy.keywords})
    if isinstance(policy, Policy) and MADE_WITH in vars(policy):
        return dict(vars(policy)[MADE_WITH])
    if not isinstance(constructor := type(policy).__init__, FunctionType):
        return {}
    return None if inspect.signature(constructor).parameters.keys() - {"self", "plant"} else {}


def attributes_in(tree: Any) -> dict[str, Any]:
    """The attributes of a user's objects, or a function's closure, in the form of options."""
    is_function = isinstance(tree, Branch) and isinstance(tree.source, FunctionType)
    found = bound_variables(tree.source) if is_function else {}
    for place, node in nodes(tree):
        if isinstance(node, Branch) and node.kind == "object" and is_users(type(node.source)):
            for name, value in (attributes_of(node.source) or {}).items():
                if name in node.items and not isinstance(value, datetime):
                    found[_name((*place, name))] = value
    return canonical_options(found)


def networks_in(tree: Any) -> dict[str, str]:
    """A digest of the weights of each torch module in a snapshot. No file holds them."""
    return {
        _name(place) or "weights": state_digest(dict(node.source.state_dict()))[:12]
        for place, node in nodes(tree)
        if isinstance(node, Branch) and is_network(node.source)
    }


def is_typed(value: Any) -> bool:
    """Whether an option's value has few digits, unlike one from the clock or from chance."""
    if isinstance(value, list | dict):
        return all(map(is_typed, value.values() if isinstance(value, dict) else value))
    return isinstance(value, int | float) and abs(value) < 1e9 and float(f"{value:.6g}") == value


def _name(place: Place) -> str:
    return ".".join(str(key).lstrip("_") for key in place if key != DECLARED)
