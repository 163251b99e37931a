"""Arrays of CasADi symbols, on which a law that is written in NumPy runs unchanged."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial, reduce
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from baselines.elementwise import ON_NUMBERS, ON_WHOLE_NUMBERS, truth
from water_envs.core.trace.nan_watch import may_be_undefined
from water_envs.core.trace.step import column

_INLINED_WEIGHTS = 256
"""A larger matrix stays a table and a loop, since a product for each weight compiles slowly."""


class Symbols(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands for an array, and records what NumPy is asked to do with it.

    Each result has the type that NumPy would give it, so a sum of two comparisons is their `or`.
    What cannot be recorded raises `TypeError`.

    Args:
        cells: An object array of scalar expressions. Views share it, as NumPy's do.
        dtype: The array's type. Whatever it is, the expressions are doubles, and true is 1.
    """

    def __init__(self, cells: NDArray[np.object_], dtype: Any = float) -> None:
        self.cells, self.dtype = cells, _traceable(dtype)

    @classmethod
    def of(cls, value: Any) -> "Symbols":
        """Wrap numbers or CasADi expressions as an array of symbols.

        Args:
            value: Numbers, symbols, nested lists of them, or a CasADi column.
        """
        if isinstance(value, ca.SX):
            return cls(np.fromiter(value.elements(), object, value.numel()))
        return cls(_cells(value), np.asarray(_stand_in(value)).dtype)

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
        return Symbols(self.cells.T, self.dtype)

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator["Symbols"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> "Symbols":
        return _wrapped(self.cells[key], self.dtype)

    def __setitem__(self, key: Any, value: Any) -> None:
        cells = Symbols.of(value).astype(self.dtype).cells
        self.cells[key] = cells if cells.ndim else cells[()]

    def __getattr__(self, name: str) -> Any:
        if name in ("copy", "flatten", "ravel", "repeat", "reshape", "take", "transpose"):
            method = getattr(self.cells, name)
            return lambda *given, **named: _wrapped(method(*given, **named), self.dtype)
        if name in ("all", "any", "clip", "dot", "max", "mean", "min", "std", "sum", "var"):
            return partial(getattr(np, name), self)
        raise AttributeError(f"an array's `{name}` cannot be traced")

    def astype(self, kind: Any, copy: bool = True) -> "Symbols":
        dtype = _traceable(kind)
        if dtype == self.dtype and not copy:
            return self
        if np.can_cast(self.dtype, dtype):
            return Symbols(self.cells.copy(), dtype)
        return _each(truth if dtype.kind == "b" else ON_NUMBERS[np.trunc], [self], dtype)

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
        if function in _DESCRIBING:
            return function(self.cells, *operands[1:], **keywords)
        is_elementwise = function in ON_NUMBERS and not keywords
        if not is_elementwise and function not in (*_REARRANGING, *_JOINING, *_COMPOUND):
            raise TypeError(f"numpy.{function.__name__} cannot be traced")
        dtype = _result_type(function, operands, keywords)
        if is_elementwise:
            operations = ON_WHOLE_NUMBERS if dtype.kind == "i" else ON_NUMBERS
            return _typed(_each(operations[function], operands), dtype)
        if function in _COMPOUND:
            return _typed(_COMPOUND[function](*operands, **keywords), dtype)
        first = list(map(_cells, operands[0])) if function in _JOINING else _cells(operands[0])
        return _wrapped(function(first, *operands[1:], **keywords), dtype)

    def _unknown(self, *_: Any, **__: Any) -> Any:
        raise TypeError("it needs a signal's value, as `if`, `max`, `float` and `np.array` do")

    __array__ = __bool__ = __float__ = __index__ = _unknown


def _traceable(kind: Any) -> np.dtype[Any]:
    dtype = np.dtype(kind)
    if dtype.kind != "b" and (dtype.kind not in "if" or dtype.itemsize < 4):
        raise TypeError(f"{dtype} cannot be traced: convert it with astype(float)")
    return np.dtype({"b": bool, "i": int, "f": float}[dtype.kind])


def _stand_in(value: Any) -> Any:
    """The value with ones in place of its symbols."""
    if isinstance(value, Symbols):
        return np.ones(value.shape, value.dtype)
    return list(map(_stand_in, value)) if isinstance(value, list) or _is_group(value) else value


def _is_group(value: Any) -> bool:
    return isinstance(value, tuple) and not all(isinstance(item, int) for item in value)


def _result_type(function: Any, operands: Any, keywords: Any) -> np.dtype[Any]:
    named = {name: _stand_in(value) for name, value in keywords.items()}
    with np.errstate(all="ignore"):
        return _traceable(np.asarray(function(*map(_stand_in, operands), **named)).dtype)


def _typed(result: Any, dtype: np.dtype[Any]) -> Symbols:
    """A function's result, with the type that NumPy gives it."""
    return _each(truth, [result], bool) if dtype.kind == "b" else _wrapped(_cells(result), dtype)


def _each(operation: Callable[..., Any], operands: Any, dtype: Any = float) -> Symbols:
    with np.errstate(all="ignore"):
        return _wrapped(np.frompyfunc(operation, len(operands), 1)(*map(_cells, operands)), dtype)


def _wrapped(cells: Any, dtype: Any = float) -> Symbols:
    if not isinstance(cells, np.ndarray):
        cells = np.fromiter([cells], object, 1).reshape(())
    return Symbols(cells, dtype)


def _cells(value: Any) -> NDArray[np.object_]:
    if isinstance(value, Symbols):
        return value.cells
    if isinstance(value, list | tuple) and value:
        return np.stack([_cells(item) for item in value])
    numbers = np.asarray(value, dtype=float)
    constants = map(ca.SX, numbers.ravel().tolist())
    return np.fromiter(constants, object, numbers.size).reshape(numbers.shape)


def _reduced(ufunc: Any, array: Any, axis: Any = None, *, keepdims: bool = False) -> Symbols:
    if ufunc not in ON_NUMBERS:
        raise TypeError(f"numpy.{ufunc.__name__}.reduce cannot be traced")
    dtype = _result_type(ufunc.reduce, [array, axis], {})
    operations = ON_WHOLE_NUMBERS if dtype.kind == "i" else ON_NUMBERS
    pairwise = np.frompyfunc(operations[ufunc], 2, 1, identity=None)
    cells = _cells(array)
    if axis is None:  # NumPy reduces several axes at once only with its own functions.
        cells, axis = cells.reshape(-1, *[1] * (cells.ndim - 1) * keepdims), 0
    with np.errstate(all="ignore"):
        return _typed(_wrapped(pairwise.reduce(cells, axis=axis, keepdims=keepdims)), dtype)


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
    # A signal with no weight is left out, and so is seen to be unread. But 0 times NaN is NaN.
    by_zero = list(a.cells[..., ~np.all(b, axis=1)].flat)
    is_sparse = bool(by_zero) and not may_be_undefined(by_zero)
    multiply = _multiplier(np.asarray(b, dtype=float).tobytes(), len(b), is_sparse)
    rows = [Symbols.of(multiply(row.column())) for row in a.reshape(-1, len(b))]
    return Symbols.of(rows).reshape(*a.shape[:-1], -1)


@lru_cache(maxsize=64)
def _multiplier(weights: bytes, rows: int, is_sparse: bool) -> ca.Function:
    """Cached, so that C which is generated from several traces holds each table once."""
    matrix = ca.DM(np.frombuffer(weights).reshape(rows, -1).T)
    if is_sparse:
        matrix = ca.sparsify(matrix)
    vector = ca.MX.sym("vector", rows)
    # Generated C copies a table to its stack before using it, so the table comes in small blocks.
    blocks = ca.vertsplit(matrix, min(max(1, _INLINED_WEIGHTS // rows), matrix.size1()))
    product = ca.densify(ca.vertcat(*(block @ vector for block in blocks)))
    return ca.Function("multiply", [vector], [product], {"never_inline": True})


def _interpolated(x: Symbols, knots: Any, values: Any) -> Any:
    knots, values = np.asarray(knots, dtype=float), np.asarray(values, dtype=float)
    if not (np.isfinite([knots, values]).all() and (np.diff(knots) >= 0).all()):
        raise TypeError("numpy.interp needs a finite table whose points are in rising order")
    result = np.full_like(x, values[0], dtype=float)
    for i in np.flatnonzero(np.diff(knots)):
        slope = (values[i + 1] - values[i]) / (knots[i + 1] - knots[i])
        result = np.where(x >= knots[i], slope * (x - knots[i]) + values[i], result)
    result = np.where(x >= knots[-1], values[-1], result)
    return np.where(np.isnan(x), np.nan, result) if len(knots) > 1 else result


def _clipped(x: Any, a_min: Any = None, a_max: Any = None) -> Any:
    x = x if a_min is None else np.maximum(x, a_min)
    return x if a_max is None else np.minimum(x, a_max)


def _rounded(x: Symbols, decimals: int = 0) -> Any:
    scale = 10.0 ** abs(decimals)
    return np.rint(x * scale) / scale if decimals >= 0 else np.rint(x / scale) * scale


def _selected(conditions: Any, choices: Any, default: Any = 0.0) -> Any:
    pairs = zip(conditions[::-1], choices[::-1], strict=True)
    return reduce(lambda otherwise, pair: np.where(pair[0], pair[1], otherwise), pairs, default)


def _filled(like: Symbols, value: Any, dtype: Any = None) -> Symbols:
    cells = Symbols.of(value).astype(like.dtype if dtype is None else dtype).cells
    return Symbols(np.broadcast_to(cells, like.shape).copy())


_DESCRIBING = {np.ndim, np.shape, np.size}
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
    np.clip: _clipped,
    np.round: _rounded,
    np.interp: _interpolated,
    np.select: _selected,
    np.full_like: _filled,
    np.zeros_like: lambda like, dtype=None: _filled(like, 0, dtype),
    np.ones_like: lambda like, dtype=None: _filled(like, 1, dtype),
}
