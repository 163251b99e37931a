"""What schedules would cost on a network's twin, for many at once."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from baselines.baseline import Budget
from water_envs import Values
from water_envs.core.trace.engine import Engine
from water_envs.core.trace.outside import settlement
from water_envs.network.plant import NetworkPlant
from water_envs.network.twin import twin_of
from water_envs.plant.signals import Array

_ENGINE_ROWS = 512


@dataclass(frozen=True)
class Outlook:
    """Where a schedule starts and what it will meet. Each table's last axis is one column.

    Attributes:
        levels: Each tank's, m.
        previous: The actions of the last hour.
        disturbances: A table for each hour.
        offsets: For each hour, the corrections to the twin's results.
    """

    levels: Array
    previous: Array
    disturbances: Array
    offsets: Array


class TwinCosts:
    """A plant's twin with the plant's own cost.

    Args:
        plant: The nominal plant.
        c: The coefficients of the cost.
        margin: How far to raise each tank's floor, as a share of its range.
        pressure_margin: How far to raise the pressure that customers need, m.
    """

    def __init__(
        self, plant: NetworkPlant, c: Values, margin: float = 0.0, pressure_margin: float = 0.0
    ) -> None:
        self.twin, self.level_ranges = twin_of(plant), 2 * plant.states.half_range[:, None]
        self._unused = plant.result_count - len(self.twin.layout.least) - len(plant.actions)
        margins = dict(zip(plant.states.names, margin * self.level_ranges[:, 0], strict=True))
        cautious = _with_margins(plant, {**margins, "spare_pressure": pressure_margin})
        self._engine = Engine(settlement(cautious, c), _ENGINE_ROWS)

    def conditions(self, disturbances: Array) -> Array:
        """The twin's conditions, from the disturbances. Both have a table for each hour."""
        return np.stack(self.twin.layout.conditions(disturbances.swapaxes(0, 1)), axis=1)

    def of_schedules(self, outlook: Outlook, schedules: np.ndarray) -> Array:
        """The total cost of each schedule, from an array of shape (hours, actions, schedules)."""
        levels, results = outlook.levels, []
        conditions = self.conditions(outlook.disturbances)
        for hour in zip(schedules, conditions, outlook.offsets, strict=True):
            results.append(self.twin.step(levels, *hour))
            levels = results[-1][self.twin.layout.tanks]
        return self.of_runs(outlook, schedules, np.array(results))

    def of_runs(self, outlook: Outlook, schedules: np.ndarray, results: Array) -> Array:
        """The total costs of schedules, given the twin's results or the truth's in each hour."""
        levels = _preceded(outlook.levels, results[:, self.twin.layout.tanks])
        previous = _preceded(outlook.previous, schedules)
        tables = levels, schedules, results, previous, outlook.disturbances
        return self.of_hours(*(table.swapaxes(0, 1) for table in tables)).sum(axis=0)

    def of_hours(
        self, levels: Array, actions: Array, results: Array, previous: Array, disturbances: Array
    ) -> Array:
        """The costs of single hours. Each argument has its values along the first axis."""
        tanks, shape, count = len(levels), results.shape[1:], results[0].size
        unused = np.zeros((self._unused, *[1] * len(shape)))
        parts = levels, results[:tanks], actions, results[tanks:], unused, previous, disturbances
        rows = -(-count // _ENGINE_ROWS) * _ENGINE_ROWS
        given, costs = np.zeros((self._engine.function.numel_in(), rows)), np.empty((1, rows))
        rest = given[:, :count].reshape(-1, *shape)
        for part in parts:
            rest[: len(part)], rest = part, rest[len(part) :]
        for first in range(0, rows, _ENGINE_ROWS):
            some = np.s_[:, first : first + _ENGINE_ROWS]
            self._engine.bind(given[some], costs[some])()
        return costs[0, :count].reshape(shape)


def twin_budget(plant: NetworkPlant) -> Budget:
    """What it took to fit the plant's twin."""
    twin = twin_of(plant)
    return Budget(twin.hours, twin.cpu_seconds)


def _preceded(first: Array, hours: Array) -> Array:
    """For each hour, the table of the hour before."""
    return np.concatenate([np.broadcast_to(first, hours[:1].shape), hours[:-1]])


def _with_margins(plant: NetworkPlant, margins: dict[str, float]) -> NetworkPlant:
    cautious: Any = copy.copy(plant)
    cautious.limits = [replace(k, low=k.low + margins[k.signal]) for k in cautious.limits]
    return cautious
