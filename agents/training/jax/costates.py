"""A critic of costates: what a little more of each state will go on to cost after a window.

It is dual heuristic programming (Werbos, 1992). The gradient by the state at a window's start is
the critic's target, and its estimate at the window's end stands in for the rest of the episode.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from agents.runtime.recurrent import Arrays, inputs, remember, respond
from agents.training.jax.windows import Carry

_LARGE_ERROR = 3.0
"""In windows' usual costs for half a state's range. Beyond it the loss grows in a straight line."""


class Costates:
    """The critic is a second head on the policy's inputs and memory, and does not train them."""

    def __init__(self, env: Any, fixed: Arrays, weights: Any) -> None:
        self._states, self._steps = env.plant.states, env.steps
        self._shown = np.equal.outer(self._states.names, env.plant.observations.names)
        self._fixed, self._weights = fixed, weights

    def nudged(self, carry: Carry, nudge: Any) -> Carry:
        """The carry as if each scaled state had long been greater by `nudge`."""
        physical, moves = carry.state.physical, (nudge * self._states.half_range).T
        moved = {n: physical[n] + move for n, move in zip(self._states.names, moves, strict=True)}
        seen = nudge @ self._shown.astype(nudge.dtype)
        return carry._replace(
            state=carry.state._replace(physical=physical | moved),
            observation=carry.observation + seen,
            before=carry.before + seen,
        )

    def later_cost(self, carry: Carry) -> Any:
        """A cost whose gradient by the states is the critic's estimate, as a mean of the batch."""
        states = jnp.stack([carry.state.physical[name] for name in self._states.names], axis=-1)
        estimate = jax.lax.stop_gradient(self._estimate(self._weights["critic"], carry))
        return jnp.sum(estimate * states / self._states.half_range, axis=-1).mean()

    def critic_gradients(self, carry: Carry, slopes: Any) -> Any:
        """`slopes` is the gradient by the nudge of the batch's mean cost from `carry` on."""

        def loss(critic: Arrays) -> Any:
            estimate = self._estimate(critic, carry)
            return optax.huber_loss(estimate, len(slopes) * slopes, delta=_LARGE_ERROR).mean()

        return jax.grad(loss)(self._weights["critic"])

    def _estimate(self, critic: Arrays, carry: Carry) -> Any:
        features = inputs(jnp, self._fixed, carry.observation, carry.before)
        memory = remember(jnp, self._weights["policy"], features, carry.memory)
        running = carry.state.steps_taken < self._steps
        return running[:, None] * respond(jnp, critic, features, memory)
