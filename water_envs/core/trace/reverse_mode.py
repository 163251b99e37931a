"""The gradient of a traced function, in which a branch that `where` discards may be undefined."""

from functools import cache, lru_cache

import casadi as ca

from water_envs.core.trace.instructions import (
    ELEMENT,
    Program,
    flattened,
    operation_codes,
    program_of,
)

_GRADIENTS_KEPT = 8
_LINEAR = {ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE}
_CHOICES = {ca.OP_FMIN, ca.OP_FMAX, ca.OP_IF_ELSE_ZERO}
_TESTS = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR}
_DEFINED_EVERYWHERE = {*_LINEAR, *_CHOICES, *_TESTS, ca.OP_MUL, ca.OP_SQ, ca.OP_FABS}


def reverse_mode(function: ca.Function) -> ca.Function:
    """From a function's inputs and then a weight on each output, to the weighted sum's gradient."""
    function = flattened(function)
    if ca.OP_CALL in operation_codes(function):  # What it calls may not be serialisable.
        return _reversed(function, by_casadi=True)
    return _reversed_once(function.serialize())


@lru_cache(_GRADIENTS_KEPT)
def _reversed_once(serialised: str) -> ca.Function:
    """Kept by content, since a large plant's takes a second and each new MPC asks for it."""
    return _reversed(ca.Function.deserialize(serialised), by_casadi=False)


def _reversed(function: ca.Function, by_casadi: bool) -> ca.Function:
    given, weights = ca.SX.sym("z", function.numel_in()), ca.SX.sym("w", function.numel_out())
    if by_casadi:
        gradient = ca.jtimes(function(given), given, weights, True)
    else:
        gradient = _swept_back(program_of(function), given, weights)
    return ca.Function("reverse", [ca.vertcat(given, weights)], [ca.densify(ca.cse(gradient))])


def may_be_discarded_nan(program: Program) -> set[int]:
    """The results that may be undefined in a branch of a `where`.

    A discarded branch has a weight of 0 in a gradient, but 0 times NaN would spoil the whole sum.
    """
    first, instructions = program.inputs, program.instructions
    risky, in_branch = set[int](), set[int]()
    sources = [[z for z in operands if isinstance(z, int)] for _, operands in instructions]
    for k, (code, operands) in enumerate(instructions):
        by_constant = code == ca.OP_DIV and isinstance(operands[1], float)
        if not (code in _DEFINED_EVERYWHERE or by_constant) or risky.intersection(sources[k]):
            risky.add(first + k)
    for k, (code, _) in reversed(list(enumerate(instructions))):
        if code == ca.OP_IF_ELSE_ZERO or first + k in in_branch:
            in_branch.update(sources[k])
    harmless = {*_LINEAR, *_CHOICES, *_TESTS, ca.OP_CALL, ELEMENT}
    return {k for k in risky & in_branch if instructions[k - first].code not in harmless}


def _swept_back(program: Program, given: ca.SX, weights: ca.SX) -> ca.SX:
    """CasADi's slopes, chained here since its own chain turns any NaN that is dropped into NaN."""
    values, operands_of = ca.vertsplit(given), []
    for code, sources in program.instructions:
        operands_of.append([ca.SX(z) if isinstance(z, float) else values[z] for z in sources])
        values.append(_operation(code, operands_of[-1]))
    guarded, adjoints = may_be_discarded_nan(program), dict[int, ca.SX]()

    def add(source: int | float, term: ca.SX) -> None:
        if isinstance(source, int) and not term.is_zero():
            adjoints[source] = adjoints[source] + term if source in adjoints else term

    for source, weight in zip(program.outputs, ca.vertsplit(weights), strict=True):
        add(source, weight)
    for k in reversed(range(program.inputs, len(values))):
        if (weight := adjoints.pop(k, None)) is not None:
            code, sources = program.instructions[k - program.inputs]
            terms = _terms(code, operands_of[k - program.inputs], weight)
            for source, term in zip(sources, terms, strict=True):
                add(source, ca.if_else(weight, term, 0) if k in guarded else term)
    return ca.vertcat(*(adjoints.get(i, ca.SX(0)) for i in range(program.inputs)))


def _operation(code: int, operands: list[ca.SX]) -> ca.SX:
    return (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(code, *operands)


def _terms(code: int, operands: list[ca.SX], weight: ca.SX) -> list[ca.SX]:
    """The share of a result's weight that goes to each operand."""
    if code not in (ca.OP_FMIN, ca.OP_FMAX):
        return _chain_rule(code, len(operands)).call([weight, *operands])
    # As in the JAX operations, a tie goes to a constant, or else to the second operand.
    order = -1 if operands[0].is_constant() else 1
    a, b = operands[::order]
    wins = a < b if code == ca.OP_FMIN else b < a
    if not b.is_constant():  # CasADi would simplify the usual test for NaN, b != b.
        wins = ca.logic_or(wins, ca.logic_not(b <= ca.inf))
    return [ca.if_else(wins, weight, 0), ca.if_else(wins, 0, weight)][::order]


@cache
def _chain_rule(code: int, count: int) -> ca.Function:
    weight, operands = ca.SX.sym("w"), [ca.SX.sym("z") for _ in range(count)]
    terms = ca.jtimes(_operation(code, operands), ca.vertcat(*operands), weight, True)
    return ca.Function("terms", [weight, *operands], ca.vertsplit(ca.densify(terms)))
