"""Stepping a plant along its log.

A step starts from the logged state and ends in the logged state, and the plant's own `step` says
what that cost. Whatever the log lacks comes from the equations.
"""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from water_envs import Plant, Transition, Values
from water_envs.core.process import SimulatedPlant
from water_envs.core.simulator import Simulator
from water_envs.core.trace.engine import Engine
from water_envs.core.trace.instructions import flattened
from water_envs.core.trace.kernel import slices
from water_envs.core.trace.step import (
    by_name,
    column,
    step_symbols,
    symbolic,
    trace_step,
    trace_terminal_cost,
    varying,
)
from water_envs.plant.signals import Array, Scalar

AT_THE_END = 0.02
"""Of its range: a reading this close to where the plant clips a state may hide an overflow."""


class Follower:
    """Takes the episodes that a simulator has been reset to along a log of some states.

    Tables have the shape (steps, values, rows). A state that is NaN is left to the equations.
    """

    def __init__(self, simulator: Simulator, logged: Sequence[str]) -> None:
        self._simulator, plant = simulator, simulator.task.plant
        self._disturbances = np.stack(list(simulator.true_disturbances()), axis=1)
        self._process = plant.process() if isinstance(plant, SimulatedPlant) else None
        true = simulator.episodes.coefficients
        c, coefficients = symbolic(true)
        state, action, previous, disturbance = step_symbols(plant)
        readings = ca.SX.sym("reading", len(logged))
        results = ca.SX.sym("result", plant.result_count if self._process else 0)  # type: ignore[attr-defined]
        bound = _bound(plant, dict(zip(logged, ca.vertsplit(readings), strict=True)), results)
        # Relaxed, since an actuator went where it went, whatever its levels and largest move.
        moved = trace_step(bound, state, action, previous, disturbance, c, relaxed=True)
        named = {
            **by_name(plant.disturbances, disturbance),
            **by_name(plant.states, moved.state),
            **by_name(plant.actions, moved.applied),
            **by_name(plant.outputs, moved.outputs),
        }
        coming = ca.SX.sym("coming", len(plant.disturbances))
        terminal = trace_terminal_cost(plant, moved.state, coming, c)
        inputs = [state, previous, action, disturbance, coming, readings, results, coefficients]
        outputs = [
            column([moved.state, moved.applied]),
            column([*(named[name] for name in plant.reported), 0, moved.cost, moved.violation]),
            column([0 if terminal is None else terminal]),
        ]
        function = ca.Function("follow", inputs, outputs)
        self._inputs = np.zeros((function.numel_in(), simulator.rows))
        self._outputs = np.zeros((function.numel_out(), simulator.rows))
        self._step = Engine(function, simulator.rows).bind(self._inputs, self._outputs)
        self._in = [self._inputs[part] for part in slices(*(each.numel() for each in inputs))]
        self._out = [self._outputs[part] for part in slices(*(each.numel() for each in outputs))]
        self._in[-1][...] = np.reshape(varying(true), (-1, simulator.rows))

    def steps(self, actions: Array, states: Array) -> Iterator[tuple[Array, Array, Array]]:
        """After each step: the states and last actions, `info`, and the cost of ending there."""
        _, _, action, disturbance, coming, readings, results, _ = self._in
        simulator, (following, info, terminal) = self._simulator, self._out
        carry = self._inputs[: len(following)]
        carry[...] = simulator.episodes.start
        memory = np.full_like(simulator.process_memory, np.nan)
        for k in range(len(actions)):
            action[...], readings[...] = actions[k], states[k]
            disturbance[...], coming[...] = self._disturbances[k : k + 2]
            if self._process is not None:
                results[...] = self._results(memory)
            self._step()
            carry[...] = following
            info[-3] = (k + 1) * simulator.task.plant.parameters.step
            yield following, info, terminal

    def table(self, actions: Array, states: Array) -> tuple[Array, Array]:
        """`info` at the start and in every step, and the terminal cost, which the last includes."""
        table = np.empty((1 + len(actions), *self._simulator.info.shape))
        table[0] = self._simulator.info
        for k, (_, info, _) in enumerate(self.steps(actions, states), start=1):
            table[k] = info
        table[-1, -2] += self._out[-1][0]
        return table, self._out[-1].copy()

    def _results(self, memory: Array) -> Array:
        """A process's results. If switches were on for parts of the step, a mean over those."""
        plant: Any = self._simulator.task.plant
        state, previous, action, disturbance = self._in[:4]
        true, rows = self._simulator.episodes.coefficients, self._simulator.rows
        fixed = [np.full(rows, true[name]) for name in plant.process_parameters] + [np.zeros(rows)]
        low, span = plant.actions.low[:, None], (plant.actions.high - plant.actions.low)[:, None]
        on = ((action - low) / span).clip(0, 1)
        mean, before = np.zeros((plant.result_count, rows)), memory.copy()
        for begin, end in pairwise(np.vstack([np.zeros(rows), np.sort(on, axis=0), np.ones(rows)])):
            if (part := end > begin).any():
                asked = np.vstack([state, low + span * (on > begin), previous, disturbance, *fixed])
                carried = before[:, part]
                mean[:, part] += (end - begin)[part] * self._process.run(asked[:, part], carried)  # type: ignore[union-attr]
                memory[:, part] = carried
        return mean


def _bound(plant: Plant, readings: Mapping[str, ca.SX], results: ca.SX) -> Plant:
    """A copy of the plant whose step ends in the readings. A process's `results` are given."""
    free, bound = copy.copy(plant), copy.copy(plant)
    vars(free)["predict"] = lambda *_: ca.vertsplit(results)

    def step(*given: Values) -> Transition:
        known = [value for group in given[:4] for value in group.values()]
        return _ending_in(readings, free.step(*given), plant, known)

    vars(bound)["step"] = step
    return bound


def _ending_in(
    readings: Mapping[str, ca.SX], moved: Transition, plant: Plant, known: Sequence[ca.SX]
) -> Transition:
    """The transition with readings in place of the states that it works out from the `known`.

    A plant writes its cost on the new states, so those are replaced within every expression.
    """
    computed = {name: ca.SX(moved.state[name]) for name in readings}
    unclipped = {name: ca.SX(value) for name, value in moved.unclipped.items()}
    chosen = {
        name: ca.if_else(readings[name] <= ca.inf, readings[name], value)  # NaN compares false.
        for name, value in computed.items()
    }
    swaps = [
        (value, chosen[name])
        for name, value in computed.items()
        if not (value.is_constant() or any(ca.is_equal(value, each) for each in known))
    ]
    cost, violation, *outputs = _swapped(
        [moved.cost, moved.violation, *moved.outputs.values()], swaps
    )
    for name in unclipped.keys() & readings.keys():
        # A full tank reads the same whatever it spills, so that is what came in and did not show.
        signal, end, free = plant.states[name], computed[name], unclipped[name]
        at_end = ca.fabs(chosen[name] - end) <= AT_THE_END * (signal.high - signal.low)
        hidden = ca.logic_and(at_end, (free - end) * (free - chosen[name]) > 0)
        unclipped[name] = ca.if_else(hidden, end + free - chosen[name], chosen[name])
    return replace(
        moved,
        state={**moved.state, **chosen},
        cost=cost,
        violation=violation,
        outputs=dict(zip(moved.outputs, outputs, strict=True)),
        unclipped=unclipped,
    )


def _swapped(expressions: Sequence[Scalar], swaps: Sequence[tuple[ca.SX, ca.SX]]) -> list[ca.SX]:
    """The expressions with some of their parts replaced. CasADi replaces only symbols."""
    done = {old.element_hash(): new for old, new in swaps}
    roots = [ca.SX(each) for each in expressions]
    waiting = list(roots)
    while waiting:
        part = waiting[-1]
        source = part.dep(0) if part.is_output() else part  # A lookup table's call, or the part.
        operands = [source.dep(i) for i in range(source.n_dep())]
        if part.element_hash() not in done:
            if undone := [each for each in operands if each.element_hash() not in done]:
                waiting += undone
                continue
            done[part.element_hash()] = _remade(part, [done[z.element_hash()] for z in operands])
        waiting.pop()
    return [done[root.element_hash()] for root in roots]


def _remade(part: ca.SX, operands: list[ca.SX]) -> ca.SX:
    """One operation on other operands."""
    if part.is_output():
        return flattened(part.dep(0).which_function())(column(operands))[part.which_output()]
    if not operands:
        return part
    return (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(part.op(), *operands)
