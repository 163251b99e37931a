"""The operations that a plant's equations use besides arithmetic.

Equations run on CasADi symbols, and the trace serves the environments and the optimisers.
These functions take plain numbers too, and then give plain numbers.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import casadi as ca

from water_envs.plant.signals import Scalar

__all__ = ["clip", "excess", "exp", "log", "maximum", "minimum", "rk4", "sqrt", "where"]

Rates = Callable[[Sequence[Scalar]], Sequence[Scalar]]
Integration = tuple[Rates, Sequence[Scalar], Scalar]

_SQRT_FLOOR = 1e-12
_integrations: ContextVar[list[Integration] | None] = ContextVar("integrations", default=None)
_slacks: ContextVar[list[tuple[ca.SX, Scalar]] | None] = ContextVar("slacks", default=None)


def excess(z: Scalar) -> Scalar:
    """max(0, z), for use only where the cost grows with it: optimisers make it a slack variable.

    Args:
        z: The amount by which something is too large.
    """
    slacks = _slacks.get()
    if slacks is None or not isinstance(z, ca.SX):
        return maximum(z, 0.0)
    slack = ca.SX.sym(f"slack_{len(slacks)}")
    slacks.append((slack, z))
    return slack


@contextmanager
def collect_slacks() -> Iterator[list[tuple[ca.SX, Scalar]]]:
    """Make each `excess(z)` give a new symbol, and yield the (symbol, z) pairs."""
    slacks: list[tuple[ca.SX, Scalar]] = []
    token = _slacks.set(slacks)
    try:
        yield slacks
    finally:
        _slacks.reset(token)


@contextmanager
def collect_integrations() -> Iterator[list[Integration]]:
    """Yield the arguments of each call of `rk4`."""
    integrations: list[Integration] = []
    token = _integrations.set(integrations)
    try:
        yield integrations
    finally:
        _integrations.reset(token)


def maximum(a: Scalar, b: Scalar) -> Scalar:
    """The larger of two values.

    Args:
        a: One value.
        b: The other.
    """
    return math.nan if _is_nan(a) or _is_nan(b) else ca.fmax(a, b)


def minimum(a: Scalar, b: Scalar) -> Scalar:
    """The smaller of two values.

    Args:
        a: One value.
        b: The other.
    """
    return math.nan if _is_nan(a) or _is_nan(b) else ca.fmin(a, b)


def _is_nan(z: Scalar) -> bool:
    """CasADi would drop a NaN that is already a number, and leave no sign of it in the trace."""
    return isinstance(z, float) and math.isnan(z)


def clip(z: Scalar, low: Scalar, high: Scalar) -> Scalar:
    """A value, kept within bounds.

    Args:
        z: The value.
        low: The least result.
        high: The greatest result.
    """
    return minimum(maximum(z, low), high)


def where(condition: Scalar, if_true: Scalar, if_false: Scalar) -> Scalar:
    """One of two values, in place of `if`. The one that is not chosen may be undefined.

    Args:
        condition: A comparison, such as `state.level > 2`.
        if_true: The result where it holds.
        if_false: The result where it does not.
    """
    if isinstance(condition, ca.SX):
        return ca.if_else(condition, if_true, if_false)
    return if_true if condition else if_false


def sqrt(z: Scalar) -> Scalar:
    """The square root of max(z, 1e-12), so that its derivatives are finite at and below zero.

    Args:
        z: The value.
    """
    return ca.sqrt(maximum(z, _SQRT_FLOOR))


def exp(z: Scalar) -> Scalar:
    """The exponential function.

    Args:
        z: The exponent.
    """
    return ca.exp(z)


def log(z: Scalar) -> Scalar:
    """The natural logarithm.

    Args:
        z: A positive value.
    """
    return ca.log(z)


def rk4(rates: Rates, state: Sequence[Scalar], step: Scalar) -> list[Scalar]:
    """The state after one classical Runge-Kutta step of state' = rates(state).

    Args:
        rates: A function from the values of the state to their rates of change, in the same order.
        state: The values at the start of the step.
        step: The length of the step.
    """
    if (integrations := _integrations.get()) is not None:
        integrations.append((rates, state, step))

    def moved(slopes: Sequence[Scalar], time: Scalar) -> list[Scalar]:
        return [x + time * slope for x, slope in zip(state, slopes, strict=True)]

    k1 = rates(state)
    k2 = rates(moved(k1, step / 2))
    k3 = rates(moved(k2, step / 2))
    k4 = rates(moved(k3, step))
    slopes = [a + 2 * (b + c) + d for a, b, c, d in zip(k1, k2, k3, k4, strict=True)]
    return moved(slopes, step / 6)
