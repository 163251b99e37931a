"""A policy that solves no optimisation, traced into two CasADi functions.

The policy's own code runs on symbols. The part of its memory that a step changes is the law's.
"""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from agents.runtime.agent import Agent
from baselines.controller import Controller, next_actions, reset_memory
from baselines.elementwise import NonZero, as_written
from baselines.generic import Random
from baselines.pid.three_term import knowing_positions
from baselines.symbols import Symbols
from water_bench.state.outside_inputs import (
    OutsideInputError,
    no_outside_calls,
    nothing_hidden_changes,
    nothing_outside_changes,
)
from water_bench.state.outside_variables import OutsideVariables
from water_bench.state.snapshot import Place, capture, is_same, leaves, put_back
from water_envs.core.trace.step import column
from water_envs.memory import is_ours


class UntraceableError(TypeError):
    """The policy cannot run on symbols. The message is a clause that says why."""


@dataclass(frozen=True)
class Law:
    """Functions that give scaled actions and the new memory.

    They take a scaled observation, the memory, and the actuators' positions in physical units.
    `first` is for the first step, and reads no memory. `read` names the observations that count.
    """

    first: ca.Function
    later: ca.Function
    read: tuple[str, ...]


def trace_law(policy: Any) -> Law:
    """Trace a copy of the policy, so that the policy itself is left as it was."""
    if not isinstance(policy, Controller | Agent):
        raise UntraceableError("it is neither a Controller nor an exported agent")
    if isinstance(policy, Random):
        raise UntraceableError("it draws random numbers")
    try:
        with as_written():
            variables = OutsideVariables(policy)
            return (
                _watched(policy, variables)
                if variables
                else _traced(_Tracer(copy.deepcopy(policy)))
            )
    except OutsideInputError as error:
        raise UntraceableError(f"{error}, so its trace acts otherwise than it does") from error
    except Exception as error:  # A user's law may do anything with what it takes for an array.
        raise UntraceableError(f"it cannot be run on symbols ({error})") from error


def _watched(policy: Controller | Agent, variables: OutsideVariables) -> Law:
    """Trace a user's code, and refuse it if the trace is not all that its law needs."""
    twin, second = copy.deepcopy(policy), copy.deepcopy(policy)
    with nothing_outside_changes(variables):
        with nothing_hidden_changes(twin), no_outside_calls():
            tracer = _Tracer(twin)
        with nothing_hidden_changes(twin), no_outside_calls():  # Its first step may have made more.
            law = _traced(tracer)
        again = _traced(_Tracer(second))
    if any(
        a.serialize() != b.serialize()
        for a, b in ((law.first, again.first), (law.later, again.later))
    ):
        raise OutsideInputError("it gives another law each time that it runs")
    return law


def _traced(tracer: "_Tracer") -> Law:
    seen, first_action = tracer.seen, tracer.first_action
    memory, start, action, following = tracer.later_steps()
    needed = _needed(action, memory, following)
    # A call to a matrix product names all its entries, those with a weight of 0 too.
    idle = column(memory[i] for i in range(memory.numel()) if i not in needed)
    action, following = ca.substitute([action, following], [idle], [ca.SX.zeros(idle.numel())])
    memory, following, start = (column(z[i] for i in needed) for z in (memory, following, start))
    read = ca.which_depends(column([first_action, start, action, following]), seen, 1, False)
    names = tracer.policy.plant.observations.names
    inputs = [seen, memory, tracer.positions]
    return Law(
        ca.Function("first", inputs, [first_action, start], {"cse": True}),
        ca.Function("later", inputs, [action, following], {"cse": True}),
        tuple(name for name, counts in zip(names, read, strict=True) if counts),
    )


class _Tracer:
    """Runs a policy's first step on symbols, and then later steps from a memory of symbols."""

    def __init__(self, policy: Controller | Agent) -> None:
        self.policy, self.seen = policy, ca.SX.sym("seen", len(policy.plant.observations))
        self.positions = ca.SX.sym("positions", len(policy.plant.actions))
        self.first_action = self._action(starting=True)
        self._tree = capture(policy)
        self._started = leaves(self._tree)
        self._kept: dict[Place, Symbols] = {}
        self._keep(place for place, leaf in self._started.items() if isinstance(leaf, Symbols))

    def later_steps(self) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
        """The memory, its value after the first step, and a later step's action and memory."""
        started = self._started
        while True:
            # A number that a step leaves alone, with symbols for all the rest, is a constant.
            action, after = self._step(self._types(started))
            changed = [
                p for p in after if p not in self._kept and not is_same(after[p], started[p])
            ]
            if not changed:
                break
            self._keep(changed)
        memory, start = self._joined(self._kept), self._joined(started)
        phases, steps = [self._types(started)], [column([action, self._joined(after)])]
        while (types := self._types(after)) not in phases:
            action, after = self._step(types)
            phases.append(types)
            steps.append(column([action, self._joined(after)]))
        if len(phases) > 1:
            # An item that starts as 0 may later be true or false, which add up in another way.
            # Each set of types then has its own step, and the memory says which is due.
            phase, results = ca.SX.sym("phase"), column([steps[-1], phases.index(types)])
            for i, step in enumerate(steps[:-1]):
                results = ca.if_else(ca.eq(phase, i), column([step, i + 1]), results)
            memory, start, steps = column([memory, phase]), column([start, 0.0]), [results]
        results = steps[0].elements()
        return memory, start, column(results[: action.numel()]), column(results[action.numel() :])

    def _action(self, *, starting: bool) -> ca.SX:
        with knowing_positions(self.policy, Symbols.of(self.positions)[None]):
            if starting:
                reset_memory(self.policy, self._batch())
            return Symbols.of(next_actions(self.policy, self._batch())).column()

    def _batch(self) -> Symbols:
        symbols = Symbols.of(self.seen)[None]
        symbols.cells[0, -1] = NonZero(self.seen[-1])  # An `elapsed` of 0 must clear nothing.
        return symbols

    def _keep(self, places: Iterable[Place]) -> None:
        for place in places:
            symbols = Symbols.of(ca.SX.sym("memory", np.size(self._started[place])))
            self._kept[place] = symbols.reshape(np.shape(self._started[place]))

    def _step(self, types: dict[Place, Any]) -> tuple[ca.SX, dict[Place, Any]]:
        kept = {place: Symbols(z.cells, types[place]) for place, z in self._kept.items()}
        if not is_ours(type(self.policy)):
            kept = {place: _maybe_nan(symbols) for place, symbols in kept.items()}
        put_back(self._tree, kept)
        action = self._action(starting=False)
        after = leaves(capture(self.policy))
        is_alike = after.keys() == self._started.keys()
        if not is_alike or any(np.size(after[place]) != kept[place].size for place in kept):
            raise TypeError("its memory grows from one step to the next")
        return action, after

    def _types(self, values: dict[Place, Any]) -> dict[Place, Any]:
        return {place: Symbols.of(values[place]).dtype for place in self._kept}

    def _joined(self, values: dict[Place, Any]) -> ca.SX:
        return column(Symbols.of(values[place]).column() for place in self._kept)


def _maybe_nan(memory: Symbols) -> Symbols:
    """The same values, but not taken to be finite, so that 0 times a remembered NaN is NaN."""
    same = Symbols.of(ca.copysign(memory.column(), memory.column()))
    return Symbols(same.cells.reshape(memory.shape), memory.dtype)


def _needed(action: ca.SX, memory: ca.SX, following: ca.SX) -> list[int]:
    """The entries of the memory that can ever reach an action."""
    needed: list[int] = []
    while memory.numel():
        results = column([action, *(following[i] for i in needed)])
        reached = np.flatnonzero(ca.which_depends(results, memory, 1, False)).tolist()
        if reached == needed:
            break
        needed = reached
    return needed
