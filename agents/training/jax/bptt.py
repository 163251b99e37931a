"""Back-propagation through time: the gradient of the cost, through the plant's own equations."""

from functools import partial
from math import ceil
from typing import Any

import jax
import jax.numpy as jnp

from agents.runtime.recurrent import Arrays, inputs, remember, respond
from agents.training.jax.learner import RecurrentLearner, TrainState, running_size
from agents.training.jax.windows import Carry
from water_envs import InputError

_LONGEST_WINDOW = 300
_LONGEST_FINAL_WINDOW = 3000
_SATURATION_WEIGHT = 1e-4
"""The penalty on a saturated actuator, where the cost has no gradient to lead the policy back."""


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
        settings = self._settings
        window, final = (
            ceil(self._decisions / ceil(self._decisions / longest))
            for longest in (settings["window"] or _LONGEST_WINDOW, _LONGEST_FINAL_WINDOW)
        )
        if window >= final:
            return [(1.0, window, 0)]
        first = (1 - settings["whole_episode_share"], window, settings["lookahead"])
        return [first, (1.0, final, 0)] if settings["whole_episode_share"] else [first]

    def _update(
        self, span: tuple[int, int], fixed: Arrays, state: TrainState, episodes: Any, carry: Carry,
        rate: Any, done: Any, key: Any,
    ) -> tuple[TrainState, Carry, Any]:  # fmt: skip
        def decide(weights: Arrays, carry: Carry, _: None) -> tuple[Carry, Any]:
            seen = carry.observation, carry.before, carry.memory
            response, memory = _policy(fixed, weights, *seen)
            carry, *spent = self._rollout.act(fixed, episodes, carry, response, memory)
            return carry, spent

        def loss(weights: Any) -> tuple[Any, Any]:
            policy, (window, lookahead) = weights["policy"], span
            after, (costs, saturation) = jax.lax.scan(partial(decide, policy), carry, length=window)
            scale = jax.lax.stop_gradient(running_size(state.cost_scale, costs, 0.9))
            total = costs.mean()
            if lookahead:  # What the window's actions go on to cost, under the policy as it stands.
                frozen = partial(decide, jax.lax.stop_gradient(policy))
                _, (later, _) = jax.lax.scan(frozen, after, length=lookahead)
                total += later.mean() * lookahead / window
            return total / scale + _SATURATION_WEIGHT * saturation.mean(), (after, costs, scale)

        gradients, (after, costs, scale) = jax.grad(loss, has_aux=True)(state.weights)
        state = self._apply_gradients(state._replace(cost_scale=scale), gradients, rate)
        return state, after, costs


@partial(jax.checkpoint, prevent_cse=False)  # On a CPU, recomputing beats storing.
def _policy(fixed: Arrays, weights: Arrays, observation: Any, before: Any, memory: Any) -> Any:
    features = inputs(jnp, fixed, observation, before)
    memory = remember(jnp, weights, features, memory)
    return respond(jnp, weights, features, memory), memory
