"""Whether a wrapper, ours or another's, may change the actions or the observations."""

from typing import Any

import gymnasium as gym
from gymnasium.vector import (
    VectorActionWrapper,
    VectorObservationWrapper,
    VectorRewardWrapper,
    VectorWrapper,
)

RECORDER_HINT = (
    "If the wrapper leaves both actions and observations as they are, set changes_signals = False "
    "on its class."
)
"""Ends each message that refuses a wrapper."""

_ACTIONS, _OBSERVATIONS = frozenset({"actions"}), frozenset({"observations"})
_NEITHER, _BOTH = frozenset[str](), _ACTIONS | _OBSERVATIONS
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
    **dict.fromkeys((gym.Wrapper, VectorWrapper, gym.RewardWrapper, VectorRewardWrapper), _NEITHER),
    **dict.fromkeys((gym.ActionWrapper, VectorActionWrapper), _ACTIONS),
    **dict.fromkeys((gym.ObservationWrapper, VectorObservationWrapper), _OBSERVATIONS),
    gym.wrappers.FrameStackObservation: _OBSERVATIONS,
}
_ONE_SIGNAL_BASES = tuple(_BY_BASE.keys() - {gym.Wrapper, VectorWrapper})


def layers(env: Any) -> list[Any]:
    """The wrappers around an environment, the outermost first."""
    found = []
    while isinstance(env, gym.Wrapper | VectorWrapper):
        found.append(env)
        env = env.env
    return found


def changes_signals(wrapper: Any) -> bool:
    """Whether a wrapper may change actions or observations."""
    return bool(may_change(wrapper))


def may_change(wrapper: Any) -> frozenset[str]:
    """Which of "actions" and "observations" a wrapper may change.

    The attribute `changes_signals` of the wrapper's class decides. Without it the base class does,
    but an unknown `reset` may change observations, and an unknown `step` may change both.
    """
    if isinstance(declared := getattr(type(wrapper), "changes_signals", None), bool):
        return _BOTH if declared else _NEITHER
    changed = _NEITHER
    for kind in type(wrapper).__mro__:
        library = kind.__module__.partition(".")[0]
        if kind in _BY_BASE:
            return changed | _BY_BASE[kind]
        if kind.__name__ in _RECORDERS.get(library, ()):
            return changed
        if library == "gymnasium" and issubclass(kind, _ONE_SIGNAL_BASES):
            continue  # Gymnasium's own subclasses keep to what their base class says.
        if {"step", "step_async", "step_wait"} & vars(kind).keys():
            break
        if "reset" in vars(kind):
            changed = _OBSERVATIONS
    return _BOTH
