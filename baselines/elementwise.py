"""NumPy's elementwise functions on scalar CasADi symbols, with NumPy's results for NaN and inf."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from water_envs.core.trace.nan_watch import TESTS, if_nan, may_be_undefined


class NonZero(ca.SX):
    """A symbol that is known not to be zero, so that comparing it with zero leaves no trace."""


@contextmanager
def as_written() -> Iterator[None]:
    """Stop CasADi's algebra, which loses a NaN when it takes sqrt(x)² for x, or x - x for 0."""
    before = ca.GlobalOptions.getSimplificationOnTheFly()
    ca.GlobalOptions.setSimplificationOnTheFly(False)
    try:
        yield
    finally:
        ca.GlobalOptions.setSimplificationOnTheFly(before)


def truth(z: ca.SX) -> ca.SX:
    """1 for any number but 0."""
    return z if z.op() in TESTS else ca.ne(z, 0)


def _where(condition: ca.SX, a: Any, b: Any) -> ca.SX:
    if condition.is_constant():
        return ca.SX(b if condition.is_zero() else a)
    return ca.if_else(condition, a, b)


def _times(a: ca.SX, b: ca.SX) -> ca.SX:
    """A signal that has a weight of 0 leaves no trace, so it need not be measured."""
    vanishes = (a.is_zero() or b.is_zero()) and not may_be_undefined([a, b])
    return ca.SX(0.0) if vanishes else ca.times(a, b)


def _passing_nan(extreme: Callable[..., ca.SX], a: ca.SX, b: ca.SX) -> ca.SX:
    """CasADi's minimum and maximum, like C's, give the other operand in place of a NaN."""
    unknown = [ca.fabs(z) for z in (a, b) if not z.is_constant() or math.isnan(float(z))]
    return extreme(a, b) + if_nan(sum(unknown[1:], unknown[0])) if unknown else extreme(a, b)


def _divided(a: ca.SX, b: ca.SX) -> tuple[ca.SX, ca.SX]:
    """As `divmod`. The plain floor(a / b) would give 10 for 1 // 0.1, which is 9."""
    rest = ca.fmod(a, b)
    wraps = ca.logic_and(truth(rest), ca.ne(b < 0, rest < 0))
    quotient = ca.floor((a - rest) / b - wraps + 0.5)
    return _where(ca.eq(b, 0), a / b, quotient), _where(wraps, rest + b, rest)


def _equal(a: ca.SX, b: ca.SX) -> ca.SX:
    return ca.SX(0.0) if isinstance(a, NonZero) and b.is_zero() else ca.eq(a, b)


def _is_finite(z: ca.SX) -> ca.SX:
    return ca.fabs(z) < math.inf


ON_NUMBERS: dict[Any, Callable[..., Any]] = {
    np.add: ca.plus,
    np.subtract: ca.minus,
    np.multiply: _times,
    np.divide: ca.rdivide,
    np.floor_divide: lambda a, b: _divided(a, b)[0],
    np.remainder: lambda a, b: _divided(a, b)[1],
    np.negative: lambda z: -z,
    np.positive: lambda z: z,
    np.power: ca.power,
    np.square: lambda z: z * z,
    np.sqrt: ca.sqrt,
    np.hypot: ca.hypot,
    np.exp: ca.exp,
    np.expm1: ca.expm1,
    np.log: ca.log,
    np.log1p: ca.log1p,
    np.log10: ca.log10,
    np.sin: ca.sin,
    np.cos: ca.cos,
    np.tan: ca.tan,
    np.tanh: ca.tanh,
    np.arctan: ca.atan,
    np.arctan2: ca.atan2,
    np.absolute: ca.fabs,
    np.sign: ca.sign,
    np.floor: ca.floor,
    np.ceil: ca.ceil,
    np.trunc: lambda z: _where(z < 0, ca.ceil(z), ca.floor(z)),
    np.rint: lambda z: _where(_is_finite(z), z - ca.remainder(z, 1), z),
    np.maximum: partial(_passing_nan, ca.fmax),
    np.minimum: partial(_passing_nan, ca.fmin),
    np.fmax: ca.fmax,
    np.fmin: ca.fmin,
    np.where: _where,
    np.less: ca.lt,
    np.less_equal: ca.le,
    np.greater: ca.gt,
    np.greater_equal: ca.ge,
    np.equal: _equal,
    np.not_equal: lambda a, b: ca.logic_not(_equal(a, b)),
    np.isfinite: _is_finite,
    np.isnan: lambda z: ca.logic_not(ca.fabs(z) <= math.inf),  # CasADi takes z != z for false.
    np.bitwise_and: ca.logic_and,
    np.bitwise_or: ca.logic_or,
    np.invert: ca.logic_not,
    np.logical_and: ca.logic_and,
    np.logical_or: ca.logic_or,
    np.logical_not: ca.logic_not,
}


def _on_bits(*_: Any) -> Any:
    raise TypeError("`&`, `|` and `~` can be traced on true and false, and not on whole numbers")


ON_WHOLE_NUMBERS: dict[Any, Callable[..., Any]] = ON_NUMBERS | {
    np.floor_divide: lambda a, b: _where(ca.eq(b, 0), 0, _divided(a, b)[0]),
    np.remainder: lambda a, b: _where(ca.eq(b, 0), 0, _divided(a, b)[1]),
    np.power: lambda a, b: _where(b < 0, math.nan, ca.power(a, b)),  # NumPy raises an error.
    np.bitwise_and: _on_bits,
    np.bitwise_or: _on_bits,
    np.invert: _on_bits,
}
