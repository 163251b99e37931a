"""Episodes as arrays. Nothing random depends on the actions, so all of it is drawn beforehand."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any, NamedTuple

import jax
import numpy as np
from gymnasium.utils import seeding

from water_envs.core.simulator import BLOCK_VALUES, Simulator
from water_envs.core.task.task import Task
from water_envs.core.trace.kernel import OBSERVATION_BOUND, Kernel
from water_envs.errors import InputError
from water_envs.plant.draws import Keys
from water_envs.plant.parameters import checked_number
from water_envs.plant.scenario import values_at

MOST_EPISODES = 262_144
MOST_BYTES = 8 * 10**9


class Episodes(NamedTuple):
    """All that the actions do not decide, as a pytree with one row for each episode.

    `jax.vmap` maps over its rows, and `jax.tree.map(lambda x: x[i], episodes)` takes one.

    Attributes:
        start: The starting state and action, in physical units.
        constants: What stays the same through an episode, such as true parameters.
        series: The disturbances and the sensors' errors in each step.
        previews: The scaled previews at each of their updates.
    """

    start: Any
    constants: Any
    series: Any
    previews: Any


class _Unplayed(Simulator):
    """Draws episodes as the Gymnasium environments do, and writes them out whole."""

    def tables(self, keys: Keys, dtype: Any) -> Episodes:
        self._begin(keys, {})
        self.kernel, self.layout = self._kernel, self._layout
        plant = self.task.plant
        steps = np.arange(self.steps + 1)
        previews = dict(zip(plant.previews.names, self._previews, strict=True))
        shown = [name for name in plant.observations.names if name in previews]
        scaled = self._table(shown, previews, steps[:: plant.preview_interval])
        order = [plant.previews.index(name) for name in shown]
        scaled = (scaled - plant.previews.centre[order]) / plant.previews.half_range[order]
        return Episodes(
            self._first_carry.T.astype(dtype),
            self._constants.T.astype(dtype),
            self._table(self.kernel.series, self._channels, steps).astype(dtype),
            scaled.clip(-OBSERVATION_BOUND, OBSERVATION_BOUND).astype(dtype),
        )

    def _table(self, names: list[str], series: Mapping[str, Any], steps: Any) -> Any:
        table = np.empty((len(names), len(steps), self.rows))
        block = max(1, BLOCK_VALUES // self.rows)
        for first in range(0, len(steps), block):
            for values, name in zip(table[:, first : first + block], names, strict=True):
                values[...] = values_at(series[name], steps[first : first + block, None])
        self._require_given(names, table, steps)
        return table.T


class Drawer:
    """Draws a task's episodes, all in the form that its `kernel` takes."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._batch = _Unplayed(task, 1)
        first = self._batch.tables(np.zeros(1, dtype=np.uint64), np.float32)
        self.kernel: Kernel = self._batch.kernel
        self._layout = self._batch.layout
        self._values_each = sum(part.size for part in first)

    def draw(self, seeds: Iterable[int]) -> Episodes:
        dtype = jax.dtypes.canonicalize_dtype(float)
        if not isinstance(seeds, Iterable):
            raise InputError(
                f"Give one seed for each episode, as in [0] or range(8), not {seeds!r}."
            )
        most = min(MOST_EPISODES, MOST_BYTES // (self._values_each * dtype.itemsize))
        given = list(islice(seeds.tolist() if hasattr(seeds, "tolist") else seeds, most + 1))
        if not 1 <= len(given) <= most:
            raise InputError(f"Give from 1 to {most:,} seeds at a time. Draw any more in turns.")
        keys = np.array([_key(seed) for seed in given], dtype=np.uint64)
        if self._batch.rows != len(keys):
            self._batch = _Unplayed(self._task, len(keys))
        drawn = self._batch.tables(keys, dtype)
        if self._batch.layout != self._layout:
            raise InputError(
                "The scenario's episodes differ in form: in which errors and parameters they have, "
                "or in which disturbances are series. Give every episode the same ones."
            )
        return jax.device_put(drawn)


def _key(seed: int) -> int:
    """The key that a Gymnasium environment takes at a reset with this seed."""
    if not isinstance(seed, int | np.integer) or seed < 0:
        checked_number("A seed", seed, whole=True, at_least=0)
    return int(seeding.np_random(int(seed))[0].bit_generator.random_raw())
