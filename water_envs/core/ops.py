"""The operations that a plant's equations use besides arithmetic.

Equations run once, on CasADi symbols, and the trace serves the environments and the optimisers.
These functions take plain numbers too, and then give plain numbers.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import casadi as ca

__all__ = ["clip", "excess", "exp", "log", "maximum", "minimum", "rk4", "sqrt", "where"]

Scalar = Any
"""A CasADi scalar symbol, or a number."""

_SQRT_FLOOR = 1e-12
_slacks: ContextVar[list[tuple[ca.SX, Scalar]] | None] = ContextVar("slacks", default=None)


def excess(z: Scalar) -> Scalar:
    """max(0, z), for use only where the cost grows with it: optimisers make it a slack variable."""
    slacks = _slacks.get()
    if slacks is None or not isinstance(z, ca.SX):
        return ca.fmax(z, 0.0)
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


def maximum(a: Scalar, b: Scalar) -> Scalar:
    return ca.fmax(a, b)


def minimum(a: Scalar, b: Scalar) -> Scalar:
    return ca.fmin(a, b)


def clip(z: Scalar, low: Scalar, high: Scalar) -> Scalar:
    return ca.fmin(ca.fmax(z, low), high)


def where(condition: Scalar, if_true: Scalar, if_false: Scalar) -> Scalar:
    if isinstance(condition, ca.SX):
        return ca.if_else(condition, if_true, if_false)
    return if_true if condition else if_false


def sqrt(z: Scalar) -> Scalar:
    """The square root of max(z, 1e-12), so that its derivatives are finite at and below zero."""
    return ca.sqrt(ca.fmax(z, _SQRT_FLOOR))


def exp(z: Scalar) -> Scalar:
    return ca.exp(z)


def log(z: Scalar) -> Scalar:
    return ca.log(z)


def rk4(
    rates: Callable[[Sequence[Scalar]], Sequence[Scalar]], state: Sequence[Scalar], step: Scalar
) -> list[Scalar]:
    """One classical Runge-Kutta step of state' = rates(state)."""

    def moved(slopes: Sequence[Scalar], time: Scalar) -> list[Scalar]:
        return [x + time * slope for x, slope in zip(state, slopes, strict=True)]

    k1 = rates(state)
    k2 = rates(moved(k1, step / 2))
    k3 = rates(moved(k2, step / 2))
    k4 = rates(moved(k3, step))
    slopes = [a + 2 * (b + c) + d for a, b, c, d in zip(k1, k2, k3, k4, strict=True)]
    return moved(slopes, step / 6)
