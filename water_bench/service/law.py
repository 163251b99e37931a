"""A policy that solves no optimisation, traced into two CasADi functions.

The policy's own code runs on symbols. The part of its memory that a step changes is the law's.
"""

import copy
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from agents.runtime.agent import Agent
from baselines.controller import Controller, next_actions, reset_memory
from baselines.generic import Random
from baselines.symbols import NonZero, Symbols
from water_bench.service.snapshot import capture, is_same, leaves, put_back
from water_envs.core.trace.step import column


class UntraceableError(TypeError):
    """The policy cannot run on symbols. The message is a clause that says why."""


@dataclass(frozen=True)
class Law:
    """Each function takes a scaled observation and the memory, and gives scaled actions and it.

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
        return _traced(copy.deepcopy(policy))
    except Exception as error:  # A user's law may do anything with what it takes for an array.
        raise UntraceableError(f"it cannot be run on symbols ({error})") from error


def _traced(policy: Controller | Agent) -> Law:
    signals = policy.plant.observations
    seen = ca.SX.sym("seen", len(signals))

    def batch() -> Symbols:
        symbols = Symbols.of(seen)[None]
        symbols.cells[0, -1] = NonZero(seen[-1])  # An `elapsed` of 0 must not clear the memory.
        return symbols

    reset_memory(policy, batch())
    first_actions = next_actions(policy, batch())
    tree = capture(policy)
    started = leaves(tree)
    places = [place for place, leaf in started.items() if isinstance(leaf, Symbols)]
    while True:
        # A number that a step leaves alone, with symbols for all the rest, is a constant.
        kept = {place: _symbols_like(started[place]) for place in places}
        put_back(tree, kept)
        actions = next_actions(policy, batch())
        after = leaves(capture(policy))
        if after.keys() != started.keys() or any(np.size(after[p]) != kept[p].size for p in places):
            raise TypeError("its memory grows from one step to the next")
        changed = [p for p in after if p not in kept and not is_same(after[p], started[p])]
        if not changed:
            break
        places += changed

    def joined(values: dict[Any, Any]) -> ca.SX:
        return column(Symbols.of(values[place]).column() for place in places)

    memory, following, action = joined(kept), joined(after), Symbols.of(actions).column()
    needed = _needed(action, memory, following)
    # A call to a matrix product names all its entries, those with a weight of 0 too.
    idle = column(memory[i] for i in range(memory.numel()) if i not in needed)
    action, following = ca.substitute([action, following], [idle], [ca.SX.zeros(idle.numel())])
    memory, following, start = (
        column(z[i] for i in needed) for z in (memory, following, joined(started))
    )
    first = [Symbols.of(first_actions).column(), start]
    read = ca.which_depends(column([*first, action, following]), seen, 1, False)
    return Law(
        ca.Function("first", [seen, memory], first, {"cse": True}),
        ca.Function("later", [seen, memory], [action, following], {"cse": True}),
        tuple(name for name, counts in zip(signals.names, read, strict=True) if counts),
    )


def _symbols_like(leaf: Any) -> Symbols:
    return Symbols.of(ca.SX.sym("memory", np.size(leaf))).reshape(np.shape(leaf))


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
