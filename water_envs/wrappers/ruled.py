"""Wrappers that apply a `Rule`, which an exported agent can apply too."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box, MultiDiscrete
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from water_envs.core.env_base import checked_actions, plant_env
from water_envs.errors import InputError
from water_envs.wrappers.effects import RECORDER_HINT, layers, may_change
from water_envs.wrappers.transforms import Features, Increments, Levels, Repeats, Rule, Shares

_SUMMED = ("cost", "violation", "penalty")
_CLIPPERS = (gym.wrappers.ClipAction, gym.wrappers.vector.ClipAction)


class Ruled:
    """Applies a rule around `self.env`, whose arrays may or may not have a batch axis."""

    env: Any
    rule: Rule
    action_space: Any

    def _attach(self, observations: Any, actions: Any) -> tuple[Any, Any]:
        """Check that the rule fits what it wraps, and give the new spaces."""
        self._simulator = plant_env(self.env).simulator
        rule = self.rule
        if rule.observation_size is not None:
            if inner := _changer_of("observations", self.env):
                raise InputError(
                    f"Features are made from the plant's own observations, and {inner} may change "
                    "them. Wrap once, and put any other such wrapper outside this "
                    f"one. {RECORDER_HINT}"
                )
            observations = Box(-np.inf, np.inf, (rule.observation_size,), np.float32)
        if rule.action_size is not None:
            if inner := _changer_of("actions", self.env):
                raise InputError(
                    f"This wrapper gives the plant's own actions, and {inner} may change them. "
                    f"Wrap once, and put any other such wrapper outside this one. {RECORDER_HINT}"
                )
            actions = Box(-1.0, 1.0, (rule.action_size,), np.float32)
            if rule.action_meaning:
                actions.meaning = rule.action_meaning
        if rule.choices is not None:
            actions = MultiDiscrete(list(rule.choices))
        if rule.needs_every_step and any(inner.repeat > 1 for inner in rules_of(self.env)):
            raise InputError(
                "Trends and controllers follow every step. Put ActionRepeat outside them."
            )
        if rule.repeat > 1:
            require_plain_info("ActionRepeat", self.env)
        return observations, actions

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode, as in Gymnasium.

        Args:
            seed: The seed of the episode.
            options: The environment's options, such as a starting `state`.
        """
        observation, info = self.env.reset(seed=seed, options=options)
        return self.rule.observe(observation), info

    def step(self, action: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Take a step, as in Gymnasium.

        Args:
            action: An action in this wrapper's action space.
        """
        simulator = self._simulator
        if not simulator.steps_left:  # The environment refuses the step, or starts anew.
            observation, *rest = self.env.step(action)
            return self.rule.observe(observation), *rest  # type: ignore[return-value]
        if self.rule.action_size is not None:
            action = checked_actions(action, self.action_space.shape).astype(np.float32)
            action = self.rule.act(action, simulator.observation().reshape(*action.shape[:-1], -1))
        observation, reward, terminated, truncated, info = self.env.step(action)
        for _ in range(1, self.rule.repeat):
            # A wrapper inside may have ended the episode early, or started the next.
            if np.count_nonzero(terminated | truncated) or simulator.steps_left == simulator.steps:
                break
            before = info
            observation, more, terminated, truncated, info = self.env.step(action)
            reward = reward + more
            info = {**info, **{n: before[n] + info[n] for n in _SUMMED if n in info}}
        return self.rule.observe(observation), reward, terminated, truncated, info


class RuledBatch(Ruled, VectorWrapper):
    """Applies a rule around a batch environment."""

    def __init__(self, env: Any, rule: Rule) -> None:
        VectorWrapper.__init__(self, env)
        self.rule = rule
        spaces = self._attach(env.single_observation_space, env.single_action_space)
        self.single_observation_space, self.single_action_space = spaces
        self.observation_space, self.action_space = (batch_space(s, env.num_envs) for s in spaces)


class RuledWrapper(Ruled, gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Applies a rule around a single environment. Given a batch, it makes a `RuledBatch`."""

    rule_class: ClassVar[Any]

    def __new__(cls, env: Any = None, *arguments: Any, **settings: Any) -> Any:
        if isinstance(env, VectorEnv):
            return RuledBatch(env, cls.rule_class(plant_env(env).plant, *arguments, **settings))
        return super().__new__(cls)

    def __init__(self, env: Any, **settings: Any) -> None:
        RecordConstructorArgs.__init__(self, **settings)
        gym.Wrapper.__init__(self, env)
        self.rule = self.rule_class(plant_env(env).plant, **settings)
        spaces = self._attach(env.observation_space, env.action_space)
        self.observation_space, self.action_space = spaces


class IncrementalAction(RuledWrapper):
    """An action is a change of the last one. ±1 moves it by `max_change` of the actuator's range.

    Args:
        env: One of our environments, single or batch. Wrappers that change actions go outside.
        max_change: A share of the range: one for all the actuators, or one for each. Given by
            name, as in `{"booster": 0.1}`, it leaves the other actions absolute.
    """

    rule_class = Increments

    def __init__(self, env: Any, max_change: Shares = 0.05) -> None:
        super().__init__(env, max_change=max_change)


class ActionRepeat(RuledWrapper):
    """Each action is given for several steps. Reward, `cost` and `violation` are their sums.

    Args:
        env: One of our environments, single or batch.
        repeat: The number of steps. Fewer are taken if the episode ends.
    """

    rule_class = Repeats

    def __init__(self, env: Any, repeat: int) -> None:
        super().__init__(env, repeat=repeat)


class DiscreteLevels(RuledWrapper):
    """The action space becomes `MultiDiscrete`: the position of a level, for each actuator.

    Positions count from 0, for the lowest level. An actuator's `max_move` and `delay` still hold.

    Args:
        env: One of our environments, single or batch, all of whose actions have `levels`.
    """

    rule_class = Levels

    def __init__(self, env: Any) -> None:
        super().__init__(env)


class ObservationFeatures(RuledWrapper):
    """The observation becomes fixed weighted sums of the scaled signals.

    `features=[{"a": 5, "b": -5}, {"a": 1}]` gives 5·(a − b) and a. `trends=[({"a": 5}, 10)]` adds
    5·a less its exponential average over the 10 steps before. `excesses=[({"a": 5}, 4)]` adds
    max(0, 5·a − 4), which can show that a limit is near. Excesses come before trends.

    Args:
        env: One of our environments, single or batch. Wrappers that change observations go outside.
        features: For each feature, the weights of observations by name.
        trends: For each trend, weights and the number of steps over which to average.
        excesses: For each excess, weights and a threshold.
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


def require_plain_info(reader: str, env: Any) -> None:
    if any(isinstance(inner, gym.wrappers.vector.DictInfoToList) for inner in layers(env)):
        raise InputError(f"{reader} reads `info`. Put DictInfoToList outside it.")


def _changer_of(signals: str, env: Any) -> str | None:
    """The name of a wrapper that may change the "actions" or the "observations"."""
    for wrapper in layers(env):
        if isinstance(wrapper, Ruled):
            rule = wrapper.rule
            changes = (
                rule.action_size if signals == "actions" else rule.observation_size
            ) is not None
        else:  # The environment clips actions in any case.
            changes = signals in may_change(wrapper) and not isinstance(wrapper, _CLIPPERS)
        if changes:
            return type(wrapper).__name__
    return None
