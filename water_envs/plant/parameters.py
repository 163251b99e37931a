"""A plant's parameters: numbers with units, checked when they are set."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any, Self

from water_envs.errors import InputError, refuse_unknown

MOST_STEPS = 10_000_000


def parameter(
    default: float,
    unit: str,
    description: str = "",
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    at_most: float = math.inf,
) -> Any:
    """Declare a field of `Parameters`. One annotated `int` takes whole numbers only.

    Args:
        default: The nominal value.
        unit: Its unit, or "-" for none.
        description: A few words on what it is.
        above: A value that it must exceed.
        at_least: The least that it may be.
        at_most: The most that it may be.
    """
    bounds = {"above": above, "at_least": at_least, "at_most": at_most}
    return field(default=default, metadata={"unit": unit, "description": description, **bounds})


def checked_number(
    name: str,
    value: object,
    *,
    whole: bool = False,
    above: float = -math.inf,
    at_least: float = -math.inf,
    at_most: float = math.inf,
) -> Any:
    """`value` as an int or a float, or an error that says what `name` must be."""
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError(f"{name} must be one finite number, not one so large.")
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be one finite number, not {value!r:.80}.")
    number = float(value)
    for broken, rule in (
        (whole and not number.is_integer(), "a whole number"),
        (number <= above, f"above {above:g}"),
        (number < at_least, f"at least {at_least:g}"),
        (number > at_most, f"at most {at_most:g}"),
    ):
        if broken:
            raise InputError(f"{name} must be {rule}, not {number:g}.")
    return int(number) if whole else number


@dataclass(frozen=True)
class Parameters:
    """Subclass this as a frozen dataclass, and put rules that tie fields together in `check`.

    Attributes:
        step: The length of a step, in the plant's time unit.
        steps: The number of steps in an episode.
    """

    step: float = parameter(1.0, "the plant's time unit", "length of a step", above=0)
    steps: int = parameter(100, "-", "length of an episode", at_least=1)

    def __post_init__(self) -> None:
        for spec in fields(self):
            bounds = {k: v for k, v in spec.metadata.items() if k not in ("unit", "description")}
            if spec.name in ("step", "steps"):
                bounds["above"] = 0
            value = checked_number(
                f"The parameter {spec.name!r}",
                getattr(self, spec.name),
                whole=spec.type in (int, "int"),
                **bounds,
            )
            object.__setattr__(self, spec.name, value)
        if self.steps > MOST_STEPS:
            raise InputError(
                f"An episode has at most {MOST_STEPS:,} steps, not {self.steps:.8g}. "
                "Take fewer steps, or longer ones."
            )
        self.check()

    def check(self) -> None:
        """Raise `InputError` if the values do not go together."""

    def as_dict(self) -> dict[str, float]:
        """The values by name."""
        return {spec.name: getattr(self, spec.name) for spec in fields(self)}

    def updated(self, changes: Mapping[str, float]) -> Self:
        """A copy with other values, checked as these were.

        Args:
            changes: The new values by name.
        """
        refuse_unknown("parameter", changes, self.as_dict())
        return replace(self, **changes)  # type: ignore[arg-type]
