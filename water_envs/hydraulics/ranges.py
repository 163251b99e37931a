"""The values that a network's quantities may take."""

import math
from dataclasses import dataclass

import casadi as ca

from water_envs.errors import InputError
from water_envs.plant.signals import Scalar


def is_symbol(value: Scalar) -> bool:
    return isinstance(value, ca.SX)


@dataclass(frozen=True)
class Range:
    """The finite numbers from `low` to `high`."""

    wording: str
    low: float = -math.inf
    high: float = math.inf

    def check(self, what: str, value: Scalar) -> Scalar:
        """Give back a scalar symbol as it is, or a number in the range as a float."""
        if is_symbol(value) and value.is_scalar():
            return value
        try:
            number = math.nan if is_symbol(value) else float(value)
        except (TypeError, ValueError, RuntimeError):  # CasADi raises the last, for an MX.
            number = math.nan
        if not (math.isfinite(number) and self.low <= number <= self.high):
            raise InputError(f"{what} must be {self.wording}, not {value!r}.")
        return number


FINITE = Range("a finite number")
NOT_NEGATIVE = Range("a finite number, 0 or more", low=0.0)
POSITIVE = Range("a finite number above 0", low=math.ulp(0.0))
FRACTION = Range("a number from 0 to 1", low=0.0, high=1.0)
