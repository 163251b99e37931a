"""Rollouts of a batch of environments, one window of decisions at a time."""

from collections import deque
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from agents.runtime.recurrent import Arrays, request

_DRAWN_AT_ONCE = 128
_SEEDS = (2**32, 2**62)
"""The range of training episodes' seeds, far above the validation and test seeds."""
_JUST_INSIDE = 1 - 1e-6
"""An action that is exactly at an end of its range would have no gradient."""


@jax.custom_vjp
def within_range(asked: Any) -> Any:
    """A clip that passes any gradient which leads back into the range.

    With a plain clip, a pump that is once driven past "off" is never switched on again.
    """
    return jnp.clip(_JUST_INSIDE * asked, -_JUST_INSIDE, _JUST_INSIDE)


within_range.defvjp(
    lambda asked: (within_range(asked), asked),
    lambda asked, slope: (jnp.where((jnp.abs(asked) <= 1) | (slope * asked > 0), slope, 0),),
)


class Carry(NamedTuple):
    """What a rollout carries between decisions. `state` omits its episode, which is constant."""

    state: Any
    observation: Any
    before: Any
    """The observation at the last decision."""
    memory: Any
    neighbours: Any = None
    """What a `LevelRollout` keeps of the levels that the last step did not take."""


class Rollout:
    """Starts and steps a batch of a functional environment's episodes, in pure functions."""

    def __init__(self, env: Any, stride: int, units: int) -> None:
        self.env, self.stride, self._units = env, stride, units

    def start(self, episodes: Any) -> Carry:
        state, observation = jax.vmap(self.env.reset)(episodes)
        memory = jnp.zeros((len(observation), self._units), observation.dtype)
        return Carry(state._replace(episode=None), observation, observation, memory)

    def restart(self, playing: Any, fresh: Any, due: Any) -> tuple[Any, Carry]:
        """Restart the environments that are `due`. `playing` is the episodes and their carry."""

        def chosen(new: Any, old: Any) -> Any:
            return jnp.where(due.reshape(-1, *[1] * (new.ndim - 1)), new, old)

        return jax.tree.map(chosen, (fresh, self.start(fresh)), playing)

    def act(
        self, fixed: Arrays, episodes: Any, carry: Carry, response: Any, memory: Any
    ) -> tuple[Carry, Any, Any]:
        """Carry out a decision for one stride.

        Returns the carry, each environment's cost, and its saturation: the squared gap between the
        requested and the applied action. The last two are zero past the episode's end.
        """

        def step(now: Any, _: None) -> tuple[Any, Any]:
            state, observation = now
            asked = request(fixed, observation, response)
            state, observation, reward, _ = jax.vmap(self.env.step)(
                state._replace(episode=episodes), within_range(asked)
            )
            return (state._replace(episode=None), observation), self._spent(state, asked, reward)

        (state, seen), spent = jax.lax.scan(step, carry[:2], length=self.stride)
        cost, saturation = spent.sum(axis=0)
        return Carry(state, seen, carry.observation, memory), cost, saturation

    def _spent(self, state: Any, asked: Any, reward: Any) -> Any:
        """The cost and the saturation of the step that led to `state`."""
        actions = self.env.plant.actions
        applied = jnp.stack([state.physical[name] for name in actions.names], axis=-1)
        applied = jax.lax.stop_gradient((applied - actions.centre) / actions.half_range)
        spent = jnp.stack([-reward, jnp.sum((asked - applied) ** 2, axis=-1)])
        return jnp.where(state.steps_taken <= self.env.steps, spent, 0)


def restarts(
    env: Any, generator: np.random.Generator, n_envs: int, copies: int, windows: int, plays: int
) -> Iterator[tuple[Any, Any]]:
    """For each window, fresh episodes and a mask of the environments that start theirs.

    An episode lasts `windows` windows. The starts are staggered, so that every update sees every
    part of an episode. The batch is `copies` equal parts, and each episode is used `plays` times.
    """
    different = n_envs // copies
    turn = np.tile(np.arange(different) * windows // different, copies)
    batches = max(1, _DRAWN_AT_ONCE // different)
    draws = deque[Any](maxlen=plays)
    while True:
        draws.append(jax.device_get(env.draw(generator.integers(*_SEEDS, batches * different))))
        for drawn, batch in product(draws, np.arange(batches * different).reshape(batches, -1)):
            fresh = jax.device_put(type(drawn)(*(z[np.tile(batch, copies)] for z in drawn)))
            yield from ((fresh, turn == window) for window in range(windows))
