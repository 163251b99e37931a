"""What schedules would cost on a network's twin, for many at once."""

import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import casadi as ca
import numpy as np

from baselines.baseline import Budget
from baselines.mpc.problem.terminal_cost import TerminalCost, traced_cost
from water_envs import Values
from water_envs.core.trace.engine import Engine
from water_envs.core.trace.outside import trace_around
from water_envs.core.trace.step import by_name, symbolic, varying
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
        c: The coefficients of the cost. Any of these or the margins that is an array of one value
            can be changed by `with_values`.
        margin: How far to raise each tank's floor, as a share of its range.
        pressure_margin: How far to raise the pressure that customers need, m.
        terminal_cost: A user's cost on where a schedule ends.
    """

    def __init__(
        self,
        plant: NetworkPlant,
        c: Values,
        margin: float | Array = 0.0,
        pressure_margin: float | Array = 0.0,
        terminal_cost: TerminalCost | None = None,
    ) -> None:
        self.twin, self.level_ranges = twin_of(plant), 2 * plant.states.half_range[:, None]
        self._unused = plant.result_count - len(self.twin.layout.least) - len(plant.actions)
        self._plant, cautious = plant, copy.copy(plant)
        cautious.limits = [replace(k, low=f"floor of {k.signal}") for k in plant.limits]
        c = _with_floors(plant, c, margin, pressure_margin)
        self._values, (c, given) = np.ravel(varying(c)), symbolic(c)
        trace, results = trace_around(cautious, c)
        state, _, previous, disturbance = trace.inputs
        hour = [state, results, previous, disturbance, given]
        self._engine = Engine(ca.Function("settlement", hour, [trace.moved.cost]), _ENGINE_ROWS)
        self._ending = None
        if terminal_cost is not None:
            reached = Values(by_name(plant.states, state), **by_name(plant.actions, previous))
            cost = traced_cost(terminal_cost, reached, by_name(plant.disturbances, disturbance), c)
            self._ending = ca.Function("ending", [state, previous, disturbance, given], [cost])

    def with_values(self, c: Values, margin: float | Array, pressure_margin: float | Array) -> Self:
        """The same costs with other values in the arrays. Nothing is compiled again."""
        changed = copy.copy(self)
        changed._values = np.ravel(varying(_with_floors(self._plant, c, margin, pressure_margin)))
        return changed

    def conditions(self, disturbances: Array) -> Array:
        """The twin's conditions, from the disturbances. Both have a table for each hour."""
        return np.stack(self.twin.layout.conditions(disturbances.swapaxes(0, 1)), axis=1)

    def of_schedules(self, outlook: Outlook, schedules: np.ndarray) -> Array:
        """The total cost of each schedule, from an array of shape (hours, actions, schedules)."""
        return self.of_runs(outlook, schedules, self.results(outlook, schedules))

    def results(self, outlook: Outlook, schedules: np.ndarray) -> Array:
        """The twin's results in each hour of each schedule."""
        levels, results = outlook.levels, []
        conditions = self.conditions(outlook.disturbances)
        for hour in zip(schedules, conditions, outlook.offsets, strict=True):
            results.append(self.twin.step(levels, *hour))
            levels = results[-1][self.twin.layout.tanks]
        return np.array(results)

    def of_runs(self, outlook: Outlook, schedules: np.ndarray, results: Array) -> Array:
        """The total costs of schedules, given the twin's results or the truth's in each hour."""
        levels = _preceded(outlook.levels, results[:, self.twin.layout.tanks])
        previous = _preceded(outlook.previous, schedules)
        tables = levels, schedules, results, previous, outlook.disturbances
        totals = self.of_hours(*(table.swapaxes(0, 1) for table in tables)).sum(axis=0)
        if self._ending is None:
            return totals
        last = results[-1, self.twin.layout.tanks], 1.0 * schedules[-1], outlook.disturbances[-1]
        return totals + np.nan_to_num(self._ending(*last, self._values).full()[0], nan=np.inf)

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
        given[len(given) - len(self._values) :] = self._values[:, None]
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


def _with_floors(plant: Any, c: Values, margin: Any, pressure_margin: Any) -> Values:
    """The coefficients, and each limit's floor with its margin."""
    margins = {state.name: margin * (state.high - state.low) for state in plant.states}
    margins["spare_pressure"] = pressure_margin
    return Values(c, **{f"floor of {k.signal}": k.low + margins[k.signal] for k in plant.limits})
