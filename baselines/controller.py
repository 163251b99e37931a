"""Controllers as policies, with Stable-Baselines3's `predict`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from water_envs.core.interface import holds_nan
from water_envs.core.plant import Plant
from water_envs.core.rules import within_bounds
from water_envs.core.signals import Array, Values
from water_envs.errors import InputError


class Policy(ABC):
    """Acts on one observation or a batch, and keeps its own memory with one slot for each row.

    A slot is cleared when `elapsed` is 0 or `episode_start` says so, so `state` is not needed.
    """

    solver_failures = 0
    """How often an optimiser has failed, and its fallback acted, since the policy was made."""

    _rows = 0

    def __init__(self, plant: Plant) -> None:
        self.plant = plant

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], None]:
        given = np.asarray(observation)
        size = len(self.plant.observations.names)
        if given.ndim not in (1, 2) or given.shape[-1] != size:
            raise InputError(
                f"The observation has shape {given.shape}, and this policy takes ({size},) or "
                f"(rows, {size}). Give it the environment's own, without wrappers that change it."
            )
        if holds_nan(given):
            raise InputError("The observation holds NaN. Replace it with the last good reading.")
        batch = given.reshape(-1, size)
        if len(batch) != self._rows:
            self._clear(batch, None)
            self._rows = len(batch)
        elif episode_start is not None or np.count_nonzero(batch[:, -1]) < len(batch):
            starting = batch[:, -1] == 0
            if episode_start is not None:
                starting |= np.asarray(episode_start, dtype=bool)
            if starting.any():
                self._clear(batch, np.flatnonzero(starting))
        actions = self._decide(batch)
        return (actions if given.ndim == 2 else actions[0]), None

    @abstractmethod
    def _clear(self, batch: NDArray[Any], rows: NDArray[np.intp] | None) -> None:
        """Start the memory of the given rows afresh; with None, make it anew for all."""

    @abstractmethod
    def _decide(self, batch: NDArray[Any]) -> NDArray[np.float32]:
        """Scaled actions, one row for each scaled observation."""

    def _scaled(self, physical: Array) -> NDArray[np.float32]:
        actions = self.plant.actions
        return within_bounds((physical - actions.centre) / actions.half_range).astype(np.float32)


class Controller(Policy):
    """Subclass this to write a controller on named signals in physical units.

    Each signal is an array with one value for each row of a batch, so write the law in NumPy.
    """

    def start(self, observed: Values) -> Mapping[str, ArrayLike]:
        """The memory with which an episode starts: by name, a number or a value for each row."""
        return {}

    @abstractmethod
    def act(self, observed: Values, memory: Values) -> Mapping[str, ArrayLike]:
        """Every action by name, to be clipped to its range. Assign to `memory` to update it."""

    def _observed(self, batch: NDArray[Any]) -> Values:
        return self.plant.observations.named(self.plant.observations.decode(batch))

    def _clear(self, batch: NDArray[Any], rows: NDArray[np.intp] | None) -> None:
        fresh = {n: _per_row(v, len(batch)) for n, v in self.start(self._observed(batch)).items()}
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
        asked = self.act(self._observed(batch), self._memory)
        if not isinstance(asked, Mapping):
            raise InputError(
                f"{type(self).__name__}.act must give the actions by name, as in "
                f"{{{self.plant.actions.names[0]!r}: ...}}."
            )
        physical = np.empty((len(batch), len(self.plant.actions.names)))
        physical[...] = self.plant.actions.stack(asked)
        return self._scaled(physical)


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


def _per_row(value: ArrayLike, rows: int) -> NDArray[Any]:
    array = np.array(value)
    if array.dtype.kind == "i":  # `0` is the natural way to start an integral.
        array = array.astype(float)
    if array.ndim and len(array) != rows:
        raise InputError("Each item of the memory is one number, or has a first axis of rows.")
    return array if array.ndim else np.full(rows, array)
