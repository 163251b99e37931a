"""Scenarios: recipes for what happens to a plant in an episode."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from water_envs.core.draws import Draws, Series, Steps
from water_envs.core.signals import Array

PerRow = float | Array
"""One number for all the rows of a batch, or an array with one for each."""


@dataclass(frozen=True)
class Episode:
    """All that the actions do not decide, for each row of a batch.

    `state` and `action` are where the plant starts. A series is also asked for the step after the
    last, which the final observation shows. `parameters` are true values that controllers are not
    told. `errors` are added to the observations that they name. `previews` are observations that
    do not act on the plant, such as forecasts; reports say so when they are exact.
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
    """`draw(plant, draws)` gives the episodes. `parameters` change the nominal plant."""

    description: str
    draw: Callable[[Any, Draws], Episode]
    parameters: Mapping[str, float] = field(default_factory=dict)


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
