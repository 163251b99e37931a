"""What both algorithms share: the network's start, the choice of its actions, and the main loop."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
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
from agents.training.jax.windows import Player, Rows, restarts
from agents.training.recipe import Recipe
from agents.training.settings import MOST_IN_BATCH, RECURRENT, checked_settings, refuse_over
from agents.training.tensorboard import Log
from water_envs import InputError, functional

_ACTIONS = ((False, 0.1), (False, 0.4), (True, 0.01), (True, 0.05))
"""Whether the output is added to the last action, and its scale. Each has a trial."""
_TRIAL_SHARE = 0.04
_LONGEST_MEMORY = 100
"""Decisions. The units start with time constants from 1 to this."""
_PLAYS_OF_DATA = 8
"""An episode with recorded data and forecasts takes longer to draw than to learn from."""
_UNSET = np.float32(0)
_MOST_SKIPPED = 50
_LOGGED_EVERY = 20
_XLA_OPTIONS = {"xla_cpu_prefer_vector_width": 512}
"""XLA stops at 256 bits unless told. A processor without wider vectors ignores this."""


class Learnt(NamedTuple):
    """The last two are running sizes, by which a decision's cost and its advantage are divided."""

    weights: Any
    moments: Any
    usual_cost: Any
    usual_advantage: Any


class RecurrentLearner(Learner):
    """An algorithm gives `_phases` and `_update`. `keywords` are those of the training episodes."""

    libraries = ("jax", "optax")
    copies: ClassVar[int] = 1
    """How many rows play each episode."""
    help: ClassVar[str | None] = None

    def __init__(
        self, plan: Recipe, env_id: str, keywords: Mapping[str, Any], seed: int, folder: Path
    ) -> None:
        batch: Any = gym.make_vec(env_id, scaling.SAMPLED_EPISODES, **keywords)
        self._plan, self._batch, self._seed, self._folder = plan, batch, seed, folder
        self._settings = {**RECURRENT[plan.algorithm], **checked_settings(plan.settings)}
        self.task, self._plant, stride = batch.task, batch.plant, self._settings["stride"]
        if stride > self._plant.parameters.steps:
            raise InputError("The recipe's stride is longer than an episode. Give a smaller one.")
        self._decisions = ceil(self._plant.parameters.steps / stride)
        self._check()
        env = functional.make(env_id, **keywords)
        self._player, self._optimiser = Player(env, stride, self._settings["units"]), optimiser()
        self._compiled = jax.jit(self._next, static_argnums=0, compiler_options=_XLA_OPTIONS)
        self._fixed: dict[str, Any] = {}
        self._learnt: Any = None
        self._actions: dict[str, Any] = {}
        self._log: Any = None
        self.steps = 0

    @abstractmethod
    def _phases(self) -> list[tuple[float, int, int]]:
        """The share of the run at which each phase ends, its window, and its look beyond that."""

    @abstractmethod
    def _update(
        self, span: tuple[int, int], fixed: Arrays, learnt: Learnt, episodes: Any, rows: Rows,
        rate: Any, done: Any, key: Any,
    ) -> tuple[Learnt, Rows, Any]:  # fmt: skip
        """Play a window and learn from it. The last result is the cost of each decision in it."""

    def _check(self) -> None:
        """Refuse a plant or a recipe that the algorithm cannot train."""
        longest = max(window + beyond for _, window, beyond in self._phases())
        observed, stride = len(self._plant.observations), self._settings["stride"]
        each = 4 * self._settings["units"] + stride * observed
        remedy = "n_envs, units or window"
        refuse_over(self._plan.n_envs * longest * each, MOST_IN_BATCH, "A window", remedy)

    def learn(self, seed: int, report: Callable[[], object], checkpoints: Checkpoints) -> Agent:
        generator, total = np.random.default_rng(seed), self._plan.steps
        with Log(self._folder / "agent_0") as self._log:
            if self._learnt is None:
                self._choose_actions(seed, report, checkpoints.cost)
            for share, *span in self._phases():
                for _ in self._updates(generator, tuple(span), 0, share * total, total):
                    report()
                    checkpoints.take_if_due()
            return checkpoints.take()

    def _choose_actions(
        self, seed: int, report: Callable[[], object], cost: Callable[[Agent], float]
    ) -> None:
        """Unless the recipe says what the output does, short trials on equal episodes settle it."""
        given, stride = self._settings, self._settings["stride"]
        seen = scaling.sample(self._batch, seed, stride)
        self.steps += self._batch.num_envs * self._plant.parameters.steps
        shown = scaling.input_arrays(self._plant, seen, given["components"], given["use_elapsed"])
        shown["stride"] = np.array(stride)
        width = len(shown["shift"]) + shown["differencing"].shape[1] + len(shown["phases"])
        weights = self._first_weights(np.random.default_rng(self._seed), width)

        trials: dict[bytes, Any] = {}
        for adds, scale in _ACTIONS:
            if given["incremental"] in (None, adds):
                scale = given["action_scale"] or scale / (stride if adds else 1)
                arrays = scaling.action_arrays(self._plant, seen.start, adds, scale)
                fixed = {n: np.asarray(z, np.float32) for n, z in (shown | arrays).items()}
                # Actions with levels can make two trials the same.
                key = b"".join(fixed[name].tobytes() for name in arrays)
                trials.setdefault(key, ({"incremental": adds, "action_scale": scale}, fixed))
        results, span = [], self._phases()[0][1:]
        for self._actions, self._fixed in trials.values():
            self._learnt = Learnt(weights, self._optimiser.init(weights), _UNSET, _UNSET)
            if len(trials) == 1:
                return
            first, last = self.steps, self.steps + _TRIAL_SHARE * self._plan.steps
            for _ in self._updates(np.random.default_rng([seed, 1]), span, first, last, last):
                report()
            results.append((cost(self.agent()), self._actions, self._fixed, self._learnt))
        _, self._actions, self._fixed, self._learnt = min(results, key=lambda result: result[0])
        self._actions["trials"] = [{**each, "cost": spent} for spent, each, *_ in results]

    def _first_weights(self, generator: np.random.Generator, shown: int) -> dict[str, Any]:
        """The output starts at zero, so the first policy holds its action."""
        units = self._settings["units"]
        weights = random_weights(generator, weight_shapes(shown, units, len(self._plant.actions)))
        shares = 1 / (1 + np.geomspace(1, _LONGEST_MEMORY, units))
        weights["cell"][0, :units] = np.arctanh(2 * shares - 1)
        return {"policy": weights}

    def _updates(
        self, generator: np.random.Generator, span: Any, first: float, stop: float, last: float
    ) -> Iterator[None]:
        """Update until `stop` steps, at a rate that falls to zero between `first` and `last`."""
        plan, player, playing = self._plan, self._player, None
        windows, recent = ceil(self._decisions / span[0]), []
        plays = 1 if self.task.dataset is None else _PLAYS_OF_DATA
        supply = restarts(player.env, generator, plan.n_envs, self.copies, windows, plays)
        fixed = jax.device_put(self._fixed)
        while self.steps < stop:
            fresh, due = next(supply)
            playing = playing or (fresh, jax.jit(player.start)(fresh))
            done = (self.steps - first) / (last - first)
            rate = self._settings["learning_rate"] * (1 - done if plan.anneal_learning_rate else 1)
            self._learnt, playing, cost = self._compiled(
                span,
                fixed,
                self._learnt,
                playing,
                fresh,
                due,
                rate,
                done,
                generator.integers(2**31),
            )
            self.steps += plan.n_envs * sum(span) * player.stride
            recent.append(windows * float(cost))
            self._refuse_failure(recent[-1])
            if len(recent) == _LOGGED_EVERY:
                self.log({"rollout/ep_rew_mean": -sum(recent) / len(recent)})
                recent = []
            yield

    def _next(
        self, span: tuple[int, int], fixed: Arrays, learnt: Learnt, playing: Any, fresh: Any,
        due: Any, rate: Any, done: Any, seed: Any,
    ) -> tuple[Learnt, Any, Any]:  # fmt: skip
        episodes, rows = self._player.restart(playing, fresh, due)
        key = jax.random.key(seed)
        learnt, rows, costs = self._update(span, fixed, learnt, episodes, rows, rate, done, key)
        return learnt, (episodes, rows), costs.sum(axis=0).mean()

    def _descended(self, learnt: Learnt, gradients: Any, rate: Any) -> Learnt:
        changes, moments = self._optimiser.update(gradients, learnt.moments)
        weights = optax.apply_updates(
            learnt.weights, jax.tree.map(partial(jnp.multiply, rate), changes)
        )
        return learnt._replace(weights=weights, moments=moments)

    def _refuse_failure(self, cost: float) -> None:
        if not np.isfinite(cost):
            cause = "a cost is not finite. Check that the plant's equations hold for any action"
        elif int(self._learnt.moments.notfinite_count) >= _MOST_SKIPPED:
            cause = "its gradients are not finite. Give a shorter window, or take another recipe"
        else:
            return
        raise InputError(
            f"{self._plan.algorithm} failed after {self.steps:,} steps: {cause}. A lower "
            "learning_rate may also help. Train in a new folder."
        )

    def agent(self) -> Agent:
        arrays = {**self._fixed, **self._learnt.weights["policy"]}
        network = RecurrentNetwork({n: np.array(z, np.float32) for n, z in sorted(arrays.items())})
        record = {
            "algorithm": self._plan.algorithm,
            "help": self.help,
            "actions": self._actions,
            "window": self._phases()[0][1],
            **self.progress.record,
        }
        return RecurrentAgent(self._batch.spec.id, self._plant, network, record)

    def log(self, scalars: Mapping[str, float]) -> None:
        self._log.write(scalars, self.steps)

    def save(self, path: Path) -> None:
        state = self.steps, self._actions, self._fixed, jax.device_get(self._learnt)
        saved_state.save(path, self.progress, state)

    def restore(self, path: Path) -> None:
        self.progress, state = saved_state.read(path)
        self.steps, self._actions, self._fixed, self._learnt = state


def random_weights(generator: np.random.Generator, shapes: Mapping[str, Any]) -> dict[str, Any]:
    """The matrix `output` starts at zero."""
    return {
        name: np.float32(0 if name == "output" else 0.5 / np.sqrt(shape[0]))
        * generator.standard_normal(shape, np.float32)
        for name, shape in shapes.items()
    }


def running_size(usual: Any, values: Any, kept: float) -> Any:
    """The usual size of some values, moved towards these. Even a cost may be negative."""
    size = jnp.abs(values).mean()
    return jnp.maximum(jnp.where(usual > 0, kept * usual + (1 - kept) * size, size), 1e-30)
