"""Wrappers for single and batch environments alike. `agents.export` keeps them with an agent."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from water_envs.core.interface import checked_actions, plant_env
from water_envs.core.rules import Features, Increments, Repeats, Rule
from water_envs.errors import InputError

__all__ = ["ActionRepeat", "IncrementalAction", "ObservationFeatures"]


class Ruled:
    """Applies a rule around `self.env`, whose arrays may or may not have a batch axis."""

    env: Any
    rule: Rule
    action_space: Any

    def _attach(self, observations: Any) -> Any:
        """Check that the rule fits what it wraps, and give the new observation space."""
        self._simulator = plant_env(self.env).simulator
        if self.rule.observation_size is not None:
            if observations.shape != (len(self._simulator.task.plant.observations),) or any(
                rule.observation_size for rule in rules_of(self.env)
            ):
                raise InputError("Features are made from the plant's own observations. Wrap once.")
            observations = Box(-np.inf, np.inf, (self.rule.observation_size,), np.float32)
        if self.rule.remembers and any(rule.repeat > 1 for rule in rules_of(self.env)):
            raise InputError(
                "Trends and controllers follow every step. Put ActionRepeat outside them."
            )
        return observations

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self.rule.observe(observation), info

    def step(self, action: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        simulator = self._simulator
        if not simulator.steps_left:  # The environment refuses the step, or starts anew.
            observation, *rest = self.env.step(action)
            return self.rule.observe(observation), *rest  # type: ignore[return-value]
        if self.rule.action_size is not None:
            action = checked_actions(action, self.action_space.shape).astype(np.float32)
            action = self.rule.act(action, simulator.observation().reshape(*action.shape[:-1], -1))
        observation, reward, terminated, truncated, info = self.env.step(action)
        for _ in range(1, self.rule.repeat):
            if not simulator.steps_left:
                break
            before = info
            observation, more, terminated, truncated, info = self.env.step(action)
            reward = reward + more
            info = {**info, **{name: before[name] + info[name] for name in ("cost", "violation")}}
        return self.rule.observe(observation), reward, terminated, truncated, info


class RuledBatch(Ruled, VectorWrapper[Any, Any, Any, Any, Any]):
    def __init__(self, env: Any, rule: Rule) -> None:
        VectorWrapper.__init__(self, env)
        self.rule = rule
        self.single_observation_space = self._attach(env.single_observation_space)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        if rule.action_size is not None:
            self.single_action_space = Box(-1.0, 1.0, (rule.action_size,), np.float32)
            self.action_space = batch_space(self.single_action_space, env.num_envs)


class RuledWrapper(Ruled, gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Given a batch environment, the constructor gives a `RuledBatch` with the same rule."""

    rule_class: ClassVar[Any]

    def __new__(cls, env: Any = None, *arguments: Any, **settings: Any) -> Any:
        if isinstance(env, VectorEnv):
            return RuledBatch(env, cls.rule_class(plant_env(env).plant, *arguments, **settings))
        return super().__new__(cls)

    def __init__(self, env: Any, **settings: Any) -> None:
        RecordConstructorArgs.__init__(self, **settings)
        gym.Wrapper.__init__(self, env)
        self.rule = self.rule_class(plant_env(env).plant, **settings)
        self.observation_space = self._attach(env.observation_space)


class IncrementalAction(RuledWrapper):
    """An action is a change of the last one. ±1 moves it by `max_change` of the actuator's range.

    `max_change` is one share for all actuators, or one for each.
    """

    rule_class = Increments

    def __init__(self, env: Any, max_change: float | Sequence[float] = 0.05) -> None:
        super().__init__(env, max_change=max_change)


class ActionRepeat(RuledWrapper):
    """Each action is given for `repeat` steps. Reward, `cost` and `violation` are their sums."""

    rule_class = Repeats

    def __init__(self, env: Any, repeat: int) -> None:
        super().__init__(env, repeat=repeat)


class ObservationFeatures(RuledWrapper):
    """The observation becomes fixed weighted sums of the scaled signals.

    `features=[{"a": 5, "b": -5}, {"a": 1}]` gives 5·(a − b) and a. `trends=[({"a": 5}, 10)]` adds
    5·a less its exponential average over the 10 steps before. `excesses=[({"a": 5}, 4)]` adds
    max(0, 5·a − 4), which can show that a limit is near. Excesses come before trends.
    """

    rule_class = Features

    def __init__(
        self,
        env: Any,
        features: Sequence[Mapping[str, float]],
        trends: Sequence[tuple[Mapping[str, float], float]] = (),
        excesses: Sequence[tuple[Mapping[str, float], float]] = (),
    ) -> None:
        super().__init__(env, features=features, trends=trends, excesses=excesses)


def rules_of(env: Any) -> list[Rule]:
    """The rules of our wrappers around an environment, the outermost first."""
    return [wrapper.rule for wrapper in layers(env) if isinstance(wrapper, Ruled)]


def layers(env: Any) -> list[Any]:
    """The wrappers around an environment, the outermost first."""
    found = []
    while isinstance(env, gym.Wrapper | VectorWrapper):
        found.append(env)
        env = env.env
    return found


_OBSERVERS = frozenset({
    "DictInfoToList", "HumanRendering", "Monitor", "OrderEnforcing", "PassiveEnvChecker",
    "RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "TimeLimit", "Autoreset",
    "NormalizeReward", "ClipReward", "TransformReward", "VecCheckNan", "VecMonitor",
    "VecVideoRecorder",
})  # fmt: skip


def changes_signals(wrapper: Any) -> bool:
    """Whether a wrapper may change actions or observations. One that we do not know may."""
    if isinstance(wrapper, gym.RewardWrapper | gym.vector.VectorRewardWrapper):
        return False
    kind = type(wrapper)
    known = kind.__module__.startswith(("gymnasium.", "stable_baselines3."))
    return not (known and kind.__name__ in _OBSERVERS)
