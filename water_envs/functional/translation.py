"""A traced function's instructions, replayed as JAX operations."""

import operator
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import casadi as ca
import jax
import jax.numpy as jnp

from water_envs.core.trace.instructions import ELEMENT, operation_codes, program_of
from water_envs.core.trace.reverse_mode import may_be_discarded_nan

Scalars = Sequence[Any]

MOST_REPLAYED = 1000
"""Instructions. XLA takes minutes and gigabytes over the gradient of a few thousand."""


def _extreme(beats: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """A minimum or maximum that, as in CasADi, ignores an operand that is NaN."""

    def choose(a: Any, b: Any) -> Any:
        if isinstance(a, float):
            a, b = b, a
        return jnp.where(beats(a, b) if isinstance(b, float) else beats(a, b) | (b != b), a, b)

    return choose


def _number(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: test(*operands).astype(jnp.result_type(*operands))


_OPERATIONS: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv,
    ca.OP_NEG: operator.neg,
    ca.OP_INV: jnp.reciprocal,
    ca.OP_TWICE: lambda z: 2 * z,
    ca.OP_SQ: jnp.square,
    ca.OP_SQRT: jnp.sqrt,
    ca.OP_POW: jnp.power,
    ca.OP_CONSTPOW: jnp.power,
    ca.OP_FMIN: _extreme(operator.lt),
    ca.OP_FMAX: _extreme(operator.gt),
    ca.OP_FABS: jnp.abs,
    ca.OP_LT: _number(jnp.less),
    ca.OP_LE: _number(jnp.less_equal),
    ca.OP_EQ: _number(jnp.equal),
    ca.OP_NE: _number(jnp.not_equal),
    ca.OP_NOT: _number(jnp.logical_not),
    ca.OP_AND: _number(jnp.logical_and),
    ca.OP_OR: _number(jnp.logical_or),
    ca.OP_IF_ELSE_ZERO: lambda condition, value: jnp.where(condition != 0, value, 0.0),
    ca.OP_ERF: jax.lax.erf,
    ELEMENT: lambda vector, number: vector[int(number)],
    **{
        getattr(ca, f"OP_{name.upper()}"): getattr(jnp, name)
        for names in (
            ("exp", "expm1", "log", "log1p", "sign", "floor", "ceil", "fmod", "copysign", "hypot"),
            ("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
            ("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
        )
        for name in names
    },
}
_MATRIX_OPERATIONS: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: operator.add,
    ca.OP_FMAX: jnp.maximum,
    ca.OP_MTIMES: lambda total, matrix, vector: total + matrix @ vector,
}
"""Those of a function that the trace calls, as it does a neural network."""


def can_replay(function: ca.Function) -> bool:
    """Whether a function is small enough, and JAX has each of its operations."""
    small = function.n_instructions() <= MOST_REPLAYED
    known = operation_codes(function) <= {*_OPERATIONS, ca.OP_CALL}
    return small and known and all(map(_is_of_matrices, function.find_functions(0)))


def _is_of_matrices(callee: ca.Function) -> bool:
    return (
        callee.is_a("MXFunction")
        and callee.n_in() == callee.n_out() == 1
        and operation_codes(callee) <= _MATRIX_OPERATIONS.keys()
    )


def _as_matrices(callee: ca.Function, *scalars: Any) -> Any:
    """Replay a function from one vector to another, in the precision of its arguments."""
    given, registers = jnp.stack(scalars), dict[int, Any]()
    for k in range(callee.n_instructions()):
        code, sources = callee.instruction_id(k), callee.instruction_input(k)
        if code == ca.OP_OUTPUT:
            break
        if code == ca.OP_CONST:
            value = callee.instruction_MX(k).to_DM().full().astype(given.dtype)
        elif code == ca.OP_INPUT:
            value = given[:, None]
        else:
            value = _MATRIX_OPERATIONS[code](*(registers[z] for z in sources))
        registers[callee.instruction_output(k)[0]] = value
    return registers[sources[0]][:, 0]


def replayed(function: ca.Function) -> Callable[..., list[Any]]:
    """The same function, from groups of JAX scalars to a scalar for each of its outputs."""
    program = program_of(function)
    guarded = may_be_discarded_nan(program)

    def run(*groups: Scalars) -> list[Any]:
        values = [scalar for group in groups for scalar in group]

        def value(source: int | float) -> Any:
            return source if isinstance(source, float) else values[source]

        for code, operands in program.instructions:
            if code == ca.OP_CALL:
                operation: Any = partial(_as_matrices, program.callees[len(values)])
            else:
                operation = _guarded(code) if len(values) in guarded else _OPERATIONS[code]
            values.append(operation(*map(value, operands)))
        return [jnp.asarray(value(source), values[0].dtype) for source in program.outputs]

    return jax.jit(run)


@cache
def _guarded(code: int) -> Callable[..., Any]:
    """An operation whose slopes are taken as 0 where they are undefined."""
    plain = _OPERATIONS[code]
    operation = jax.custom_jvp(lambda *operands: plain(*operands))

    @operation.defjvp
    def _(operands: Scalars, changes: Scalars) -> tuple[Any, Any]:
        value, slopes = jax.value_and_grad(lambda each: plain(*each))(operands)
        terms = zip(slopes, changes, strict=True)
        return value, sum(jnp.where(jnp.isfinite(s), s, 0.0) * change for s, change in terms)

    return operation
