"""A least-squares problem: a model, its bounds and the readings."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from water_envs import InputError
from water_envs.plant.signals import Array

_MOST_ROWS = 100_000
_LARGEST_ERROR = 1e50


class Parameter(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def bounds(self) -> tuple[float, float]:
        """The lower and upper bound. Equal bounds fix the parameter."""


class Model(Protocol):
    @property
    def parameters(self) -> Sequence[Parameter]: ...

    def predict(self, time: Array, values: Mapping[str, float]) -> Array:
        """The readings, with a row for each time and a column for each sensor."""


class Problem:
    """The residuals as a function of a point in the unit cube of the free parameters.

    An axis is logarithmic where both bounds are positive, since rates span decades.
    """

    def __init__(self, model: Model, time: ArrayLike, readings: ArrayLike) -> None:
        if not (hasattr(model, "parameters") and hasattr(model, "predict")):
            raise InputError(f"{model!r:.60} is not a model. Give one such as make_model returns.")
        self.model = model
        try:
            self.time = np.array(time, dtype=float)
            self.readings = np.array(readings, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The times or readings are not a table of numbers ({error}). Use NaN for a gap."
            ) from error
        if self.time.size > _MOST_ROWS:
            raise InputError(
                f"There are {self.time.size:,} rows, and at most {_MOST_ROWS:,} can be fitted. "
                "Give the experiment's rows alone, or their means over longer steps."
            )
        self.present = ~np.isnan(self.readings)
        self.bounds = {parameter.name: parameter.bounds for parameter in model.parameters}
        self.free = [name for name, (lower, upper) in self.bounds.items() if lower < upper]
        if not self.free:
            raise InputError("Every parameter is fixed, so there is nothing to fit. Free one.")
        ends = np.array([self.bounds[name] for name in self.free], dtype=float)
        self.logarithmic = ends[:, 0] > 0
        ends[self.logarithmic] = np.log(ends[self.logarithmic])
        self._origin, self.widths = ends[:, 0], ends[:, 1] - ends[:, 0]
        self._check_data()

    def values(self, point: Array) -> dict[str, float]:
        """Every parameter's value, the fixed ones too."""
        free = self._origin + point * self.widths
        free[self.logarithmic] = np.exp(free[self.logarithmic])
        values = dict(zip(self.free, free.tolist(), strict=True))
        return {
            name: min(max(values.get(name, lower), lower), upper)
            for name, (lower, upper) in self.bounds.items()
        }

    def point(self, values: Mapping[str, float]) -> Array:
        free = np.array([values[name] for name in self.free], dtype=float)
        free[self.logarithmic] = np.log(free[self.logarithmic])
        return np.clip((free - self._origin) / self.widths, 0.0, 1.0)

    def residuals(self, point: Array) -> Array:
        values = self.values(point)
        with np.errstate(over="ignore", invalid="ignore"):
            errors = (self.model.predict(self.time, values) - self.readings)[self.present]
        if not (np.abs(errors) < _LARGEST_ERROR).all():
            at = ", ".join(f"{name} = {value:g}" for name, value in values.items())
            raise InputError(
                f"The model overflows, or is over {_LARGEST_ERROR:g} from a reading, at {at}. "
                "Check the times and the readings, or give narrower bounds."
            )
        return errors

    def _check_data(self) -> None:
        if self.time.ndim != 1 or not np.isfinite(self.time).all():
            raise InputError("The times are not a flat list of finite numbers. Give one a row.")
        shape = self.model.predict(self.time, self.values(np.full(len(self.free), 0.5))).shape
        if self.readings.shape != shape:
            raise InputError(
                f"The readings have shape {self.readings.shape}, and the model gives {shape}. "
                "Give a row for each time and a column for each sensor."
            )
        with np.errstate(over="ignore"):
            if not np.isfinite(np.sum(self.readings[self.present] ** 2)):
                raise InputError("A reading is infinite or far too large. Mark it as missing.")
        if self.present.sum() <= len(self.free):
            raise InputError(
                f"{self.present.sum()} readings cannot determine {len(self.free)} parameters. "
                "Give more rows, or fix some parameters."
            )
