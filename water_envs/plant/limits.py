"""Limits that a plant's signals should keep, and what it costs to break them."""

from collections.abc import Mapping
from dataclasses import dataclass

from water_envs.errors import InputError
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Scalar


@dataclass(frozen=True)
class Limit:
    """Bounds that a signal should stay within, and the penalty for leaving them.

    The distance outside the bounds is added to a step's violation, and the penalty to its cost.
    `low`, `high` and `weight` are each a number, or the name of a parameter or of a coefficient
    from `Plant.prepare`. A name follows the episode's true value.

    Attributes:
        signal: The name of a state, an output or an action.
        low: The lower bound in the signal's unit, if there is one.
        high: The upper bound in the signal's unit, if there is one.
        weight: The penalty in each step, for each unit of distance outside the bounds.
        squared: Whether the penalty is on the square of the distance instead.
    """

    signal: str
    low: float | str | None = None
    high: float | str | None = None
    weight: float | str = 1.0
    squared: bool = False

    def __post_init__(self) -> None:
        if not self.sides:
            raise InputError(f"The limit on {self.signal!r} has no bound. Give low, high or both.")
        for side, bound in self.sides.items():
            if not isinstance(bound, str):
                checked_number(f"The {side} limit of {self.signal!r}", bound)
        if not isinstance(self.weight, str):
            checked_number(f"The weight of the limit on {self.signal!r}", self.weight, at_least=0)

    @property
    def sides(self) -> dict[str, float | str]:
        """The limit's bounds, under "low" and "high"."""
        bounds = {"low": self.low, "high": self.high}
        return {side: bound for side, bound in bounds.items() if bound is not None}

    def bounds(self, c: Mapping[str, Scalar]) -> dict[str, Scalar]:
        """The values of the limit's bounds, under "low" and "high".

        Args:
            c: The parameters and coefficients, by name.
        """
        return {side: resolved(bound, c) for side, bound in self.sides.items()}


def resolved(given: float | str, c: Mapping[str, Scalar]) -> Scalar:
    """A bound or a weight, which may be given as the name of a coefficient."""
    return c[given] if isinstance(given, str) else given
