"""Episodes as arrays. Nothing random depends on the actions, so all of it is drawn beforehand."""

from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any, NamedTuple

import jax
import numpy as np
from gymnasium.utils import seeding

from water_envs.core.episode_batch import EpisodeBatch, block_length, check_size
from water_envs.core.task.task import Task
from water_envs.core.trace.kernel import Kernel
from water_envs.core.trace.step import coefficients
from water_envs.errors import InputError
from water_envs.plant.draws import Keys, Steps
from water_envs.plant.parameters import checked_number

MOST_EPISODES = 262_144
MOST_BYTES = 8 * 10**9


class Episodes(NamedTuple):
    """Drawn episodes: all that no action changes, as a pytree with one row for each.

    `jax.vmap` maps over its rows, and `jax.tree.map(lambda x: x[i], episodes)` takes one.

    Attributes:
        start: The starting state and action, in physical units.
        constants: The values that stay the same through an episode, such as true parameters.
        series: The disturbances and the sensors' errors in each step.
        previews: The scaled previews at each of their updates.
    """

    start: Any
    constants: Any
    series: Any
    previews: Any


class EpisodeSampler:
    """Draws a task's episodes, all in the form that its `kernel` takes."""

    def __init__(self, task: Task) -> None:
        self._task, self._nominal = task, coefficients(task.plant)
        first = self._batch(np.zeros(1, dtype=np.uint64))
        self.kernel = Kernel(task.plant, first.channels, first.coefficients)
        self._form = first.form
        self._values_each = sum(part.size for part in self._arrays(first, np.float32))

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
        batch = self._batch(np.array([_key(seed) for seed in given], dtype=np.uint64))
        if batch.form != self._form:
            raise InputError(
                "The scenario's episodes differ in form: in which errors and parameters they have, "
                "or in which disturbances are series. Give every episode the same ones."
            )
        return jax.device_put(self._arrays(batch, dtype))

    def _batch(self, keys: Keys) -> EpisodeBatch:
        check_size(self._task.plant, len(keys))
        return EpisodeBatch(self._task, keys, {}, self._nominal)

    def _arrays(self, batch: EpisodeBatch, dtype: Any) -> Episodes:
        kernel, plant = self.kernel, batch.plant
        constants = batch.constants(kernel)

        def in_blocks(count: int, steps: Steps, values_at: Callable[[Steps], Any]) -> Any:
            table, length = (
                np.empty((count, len(steps), batch.rows), dtype),
                block_length(batch.rows),
            )
            for first in range(0, len(steps), length):
                table[:, first : first + length] = values_at(steps[first : first + length])
            return table.T

        steps = np.arange(plant.parameters.steps + 1)
        updates = steps[:: plant.preview_interval]
        return Episodes(
            batch.start.T.astype(dtype),
            constants.T.astype(dtype),
            in_blocks(
                len(kernel.series), steps, lambda at: batch.series(kernel, at)[:, 1:].swapaxes(0, 1)
            ),
            in_blocks(len(kernel.previews), updates, lambda at: batch.previews(kernel, at, dtype)),
        )


def _key(seed: int) -> int:
    """The key that a Gymnasium environment takes at a reset with this seed."""
    if not isinstance(seed, int | np.integer) or seed < 0:
        checked_number("A seed", seed, whole=True, at_least=0)
    return int(seeding.np_random(int(seed))[0].bit_generator.random_raw())
