"""What the batch models share: parameters with bounds, and three sensors."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from water_envs import InputError
from water_envs.errors import refuse_unknown
from water_envs.plant.signals import Array

VOLUME = 0.38  # L
SENSORS = ("high", "middle", "low")
LARGEST = 1e12
"""No size, time or rate is larger, or if it has to be positive smaller than the inverse."""


def is_usable(value: Any, *, positive: bool = False) -> bool:
    """Whether it is a number that the equations can take without overflowing."""
    least = 1 / LARGEST if positive else -LARGEST
    return isinstance(value, Real) and bool(least <= value <= LARGEST)  # type: ignore[operator]


@dataclass(frozen=True)
class Parameter:
    """A model's parameter. It is fixed, and not fitted, when its two bounds are equal."""

    name: str
    unit: str
    value: float
    bounds: tuple[float, float]
    wide_bounds: tuple[float, float]
    """Bounds that assume little, for experiments other than the paper's."""
    positive: bool = True

    def __post_init__(self) -> None:
        lower, upper = self.bounds
        if not (is_usable(lower) and is_usable(upper) and lower <= upper):
            raise InputError(
                f"The bounds of {self.name} are {lower} and {upper}. "
                f"Give two finite numbers up to {LARGEST:g}, the lower one first."
            )
        self.check(lower)
        self.check(self.value)

    def check(self, value: float) -> float:
        if not is_usable(value, positive=self.positive):
            kind = (
                f"a number above zero, from {1 / LARGEST:g}" if self.positive else "a finite number"
            )
            raise InputError(f"{self.name} cannot be {value}. Give {kind} up to {LARGEST:g}.")
        return float(value)


@dataclass(frozen=True)
class MixingModel(ABC):
    """A stirred batch vessel with a sensor in its high, middle and low zones.

    Attributes:
        parameters: Its parameters, each with a `name`, a `unit`, a `value` and `bounds`.
        initial: The reading in every zone until time zero.
    """

    quantity: ClassVar[str]
    unit: ClassVar[str]

    parameters: tuple[Parameter, ...]
    initial: float

    def __post_init__(self) -> None:
        if not is_usable(self.initial):
            raise InputError(
                f"The initial reading is {self.initial}. Give a finite number up to {LARGEST:g}."
            )

    @property
    def values(self) -> dict[str, float]:
        """The parameters' values: the paper's, unless they were replaced."""
        return {parameter.name: parameter.value for parameter in self.parameters}

    def simulate(self, time: ArrayLike, values: Mapping[str, float] | None = None) -> Array:
        """The exact state of each zone (columns) at each time (rows).

        Args:
            time: Times in s after the shock began.
            values: Parameters' values to use in place of the model's own.
        """
        try:
            seconds = np.atleast_1d(np.asarray(time, dtype=float))
        except (TypeError, ValueError) as error:
            raise InputError(f"The times are not numbers ({error}). Give seconds.") from error
        if seconds.ndim != 1 or not (np.abs(seconds) <= LARGEST).all():
            raise InputError(
                f"The times are not a flat list of finite numbers up to {LARGEST:g}. Give seconds."
            )
        return self.initial + self._rise(np.maximum(seconds, 0.0), self._complete(values or {}))

    def predict(self, time: ArrayLike, values: Mapping[str, float] | None = None) -> Array:
        """What the three sensors read: `simulate` without the unmeasured zone.

        Args:
            time: Times in s after the shock began.
            values: Parameters' values to use in place of the model's own.
        """
        return self.simulate(time, values)[:, : len(SENSORS)]

    def with_values(self, values: Mapping[str, float]) -> Self:
        """A copy with other values, such as a fit's, and the same bounds.

        Args:
            values: New values for some or all of the parameters, by name.
        """
        new = self._complete(values)
        return replace(
            self, parameters=tuple(replace(p, value=new[p.name]) for p in self.parameters)
        )

    def with_bounds(self, bounds: Mapping[str, tuple[float, float]]) -> Self:
        """A copy with other bounds.

        Args:
            bounds: The lower and the upper bound, by name. Equal bounds fix a parameter.
        """
        refuse_unknown("parameter", bounds, self.values)

        def bounded(parameter: Parameter) -> Parameter:
            try:
                lower, upper = bounds.get(parameter.name, parameter.bounds)
            except (TypeError, ValueError):
                raise InputError(
                    f"Give the bounds of {parameter.name} as (lower, upper)."
                ) from None
            value = lower if lower == upper else parameter.value
            return replace(parameter, bounds=(lower, upper), value=value)

        return replace(self, parameters=tuple(map(bounded, self.parameters)))

    def with_wide_bounds(self) -> Self:
        """A copy whose bounds are not drawn tightly around the paper's own fit."""
        return self.with_bounds({p.name: p.wide_bounds for p in self.parameters})

    def _complete(self, values: Mapping[str, float]) -> dict[str, float]:
        refuse_unknown("parameter", values, self.values)
        return {p.name: p.check(values.get(p.name, p.value)) for p in self.parameters}

    @abstractmethod
    def _rise(self, time: Array, values: Mapping[str, float]) -> Array:
        """Each zone's change from `initial`, at times that are not negative."""
