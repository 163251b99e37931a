"""Two ways to run one traced function on every row of a batch, in place.

Both work on arrays of shape (values, rows). CasADi's own evaluator has the least overhead, and
NumPy the least cost for each row.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import casadi as ca
import numpy as np

from water_envs.plant.signals import Array

NUMPY_FROM_ROWS = 768
"""About where the two engines take the same time."""
_CACHE_LINE_BYTES = 64


def aligned_zeros(values: int, rows: int) -> Array:
    """Zeros that start on a cache line, which halves an addition's time on some processors."""
    spare = np.zeros(values * rows + _CACHE_LINE_BYTES)
    first = -spare.ctypes.data % _CACHE_LINE_BYTES // spare.itemsize
    return spare[first : first + values * rows].reshape(values, rows)


def _if_else_zero(condition: Array, value: Array, out: Array) -> None:
    out[...] = np.where(condition != 0, value, 0.0)


_OPERATIONS: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_INV: np.reciprocal,
    ca.OP_TWICE: partial(np.multiply, 2.0),
    ca.OP_SQ: np.square,
    ca.OP_SQRT: np.sqrt,
    ca.OP_POW: np.power,
    ca.OP_CONSTPOW: np.power,
    ca.OP_EXP: np.exp,
    ca.OP_LOG: np.log,
    ca.OP_SIN: np.sin,
    ca.OP_COS: np.cos,
    ca.OP_TANH: np.tanh,
    ca.OP_FABS: np.abs,
    ca.OP_SIGN: np.sign,
    ca.OP_FMIN: lambda a, b, out: np.fmin(a, b, out=out),
    ca.OP_FMAX: lambda a, b, out: np.fmax(a, b, out=out),
    ca.OP_LT: np.less,
    ca.OP_LE: np.less_equal,
    ca.OP_EQ: np.equal,
    ca.OP_NE: np.not_equal,
    ca.OP_NOT: np.logical_not,
    ca.OP_AND: np.logical_and,
    ca.OP_OR: np.logical_or,
    ca.OP_IF_ELSE_ZERO: _if_else_zero,
}


def replay(
    function: ca.Function,
    inputs: Sequence[Any],
    constant: Callable[[float], Any],
    operate: Callable[[int, list[Any], int], Any],
    output: Callable[[int, Any], None],
) -> None:
    """Go through a function's instructions. `operate` gets the code, operands and a register."""
    held: dict[int, Any] = {}
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        sources, (*_, target) = function.instruction_input(k), function.instruction_output(k)
        if code == ca.OP_CONST:
            held[target] = constant(function.instruction_constant(k))
        elif code == ca.OP_INPUT:
            held[target] = inputs[sources[1]]
        elif code == ca.OP_OUTPUT:
            output(target, held[sources[0]])
        else:
            held[target] = operate(code, [held[source] for source in sources], target)


def _codes(function: ca.Function) -> set[int]:
    return {function.instruction_id(k) for k in range(function.n_instructions())}


def _on_columns(function: ca.Function, rows: int) -> ca.Function:
    """The function on whole columns, which is four times as fast as a loop over rows."""
    table = ca.MX.sym("table", rows, function.numel_in())
    if ca.OP_CALL in _codes(function):
        return ca.Function("rows", [table], [function.map(rows)(table.T).T])
    columns = {}

    def operate(code: int, operands: list[ca.MX], _: int) -> ca.MX:
        return (ca.MX.unary if len(operands) == 1 else ca.MX.binary)(code, *operands)

    def output(i: int, value: ca.MX) -> None:
        columns[i] = ca.repmat(value, rows // value.numel())

    replay(function, ca.horzsplit(table), ca.MX, operate, output)
    results = ca.horzcat(*(columns[i] for i in sorted(columns)))
    return ca.Function("columns", [table], [ca.densify(results)])


class CasadiEngine:
    def __init__(self) -> None:
        self._buffers: list[ca.FunctionBuffer] = []  # A trigger does not keep its buffer alive.

    def bind(self, function: ca.Function, inputs: Array, outputs: Array) -> Callable[[], None]:
        rows = inputs.shape[1]
        buffer, trigger = (function if rows == 1 else _on_columns(function, rows)).buffer()
        buffer.set_arg(0, inputs.data)
        buffer.set_res(0, outputs.data)
        self._buffers.append(buffer)
        return trigger


class NumpyEngine:
    def bind(self, function: ca.Function, inputs: Array, outputs: Array) -> Callable[[], None]:
        """Turn each of the function's instructions into a NumPy call that allocates nothing."""
        registers = aligned_zeros(function.sz_w(), inputs.shape[1])
        calls: list[tuple[Callable[..., Any], tuple[Array, ...]]] = []

        @cache
        def repeated(value: float) -> Array:
            column = aligned_zeros(1, inputs.shape[1])[0]
            column[...] = value
            return column

        def operate(code: int, operands: list[Array], target: int) -> Array:
            if code in (ca.OP_FMIN, ca.OP_FMAX):  # These take three times as long with a scalar.
                operands = [z if z.ndim else repeated(float(z)) for z in operands]
            calls.append((_OPERATIONS[code], (*operands, registers[target])))
            return registers[target]

        def output(i: int, value: Array) -> None:
            calls.append((np.copyto, (outputs[i], value)))

        replay(function, list(inputs), np.array, operate, output)

        def run() -> None:
            # As in CasADi, the branch that `where` discards may be undefined.
            with np.errstate(all="ignore"):
                for call, arguments in calls:
                    call(*arguments)

        return run


def engine_for(rows: int, *functions: ca.Function) -> CasadiEngine | NumpyEngine:
    known = {*_OPERATIONS, ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT}
    if rows >= NUMPY_FROM_ROWS and all(_codes(function) <= known for function in functions):
        return NumpyEngine()
    return CasadiEngine()
