"""Showing, by interval arithmetic, that equations and their slopes can never be NaN."""

import math
from collections.abc import Callable

import casadi as ca

from water_envs.core.trace.instructions import Program, flattened, operation_codes, program_of
from water_envs.plant.signals import Array

Interval = tuple[float, float]
_FARTHEST = 1e6
"""No iterate of a solver is expected to take a scaled variable beyond this."""
_LARGEST = 1e100
"""Second derivatives multiply such values, and must not overflow either."""
_UNDEFINED = (-math.inf, math.inf)


def _product(a: Interval, b: Interval) -> Interval:
    corners = [x * y for x in a for y in b]
    return min(corners), max(corners)


def _inverse(a: Interval) -> Interval:
    return (1 / a[1], 1 / a[0]) if a[0] > 0 or a[1] < 0 else _UNDEFINED


def _size(a: Interval) -> Interval:
    return max(a[0], -a[1], 0), max(-a[0], a[1])


def _log(a: Interval) -> Interval:
    return (math.log(a[0]), math.log(a[1])) if a[0] > 0 else _UNDEFINED


def _exp(a: Interval) -> Interval:
    return (math.exp(a[0]), math.exp(a[1])) if a[1] < math.log(_LARGEST) else _UNDEFINED


def _power(a: Interval, b: Interval) -> Interval:
    return _exp(_product(_log(a), b)) if a[0] > 0 else _UNDEFINED


_TESTS = (ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR)
_RULES: dict[int, Callable[..., Interval]] = {
    ca.OP_ADD: lambda a, b: (a[0] + b[0], a[1] + b[1]),
    ca.OP_SUB: lambda a, b: (a[0] - b[1], a[1] - b[0]),
    ca.OP_NEG: lambda a: (-a[1], -a[0]),
    ca.OP_TWICE: lambda a: (2 * a[0], 2 * a[1]),
    ca.OP_MUL: _product,
    ca.OP_SQ: lambda a: _product(_size(a), _size(a)),
    ca.OP_INV: _inverse,
    ca.OP_DIV: lambda a, b: _UNDEFINED if b[0] <= 0 <= b[1] else _product(a, _inverse(b)),
    ca.OP_SQRT: lambda a: _power(a, (0.5, 0.5)),
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_EXP: _exp,
    ca.OP_LOG: _log,
    ca.OP_FABS: _size,
    ca.OP_FMIN: lambda a, b: (min(a[0], b[0]), min(a[1], b[1])),
    ca.OP_FMAX: lambda a, b: (max(a[0], b[0]), max(a[1], b[1])),
    ca.OP_IF_ELSE_ZERO: lambda _, a: (min(a[0], 0), max(a[1], 0)),
    **dict.fromkeys((ca.OP_SIN, ca.OP_COS, ca.OP_TANH, ca.OP_SIGN), lambda _: (-1, 1)),
    **dict.fromkeys(_TESTS, lambda *_: (0, 1)),
}


class NanCheck:
    """Checks functions whose last argument is given, for any value of their scaled variables."""

    def __init__(self, *functions: ca.Function) -> None:
        self._has_rules = all(operation_codes(each) <= set(_RULES) for each in functions)
        self._programs = [program_of(flattened(each)) for each in functions if self._has_rules]

    def passes(self, given: Array) -> bool:
        """Whether every operation is sure to be finite and defined, for each row of `given`."""
        known = list(zip(given.min(axis=0).tolist(), given.max(axis=0).tolist(), strict=True))
        return self._has_rules and all(_stays_defined(each, known) for each in self._programs)


def _stays_defined(program: Program, known: list[Interval]) -> bool:
    intervals = [(-_FARTHEST, _FARTHEST)] * (program.inputs - len(known)) + known
    for code, sources in program.instructions:
        operands = [(z, z) if isinstance(z, float) else intervals[z] for z in sources]
        low, high = _RULES[code](*operands)
        if not -_LARGEST < low <= high < _LARGEST:
            return False
        intervals.append((low, high))
    return True
