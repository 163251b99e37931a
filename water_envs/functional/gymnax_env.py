"""The interface of gymnax, for libraries that train on it. gymnax itself is not needed."""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp

from water_envs.core.trace.kernel import OBSERVATION_BOUND
from water_envs.errors import InputError
from water_envs.functional.episodes import Episodes
from water_envs.functional.stepping import State, Stepper
from water_envs.plant.base import Plant
from water_envs.plant.parameters import checked_number


@dataclass(frozen=True)
class Box:
    """Stands in for gymnax's own, where that is not installed."""

    low: float
    high: float
    shape: tuple[int, ...]
    dtype: Any

    def sample(self, key: Any) -> Any:
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, x: Any) -> Any:
        return jnp.all((self.low <= x) & (x <= self.high))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Params:
    episodes: Episodes
    first: tuple[State, Any]
    """Each episode's first state and observation, since every step may need one."""
    max_steps_in_episode: int = field(metadata={"static": True})
    """An episode is truncated after this many steps, which are at most the plant's own."""

    def replace(self, **changes: Any) -> "Params":
        return replace(self, **changes)


class GymnaxEnv:
    """A gymnax environment. Its state holds an episode's index, so a reset copies no series."""

    def __init__(
        self, name: str, plant: Plant, stepper: Stepper, terminates: bool, flags: bool
    ) -> None:
        self.name, self.num_actions = name, len(plant.actions)
        self._plant, self._stepper = plant, stepper
        self._terminates, self._separate_flags = terminates, flags
        self.default_params: Params

    def params(self, episodes: Episodes) -> Params:
        if jnp.ndim(episodes.start) != 2:
            raise InputError("Give the episodes to pick among, as env.draw returns them.")
        state, observation = jax.jit(jax.vmap(self._stepper.reset))(episodes)
        state = state._replace(episode=jnp.arange(len(episodes.start), dtype=jnp.int32))
        return Params(episodes, (state, observation), self._plant.parameters.steps)

    def reset(self, key: Any, params: Params | None = None) -> tuple[Any, State]:
        params = params or self.default_params
        self._length(params)
        row = jax.random.randint(key, (), 0, len(params.episodes.start))
        state, observation = jax.tree.map(lambda rows: rows[row], params.first)
        return observation, state

    def step(
        self, key: Any, state: State, action: Any, params: Params | None = None
    ) -> tuple[Any, ...]:
        """After an episode's last step, the observation and the state are those of a new one."""
        params = params or self.default_params
        moved = self._stepper.step(state, action, params.episodes, (state.episode,))
        state, last, reward, info = moved
        done = state.steps_taken >= self._length(params)
        terminated = (state.steps_taken >= self._plant.parameters.steps) & self._terminates
        truncated = done & ~terminated
        observation, state = jax.tree.map(
            lambda new, old: jnp.where(done, new, old), self.reset(key, params), (last, state)
        )
        info |= {"terminated": terminated, "truncated": truncated, "final_observation": last}
        info["discount"] = 1.0 - terminated
        flags = (terminated, truncated) if self._separate_flags else (done,)
        return observation, state, reward, *flags, info

    def action_space(self, params: Params | None = None) -> Any:
        return self._box(1.0, self.num_actions)

    def observation_space(self, params: Params | None = None) -> Any:
        return self._box(OBSERVATION_BOUND, len(self._plant.observations))

    def _length(self, params: Params) -> int:
        length = checked_number(
            "max_steps_in_episode", params.max_steps_in_episode, whole=True, at_least=1
        )
        if length > (drawn := self._plant.parameters.steps):
            raise InputError(
                f"max_steps_in_episode is {length:,}, and the episodes were drawn with {drawn:,} "
                f"steps. For longer ones, give functional.make parameters={{'steps': {length}}}."
            )
        return length

    def _box(self, bound: float, size: int) -> Any:
        try:  # gymnax's wrappers insist on its own class.
            from gymnax.environments.spaces import Box as Space
        except ImportError:
            Space = Box
        return Space(-bound, bound, (size,), self.default_params.episodes.start.dtype)

    def __deepcopy__(self, memo: dict[int, object]) -> "GymnaxEnv":
        return self  # Nothing in it changes, and libraries copy their settings.
