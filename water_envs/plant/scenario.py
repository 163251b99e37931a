"""Scenarios: recipes for what happens to a plant in an episode."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from water_envs.plant.draws import Draws, Series, Steps
from water_envs.plant.signals import Array

PerRow = float | Array
"""One number for all the rows of a batch, or an array with one for each."""


@dataclass(frozen=True)
class Episode:
    """An episode's start, disturbances, true parameters and errors, for each row of a batch.

    A value is a number, or an array with one for each row. A series is a function from a column of
    step numbers to such values. It is also asked for the step after the last, which the final
    observation shows.

    Attributes:
        state: The starting value of every state.
        action: The value of every action before the first step.
        disturbances: A series or a value for every disturbance.
        parameters: True values of parameters, which controllers are not told.
        errors: A series or a value to add to each observation that it names. NaN is a lost
            reading, and the last good one holds.
        previews: A series for every preview: an observation that does not act on the plant, such
            as a forecast.
        previews_exact: Whether the previews are perfect, which reports then say.
    """

    state: Mapping[str, PerRow]
    action: Mapping[str, PerRow]
    disturbances: Mapping[str, Series | PerRow] = field(default_factory=dict)
    parameters: Mapping[str, PerRow] = field(default_factory=dict)
    errors: Mapping[str, Series | PerRow] = field(default_factory=dict)
    previews: Mapping[str, Series] = field(default_factory=dict)
    previews_exact: bool = True


@dataclass(frozen=True)
class Scenario:
    """A recipe for what happens to a plant in an episode.

    Attributes:
        description: A few words for lists of scenarios.
        draw: A function from the plant and a `Draws` to an `Episode`.
        parameters: Changes to the nominal plant, which controllers are told.
        uses_own_data: False for a real track's scenario that brings its own series.
    """

    description: str
    draw: Callable[[Any, Draws], Episode]
    parameters: Mapping[str, float] = field(default_factory=dict)
    uses_own_data: bool = True


def staircase(levels: Array, changes: Steps) -> Series:
    """A series that starts at `levels[0]` and takes `levels[i + 1]` from step `changes[i]` on.

    Each level and change is a number, or one for each row. The changes are in order.
    """

    def series(steps: Steps) -> Array:
        first, last = steps.min(), steps.max()
        # In a short block few rows change, so most levels need no pass over the whole block.
        before = levels[0]
        for level, change in zip(levels[1:], changes, strict=True):
            before = np.where(change <= first, level, before)
        values = np.tile(before, (len(steps), 1))
        for level, change in zip(levels[1:], changes, strict=True):
            level, change = np.broadcast_arrays(level, change, values[0])[:2]
            (rows,) = np.nonzero((first < change) & (change <= last))
            values[:, rows] = np.where(steps >= change[rows], level[rows], values[:, rows])
        return values

    return series


def values_at(series: Series | PerRow, steps: Steps) -> Array:
    """A series or a constant at the given steps, in a shape that broadcasts to (T, rows)."""
    return np.asarray(series(steps) if callable(series) else series, dtype=float)
