"""Runs of EPANET, from which a twin is fitted and on which it is checked."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from water_envs.durations import HOUR, WEEK
from water_envs.network.plant import NetworkPlant
from water_envs.network.twin.model import Layout
from water_envs.plant.signals import Array

_FLIPPED = 0.15
"""The share of a run's actions that go against its triggers."""
_LOW = 0.15
"""As a share of a tank's range. Runs steer clear of empty tanks, as any good schedule does."""
_DEMAND_SPREAD = 0.12
_DEMAND_CHANGE = 0.08
"""Of the logarithm of a demand's factor: between runs, and between the hours of one."""
_ROWS_AT_ONCE = 100


class Hours(NamedTuple):
    """An hour in each of some rows, as tables of shape (values, rows)."""

    levels: Array
    actions: Array
    conditions: Array
    results: Array
    solved: Array


class Sampler:
    """Runs a plant's truth at random. `on_hours` is told how many hours have just been run."""

    def __init__(
        self, plant: NetworkPlant, generator: np.random.Generator, on_hours: Callable[[int], object]
    ) -> None:
        self._plant, self._generator, self._on_hours = plant, generator, on_hours
        self._layout, self._process = Layout(plant), plant.process()
        self._low, self._range = plant.states.low[:, None], 2 * plant.states.half_range[:, None]

    def single_hours(self, rows: int) -> Hours:
        """Hours from any levels, full and empty included, under any actions."""
        shares = self._generator.uniform(-0.05, 1.05, (len(self._low), rows)).clip(0, 1)
        actions = self._generator.random((len(self._plant.actions), rows)) < 0.5
        (disturbances,) = self._disturbances(1, rows)
        return self._hour(self._low + self._range * shares, actions, disturbances, self._new(rows))

    def runs(self, hours: int, rows: int, effects: Array) -> Iterator[Hours]:
        """Each hour of some runs, in which every link keeps a tank between two random levels.

        `effects` is how far each link (a column) moves each tank, as a share of its range.
        """
        draw, shape = self._generator, (len(self._plant.actions), rows)
        tanks = np.abs(effects).argmax(axis=0)
        fills = (effects[tanks, np.arange(len(tanks))] > 0)[:, None]
        lower = draw.uniform(_LOW, 1, shape)
        upper = lower + draw.uniform(0, 0.5, shape)
        levels = self._low + self._range * draw.uniform(_LOW, 1, (len(self._low), rows))
        filling, memory = draw.random(shape) < 0.5, self._new(rows)
        for disturbances in self._disturbances(hours, rows):
            shares = ((levels - self._low) / self._range)[tanks]
            filling = (shares < lower) | (filling & (shares < upper))
            actions = (filling == fills) ^ ((draw.random(shape) < _FLIPPED) & (shares > 2 * _LOW))
            yield (hour := self._hour(levels, actions, disturbances, memory))
            levels = hour.results[self._layout.tanks]

    def effects(self, hours: Hours) -> Array:
        """For `runs`, by a linear fit to single hours."""
        inputs = np.vstack([hours.actions, hours.levels, np.ones(len(hours.solved))])
        moves = (hours.results[self._layout.tanks] - hours.levels) / self._range
        return np.linalg.lstsq(inputs.T, moves.T)[0][: len(hours.actions)].T

    def _disturbances(self, hours: int, rows: int) -> Array:
        """A table for each hour. Recorded demand may be anywhere in its range, at any time."""
        plant, draw, network = self._plant, self._generator, self._plant.problem.network
        steps = draw.integers(int(WEEK // HOUR), size=rows) + np.arange(hours)[:, None]
        groups = 1 + len(network.groups)
        errors = _DEMAND_SPREAD * draw.standard_normal((groups, 1, rows))
        factors = np.exp(errors + _DEMAND_CHANGE * draw.standard_normal((groups, hours, rows)))
        named = plant.usual_disturbances(
            network.start_clock + HOUR * steps, factors[0] * factors[1:]
        )
        if "demand" in plant.forecasted:
            anywhere = draw.uniform(0, plant.disturbances["demand"].high, (hours, rows))
            named["demand"] = np.where(draw.random(anywhere.shape) < 0.5, anywhere, named["demand"])
        return plant.disturbances.stack(named).swapaxes(1, 2)

    def _new(self, rows: int) -> Array:
        return np.full((self._process.memory_size, rows), np.nan)

    def _hour(self, levels: Array, on: np.ndarray, disturbances: Array, memory: Array) -> Hours:
        actions, parts = on.astype(float), []
        for first in range(0, on.shape[1], _ROWS_AT_ONCE):
            rows = np.s_[:, first : first + _ROWS_AT_ONCE]
            given = levels[rows], actions[rows], disturbances[rows]
            requests = true_requests(*given, self._plant.parameters.friction)
            parts.append(self._process.run(requests, memory[rows]))
            self._on_hours(requests.shape[1])
        results, conditions = np.hstack(parts), np.array(self._layout.conditions(disturbances))
        own = self._layout.of_truth(results, len(actions))
        return Hours(levels, actions, conditions, own, results[-1] == 0)


def true_requests(levels: Array, actions: Array, disturbances: Array, friction: float) -> Array:
    """What a network's process is asked for an hour. The previous actions have no effect on it."""
    constants = np.repeat([[friction], [0.0]], levels.shape[1], axis=1)
    return np.vstack([levels, actions, actions, disturbances, constants])
