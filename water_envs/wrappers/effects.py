"""What a wrapper, anyone's, may do to the actions and observations that pass through it."""

import ast
import inspect
import textwrap
from functools import cache
from typing import Any

import gymnasium as gym
from gymnasium.vector import (
    VectorActionWrapper,
    VectorObservationWrapper,
    VectorRewardWrapper,
    VectorWrapper,
)

_BOTH = frozenset({"actions", "observations"})
_RECORDERS = {
    "gymnasium": {
        "Autoreset", "DictInfoToList", "HumanRendering", "NormalizeReward", "OrderEnforcing",
        "PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo", "RenderCollection",
        "TimeLimit",
    },
    "stable_baselines3": {"Monitor", "VecCheckNan", "VecMonitor", "VecVideoRecorder"},
    "minari": {"DataCollector"},
}  # fmt: skip
_BY_BASE: dict[type, frozenset[str]] = {
    **dict.fromkeys((gym.Wrapper, VectorWrapper), frozenset()),
    **dict.fromkeys((gym.RewardWrapper, VectorRewardWrapper), frozenset()),
    **dict.fromkeys((gym.ActionWrapper, VectorActionWrapper), frozenset({"actions"})),
    **dict.fromkeys(
        (gym.ObservationWrapper, VectorObservationWrapper), frozenset({"observations"})
    ),
}


def layers(env: Any) -> list[Any]:
    """The wrappers around an environment, the outermost first."""
    found = []
    while isinstance(env, gym.Wrapper | VectorWrapper):
        found.append(env)
        env = env.env
    return found


def changes_signals(wrapper: Any) -> bool:
    """Whether a wrapper may change actions or observations. One that cannot be read may."""
    return bool(may_change(wrapper))


def may_change(wrapper: Any) -> frozenset[str]:
    """Which of "actions" and "observations" a wrapper may change.

    A wrapper's class can settle it with the attribute `changes_signals`.
    """
    if isinstance(stated := getattr(type(wrapper), "changes_signals", None), bool):
        return _BOTH if stated else frozenset()
    changed: frozenset[str] = frozenset()
    for kind in type(wrapper).__mro__:
        if kind in _BY_BASE:
            return changed | _BY_BASE[kind]
        if kind.__name__ in _RECORDERS.get(kind.__module__.partition(".")[0], ()):
            return changed
        if "reset" in vars(kind):
            changed |= _changed_by(vars(kind)["reset"]) - {"actions"}
        if "step" in vars(kind):
            changed |= _changed_by(vars(kind)["step"])
        if {"step_async", "step_wait"} & set(vars(kind)):
            break
    return _BOTH


@cache
def _changed_by(method: Any) -> frozenset[str]:
    """What a `step` or `reset` does not plainly pass on, by its source.

    To try it would leave false entries in whatever the wrapper records.
    """
    try:
        (function,) = ast.parse(textwrap.dedent(inspect.getsource(method))).body
    except (OSError, TypeError, SyntaxError):
        return _BOTH
    if not isinstance(function, ast.FunctionDef) or function.decorator_list:
        return _BOTH
    inner = {f"{owner}.{function.name}" for owner in ("self.env", "super()")}
    nodes = list(ast.walk(function))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    passing = [call for call in calls if ast.unparse(call.func) in inner]
    whole = [s for s in function.body if getattr(s, "value", None) in passing]
    if len(passing) != 1 or len(whole) != 1:  # Not once, or within a loop or a condition.
        return _BOTH
    (call,), (statement,) = passing, whole

    # Names that are assigned to, or changed in place, once for each time.
    written = [
        _root(node) for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store)
    ] + [_root(k.value) for other in calls for k in other.keywords if k.arg == "out"]

    changed = set()
    if function.name == "step":
        action = [parameter.arg for parameter in function.args.args[1:2]]
        if list(map(ast.unparse, call.args)) != action or set(action) & set(written):
            changed.add("actions")
    returned = [node.value for node in nodes if isinstance(node, ast.Return)]
    if returned != [call]:
        kept = _first(statement.targets[0]) if isinstance(statement, ast.Assign) else None
        if kept is None or written.count(kept) != 1 or set(map(_first, returned)) != {kept}:
            changed.add("observations")
    return frozenset(changed)


def _root(node: ast.AST) -> str | None:
    while isinstance(node, ast.Subscript):
        node = node.value
    return node.id if isinstance(node, ast.Name) else None


def _first(node: ast.AST | None) -> str | None:
    """The name that holds the observation, or the whole result."""
    first = node.elts[0] if isinstance(node, ast.Tuple) and node.elts else node
    return first.id if isinstance(first, ast.Name) else None
