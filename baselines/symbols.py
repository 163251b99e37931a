"""Arrays of CasADi symbols, on which a law that is written in NumPy runs unchanged."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial, reduce
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from water_envs import ops
from water_envs.core.trace.step import column

_INLINED_WEIGHTS = 256
"""A larger matrix stays a table and a loop, since a product for each weight compiles slowly."""


class NonZero(ca.SX):
    """A symbol that is known not to be zero, so that comparing it with zero leaves no trace."""


class Symbols(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands for an array, and records what NumPy is asked to do with it.

    True and false are 1 and 0. What cannot be recorded raises `TypeError`.

    Args:
        cells: An object array of scalar expressions. Views share it, as NumPy's do.
    """

    dtype = np.dtype(float)

    def __init__(self, cells: NDArray[np.object_]) -> None:
        self.cells = cells

    @classmethod
    def of(cls, value: Any) -> "Symbols":
        """Wrap numbers or CasADi expressions as an array of symbols.

        Args:
            value: Numbers, symbols, nested lists of them, or a CasADi column.
        """
        if isinstance(value, ca.SX):
            return cls(np.fromiter(value.elements(), object, value.numel()))
        return cls(_cells(value))

    def column(self) -> ca.SX:
        """All the expressions, in NumPy's order."""
        return column(self.cells.flat)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cells.shape

    @property
    def ndim(self) -> int:
        return self.cells.ndim

    @property
    def size(self) -> int:
        return self.cells.size

    @property
    def T(self) -> "Symbols":
        return Symbols(self.cells.T)

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator["Symbols"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> "Symbols":
        return _wrapped(self.cells[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        cells = _cells(value)
        self.cells[key] = cells if cells.ndim else cells[()]

    def __getattr__(self, name: str) -> Any:
        if name in ("copy", "flatten", "ravel", "repeat", "reshape", "take", "transpose"):
            return lambda *given, **named: _wrapped(getattr(self.cells, name)(*given, **named))
        if name in ("all", "any", "clip", "dot", "max", "mean", "min", "std", "sum", "var"):
            return partial(getattr(np, name), self)
        raise AttributeError(f"an array's `{name}` cannot be traced")

    def astype(self, kind: Any, copy: bool = True) -> Any:
        if np.dtype(kind).kind == "f":
            return self.copy() if copy else self
        return self != 0 if np.dtype(kind).kind == "b" else np.trunc(self)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **keywords: Any) -> Any:
        (target,) = keywords.pop("out", (None,))
        if method == "reduce":
            return _reduced(ufunc, *operands, **{"axis": 0, **keywords})
        if method != "__call__":
            raise TypeError(f"numpy.{ufunc.__name__}.{method} cannot be traced")
        result = self.__array_function__(ufunc, (), operands, keywords)
        if not isinstance(target, Symbols):
            return result
        target[...] = result
        return target

    def __array_function__(self, function: Any, _: Any, operands: Any, keywords: Any) -> Any:
        if function in _ELEMENTWISE and not keywords:
            each = np.frompyfunc(_ELEMENTWISE[function], len(operands), 1)
            with np.errstate(all="ignore"):
                return _wrapped(each(*map(_cells, operands)))
        if function in _REARRANGING:
            return _wrapped(function(_cells(operands[0]), *operands[1:], **keywords))
        if function in _JOINING:
            return _wrapped(function(list(map(_cells, operands[0])), *operands[1:], **keywords))
        if function in _COMPOUND:
            return _COMPOUND[function](*operands, **keywords)
        raise TypeError(f"numpy.{function.__name__} cannot be traced")

    def _unknown(self, *_: Any, **__: Any) -> Any:
        raise TypeError("it needs a signal's value, as `if`, `max`, `float` and `np.array` do")

    __array__ = __bool__ = __float__ = __index__ = _unknown


def _wrapped(cells: Any) -> Symbols:
    if not isinstance(cells, np.ndarray):
        cells = np.fromiter([cells], object, 1).reshape(())
    return Symbols(cells)


def _cells(value: Any) -> NDArray[np.object_]:
    if isinstance(value, Symbols):
        return value.cells
    if isinstance(value, list | tuple) and value:
        return np.stack([_cells(item) for item in value])
    numbers = np.asarray(value, dtype=float)
    constants = map(ca.SX, numbers.ravel().tolist())
    return np.fromiter(constants, object, numbers.size).reshape(numbers.shape)


def _equal(a: ca.SX, b: ca.SX) -> ca.SX:
    return ca.SX(0.0) if isinstance(a, NonZero) and b.is_zero() else ca.eq(a, b)


def _reduced(ufunc: Any, array: Any, axis: Any = None, *, keepdims: bool = False) -> Symbols:
    if ufunc not in _ELEMENTWISE:
        raise TypeError(f"numpy.{ufunc.__name__}.reduce cannot be traced")
    pairwise = np.frompyfunc(_ELEMENTWISE[ufunc], 2, 1, identity=None)
    return _wrapped(pairwise.reduce(_cells(array), axis=axis, keepdims=keepdims))


def _mean(array: Symbols, axis: Any = None, *, keepdims: bool = False) -> Symbols:
    total = _reduced(np.add, array, axis, keepdims=keepdims)
    return total / (array.size // total.size)


def _variance(array: Symbols, axis: Any = None, *, keepdims: bool = False) -> Symbols:
    return _mean((array - _mean(array, axis, keepdims=True)) ** 2, axis, keepdims=keepdims)


def _product(a: Any, b: Any) -> Any:
    if not isinstance(a, Symbols) and np.ndim(b) <= 2 and np.ndim(a) <= 2:
        return _product(b.T, np.transpose(a)).T
    if isinstance(b, Symbols) or np.size(b) <= _INLINED_WEIGHTS or np.ndim(b) != 2:
        return (a * b).sum(axis=-1) if np.ndim(b) == 1 else (a[..., None] * b).sum(axis=-2)
    multiply = _multiplier(np.asarray(b, dtype=float).tobytes(), len(b))
    rows = [Symbols.of(multiply(row.column())) for row in a.reshape(-1, len(b))]
    return Symbols.of(rows).reshape(*a.shape[:-1], -1)


@lru_cache(maxsize=64)
def _multiplier(weights: bytes, rows: int) -> ca.Function:
    """Cached, so that C which is generated from several traces holds each table once."""
    matrix = ca.DM(np.frombuffer(weights).reshape(rows, -1).T)
    if not np.frombuffer(weights).all():  # A signal with no weight is then seen to be unread.
        matrix = ca.sparsify(matrix)
    vector = ca.MX.sym("vector", rows)
    # Generated C copies a table to its stack before using it, so the table comes in small blocks.
    blocks = ca.vertsplit(matrix, min(max(1, _INLINED_WEIGHTS // rows), matrix.size1()))
    product = ca.densify(ca.vertcat(*(block @ vector for block in blocks)))
    return ca.Function("multiply", [vector], [product], {"never_inline": True})


def _interpolated(x: Symbols, knots: Any, values: Any) -> Any:
    slopes = np.diff(values) / np.diff(knots)
    pieces = zip(slopes, knots, knots[1:], strict=False)
    return values[0] + sum(slope * (np.clip(x, low, high) - low) for slope, low, high in pieces)


def _selected(conditions: Any, choices: Any, default: Any = 0.0) -> Any:
    pairs = zip(conditions[::-1], choices[::-1], strict=True)
    return reduce(lambda otherwise, pair: np.where(pair[0], pair[1], otherwise), pairs, default)


def _filled(like: Symbols, value: Any, dtype: Any = None) -> Symbols:
    return Symbols(np.broadcast_to(_cells(value), like.shape).copy())


_ELEMENTWISE: dict[Any, Callable[..., Any]] = {
    np.add: ca.plus,
    np.subtract: ca.minus,
    np.multiply: ca.times,
    np.divide: ca.rdivide,
    np.floor_divide: lambda a, b: ca.floor(a / b),
    np.remainder: lambda a, b: a - b * ca.floor(a / b),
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
    np.trunc: lambda z: z - ca.fmod(z, 1),
    np.rint: lambda z: z - ca.remainder(z, 1),
    np.round: lambda z, digits=0: z - ca.remainder(z * 10**digits, 1) / 10**digits,
    np.maximum: ca.fmax,
    np.minimum: ca.fmin,
    np.fmax: ca.fmax,
    np.fmin: ca.fmin,
    np.clip: ops.clip,
    np.where: ca.if_else,
    np.less: ca.lt,
    np.less_equal: ca.le,
    np.greater: ca.gt,
    np.greater_equal: ca.ge,
    np.equal: _equal,
    np.not_equal: lambda a, b: ca.logic_not(_equal(a, b)),
    np.isfinite: lambda z: ca.fabs(z) < math.inf,
    np.isnan: lambda z: ca.logic_not(ca.fabs(z) <= math.inf),  # CasADi takes z != z for false.
    np.bitwise_and: ca.logic_and,
    np.bitwise_or: ca.logic_or,
    np.invert: ca.logic_not,
    np.logical_and: ca.logic_and,
    np.logical_or: ca.logic_or,
    np.logical_not: ca.logic_not,
}
_REARRANGING = {
    np.broadcast_to, np.copy, np.expand_dims, np.flip, np.moveaxis, np.ravel, np.repeat,
    np.reshape, np.roll, np.squeeze, np.take, np.tile, np.transpose,
}  # fmt: skip
_JOINING = {np.column_stack, np.concatenate, np.hstack, np.stack, np.vstack}
_COMPOUND: dict[Any, Callable[..., Any]] = {
    np.matmul: _product,
    np.dot: _product,
    np.sum: partial(_reduced, np.add),
    np.max: partial(_reduced, np.maximum),
    np.min: partial(_reduced, np.minimum),
    np.any: partial(_reduced, np.logical_or),
    np.all: partial(_reduced, np.logical_and),
    np.mean: _mean,
    np.var: _variance,
    np.std: lambda *given, **named: np.sqrt(_variance(*given, **named)),
    np.interp: _interpolated,
    np.select: _selected,
    np.full_like: _filled,
    np.zeros_like: partial(_filled, value=0.0),
    np.ones_like: partial(_filled, value=1.0),
    np.ndim: lambda array: array.ndim,
    np.shape: lambda array: array.shape,
    np.size: lambda array: array.size,
}
