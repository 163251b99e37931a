"""The kernel's start and step, on the arrays of one episode."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import casadi as ca
import jax
import jax.numpy as jnp

from water_envs.core.trace.kernel import Kernel, observation_runs
from water_envs.errors import InputError
from water_envs.functional.callback import called
from water_envs.functional.episodes import Episodes
from water_envs.functional.translation import can_replay, replayed
from water_envs.plant.base import Plant

Row = tuple[Any, ...]
"""The index of one episode in `Episodes`, or () if that holds a single episode."""


class State(NamedTuple):
    """The state of a running episode, as a pytree.

    Attributes:
        steps_taken: From 0 at the reset to `env.steps` at the end.
        physical: The plant's true states and its last actions, by name and in physical units.
        hidden: The sensors' last readings and the episode's constants.
        episode: The episode that is being played.
    """

    steps_taken: Any
    physical: Mapping[str, Any]
    hidden: Any
    episode: Any


@partial(jax.tree_util.register_dataclass, data_fields=["vector"], meta_fields=["names"])
@dataclass(frozen=True)
class NamedVector(Mapping[str, Any]):
    """The last axis of an array by name, as a pytree with one leaf."""

    names: tuple[str, ...]
    vector: Any

    def __getitem__(self, name: str) -> Any:
        if name not in self.names:
            raise KeyError(name)
        return self.vector[..., self.names.index(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __or__(self, changes: Mapping[str, Any]) -> "NamedVector":
        vector = self.vector
        for name, value in changes.items():
            vector = vector.at[..., self.names.index(name)].set(value)
        return NamedVector(self.names, vector)


class Stepper:
    """Runs a kernel in JAX.

    A small one is replayed on separate scalars, so that under `vmap` each is contiguous. Any other
    is called on whole vectors, since XLA would spend more on a hundred scalars than on the call.
    """

    def __init__(self, plant: Plant, kernel: Kernel) -> None:
        self._plant, self._kernel = plant, kernel
        step, terminal = _checked_step(kernel), kernel.terminal_cost
        self._replays = all(can_replay(f) for f in (kernel.start, step, terminal) if f is not None)
        in_jax = replayed if self._replays else called
        self._start, self._step = in_jax(kernel.start), in_jax(step)
        self._terminal_cost = None if terminal is None else in_jax(terminal)
        self._names = (*plant.states.names, *plant.actions.names)
        self._runs = list(observation_runs(plant))

    def reset(self, episode: Episodes) -> tuple[State, Any]:
        if jnp.ndim(episode.start) != 1:
            raise InputError(
                "reset takes one episode. Map it over several with jax.vmap(env.reset), or take "
                "one with jax.tree.map(lambda x: x[0], episodes)."
            )
        zero, first = jnp.zeros((), episode.start.dtype), jnp.zeros((), jnp.int32)
        now, constants = self._group(episode.series[0]), self._group(episode.constants)
        carry = self._group(episode.start), [zero] * len(self._kernel.sensors)
        actions = [zero] * len(self._plant.actions)
        results = self._start(actions, *carry, [zero], now, [zero], now, constants)
        state = self._state(first, results, now, constants, episode)
        return state, self._observation(results, episode, (), first)

    def step(
        self, state: State, action: Any, episodes: Episodes, row: Row = ()
    ) -> tuple[State, Any, Any, dict[str, Any]]:
        kernel, steps, dtype = self._kernel, self._plant.parameters.steps, episodes.start.dtype
        action = jnp.asarray(action, dtype)
        if action.shape != (len(self._plant.actions),) or jnp.ndim(state.steps_taken):
            raise InputError(
                f"step takes one state, and an action of shape ({len(self._plant.actions)},), not "
                f"{action.shape}. Map it over a batch with jax.vmap(env.step)."
            )
        readings, now, constants = state.hidden
        taken = state.steps_taken + 1
        later = self._group(_at(episodes.series, row, taken))
        series = [state.steps_taken.astype(dtype)], now, [taken.astype(dtype)], later
        if isinstance(state.physical, NamedVector):
            physical = state.physical.vector
        else:
            physical = [state.physical[name] for name in self._names]
        actions = self._group(action)
        results = self._step(actions, physical, readings, *series, constants)
        info = {name: results[i] for i, name in enumerate(kernel.info_names, kernel.info_out.start)}
        if self._terminal_cost is not None:
            terminal = self._terminal_cost(actions, results[kernel.carry_out], *series, constants)[
                0
            ]
            info["cost"] += jnp.where(taken == steps, terminal, 0.0)
        # Compiled code cannot raise, and each of these would otherwise give a plausible number.
        faulty = (taken > steps) | (results[-1] == 0)
        for each in actions:
            faulty |= jnp.isnan(each)
        info["cost"] = jnp.where(faulty, jnp.nan, info["cost"])
        following = self._state(taken, results, later, constants, state.episode)
        return following, self._observation(results, episodes, row, taken), -info["cost"], info

    def _state(self, taken: Any, results: Any, now: Any, constants: Any, episode: Any) -> State:
        carry = results[self._kernel.carry_out]
        names, values = self._names, carry[: len(self._names)]
        physical = (
            dict(zip(names, values, strict=True)) if self._replays else NamedVector(names, values)
        )
        return State(taken, physical, (self._group(carry[len(names) :]), now, constants), episode)

    def _group(self, vector: Any) -> Any:
        return tuple(vector) if self._replays else vector

    def _observation(self, results: Any, episodes: Episodes, row: Row, taken: Any) -> Any:
        live = results[self._kernel.observation_out]
        previews = _at(episodes.previews, row, taken // self._plant.preview_interval)
        parts = []
        for preview, run in self._runs:
            if preview or not self._replays:
                parts.append((previews if preview else live)[run])
            else:
                parts += [value[None] for value in live[run]]
        return jnp.concatenate(parts)


def _checked_step(kernel: Kernel) -> ca.Function:
    """The step, with a last result that is 1, or 0 if the equations met something undefined."""
    given = ca.SX.sym("given", kernel.step.numel_in())
    sound = ca.fabs(ca.sum1(kernel.check_step(given))) < ca.inf
    results = ca.vertcat(kernel.step(given)[:-1], sound)
    return ca.Function("checked_step", [given], [ca.densify(ca.cse(results))])


def _at(table: Any, row: Row, position: Any) -> Any:
    return table.at[(*row, position)].get(mode="clip", wrap_negative_indices=False)
