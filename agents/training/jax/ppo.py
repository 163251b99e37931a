"""Proximal policy optimisation (Schulman et al., 2017) of the recurrent network.

Two environments play each episode, with opposite exploration noise, and each is the other's
baseline. The episode's luck then cancels, which matters where a policy decides only a few percent
of the cost.
"""

from functools import partial
from math import ceil
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from agents.runtime.recurrent import Arrays, inputs, remember, request, respond
from agents.training.jax.learner import RecurrentLearner, TrainState, running_size
from agents.training.jax.windows import Carry
from water_envs import InputError

_SATURATION_WEIGHT = 0.01
"""The penalty on a mean action outside its range, where exploration cannot lead it back."""


class _Trajectory(NamedTuple):
    """A window as it was played. Each array has an axis of decisions, then of environments."""

    features: Any
    memory: Any
    mean: Any
    noise: Any
    base_action: Any
    """The action that a response of zero would give."""
    running: Any
    advantage: Any = None
    target: Any = None


class RecurrentPpo(RecurrentLearner):
    """The critic is a second head on the policy's inputs and memory, and does not train them.

    It learns only the difference between a pair's values, since nothing else reaches an advantage.
    No advantage is clipped, for the rare large advantages are what teach caution.
    """

    copies = 2

    def _check(self) -> None:
        if self._recipe.n_envs % (self.copies * self._settings["minibatches"]):
            raise InputError(
                "PPO-RNN plays each episode twice, and splits the pairs into minibatches. "
                f"Give an n_envs that is a multiple of {2 * self._settings['minibatches']}."
            )
        super()._check()

    def _phases(self) -> list[tuple[float, int, int]]:
        return [(1.0, ceil(self._decisions / ceil(self._decisions / self._settings["window"])), 0)]

    def _first_weights(self, generator: np.random.Generator, features: int) -> dict[str, Any]:
        critic = self._first_critic(generator, features, 1)
        return {**super()._first_weights(generator, features), "critic": critic}

    def _update(
        self, span: tuple[int, int], fixed: Arrays, state: TrainState, episodes: Any, carry: Carry,
        rate: Any, done: Any, key: Any,
    ) -> tuple[TrainState, Carry, Any]:  # fmt: skip
        settings, pairs, policy = self._settings, self._recipe.n_envs // 2, state.weights["policy"]
        deviation = settings["deviation"] ** (1 - done) * settings["final_deviation"] ** done
        exploring, shuffling = jax.random.split(key)
        noise = jax.random.normal(exploring, (span[0], pairs, len(self._plant.actions)))

        def look(carry: Carry) -> tuple[Any, Any, Any]:
            features = inputs(jnp, fixed, carry.observation, carry.before)
            running = carry.state.steps_taken < self._rollout.env.steps
            return features, remember(jnp, policy, features, carry.memory), running

        def decide(carry: Carry, noise: Any) -> tuple[Carry, Any]:
            features, memory, running = look(carry)
            mean = respond(jnp, policy, features, memory)
            base_action = request(fixed, carry.observation, 0)
            response = mean + deviation * noise
            after, cost, _ = self._rollout.act(fixed, episodes, carry, response, memory)
            return after, (_Trajectory(features, memory, mean, noise, base_action, running), cost)

        after, (played, costs) = jax.lax.scan(decide, carry, jnp.hstack([noise, -noise]))
        state = state._replace(cost_scale=running_size(state.cost_scale, costs, 0.98))
        played = self._with_advantages(state, played, look(after), costs / state.cost_scale)
        spread = running_size(state.advantage_scale, played.advantage, 0.95)
        state = state._replace(advantage_scale=spread)

        def descend(state: TrainState, chosen: Any) -> tuple[TrainState, None]:
            chosen = jnp.concatenate([chosen, chosen + pairs])
            part = jax.tree.map(lambda z: z[:, chosen], played)
            loss = partial(self._loss, fixed, part, carry.memory[chosen], deviation, spread)
            return self._apply_gradients(state, jax.grad(loss)(state.weights), rate), None

        epochs = jnp.tile(jnp.arange(pairs), (settings["n_epochs"], 1))
        shuffled = jax.random.permutation(shuffling, epochs, axis=1, independent=True)
        minibatches = shuffled.reshape(-1, pairs // settings["minibatches"])
        return jax.lax.scan(descend, state, minibatches)[0], after, costs

    def _with_advantages(
        self, state: TrainState, played: _Trajectory, last: Any, costs: Any
    ) -> _Trajectory:
        """Add generalised advantage estimates. Values are scaled to the size of one decision's."""
        gamma, gae_lambda = self._settings["gamma"], self._settings["gae_lambda"]
        horizon = self._settings["value_steps"] or 1 / max(1 - gamma, 1 / self._decisions)

        def value(features: Any, memory: Any, running: Any) -> Any:
            return running * respond(jnp, state.weights["critic"], features, memory)[..., 0]

        values = value(played.features, played.memory, played.running)
        td_errors = gamma * jnp.vstack([values[1:], value(*last)]) - costs / horizon - values
        _, gains = jax.lax.scan(
            lambda later, now: (now + gamma * gae_lambda * later,) * 2,
            jnp.zeros_like(td_errors[0]),
            td_errors,
            reverse=True,
        )
        advantage, target = _pair_difference(gains), _pair_difference(values + gains)
        return played._replace(advantage=advantage, target=target)

    def _loss(
        self, fixed: Arrays, played: _Trajectory, first: Any, deviation: Any, spread: Any,
        weights: Any,
    ) -> Any:  # fmt: skip
        policy, clip_range = weights["policy"], self._settings["clip_range"]
        _, memory = jax.lax.scan(
            lambda memory, now: (remember(jnp, policy, now, memory),) * 2, first, played.features
        )
        mean = respond(jnp, policy, played.features, memory)
        moved = (mean - played.mean) / deviation
        ratio = jnp.exp(jnp.minimum(jnp.sum(moved * (played.noise - moved / 2), axis=-1), 10))
        clipped = jnp.clip(ratio, 1 - clip_range, 1 + clip_range)
        advantage = played.advantage / spread
        gain = jnp.minimum(ratio * advantage, clipped * advantage)
        outside = jnp.maximum(jnp.abs(played.base_action + fixed["scale"] * mean) - 1, 0)
        saturation = jnp.sum((outside / fixed["scale"]) ** 2, axis=-1)
        value = respond(jnp, weights["critic"], played.features, played.memory)[..., 0]
        error = ((_pair_difference(value) - played.target) / spread) ** 2
        return jnp.mean(played.running * (error - gain + _SATURATION_WEIGHT * saturation))


def _pair_difference(values: Any) -> Any:
    """Each environment's value, less that of the other environment that plays its episode."""
    return values - jnp.roll(values, values.shape[1] // 2, axis=1)
