"""Back-propagation through time: the gradient of the cost, through the plant's own equations."""

from functools import partial
from math import ceil
from typing import Any

import jax
import jax.numpy as jnp

from agents.runtime.recurrent import Arrays, inputs, remember, respond
from agents.training.jax.learner import Learnt, RecurrentLearner, running_size
from agents.training.jax.windows import Rows
from water_envs import InputError

_LONGEST_WINDOW = 300
_LONGEST_FINAL_WINDOW = 3000
_OVERREACH_WEIGHT = 1e-4
"""On what the actuators cannot do. There the cost has no gradient to lead the policy back."""


class Bptt(RecurrentLearner):
    """Short windows give many updates. Whole episodes then show what a window cuts off."""

    help = "it learnt through the plant's equations"

    def _check(self) -> None:
        for action in self._plant.actions:
            if action.levels:
                raise InputError(
                    f"BPTT follows the gradient of the cost, and {action.name!r} has levels, which "
                    "give it none. Train by the recipe ppo-rnn, which needs no gradient."
                )
        super()._check()

    def _phases(self) -> list[tuple[float, int, int]]:
        given = self._settings
        window, final = (
            ceil(self._decisions / ceil(self._decisions / longest))
            for longest in (given["window"] or _LONGEST_WINDOW, _LONGEST_FINAL_WINDOW)
        )
        if window >= final:
            return [(1.0, window, 0)]
        first = (1 - given["whole_episode_share"], window, given["lookahead"])
        return [first, (1.0, final, 0)] if given["whole_episode_share"] else [first]

    def _update(
        self, span: tuple[int, int], fixed: Arrays, learnt: Learnt, episodes: Any, rows: Rows,
        rate: Any, done: Any, key: Any,
    ) -> tuple[Learnt, Rows, Any]:  # fmt: skip
        def decide(weights: Arrays, rows: Rows, _: None) -> tuple[Rows, Any]:
            response, memory = _policy(fixed, weights, rows.observation, rows.before, rows.memory)
            rows, *spent = self._player.act(fixed, episodes, rows, response, memory)
            return rows, spent

        def loss(weights: Any) -> tuple[Any, Any]:
            policy, (window, beyond) = weights["policy"], span
            after, (costs, overreach) = jax.lax.scan(partial(decide, policy), rows, length=window)
            usual = jax.lax.stop_gradient(running_size(learnt.usual_cost, costs, 0.9))
            total = costs.mean()
            if beyond:  # What the window's actions go on to cost, under the policy as it stands.
                frozen = partial(decide, jax.lax.stop_gradient(policy))
                total += jax.lax.scan(frozen, after, length=beyond)[1][0].mean() * beyond / window
            return total / usual + _OVERREACH_WEIGHT * overreach.mean(), (after, costs, usual)

        gradients, (after, costs, usual) = jax.grad(loss, has_aux=True)(learnt.weights)
        return self._descended(learnt._replace(usual_cost=usual), gradients, rate), after, costs


@partial(jax.checkpoint, prevent_cse=False)  # On a CPU, to work it out again beats storing it.
def _policy(fixed: Arrays, weights: Arrays, observation: Any, before: Any, memory: Any) -> Any:
    shown = inputs(jnp, fixed, observation, before)
    memory = remember(jnp, weights, shown, memory)
    return respond(jnp, weights, shown, memory), memory
