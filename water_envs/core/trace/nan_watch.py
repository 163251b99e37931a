"""Finding a NaN that an operation has swallowed.

A minimum, a maximum or a comparison turns NaN into an ordinary number, so a result can look sound
when it is not. This finds the few operands in a trace at which that can happen, so that a step
need watch no others. The branch that `where` discards may be undefined, and does not count.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_

import casadi as ca

_RESULT_OF_CALL = -1
_SHIFTS = {ca.OP_ADD, ca.OP_SUB, ca.OP_NEG}
_ARITHMETIC = {*_SHIFTS, ca.OP_MUL, ca.OP_TWICE, ca.OP_SQ, ca.OP_FABS, ca.OP_TANH}
TESTS = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR}
_ALWAYS_DEFINED = {*_ARITHMETIC, ca.OP_SIN, ca.OP_COS, ca.OP_FMIN, ca.OP_FMAX, ca.OP_IF_ELSE_ZERO}
_PASS_NAN_ON = {
    *_ARITHMETIC,
    *(ca.OP_DIV, ca.OP_INV, ca.OP_SQRT, ca.OP_EXP, ca.OP_LOG, ca.OP_SIN, ca.OP_COS),
    _RESULT_OF_CALL,
}


@dataclass(eq=False)
class _Node:
    value: ca.SX
    code: int
    operands: list["_Node"]
    shown: bool = False
    """Whether a NaN here is sure to reach a result."""
    suspect: "_Node | None" = None
    """The earliest node that is NaN whenever this is. None if finite inputs keep this finite."""
    watched: int = 0
    """A bit for each watched expression that this depends on."""


class Watch:
    """Detects a NaN on the way to some traced results, whose inputs are taken to be finite."""

    def __init__(self, results: Sequence[ca.SX]) -> None:
        nodes = _sorted_nodes(results)
        self._results = [nodes[result.element_hash()] for result in results]
        self._watched: list[ca.SX] = []
        self._bits: dict[_Node, int] = {}
        self._sums = {0: ca.SX(0)}
        """For each set of watched expressions, a sum of magnitudes that is NaN only if one is."""
        for node in self._results:
            node.shown = True
        for node in reversed(nodes.values()):
            if node.shown and node.code in _PASS_NAN_ON:
                for operand in node.operands:
                    operand.shown = True
        for node in nodes.values():
            node.suspect, node.watched = _suspect(node), self._watched_by(node)

    def alarm(self) -> ca.SX:
        """A cheap sum that is not finite if a NaN arose. A harmless 1/0 may also set it off."""
        bits = reduce(or_, (node.watched for node in self._results), 0)
        # Without the magnitude, CasADi would cancel a suspect between two results.
        results = (ca.fabs(z.value) if z.suspect else z.value for z in self._results)
        return sum([*results, *self._chosen(bits)], ca.SX(0))

    def strict(self) -> list[ca.SX]:
        """The results, each of which is NaN if one was swallowed on the way to it."""
        lost = (if_nan(self._sums[node.watched]) for node in self._results)
        return [node.value + nan for node, nan in zip(self._results, lost, strict=True)]

    def _watched_by(self, node: _Node) -> int:
        if node.code == ca.OP_IF_ELSE_ZERO:
            condition, branch = node.operands
            bits = self._union(condition.watched, self._bit(condition))
            if further := branch.watched & ~bits:
                lost = self._sums.get(further, self._sums[branch.watched])
                bits = self._union(bits, self._watch(ca.if_else(condition.value, lost, 0)))
            return bits
        sets = [operand.watched for operand in node.operands]
        if node.code not in _PASS_NAN_ON:
            sets += map(self._bit, node.operands)
        return reduce(self._union, sets, 0)

    def _union(self, first: int, second: int) -> int:
        """Join two sets, at one addition. To sum each set afresh would take quadratic time."""
        if (bits := first | second) not in self._sums:
            self._sums[bits] = self._sums[first] + self._sums[second]
        return bits

    def _bit(self, operand: _Node) -> int:
        suspect = operand.suspect
        if suspect is None or suspect.shown:
            return 0
        if suspect not in self._bits:
            self._bits[suspect] = self._watch(suspect.value)
        return self._bits[suspect]

    def _watch(self, expression: ca.SX) -> int:
        bit = 1 << len(self._watched)
        self._watched.append(expression)
        self._sums[bit] = ca.fabs(expression)
        return bit

    def _chosen(self, bits: int) -> Iterator[ca.SX]:
        return (expression for i, expression in enumerate(self._watched) if bits >> i & 1)


def may_be_undefined(expressions: Sequence[ca.SX]) -> bool:
    """Whether finite inputs can make any of the expressions NaN or infinite."""
    return any(node.suspect for node in Watch(expressions)._results)


def if_nan(total: ca.SX) -> ca.SX:
    """NaN if a sum of magnitudes is, and else 0. CasADi would simplify the usual test, x != x."""
    return ca.if_else(total > -1, 0, total)


def _suspect(node: _Node) -> _Node | None:
    suspects = [operand.suspect for operand in node.operands if operand.suspect is not None]
    if node.code in TESTS:
        return None
    if suspects:
        return suspects[0] if node.code in _SHIFTS and len(suspects) == 1 else node
    return None if _keeps_finite(node) else node


def _keeps_finite(node: _Node) -> bool:
    if node.code == ca.OP_CONST:
        return math.isfinite(float(node.value))
    if node.code == ca.OP_DIV:
        divisor = node.operands[1]
        return divisor.code == ca.OP_CONST and float(divisor.value) != 0
    if node.code == ca.OP_SQRT:
        (inner,) = node.operands
        floors = (float(z.value) for z in inner.operands if z.code == ca.OP_CONST)
        return inner.code == ca.OP_FMAX and any(floor >= 0 for floor in floors)
    return node.code in _ALWAYS_DEFINED or node.code == ca.OP_PARAMETER


def _sorted_nodes(results: Sequence[ca.SX]) -> dict[int, _Node]:
    """Every node by its hash, after its operands. A trace can be too deep for recursion."""
    nodes: dict[int, _Node] = {}
    stack: list[tuple[ca.SX, int, list[int] | None]] = [
        (z, z.element_hash(), None) for z in results
    ]
    while stack:
        value, key, operands = stack.pop()
        if operands is not None:
            nodes[key] = _Node(value, value.op(), [nodes[operand] for operand in operands])
        elif key not in nodes:
            deps = [value.dep(i) for i in range(value.n_dep())]
            keys = [dep.element_hash() for dep in deps]
            stack += [(value, key, keys), *((d, k, None) for d, k in zip(deps, keys, strict=True))]
    return nodes
