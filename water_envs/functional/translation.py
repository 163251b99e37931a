"""A traced function's instructions, replayed as JAX operations."""

import operator
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import casadi as ca
import jax
import jax.numpy as jnp

from water_envs.core.trace.instructions import Instruction, operation_codes, program_of
from water_envs.errors import InputError

Scalars = Sequence[Any]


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
_LINEAR = {ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE}
_CHOICES = {ca.OP_FMIN, ca.OP_FMAX, ca.OP_IF_ELSE_ZERO}
_TESTS = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR}
_DEFINED_EVERYWHERE = {*_LINEAR, *_CHOICES, *_TESTS, ca.OP_MUL, ca.OP_SQ, ca.OP_FABS}


def translated(function: ca.Function) -> Callable[[Scalars], list[Any]]:
    """The same function on JAX scalars, which gives one for each of its outputs."""
    codes = operation_codes(function)
    if ca.OP_CALL in codes:
        raise InputError("The plant's step calls a CasADi function, which JAX cannot follow.")
    if unknown := codes - _OPERATIONS.keys():
        name = next(n for n in dir(ca) if n.startswith("OP_") and getattr(ca, n) in unknown)
        raise InputError(f"The plant's step uses {name[3:].lower()}, which has no JAX form here.")
    count, program, outputs = program_of(function)
    guarded = _may_be_discarded_nan(program, count)

    def run(inputs: Scalars) -> list[Any]:
        values = list(inputs)

        def value(source: int | float) -> Any:
            return source if isinstance(source, float) else values[source]

        for code, operands in program:
            operation = _guarded(code) if len(values) in guarded else _OPERATIONS[code]
            values.append(operation(*map(value, operands)))
        return [jnp.asarray(value(source), values[0].dtype) for source in outputs]

    return jax.jit(run)


def _may_be_discarded_nan(program: Sequence[Instruction], first: int) -> set[int]:
    """The results that may be undefined in a branch of a `where`.

    A discarded branch has a weight of 0 in a gradient, but 0 times NaN would spoil the whole sum.
    """
    risky, in_branch = set[int](), set[int]()
    sources = [[z for z in operands if isinstance(z, int)] for _, operands in program]
    for k, (code, operands) in enumerate(program):
        by_constant = code == ca.OP_DIV and isinstance(operands[1], float)
        if not (code in _DEFINED_EVERYWHERE or by_constant) or risky.intersection(sources[k]):
            risky.add(first + k)
    for k, (code, _) in reversed(list(enumerate(program))):
        if code == ca.OP_IF_ELSE_ZERO or first + k in in_branch:
            in_branch.update(sources[k])
    harmless = {*_LINEAR, *_CHOICES, *_TESTS}
    return {k for k in risky & in_branch if program[k - first].code not in harmless}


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
