"""A traced function as a plain list of instructions, for translation into another language."""

from collections.abc import Iterable
from typing import NamedTuple

import casadi as ca

Operand = int | float
"""A float is a constant. An int is a position among the inputs and then the results so far."""
ELEMENT = ca.OP_GETNONZEROS


class Instruction(NamedTuple):
    code: int
    operands: tuple[Operand, ...]


class Program(NamedTuple):
    """The number of inputs, the instructions in order, and the source of each output."""

    inputs: int
    instructions: list[Instruction]
    outputs: list[Operand]
    callees: dict[int, ca.Function]
    """By the position of each call's result: a vector, from which `ELEMENT` takes one by number."""


def operation_codes(function: ca.Function) -> set[int]:
    """The operations that a function uses, besides reading, writing and constants."""
    codes = set(map(function.instruction_id, range(function.n_instructions())))
    return codes - {ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT}


def program_of(function: ca.Function) -> Program:
    """The program of a function with one dense argument and one dense result."""
    inputs = function.numel_in()
    instructions: list[Instruction] = []
    outputs: list[Operand] = [0.0] * function.numel_out()
    registers: dict[int, Operand] = {}
    callees: dict[int, ca.Function] = {}
    for k in range(function.n_instructions()):
        code, target = function.instruction_id(k), function.instruction_output(k)[-1]
        if code == ca.OP_CONST:
            registers[target] = function.instruction_constant(k)
            continue
        sources = function.instruction_input(k)
        if code == ca.OP_INPUT:
            registers[target] = sources[1]
        elif code == ca.OP_OUTPUT:
            outputs[target] = registers[sources[0]]
        else:
            result = inputs + len(instructions)
            instructions.append(Instruction(code, tuple(registers[z] for z in sources)))
            if code != ca.OP_CALL:
                registers[target] = result
                continue
            callees[result] = function.instructions_sx()[k].which_function()
            for number, register in enumerate(function.instruction_output(k)):
                registers[register] = inputs + len(instructions)
                instructions.append(Instruction(ELEMENT, (result, float(number))))
    return Program(inputs, instructions, outputs, callees)


def flattened(function: ca.Function) -> ca.Function:
    """The function with its arguments stacked in one dense column, and its results in another."""
    if function.n_in() == function.n_out() == 1 and function.is_a("SXFunction"):
        sparsities = function.sparsity_in(0), function.sparsity_out(0)
        if all(each.is_dense() and each.is_column() for each in sparsities):
            return function

    def stacked(matrices: Iterable[ca.SX]) -> ca.SX:
        return ca.densify(ca.vertcat(ca.SX(0, 1), *map(ca.vec, matrices)))

    given = [ca.SX.sym("given", *function.size_in(i)) for i in range(function.n_in())]
    return ca.Function(function.name(), [stacked(given)], [stacked(function.call(given))])
