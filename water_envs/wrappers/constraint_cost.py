"""The limits as a constraint, apart from the reward."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from water_envs.core.env_base import plant_env
from water_envs.errors import InputError
from water_envs.wrappers.effects import layers
from water_envs.wrappers.ruled import require_plain_info, rules_of

_PUT_OUTSIDE = "Put ConstraintCost directly around the environment, and that wrapper outside it."


class _PenaltyRemover:
    """Takes the penalty out of the rewards of `self.env`, which may or may not be a batch."""

    env: Any
    changes_signals = False

    def _attach(self) -> None:
        inner = plant_env(self.env)
        if not inner.plant.limits:
            raise InputError(
                f"{type(inner.plant).__name__} declares no limits, so its penalty cannot be told "
                "from its other costs. Give it limits = (water_envs.Limit(...),)."
            )
        if any(isinstance(wrapper, _PenaltyRemover) for wrapper in layers(self.env)):
            raise InputError("The penalty is out of this reward already. Wrap once.")
        if any(rule.repeat > 1 for rule in rules_of(self.env)):
            raise InputError(f"ActionRepeat hides steps from ConstraintCost. {_PUT_OUTSIDE}")
        require_plain_info("ConstraintCost", self.env)
        self._simulator, self._fresh = inner.simulator, True
        self._simulator.reports_limits = True
        self._names = ("penalty", *inner.plant.margin_signals.names)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode, as in Gymnasium.

        Args:
            seed: The seed of the episode.
            options: The environment's options, such as a starting `state`.
        """
        observation, info = self.env.reset(seed=seed, options=options)
        self._fresh = False
        return observation, {**info, **self._limits()}

    def step(self, action: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Take a step, as in Gymnasium.

        Args:
            action: An action in this wrapper's action space.
        """
        if self._fresh:
            raise ResetNeeded("Call reset() on the wrapped environment first.")
        observation, reward, terminated, truncated, info = self.env.step(action)
        if np.count_nonzero(reward + self._simulator.info[-2]):
            raise InputError(f"A wrapper inside ConstraintCost changes the reward. {_PUT_OUTSIDE}")
        info = {**info, **self._limits(), "cost": info["violation"]}
        return observation, reward + info["penalty"], terminated, truncated, info

    def _limits(self) -> dict[str, Any]:
        raise NotImplementedError


class ConstraintCostBatch(_PenaltyRemover, VectorWrapper):
    def __init__(self, env: Any) -> None:
        VectorWrapper.__init__(self, env)
        self._attach()

    def _limits(self) -> dict[str, Any]:
        values = self._simulator.limits
        masks = zip(self._names, np.ones(values.shape, dtype=bool), strict=True)
        named = dict(zip(self._names, values.copy(), strict=True))
        return named | {f"_{name}": mask for name, mask in masks}


class ConstraintCost(_PenaltyRemover, gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """The reward leaves out the penalty of the limits, and `info["cost"]` is their violation.

    This is what safe RL libraries expect of a Gymnasium environment. (Without this wrapper,
    `info["cost"]` is minus the reward.) `info` also gains the `penalty` that was left out, and a
    margin for each bound, such as `level_high_margin`, which is positive inside the limit and
    negative outside it.

    Args:
        env: One of our environments, single or batch, whose plant declares limits. Wrappers that
            change the reward, and `ActionRepeat`, go outside this one.
    """

    def __new__(cls, env: Any = None) -> Any:
        return ConstraintCostBatch(env) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: Any) -> None:
        RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._attach()

    def _limits(self) -> dict[str, Any]:
        return dict(zip(self._names, self._simulator.limits[:, 0].tolist(), strict=True))
