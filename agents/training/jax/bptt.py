"""Back-propagation through time: the gradient of the cost, through the plant's own equations."""

from functools import partial
from math import ceil
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from agents.runtime.recurrent import Arrays, inputs, remember, respond
from agents.training.jax.costates import Costates
from agents.training.jax.learner import RecurrentLearner, TrainState, running_size
from agents.training.jax.levels import LevelRollout
from agents.training.jax.windows import Carry, Rollout

_LONGEST_WINDOW = 300
_LONGEST_FINAL_WINDOW = 3000
_WHOLE_EPISODE_SHARE = 0.3
_LONGEST_WINDOW_WITH_LEVELS = 24
"""Through a longer run of switches, the gradient is mostly noise."""
_SATURATION_WEIGHT = 1e-4
"""The penalty on a saturated actuator, where the cost has no gradient to lead the policy back."""


class Bptt(RecurrentLearner):
    """Short windows give many updates. Whole episodes, or a critic, show what they cut off."""

    help = "it learnt through the plant's equations"

    @property
    def _has_levels(self) -> bool:
        return any(action.levels for action in self._plant.actions)

    def _rollout_of(self, env: Any) -> Rollout:
        if self._has_levels:
            return LevelRollout(env, self._settings["stride"], self._settings["units"])
        return super()._rollout_of(env)

    def _phases(self) -> list[tuple[float, int, int]]:
        settings, whole = self._settings, self._settings["whole_episode_share"]
        usual = _LONGEST_WINDOW_WITH_LEVELS if self._has_levels else _LONGEST_WINDOW
        if whole is None:
            whole = 0.0 if self._has_levels or settings["critic"] else _WHOLE_EPISODE_SHARE
        window, final = (
            ceil(self._decisions / ceil(self._decisions / longest))
            for longest in (settings["window"] or usual, _LONGEST_FINAL_WINDOW)
        )
        if window >= final:
            return [(1.0, window, 0)]
        first = (1 - whole, window, settings["lookahead"])
        return [first, (1.0, final, 0)] if whole else [first]

    def _first_weights(self, generator: np.random.Generator, features: int) -> dict[str, Any]:
        weights = super()._first_weights(generator, features)
        if self._settings["critic"]:
            weights["critic"] = self._first_critic(generator, features, len(self._plant.states))
        return weights

    def _update(
        self, span: tuple[int, int], fixed: Arrays, state: TrainState, episodes: Any, carry: Carry,
        rate: Any, done: Any, key: Any,
    ) -> tuple[TrainState, Carry, Any]:  # fmt: skip
        rollout, settings, (window, lookahead) = self._rollout, self._settings, span
        spread = settings["deviation"] ** (1 - done) * settings["final_deviation"] ** done
        shape = (window + lookahead, rollout.stride, self._recipe.n_envs, len(self._plant.actions))
        noise = jax.random.logistic(key, shape)
        critic = Costates(rollout.env, fixed, state.weights) if settings["critic"] else None

        def decide(weights: Arrays, carry: Carry, noise: Any) -> tuple[Carry, Any]:
            seen = carry.observation, carry.before, carry.memory
            response, memory = _policy(fixed, weights, *seen)
            decided = fixed, episodes, carry, response, memory
            if isinstance(rollout, LevelRollout):
                carry, *spent = rollout.explore(*decided, noise, spread)
            else:
                carry, *spent = rollout.act(*decided)
            return carry, spent

        def loss(weights: Any, nudge: Any) -> tuple[Any, Any]:
            policy, first = weights["policy"], critic.nudged(carry, nudge) if critic else carry
            after, (costs, saturation) = jax.lax.scan(
                partial(decide, policy), first, noise[:window]
            )
            scale = jax.lax.stop_gradient(running_size(state.cost_scale, costs, 0.9))
            total, last = costs.mean(), after
            if lookahead:  # What the window's actions go on to cost, under the policy as it stands.
                frozen = partial(decide, jax.lax.stop_gradient(policy))
                last, (later, _) = jax.lax.scan(frozen, after, noise[window:])
                total += later.mean() * lookahead / window
            total = total / scale + (critic.later_cost(last) if critic else 0)
            return total + _SATURATION_WEIGHT * saturation.mean(), (after, costs, scale)

        nudge = jnp.zeros((self._recipe.n_envs, len(self._plant.states)))
        (gradients, slopes), played = jax.grad(loss, (0, 1), has_aux=True)(state.weights, nudge)
        after, costs, scale = played
        if critic:
            gradients["critic"] = critic.critic_gradients(carry, slopes)
        state = self._apply_gradients(state._replace(cost_scale=scale), gradients, rate)
        return state, after, costs


@partial(jax.checkpoint, prevent_cse=False)  # On a CPU, recomputing beats storing.
def _policy(fixed: Arrays, weights: Arrays, observation: Any, before: Any, memory: Any) -> Any:
    features = inputs(jnp, fixed, observation, before)
    memory = remember(jnp, weights, features, memory)
    return respond(jnp, weights, features, memory), memory
