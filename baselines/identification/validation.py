"""Judging equations on data: free simulation, and its errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from baselines.identification.limits import Limit, bounds
from baselines.identification.model import Model
from baselines.identification.record import Record, complete, runs
from baselines.identification.slopes import Timing, step_inputs
from water_envs import InputError
from water_envs.plant.signals import Array

_DIVERGED_IN_RANGES = 100


@dataclass(frozen=True, eq=False)
class Prediction:
    """Predicted beside measured values. Its errors are NaN if the model diverged.

    Attributes:
        names: The predicted signals.
        time: Each row's time.
        measured: The logged values, with a column for each name.
        predicted: The model's values, with NaN where it has none.
        diverged_at: The time at which the model ran away, if it did.
    """

    names: tuple[str, ...]
    time: Array
    measured: Array
    predicted: Array
    diverged_at: float | None = None

    @property
    def rmse(self) -> dict[str, float]:
        """The root mean square error, in each signal's unit."""
        squares = self._means((self.predicted - self.measured) ** 2)
        return {name: square**0.5 for name, square in squares.items()}

    @property
    def mape(self) -> dict[str, float]:
        """The mean absolute error in percent of the measured value, where that is not zero."""
        size = np.where(self.measured == 0, np.nan, np.abs(self.measured))
        return self._means(100 * np.abs(self.predicted - self.measured) / size)

    def _means(self, table: Array) -> dict[str, float]:
        known = [column[np.isfinite(column)] for column in table.T]
        return {
            name: float(column.mean()) if len(column) and self.diverged_at is None else np.nan
            for name, column in zip(self.names, known, strict=True)
        }


def free_run(
    model: Model, record: Record, timing: Timing = "after", limits: Sequence[Limit] = ()
) -> Prediction:
    """Simulate from the first measured state, on the logged inputs alone.

    The run starts afresh only after a pause in the log, or a long gap in the inputs. It starts
    once any dead time has passed, since the inputs from before the log are not known.
    """
    inputs = step_inputs(record.bridged().delayed(model.delays), timing)
    model = replace(model, delays={})
    low, high = bounds(limits, record.states)
    measured = complete(record.x)
    predicted = np.full_like(record.x, np.nan)
    for start, end in runs(complete(inputs) & record.unbroken_steps()):
        if not measured[start:end].any():
            continue
        first = start + int(np.argmax(measured[start:end]))
        rows = slice(first, end + 1)
        path = model.simulate(
            record.x[first], inputs[first:end], record.time[rows], low=low, high=high
        )
        reach = _DIVERGED_IN_RANGES * np.nanmax(np.abs(record.x), axis=0)
        lost = ~(np.abs(path) <= np.where(reach > 0, reach, np.inf)).all(axis=1)
        predicted[rows] = np.where(np.maximum.accumulate(lost)[:, None], np.nan, path)
        if lost.any():
            when = float(record.time[rows][np.argmax(lost)])
            return Prediction(record.states, record.time, record.x, predicted, when)
    if np.isnan(predicted).all():
        raise InputError(
            "The rows to test on hold no complete row with another after it, beyond any dead time. "
            "Hold out more rows, or give a fuller test record."
        )
    return Prediction(record.states, record.time, record.x, predicted)
