"""The base classes of policies: Stable-Baselines3's `predict`, and a declared memory."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from baselines.options import recording_arguments
from baselines.symbols import Symbols
from water_envs import InputError, Plant, Values
from water_envs.core.trace.kernel import OBSERVATION_BOUND
from water_envs.memory import is_ours, remembers
from water_envs.plant.signals import Array
from water_envs.wrappers.transforms import within_bounds

_MOST_EPISODES = 1_000_000
"""Bounds `elapsed`, so that an infinite one gives no NaN."""


@dataclass(frozen=True)
class BaselineName:
    """A baseline's name in the catalogue, and the options that it was given."""

    name: str
    options: Mapping[str, Any]


@remembers(rows="_rows", turn="_turn")
class Policy(ABC):
    """Acts on one observation or a batch, and keeps its own memory with one slot for each row.

    A slot is cleared when `elapsed` is 0 or `episode_start` says so, so `state` is not needed.
    Each of our subclasses declares, with `remembers`, the attributes that change as it runs.

    Args:
        plant: The nominal plant, as `env.unwrapped.plant` gives it.
    """

    solver_failures = 0
    """How often an optimiser has failed, and its fallback acted, since the policy was made."""

    timing = ""
    """How the policy relies on an episode's timing, if it does. `water_bench.live` warns of it."""

    memory_version = 1
    """Raise it when saved memories no longer suit the policy, as after a change of its solver."""

    made_as: BaselineName | None = None
    """Set by the catalogue, so that a saved memory can say which baseline it belongs to."""

    _rows = 0
    _turn = 0
    """Counts the calls of `predict` that moved the memory on. The count is their `state`."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "__init__" in vars(cls) and not is_ours(cls):
            cls.__init__ = recording_arguments(cls.__init__)  # type: ignore[method-assign]

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], Any]:
        """Choose an action, as Stable-Baselines3's models do.

        NaN is refused. A value outside the observation space is moved to its edge, with a warning.
        There is a warning too if `elapsed` is past the episode's end: `water_bench.live` is the way
        to run a policy without one.

        Args:
            observation: One of the environment's scaled observations, or a batch with one in each
                row.
            state: None, or what the last call returned. The policy keeps one memory of its own, so
                the state of an earlier call is refused, unless every row starts an episode.
            episode_start: For each row, whether its memory is to be cleared.
            deterministic: Ignored. The same observations always give the same actions.

        Returns:
            The scaled action, or one for each row, and the state, which is None for a policy with
            no memory.

        Raises:
            InputError: If the policy has acted since it gave `state`, as on another environment.
        """
        given = np.asarray(observation)
        batch, none_starts = checked_batch(self.plant, given)
        if type(state) is int and state != self._turn and self._has_memory():
            self._refuse_unless_starting(batch, episode_start)
        if len(batch) != self._rows:
            self._clear(batch, None)
            self._rows = len(batch)
        elif episode_start is not None or not none_starts:
            starting = _starting(batch, episode_start)
            if starting.any():
                self._clear(batch, np.flatnonzero(starting))
        actions, state = self._decide(batch), None
        if self._has_memory():
            state = self._turn = self._turn + 1
        return (actions if given.ndim == 2 else actions[0]), state

    def _refuse_unless_starting(self, batch: NDArray[Any], episode_start: ArrayLike | None) -> None:
        if not _starting(batch, episode_start).all():
            raise InputError(
                f"This `state` is not the last that this {type(self).__name__} gave, and it keeps "
                "only one memory. Make or load a policy for each environment, or give all their "
                "observations as one batch."
            )

    def _has_memory(self) -> bool:
        """Whether the actions may depend on earlier observations."""
        return True

    @abstractmethod
    def _clear(self, batch: NDArray[Any], rows: NDArray[np.intp] | None) -> None:
        """Start the memory of the given rows afresh; with None, make it anew for all."""

    @abstractmethod
    def _decide(self, batch: NDArray[Any]) -> NDArray[np.float32]:
        """Scaled actions, one row for each scaled observation."""

    def _scaled(self, physical: Array) -> NDArray[np.float32]:
        actions = self.plant.actions
        return within_bounds((physical - actions.centre) / actions.half_range).astype(np.float32)


@remembers(memory="_memory")
class Controller(Policy):
    """Subclass this to write a controller on named signals in physical units.

    Each signal is an array with one value for each row of a batch, so write the law in NumPy.

    Args:
        plant: The nominal plant, as `env.unwrapped.plant` gives it.
    """

    def start(self, observed: Values) -> Mapping[str, ArrayLike]:
        """Give the memory with which an episode starts.

        Args:
            observed: The first observation, by name and in physical units.

        Returns:
            By name, a number or an array with one value for each row.
        """
        return {}

    @abstractmethod
    def act(self, observed: Values, memory: Values) -> Mapping[str, ArrayLike]:
        """Choose the actions for one step.

        Args:
            observed: The observation, by name and in physical units.
            memory: What `start` gave, with the changes of earlier steps. Assign to it to update it.

        Returns:
            Every action by name, in physical units. Each is then clipped to its range.
        """

    def _has_memory(self) -> bool:
        return not self._rows or bool(self._memory)

    def _clear(self, batch: NDArray[Any], rows: NDArray[np.intp] | None) -> None:
        started = self.start(in_physical_units(self.plant, batch))
        fresh = {name: _per_row(value, len(batch)) for name, value in started.items()}
        if isinstance(batch, Symbols):
            fresh = {name: Symbols.of(value) for name, value in fresh.items()}
        if rows is None or len(rows) == len(batch):
            self._memory = Values(fresh)
            return
        for name, values in fresh.items():
            kept = _per_row(self._memory[name], len(batch)).astype(
                np.result_type(self._memory[name], values)
            )
            kept[rows] = values[rows]
            self._memory[name] = kept

    def _decide(self, batch: NDArray[Any]) -> NDArray[np.float32]:
        asked = self.act(in_physical_units(self.plant, batch), self._memory)
        if not isinstance(asked, Mapping):
            raise InputError(
                f"{type(self).__name__}.act must give the actions by name, as in "
                f"{{{self.plant.actions.names[0]!r}: ...}}."
            )
        if isinstance(batch, Symbols):
            each = [Symbols.of(asked[name]).reshape(1) for name in self.plant.actions.names]
            return self._scaled(np.stack(each, axis=-1))
        physical = np.empty((len(batch), len(self.plant.actions.names)))
        physical[...] = self.plant.actions.stack(asked)
        return self._scaled(physical)


@remembers(memories="_memories", solver_failures="solver_failures")
class RowController(Policy):
    """A controller, such as an MPC, that takes the rows of a batch one at a time."""

    @abstractmethod
    def start_row(self, observation: Array) -> Any:
        """The memory with which an episode starts, from its first observation in physical units."""

    @abstractmethod
    def act_row(self, observation: Array, memory: Any) -> Array:
        """The action in physical units."""

    def _clear(self, batch: NDArray[Any], rows: NDArray[np.intp] | None) -> None:
        physical = self.plant.observations.decode(batch)
        if rows is None:
            self._memories = [self.start_row(observation) for observation in physical]
        for row in () if rows is None else rows:
            self._memories[row] = self.start_row(physical[row])

    def _decide(self, batch: NDArray[Any]) -> NDArray[np.float32]:
        physical = self.plant.observations.decode(batch)
        return self._scaled(np.array(list(map(self.act_row, physical, self._memories))))


def reset_memory(policy: Policy, batch: Any) -> None:
    """Start a policy's memory afresh from a batch of scaled observations, or of symbols."""
    policy._clear(batch, None)
    policy._rows = len(batch)
    vars(policy).pop("_turn", None)


def has_acted(policy: Any) -> bool:
    return isinstance(policy, Policy) and policy._rows > 0


def next_actions(policy: Policy, batch: Any) -> Any:
    """A policy's scaled actions after `reset_memory`, with no checks and no episode's end."""
    return policy._decide(batch)


def in_physical_units(plant: Plant, batch: Any) -> Values:
    """Scaled observations, as numbers or symbols, by name."""
    signals = plant.observations
    return signals.named(batch * signals.half_range + signals.centre)


def checked_batch(plant: Plant, given: NDArray[Any]) -> tuple[NDArray[Any], bool]:
    """An observation or several as a batch within the space, and whether no `elapsed` is 0."""
    size = len(plant.observations.names)
    if given.ndim not in (1, 2) or given.shape[-1] != size:
        raise InputError(
            f"The observation has shape {given.shape}, and this policy takes ({size},) or "
            f"(rows, {size}). Give it the environment's own, without wrappers that change it."
        )
    # This runs in every step, so one cheap figure settles the usual case. NaN fails its test too.
    if given.ndim == 1:
        values = given.tolist()
        if math.hypot(*values) <= OBSERVATION_BOUND and 0 <= values[-1] <= 1:
            return given[None], values[-1] > 0
    elif np.maximum.reduce(np.abs(given), axis=None, initial=0) <= OBSERVATION_BOUND:
        elapsed = given[:, -1]
        earliest = np.minimum.reduce(elapsed, initial=1)
        if earliest >= 0 and np.maximum.reduce(elapsed, initial=0) <= 1:
            return given, earliest > 0
    return _within_space(plant, given.reshape(-1, size)), False


def _starting(batch: NDArray[Any], episode_start: ArrayLike | None) -> NDArray[np.bool_]:
    starting = batch[:, -1] == 0
    return starting if episode_start is None else starting | np.asarray(episode_start, dtype=bool)


def _within_space(plant: Plant, batch: NDArray[Any]) -> NDArray[Any]:
    if np.isnan(batch).any():
        raise InputError("The observation holds NaN. Replace it with the last good reading.")
    outside = (np.abs(batch[:, :-1]) > OBSERVATION_BOUND).any(axis=0)
    if outside.any():
        warnings.warn(
            f"The observation's {plant.observations.names[outside.argmax()]} is far outside the "
            f"observation space, and is taken as ±{OBSERVATION_BOUND:g}. `predict` takes scaled "
            "values. For readings in physical units, use water_bench.live.",
            stacklevel=4,
        )
    if ((batch[:, -1] < 0) | (batch[:, -1] > 1)).any():
        warnings.warn(
            "The observation's elapsed is outside 0 to 1, and this policy was made for episodes. "
            "To run it with no end, use water_bench.live.",
            stacklevel=4,
        )
    bounded = np.clip(batch, -OBSERVATION_BOUND, OBSERVATION_BOUND)
    bounded[:, -1] = np.clip(batch[:, -1], -_MOST_EPISODES, _MOST_EPISODES)
    return bounded


def _per_row(value: Any, rows: int) -> Any:
    if isinstance(value, Symbols):
        symbols = value.astype(bool if value.dtype.kind == "b" else float)
        return symbols if symbols.ndim else symbols.reshape(1)
    array = np.array(value)
    if array.dtype.kind == "i":  # `0` is the natural way to start an integral.
        array = array.astype(float)
    if array.ndim and len(array) != rows:
        raise InputError("Each item of the memory is one number, or has a first axis of rows.")
    return array if array.ndim else np.full(rows, array)
