"""Proximal policy optimisation (Schulman et al., 2017) of the recurrent network.

Two rows play each episode, with opposite exploration noise, and each is the other's baseline. The
episode's luck then cancels, which matters where a policy decides only a few percent of the cost.
"""

from functools import partial
from math import ceil
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from agents.runtime.recurrent import Arrays, inputs, remember, request, respond, weight_shapes
from agents.training.jax.learner import Learnt, RecurrentLearner, random_weights, running_size
from agents.training.jax.windows import Rows
from water_envs import InputError

_OVERREACH_WEIGHT = 0.01
"""On a mean action outside its range, where no exploration could show the way back."""


class _Played(NamedTuple):
    """Each has an axis of decisions and then one of rows."""

    shown: Any
    memory: Any
    mean: Any
    noise: Any
    unaided: Any
    """The action that a response of zero would give."""
    running: Any
    advantage: Any = None
    target: Any = None


class RecurrentPpo(RecurrentLearner):
    """The critic is a second head on the policy's inputs and memory, and does not train them.

    It learns only the difference between a pair's values, since nothing else reaches an advantage.
    No advantage is clipped, for the rare large ones are what teach caution.
    """

    copies = 2

    def _check(self) -> None:
        if self._plan.n_envs % (self.copies * self._settings["minibatches"]):
            raise InputError(
                "PPO-RNN plays each episode in two rows, and deals the pairs into minibatches. "
                f"Give an n_envs that is a multiple of {2 * self._settings['minibatches']}."
            )
        super()._check()

    def _phases(self) -> list[tuple[float, int, int]]:
        return [(1.0, ceil(self._decisions / ceil(self._decisions / self._settings["window"])), 0)]

    def _first_weights(self, generator: np.random.Generator, shown: int) -> dict[str, Any]:
        shapes = weight_shapes(shown, self._settings["units"], 1)
        del shapes["cell"]
        critic = random_weights(generator, shapes)
        return {**super()._first_weights(generator, shown), "critic": critic}

    def _update(
        self, span: tuple[int, int], fixed: Arrays, learnt: Learnt, episodes: Any, rows: Rows,
        rate: Any, done: Any, key: Any,
    ) -> tuple[Learnt, Rows, Any]:  # fmt: skip
        given, pairs, policy = self._settings, self._plan.n_envs // 2, learnt.weights["policy"]
        deviation = given["deviation"] ** (1 - done) * given["final_deviation"] ** done
        exploring, dealing = jax.random.split(key)
        noise = jax.random.normal(exploring, (span[0], pairs, len(self._plant.actions)))

        def look(rows: Rows) -> tuple[Any, Any, Any]:
            shown = inputs(jnp, fixed, rows.observation, rows.before)
            running = rows.state.steps_taken < self._player.env.steps
            return shown, remember(jnp, policy, shown, rows.memory), running

        def decide(rows: Rows, noise: Any) -> tuple[Rows, Any]:
            shown, memory, running = look(rows)
            mean, unaided = respond(jnp, policy, shown, memory), request(fixed, rows.observation, 0)
            response = mean + deviation * noise
            after, cost, _ = self._player.act(fixed, episodes, rows, response, memory)
            return after, (_Played(shown, memory, mean, noise, unaided, running), cost)

        after, (played, costs) = jax.lax.scan(decide, rows, jnp.hstack([noise, -noise]))
        learnt = learnt._replace(usual_cost=running_size(learnt.usual_cost, costs, 0.98))
        played = self._judged(learnt, played, look(after), costs / learnt.usual_cost)
        spread = running_size(learnt.usual_advantage, played.advantage, 0.95)
        learnt = learnt._replace(usual_advantage=spread)

        def descend(learnt: Learnt, chosen: Any) -> tuple[Learnt, None]:
            chosen = jnp.concatenate([chosen, chosen + pairs])
            part = jax.tree.map(lambda z: z[:, chosen], played)
            loss = partial(self._loss, fixed, part, rows.memory[chosen], deviation, spread)
            return self._descended(learnt, jax.grad(loss)(learnt.weights), rate), None

        epochs = jnp.tile(jnp.arange(pairs), (given["n_epochs"], 1))
        dealt = jax.random.permutation(dealing, epochs, axis=1, independent=True)
        minibatches = dealt.reshape(-1, pairs // given["minibatches"])
        return jax.lax.scan(descend, learnt, minibatches)[0], after, costs

    def _judged(self, learnt: Learnt, played: _Played, last: Any, costs: Any) -> _Played:
        """With generalised advantage estimates. Values are scaled to those of one decision."""
        gamma, fading = self._settings["gamma"], self._settings["gae_lambda"]
        horizon = 1 / max(1 - gamma, 1 / self._decisions)

        def value(shown: Any, memory: Any, running: Any) -> Any:
            return running * respond(jnp, learnt.weights["critic"], shown, memory)[..., 0]

        values = value(played.shown, played.memory, played.running)
        surprises = gamma * jnp.vstack([values[1:], value(*last)]) - costs / horizon - values
        _, gains = jax.lax.scan(
            lambda later, now: (now + gamma * fading * later,) * 2,
            jnp.zeros_like(surprises[0]),
            surprises,
            reverse=True,
        )
        return played._replace(advantage=_lead(gains), target=_lead(values + gains))

    def _loss(
        self, fixed: Arrays, played: _Played, first: Any, deviation: Any, spread: Any, weights: Any
    ) -> Any:
        policy, reach = weights["policy"], self._settings["clip_range"]
        _, memory = jax.lax.scan(
            lambda memory, shown: (remember(jnp, policy, shown, memory),) * 2, first, played.shown
        )
        mean = respond(jnp, policy, played.shown, memory)
        moved = (mean - played.mean) / deviation
        ratio = jnp.exp(jnp.minimum(jnp.sum(moved * (played.noise - moved / 2), axis=-1), 10))
        clipped = jnp.clip(ratio, 1 - reach, 1 + reach)
        advantage = played.advantage / spread
        gain = jnp.minimum(ratio * advantage, clipped * advantage)
        outside = jnp.maximum(jnp.abs(played.unaided + fixed["scale"] * mean) - 1, 0)
        overreach = jnp.sum((outside / fixed["scale"]) ** 2, axis=-1)
        value = respond(jnp, weights["critic"], played.shown, played.memory)[..., 0]
        error = ((_lead(value) - played.target) / spread) ** 2
        return jnp.mean(played.running * (error - gain + _OVERREACH_WEIGHT * overreach))


def _lead(values: Any) -> Any:
    """How far each row is above the other one that plays its episode."""
    return values - jnp.roll(values, values.shape[1] // 2, axis=1)
