"""A batch of drawn episodes, as the checked arrays that a kernel takes."""

from collections.abc import Mapping, Sequence
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray

from water_envs.core.task.task import Task
from water_envs.core.trace.kernel import OBSERVATION_BOUND, Kernel, error_of
from water_envs.core.trace.step import coefficients, in_order, varying
from water_envs.errors import InputError, refuse_unknown
from water_envs.plant.base import Plant
from water_envs.plant.draws import Keys, Series, Steps
from water_envs.plant.scenario import PerRow, values_at
from water_envs.plant.signals import Array, Values

BLOCK_VALUES = 2**16
"""Series are worked out in blocks of about this many values, which stay in the cache."""
MOST_ROWS = 2**18
MOST_BATCH_STEPS = 10**10
MOST_FORECASTS = 12_000_000
"""Forecasts are held for whole episodes, in up to about 150 bytes each."""


def check_size(plant: Plant, rows: int) -> None:
    """Refuse a batch that would take gigabytes, before any of it is made."""
    steps = plant.parameters.steps
    most = min(MOST_ROWS, MOST_BATCH_STEPS // steps)
    if plant.previews:
        forecasts = steps if plant.forecasted else -(-steps // plant.preview_interval)
        most = min(most, MOST_FORECASTS // forecasts)
    if rows > most:
        raise InputError(
            f"With episodes of {steps:,} steps, num_envs can be at most {most:,} for this plant, "
            f"not {rows:,}. Run several smaller batches in turn."
        )


def block_length(values_each: int) -> int:
    """How many steps make a block, if each has this many values."""
    return max(1, BLOCK_VALUES // values_each)


class EpisodeBatch:
    """One episode for each key, with all that the actions do not decide. Rows are the last axis.

    Args:
        task: The task to draw from.
        keys: One random key for each row.
        state: The starting values that the user chose for some states.
        nominal: The plant's nominal coefficients, which hold if no parameter is drawn.

    Attributes:
        channels: The disturbances and the sensors' errors, each a series or a constant.
        coefficients: The true parameters, and what the plant's `prepare` made of them.
        start: The starting states, and then the starting actions.
        form: Batches of equal form can share a kernel.
    """

    def __init__(self, task: Task, keys: Keys, state: Mapping[str, float], nominal: Values) -> None:
        self.plant = plant = task.plant
        self.keys, self.chosen_state, self.rows = keys, dict(state), len(keys)
        episode = task.draw(keys, state)
        refuse_unknown("observation", episode.errors, plant.observations.names[:-1])
        for name in episode.errors.keys() & plant.previews.names:
            raise InputError(
                f"{name!r} is a preview, so put its error in its series, not in `errors`."
            )
        in_order(episode.disturbances, plant.disturbances, "disturbance")
        self._previews = in_order(episode.previews, plant.previews, "preview")
        self.channels: dict[str, Series | PerRow] = {
            **episode.disturbances,
            **{error_of(name): error for name, error in episode.errors.items()},
        }
        drawn = {n: np.full(self.rows, v, dtype=float) for n, v in episode.parameters.items()}
        self.coefficients = coefficients(plant, drawn) if drawn else nominal
        self.form = [(name, callable(value)) for name, value in self.channels.items()], list(drawn)
        states = in_order(episode.state, plant.states, "state")
        self.start = self._stacked(states + in_order(episode.action, plant.actions, "action"))

    def constants(self, kernel: Kernel) -> Array:
        """The kernel's constant channels, and then the coefficients that vary between rows."""
        names = kernel.constants
        table = self._stacked([*(self.channels[n] for n in names), *varying(self.coefficients)])
        if not isfinite(np.vdot(table, table)):
            self._require_finite(names, table[: len(names), None], [0])
            for name, coefficient in self.coefficients.items():
                for values in varying(Values({name: coefficient})):
                    if np.isnan(values).any():
                        remedy = "Check the parameters that were drawn, and the plant's `prepare`."
                        row = int(np.isnan(values).argmax())
                        raise self.not_finite(name, np.nan, 0, row, remedy)
        return table

    def series(self, kernel: Kernel, steps: Steps) -> Array:
        """The step number and the kernel's series at some steps, as (steps, 1 + series, rows)."""
        column = steps[:, None]
        table = np.empty((len(steps), 1 + len(kernel.series), self.rows))
        table[:, 0] = column
        for i, name in enumerate(kernel.series, start=1):
            table[:, i] = values_at(self.channels[name], column)
        if not isfinite(np.vdot(table, table)):
            self._require_finite(kernel.series, table[:, 1:].transpose(1, 0, 2), steps + 1)
        return table

    def previews(self, kernel: Kernel, steps: Steps, dtype: Any) -> NDArray[Any]:
        """The observed previews at some steps, scaled and clipped, as (previews, steps, rows)."""
        signals, column = self.plant.previews, steps[:, None]
        # The spare cache line keeps one row's previews out of one set of the cache.
        size = len(steps) * self.rows
        padded = np.zeros((len(kernel.previews), size + 16), dtype)
        table = padded[:, :size].reshape(len(padded), len(steps), self.rows)
        for values, i in zip(table, kernel.previews, strict=True):
            values[...] = (self._previews[i](column) - signals.centre[i]) / signals.half_range[i]
        if not isfinite(np.vdot(padded, padded)):
            self._require_finite([signals.names[i] for i in kernel.previews], table, steps)
        padded.clip(-OBSERVATION_BOUND, OBSERVATION_BOUND, out=padded)
        return table

    def not_finite(self, name: str, value: float, step: int, row: int, remedy: str) -> InputError:
        """The error for a NaN or an infinity in one of the episodes."""
        what = "NaN" if np.isnan(value) else "infinite"
        when = f"in step {step}" if step else "at the start (step 0)"
        where = f" of row {row}" if self.rows > 1 else ""
        plant = type(self.plant).__name__
        return InputError(f"In {plant}, {name!r} is {what} {when}{where}. {remedy}")

    def _require_finite(self, names: Sequence[str], table: Any, steps: Any) -> None:
        """Refuse a scenario's values, of shape (names, steps, rows), unless they are finite."""
        for name, values in zip(names, table, strict=True):
            if name in self.plant.signals.names and not np.isfinite(values).all():
                k, row = np.argwhere(~np.isfinite(values))[0]
                remedy = "The scenario gave that value. Only a sensor's error may be NaN."
                raise self.not_finite(name, values[k, row], steps[k], row, remedy)

    def _stacked(self, values: Sequence[Any]) -> Array:
        table = np.empty((len(values), self.rows))
        for target, value in zip(table, values, strict=True):
            target[...] = value
        return table
