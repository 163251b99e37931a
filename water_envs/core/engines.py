"""Two ways to run one traced function on every row of a batch, in place.

Both work on arrays of shape (values, rows). CasADi's own evaluator has the least overhead, and
NumPy the least cost for each row.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from water_envs.core.signals import Array

NUMPY_FROM_ROWS = 192
"""About where the two engines take the same time."""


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


class CasadiEngine:
    def __init__(self, rows: int) -> None:
        self.rows = rows
        self._buffers: list[ca.FunctionBuffer] = []  # A trigger does not keep its buffer alive.

    def zeros(self, values: int) -> Array:
        return np.zeros((self.rows, values)).T

    def bind(self, function: ca.Function, inputs: Array, outputs: Array) -> Callable[[], None]:
        buffer, trigger = (function if self.rows == 1 else function.map(self.rows)).buffer()
        buffer.set_arg(0, memoryview(inputs.T.data))
        buffer.set_res(0, memoryview(outputs.T.data))
        self._buffers.append(buffer)
        return trigger


class NumpyEngine:
    def __init__(self, rows: int) -> None:
        self.rows = rows

    def zeros(self, values: int) -> Array:
        return np.zeros((values, self.rows))

    def bind(self, function: ca.Function, inputs: Array, outputs: Array) -> Callable[[], None]:
        """Turn each of the function's instructions into a NumPy call that allocates nothing."""
        work = self.zeros(function.sz_w())
        held: dict[int, Array] = {}
        calls: list[tuple[Callable[..., Any], tuple[Array, ...]]] = []
        for k in range(function.n_instructions()):
            code = function.instruction_id(k)
            sources, target = function.instruction_input(k), function.instruction_output(k)
            if code == ca.OP_CONST:
                held[target[0]] = np.array(function.instruction_constant(k))
            elif code == ca.OP_INPUT:
                held[target[0]] = inputs[sources[1]]
            elif code == ca.OP_OUTPUT:
                calls.append((np.copyto, (outputs[target[1]], held[sources[0]])))
            else:
                operands = [held[source] for source in sources]
                held[target[0]] = work[target[0]]
                calls.append((_OPERATIONS[code], (*operands, held[target[0]])))

        def run() -> None:
            # As in CasADi, the branch that `where` discards may be undefined.
            with np.errstate(all="ignore"):
                for call, arguments in calls:
                    call(*arguments)

        return run


def engine_for(rows: int, *functions: ca.Function) -> CasadiEngine | NumpyEngine:
    known = {*_OPERATIONS, ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT}
    if rows >= NUMPY_FROM_ROWS and all(
        function.instruction_id(k) in known
        for function in functions
        for k in range(function.n_instructions())
    ):
        return NumpyEngine(rows)
    return CasadiEngine(rows)
