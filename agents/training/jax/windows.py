"""Episodes side by side, played one window at a time."""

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
"""Far above those of validation and test episodes."""
_JUST_INSIDE = 1 - 1e-6
"""An action that is exactly at an end of its range would have no gradient."""


@jax.custom_vjp
def _within_range(asked: Any) -> Any:
    """A clip that passes any gradient which leads back into the range.

    With a plain one, a pump that is once driven past "off" is never switched on again.
    """
    return jnp.clip(_JUST_INSIDE * asked, -_JUST_INSIDE, _JUST_INSIDE)


_within_range.defvjp(
    lambda asked: (_within_range(asked), asked),
    lambda asked, slope: (jnp.where((jnp.abs(asked) <= 1) | (slope * asked > 0), slope, 0),),
)


class Rows(NamedTuple):
    """Where each row has got to. `state` is kept without its episode, which no step changes."""

    state: Any
    observation: Any
    before: Any
    """The observation at the last decision."""
    memory: Any


class Player:
    """Pure functions of a batch of a functional environment's episodes."""

    def __init__(self, env: Any, stride: int, units: int) -> None:
        self.env, self.stride, self._units = env, stride, units

    def start(self, episodes: Any) -> Rows:
        state, observation = jax.vmap(self.env.reset)(episodes)
        memory = jnp.zeros((len(observation), self._units), observation.dtype)
        return Rows(state._replace(episode=None), observation, observation, memory)

    def restart(self, playing: Any, fresh: Any, due: Any) -> tuple[Any, Rows]:
        """`playing` is the episodes and their rows. Those that are `due` start a fresh episode."""

        def chosen(new: Any, old: Any) -> Any:
            return jnp.where(due.reshape(-1, *[1] * (new.ndim - 1)), new, old)

        return jax.tree.map(chosen, (fresh, self.start(fresh)), playing)

    def act(
        self, fixed: Arrays, episodes: Any, rows: Rows, response: Any, memory: Any
    ) -> tuple[Rows, Any, Any]:
        """Carry out a decision for one stride.

        It gives each row's cost, and the square of what its actuators could not do. Both are zero
        past the episode's end.
        """
        actions = self.env.plant.actions

        def step(now: Any, _: None) -> tuple[Any, Any]:
            state, observation = now
            asked = request(fixed, observation, response)
            state, observation, reward, _ = jax.vmap(self.env.step)(
                state._replace(episode=episodes), _within_range(asked)
            )
            done = jnp.stack([state.physical[name] for name in actions.names], axis=-1)
            done = jax.lax.stop_gradient((done - actions.centre) / actions.half_range)
            spent = jnp.stack([-reward, jnp.sum((asked - done) ** 2, axis=-1)])
            running = state.steps_taken <= self.env.steps
            return (state._replace(episode=None), observation), jnp.where(running, spent, 0)

        (state, seen), spent = jax.lax.scan(step, rows[:2], length=self.stride)
        cost, overreach = spent.sum(axis=0)
        return Rows(state, seen, rows.observation, memory), cost, overreach


def restarts(
    env: Any, generator: np.random.Generator, rows: int, copies: int, windows: int, plays: int
) -> Iterator[tuple[Any, Any]]:
    """For each window, fresh episodes and which rows start theirs. An episode lasts `windows`.

    The rows take turns, so that every update sees every part of an episode. The batch is `copies`
    equal parts. Each episode comes round `plays` times.
    """
    different = rows // copies
    turn = np.tile(np.arange(different) * windows // different, copies)
    batches = max(1, _DRAWN_AT_ONCE // different)
    draws = deque[Any](maxlen=plays)
    while True:
        draws.append(jax.device_get(env.draw(generator.integers(*_SEEDS, batches * different))))
        for drawn, batch in product(draws, np.arange(batches * different).reshape(batches, -1)):
            fresh = jax.device_put(type(drawn)(*(z[np.tile(batch, copies)] for z in drawn)))
            yield from ((fresh, turn == window) for window in range(windows))
