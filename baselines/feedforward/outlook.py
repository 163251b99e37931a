"""What a tank's flows will add to its level, as fixed weights on their readings and forecasts."""

import math
from typing import NamedTuple

import numpy as np

from baselines.feedforward.tank import Tank
from water_envs import Plant, Values
from water_envs.durations import DAY
from water_envs.forecasts.layout import Layout
from water_envs.forecasts.plants import Forecasting, layout_of
from water_envs.plant.signals import Array

_CHECKS = 8
"""The guard checks the level at this many times."""
_SOONEST_CHECK = 3
"""In steps. A guard that acted on a nearer one would ring."""
_PREVIEW_SPAN = 8
"""The forecast counts for this many times `preview_steps`, when its weight has all but gone."""
_LONGEST_PREVIEW = 14 * DAY


class Expected(NamedTuple):
    """What the flows other than the pump's add to the level, for each row of a batch.

    Attributes:
        gap: In the coming step by their readings, less that by their forecasts.
        present: In the coming step.
        mean: In a step, as a weighted mean of the steps to come.
        gains: By the time that a move takes effect, and by each of the guard's checks.
    """

    gap: Array
    present: Array
    mean: Array
    gains: Array


class Outlook:
    """Looks ahead from the step in which a move of the pump takes effect.

    Attributes:
        ramps: For each of the guard's checks, the level that a ramp of unit slope adds by then.
    """

    def __init__(self, plant: Plant, tank: Tank, preview_steps: float, guard_steps: float) -> None:
        assert isinstance(plant, Forecasting)
        layout, lead, retained = layout_of(plant), round(tank.pumping.dead_steps), 1 - tank.leak
        checks = np.linspace(0, min(guard_steps, DAY / layout.step), _CHECKS + 1)[1:]
        checks = np.unique(np.maximum(checks, _SOONEST_CHECK).round().astype(int))
        self.ramps = [float(retained ** np.arange(n)[::-1] @ np.arange(1, n + 1)) for n in checks]

        weights = _preview_weights(preview_steps, tank.leak, _LONGEST_PREVIEW / layout.step)
        ends = lead + np.append(0, checks)
        steps = np.arange(max(lead + len(weights), ends[-1]))
        # The weight of each step in `present`, in `mean` and in each of `gains`.
        table = np.zeros((2 + len(ends), len(steps)))
        table[0, 0], table[1, lead : lead + len(weights)] = 1, weights
        for row, end in zip(table[2:], ends, strict=True):
            row[:end] = retained ** np.arange(end)[::-1]
        self._drift, self._retained, self._totals = tank.drift, retained**ends, table.sum(axis=1)
        self._forecast_totals = table @ (1 - _reading_share(layout, steps))

        by_name: dict[str, Array] = {}
        for name, flow in tank.flows.items():
            hours, left = plant.hourly.get(name, ()), steps - flow.dead_steps
            read = _reading_share(layout, left) * (name in plant.observed) if hours else 1.0
            is_compared = bool(hours) and name in plant.observed
            if name in plant.observed:
                by_name[name] = flow.slope * np.append(is_compared, (table * read).sum(axis=1))
            now = _by_hour(layout, steps[:1], -np.ones((1, 1)) * is_compared)
            shares = np.vstack([now, _by_hour(layout, left, table * (1 - read))])
            by_name |= dict(zip(hours, flow.slope * shares.T, strict=False))
        self._names, self._weights = list(by_name), np.array(list(by_name.values()))

    def of(self, observed: Values, offset: Array, gap: Array) -> Expected:
        """With a steady `offset` added to the flows, and a steady `gap` to their forecasts."""
        results = np.stack([observed[name] for name in self._names], axis=-1) @ self._weights
        steady = (self._drift + offset[:, None]) * self._totals
        gained = results[:, 1:] + steady + gap[:, None] * self._forecast_totals
        return Expected(results[:, 0], gained[:, 0], gained[:, 1], gained[:, 2:])

    def levels(self, level: Array, pumped: Array) -> Array:
        """The levels at the times of `gains`, if only the pump ran and added this much a step."""
        return level[:, None] * self._retained + pumped[:, None] * self._totals[2:]


def _preview_weights(preview_steps: float, leak: float, most_steps: float) -> Array:
    """The weight of each coming step in the optimal feedforward. They sum to 1."""
    spread = math.sqrt(leak**2 + 2 / preview_steps**2)
    poles = np.roots([1, spread, preview_steps**-2]) + np.array([1e-9j, -1e-9j])  # Never equal.
    steps = np.arange(math.ceil(min(_PREVIEW_SPAN * preview_steps, most_steps))) + 0.5
    residues = (poles + spread + leak) / (poles - poles[::-1])
    weights: Array = (np.exp(np.outer(steps, poles)) @ residues).real
    return weights / weights.sum()


def _reading_share(layout: Layout, steps: Array) -> Array:
    """A flow's present reading gives way to its forecast over half an hour."""
    return np.clip(1 - steps / max(layout.hour_steps / 2, 1), 0, 1)


def _by_hour(layout: Layout, steps: Array, table: Array) -> Array:
    """Rows of weights on steps, as weights on a forecast's hours.

    The flow runs straight between the middles of the hours, and repeats after a day.
    """
    age = (layout.tick_steps - 1) / 2  # The forecast's mean age, since the law has no clock.
    hours = (np.maximum(steps, 0) + age + 0.5) / layout.hour_steps - 0.5
    before = np.maximum(hours, 0).astype(int)
    shares = np.zeros((layout.leads, len(table)))
    np.add.at(shares, before % layout.leads, (table * (1 - hours + before)).T)
    np.add.at(shares, (before + 1) % layout.leads, (table * (hours - before)).T)
    return shares.T
