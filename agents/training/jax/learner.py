"""What BPTT and PPO-RNN share: initial weights, trials of action forms, and the main loop."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from math import ceil
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import optax

from agents.runtime.agent import Agent
from agents.runtime.recurrent import Arrays, RecurrentAgent, RecurrentNetwork, weight_shapes
from agents.training import saved_state
from agents.training.checkpoints import Checkpoints, Learner
from agents.training.jax import scaling
from agents.training.jax.optimiser import optimiser
from agents.training.jax.windows import Carry, Rollout, restarts
from agents.training.recipe import Recipe
from agents.training.settings import MOST_IN_BATCH, refuse_over
from agents.training.tensorboard import Log
from water_envs import InputError, functional
from water_envs.core.task.task import Task
from water_envs.core.vector_env import PlantVectorEnv
from water_envs.forecasts.drift import suited_drift

_ACTIONS = ((False, 0.1), (False, 0.4), (True, 0.01), (True, 0.05))
"""The action forms that are tried: whether the output adds to the last action, and its scale."""
_TRIAL_SHARE = 0.04
_SAMPLE_SHARE = 0.25
"""The most of a short run's steps that go to the episodes by which observations are scaled."""
_LONGEST_MEMORY = 100
"""The recurrent units start with time constants from 1 to this many decisions."""
_PLAYS_OF_DATA = 8
"""How often an episode of recorded data is used. It takes longer to draw than to learn from."""
_UNSET = np.float32(0)
_MOST_SKIPPED = 50
_LOGGED_EVERY = 20
_XLA_OPTIONS = {"xla_cpu_prefer_vector_width": 512}
"""XLA stops at 256 bits unless told. A processor without wider vectors ignores this."""


class TrainState(NamedTuple):
    """The scales are running mean magnitudes, by which costs and advantages are divided."""

    weights: Any
    optimiser_state: Any
    cost_scale: Any
    advantage_scale: Any


class RecurrentLearner(Learner):
    """A subclass gives `_phases` and `_update`. `keywords` go to `gym.make` for training."""

    libraries = ("jax", "optax")
    copies: ClassVar[int] = 1
    """How many environments play each episode."""
    help: ClassVar[str | None] = None

    def __init__(
        self, recipe: Recipe, env_id: str, keywords: Mapping[str, Any], seed: int, folder: Path
    ) -> None:
        made: Any = gym.make(env_id, **keywords).unwrapped
        affordable = int(_SAMPLE_SHARE * recipe.steps / made.plant.parameters.steps)
        sampled = min(max(affordable, 1), scaling.SAMPLED_EPISODES)
        batch: Any = PlantVectorEnv(_with_drift(made.task, recipe), sampled)
        batch.spec = made.spec
        env = functional.FunctionalEnv(batch)
        self._recipe, self._batch, self._seed, self._folder = recipe, batch, seed, folder
        self._settings = recipe.recurrent_settings
        self.task, self._plant, stride = batch.task, batch.plant, self._settings["stride"]
        if stride > self._plant.parameters.steps:
            raise InputError("The recipe's stride is longer than an episode. Give a smaller one.")
        self._decisions = ceil(self._plant.parameters.steps / stride)
        self._check()
        self._rollout = self._rollout_of(env)
        self._optimiser = optimiser(self._settings["gradient_clip"])
        self._compiled = jax.jit(self._next, static_argnums=0, compiler_options=_XLA_OPTIONS)
        self._fixed: dict[str, Any] = {}
        self._state: Any = None
        self._actions: dict[str, Any] = {}
        self._log: Any = None
        self.steps = 0

    @abstractmethod
    def _phases(self) -> list[tuple[float, int, int]]:
        """For each phase: the share of the run at which it ends, its window and its lookahead."""

    @abstractmethod
    def _update(
        self, span: tuple[int, int], fixed: Arrays, state: TrainState, episodes: Any, carry: Carry,
        rate: Any, done: Any, key: Any,
    ) -> tuple[TrainState, Carry, Any]:  # fmt: skip
        """Play a window and learn from it. The last result is the cost of each of its decisions."""

    def _rollout_of(self, env: Any) -> Rollout:
        return Rollout(env, self._settings["stride"], self._settings["units"])

    def _check(self) -> None:
        """Refuse a plant or a recipe that the algorithm cannot train."""
        scale, names = self._settings["action_scale"], self._plant.actions.names
        if isinstance(scale, list) and len(scale) != len(names):
            raise InputError(f"Give one action_scale, or one for each of: {', '.join(names)}.")
        longest = max(window + lookahead for _, window, lookahead in self._phases())
        observed, stride = len(self._plant.observations), self._settings["stride"]
        each = 4 * self._settings["units"] + stride * observed
        remedy = "n_envs, units or window"
        refuse_over(self._recipe.n_envs * longest * each, MOST_IN_BATCH, "A window", remedy)

    def learn(self, seed: int, report: Callable[[], object], checkpoints: Checkpoints) -> Agent:
        generator, total = np.random.default_rng(seed), self._recipe.steps
        with Log(self._folder / "agent_0") as self._log:
            if self._state is None:
                self._choose_actions(seed, report, checkpoints.cost)
            for share, *span in self._phases():
                for _ in self._updates(generator, tuple(span), 0, share * total, total):
                    report()
                    checkpoints.take_if_due()
            return checkpoints.take()

    def start_from(self, agent: Agent) -> None:
        """The agent keeps its scales and its action form. Any critic starts afresh."""
        arrays = {name: np.asarray(z, np.float32) for name, z in agent.network.arrays.items()}
        features = len(arrays["cell"]) - self._settings["units"]
        weights = self._first_weights(np.random.default_rng(self._seed), features)
        weights["policy"] = {name: arrays.pop(name) for name in weights["policy"]}
        self._fixed, self._actions = arrays, dict(agent.training.get("actions", {}))
        self._state = TrainState(weights, self._optimiser.init(weights), _UNSET, _UNSET)

    def _choose_actions(
        self, seed: int, report: Callable[[], object], cost: Callable[[Agent], float]
    ) -> None:
        """Choose the action form by short trials on equal episodes, unless the recipe gives it.

        A run that is too short for all the trials takes the first form.
        """
        settings, stride = self._settings, self._settings["stride"]
        seen = scaling.sample(self._batch, seed, stride, settings["action_scale"])
        self.steps += self._batch.num_envs * self._plant.parameters.steps
        components, use_elapsed = settings["components"], settings["use_elapsed"]
        inputs = scaling.input_arrays(self._plant, seen, components, use_elapsed)
        inputs["stride"] = np.array(stride)
        width = len(inputs["shift"]) + inputs["differencing"].shape[1] + len(inputs["phases"])
        weights = self._first_weights(np.random.default_rng(self._seed), width)

        trials: dict[bytes, Any] = {}
        for adds, scale in _ACTIONS:
            if settings["incremental"] in (None, adds):
                scale = settings["action_scale"] or scale / (stride if adds else 1)
                arrays = scaling.action_arrays(self._plant, seen.start, adds, scale)
                fixed = {n: np.asarray(z, np.float32) for n, z in (inputs | arrays).items()}
                # Actions with levels can make two trials the same.
                key = b"".join(fixed[name].tobytes() for name in arrays)
                trials.setdefault(key, ({"incremental": adds, "action_scale": scale}, fixed))
        results, span = [], self._phases()[0][1:]
        update = self._steps_in_update(span)
        trial = update * ceil(_TRIAL_SHARE * self._recipe.steps / update)
        have_room = self.steps + len(trials) * trial <= self._recipe.steps
        for self._actions, self._fixed in trials.values():
            self._state = TrainState(weights, self._optimiser.init(weights), _UNSET, _UNSET)
            if len(trials) == 1 or not have_room:
                return
            first, last = self.steps, self.steps + _TRIAL_SHARE * self._recipe.steps
            for _ in self._updates(np.random.default_rng([seed, 1]), span, first, last, last):
                report()
            results.append((cost(self.agent()), self._actions, self._fixed, self._state))
        _, self._actions, self._fixed, self._state = min(results, key=lambda result: result[0])
        self._actions["trials"] = [{**each, "cost": spent} for spent, each, *_ in results]

    def _first_weights(self, generator: np.random.Generator, features: int) -> dict[str, Any]:
        """The output starts at zero, so the first policy holds its action."""
        units = self._settings["units"]
        shapes = weight_shapes(features, units, len(self._plant.actions))
        weights = random_weights(generator, shapes)
        shares = 1 / (1 + np.geomspace(1, _LONGEST_MEMORY, units))
        weights["cell"][0, :units] = np.arctanh(2 * shares - 1)
        return {"policy": weights}

    def _first_critic(self, generator: np.random.Generator, features: int, outputs: int) -> Any:
        """A second head on the policy's inputs and memory."""
        shapes = weight_shapes(features, self._settings["units"], outputs)
        del shapes["cell"]
        return random_weights(generator, shapes)

    def _steps_in_update(self, span: Any) -> int:
        return self._recipe.n_envs * sum(span) * self._rollout.stride

    def _updates(
        self, generator: np.random.Generator, span: Any, first: float, stop: float, last: float
    ) -> Iterator[None]:
        """Update until `stop` steps, at a rate that falls to zero between `first` and `last`."""
        recipe, rollout, playing = self._recipe, self._rollout, None
        windows, recent = ceil(self._decisions / span[0]), []
        plays = 1 if self.task.dataset is None else _PLAYS_OF_DATA
        supply = restarts(rollout.env, generator, recipe.n_envs, self.copies, windows, plays)
        fixed = jax.device_put(self._fixed)
        while self.steps < stop:
            fresh, due = next(supply)
            playing = playing or (fresh, jax.jit(rollout.start)(fresh))
            done = (self.steps - first) / (last - first)
            annealing = 1 - done if recipe.anneal_learning_rate else 1
            rate = self._settings["learning_rate"] * annealing
            seed = generator.integers(2**31)
            self._state, playing, cost = self._compiled(
                span, fixed, self._state, playing, fresh, due, rate, done, seed
            )
            self.steps += self._steps_in_update(span)
            recent.append(windows * float(cost))
            self._refuse_failure(recent[-1])
            if len(recent) == _LOGGED_EVERY:
                self.log({"rollout/ep_rew_mean": -sum(recent) / len(recent)})
                recent = []
            yield

    def _next(
        self, span: tuple[int, int], fixed: Arrays, state: TrainState, playing: Any, fresh: Any,
        due: Any, rate: Any, done: Any, seed: Any,
    ) -> tuple[TrainState, Any, Any]:  # fmt: skip
        episodes, carry = self._rollout.restart(playing, fresh, due)
        key = jax.random.key(seed)
        state, carry, costs = self._update(span, fixed, state, episodes, carry, rate, done, key)
        return state, (episodes, carry), costs.sum(axis=0).mean()

    def _apply_gradients(self, state: TrainState, gradients: Any, rate: Any) -> TrainState:
        changes, optimiser_state = self._optimiser.update(gradients, state.optimiser_state)
        weights = optax.apply_updates(
            state.weights, jax.tree.map(partial(jnp.multiply, rate), changes)
        )
        return state._replace(weights=weights, optimiser_state=optimiser_state)

    def _refuse_failure(self, cost: float) -> None:
        if not np.isfinite(cost):
            cause = "a cost is not finite. Check that the plant's equations hold for any action"
        elif int(self._state.optimiser_state.notfinite_count) >= _MOST_SKIPPED:
            cause = "its gradients are not finite. Give a shorter window, or take another recipe"
        else:
            return
        raise InputError(
            f"{self._recipe.algorithm} failed after {self.steps:,} steps: {cause}. A lower "
            "learning_rate may also help. Train in a new folder."
        )

    def agent(self) -> Agent:
        arrays = {**self._fixed, **self._state.weights["policy"]}
        network = RecurrentNetwork({n: np.array(z, np.float32) for n, z in sorted(arrays.items())})
        record = {
            "algorithm": self._recipe.algorithm,
            "help": self.help,
            "actions": self._actions,
            "window": self._phases()[0][1],
            **({"drift": self.task.dataset.drift} if self.task.dataset else {}),
            **self.progress.record,
        }
        return RecurrentAgent(self._batch.spec.id, self._plant, network, record)

    def log(self, scalars: Mapping[str, float]) -> None:
        self._log.write(scalars, self.steps)

    def save(self, path: Path) -> None:
        saved = self.steps, self._actions, self._fixed, jax.device_get(self._state)
        saved_state.save(path, self.progress, saved)

    def restore(self, path: Path) -> None:
        self.progress, saved = saved_state.read(path)
        self.steps, self._actions, self._fixed, self._state = saved


def _with_drift(task: Task, recipe: Recipe) -> Task:
    """The task with its data adrift. A recipe that names the split "train" wants it as recorded."""
    if task.dataset is None:
        return task
    if (drift := recipe.recurrent_settings["drift"]) is None:
        drift = 0.0 if recipe.split == "train" else suited_drift(task.dataset)
    return replace(task, dataset=replace(task.dataset, drift=drift))


def random_weights(generator: np.random.Generator, shapes: Mapping[str, Any]) -> dict[str, Any]:
    """Normal weights, scaled by each matrix's inputs. The matrix `output` starts at zero."""
    return {
        name: np.float32(0 if name == "output" else 0.5 / np.sqrt(shape[0]))
        * generator.standard_normal(shape, np.float32)
        for name, shape in shapes.items()
    }


def running_size(scale: Any, values: Any, decay: float) -> Any:
    """Update a running mean of magnitudes. Even a cost may be negative."""
    size = jnp.abs(values).mean()
    return jnp.maximum(jnp.where(scale > 0, decay * scale + (1 - decay) * size, size), 1e-30)
