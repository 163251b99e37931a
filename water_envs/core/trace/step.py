"""Running a plant's equations on CasADi symbols."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from water_envs.core.trace.commands import command
from water_envs.core.trace.penalty import judge
from water_envs.errors import InputError, refuse_unknown
from water_envs.plant.actuators import arrived_name, pending_names
from water_envs.plant.base import Plant
from water_envs.plant.scenario import PerRow
from water_envs.plant.signals import Array, Scalar, Signals, Values


def coefficients(plant: Plant, changes: Mapping[str, PerRow] | None = None) -> Values:
    """The parameters, with any changes, and what the plant prepares from them."""
    nominal = plant.parameters.as_dict()
    refuse_unknown("parameter", changes or {}, nominal)
    parameters = Values({**nominal, **(changes or {})})
    return Values({**parameters, **plant.prepare(parameters)})


def map_varying(values: Values, convert: Callable[[Array], Any]) -> Values:
    """The coefficients, with each one that differs between rows converted."""

    def converted(value: Any) -> Any:
        if type(value) in (int, float):
            return value
        if isinstance(value, (list, tuple)):
            return list(map(converted, value))
        dimensions = getattr(value, "ndim", 0)
        if dimensions == 0:
            return float(value)
        if dimensions > 1:
            raise InputError("`prepare` gave a matrix. Give nested lists of its entries.")
        return convert(value)

    return Values({name: converted(value) for name, value in values.items()})


def varying(values: Values) -> list[Array]:
    found: list[Array] = []
    map_varying(values, found.append)
    return found


def symbolic(values: Values) -> tuple[Values, ca.SX]:
    """The coefficients with symbols for those that vary, and the symbols in `varying`'s order."""
    symbols = ca.SX.sym("coefficient", len(varying(values)))
    remaining = iter(ca.vertsplit(symbols))
    return map_varying(values, lambda _: next(remaining)), symbols


def column(scalars: Iterable[Scalar]) -> ca.SX:
    """A dense column, since buffers take no account of sparsity."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *scalars))


def by_name(signals: Signals, vector: ca.SX) -> Values:
    return Values({name: vector[i] for i, name in enumerate(signals.names)})


def step_symbols(plant: Plant, states: Signals | None = None) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
    """New symbols for the state, the action, the previous action and the disturbance."""
    groups = (states or plant.states, plant.actions, plant.actions, plant.disturbances)
    state, action, previous, disturbance = (column(map(ca.SX.sym, g.names)) for g in groups)
    return state, action, previous, disturbance


@dataclass(frozen=True)
class TracedStep:
    """A `Transition` as columns, in the order of the plant's signals."""

    state: ca.SX
    applied: ca.SX
    """The next step's `previous`. For an action with a delay, the command that has just set out."""
    outputs: ca.SX
    cost: ca.SX
    """The step's cost, which includes the penalty."""
    violation: ca.SX
    margins: ca.SX
    """In the order of `plant.margin_signals`: positive inside a limit, and negative outside."""
    penalty: ca.SX


@dataclass(frozen=True)
class Trace:
    """A traced step, with its symbols for the state, action, previous action and disturbance."""

    inputs: tuple[ca.SX, ca.SX, ca.SX, ca.SX]
    moved: TracedStep

    def __call__(self, state: Any, action: Any, previous: Any, disturbance: Any) -> TracedStep:
        """The step from other symbols or numbers, without running the plant's code again."""
        results = list(vars(self.moved).values())
        function = ca.Function("step", list(self.inputs), results, {"allow_free": True})
        return TracedStep(*function(*map(ca.SX, (state, action, previous, disturbance))))

    def transition(self) -> ca.Function:
        """The next state, from the state, an action that was also the last, and the disturbance."""
        x, u, _, d = self.inputs
        return ca.Function("transition", [x, u, d], [self(x, u, u, d).state])


def step_trace(plant: Plant, c: Values, *, relaxed: bool = False) -> Trace:
    """`trace_step` on new symbols."""
    inputs = step_symbols(plant)
    return Trace(inputs, trace_step(plant, *inputs, c, relaxed=relaxed))


def process_trace(plant: Plant, c: Values) -> Trace:
    """`trace_process` on new symbols."""
    inputs = step_symbols(plant, plant.process_states)
    return Trace(inputs, trace_process(plant, *inputs, c))


def trace_step(
    plant: Plant,
    state: ca.SX,
    action: ca.SX,
    previous: ca.SX,
    disturbance: ca.SX,
    c: Values,
    *,
    relaxed: bool = False,
) -> TracedStep:
    """A step of the actuators and the process. `state` holds all of `plant.states`.

    `relaxed` leaves out levels and largest moves, for optimisers that impose them as constraints.
    """
    held = by_name(plant.states, state)
    commands = [
        action[i] if relaxed else command(signal, action[i], previous[i])
        for i, signal in enumerate(plant.actions)
    ]
    arriving, arrived = list(commands), ca.vertsplit(previous)
    delayed = [(i, signal) for i, signal in enumerate(plant.actions) if signal.delay]
    for i, signal in delayed:
        arriving[i], arrived[i] = held[pending_names(signal)[0]], held[arrived_name(signal)]
    own = column(held[name] for name in plant.process_states.names)
    moved = trace_process(plant, own, column(arriving), column(arrived), disturbance, c)
    following, applied = [moved.state], ca.vertsplit(moved.applied)
    for i, signal in delayed:
        following += [applied[i], *(held[name] for name in pending_names(signal)[1:]), commands[i]]
        applied[i] = commands[i]
    return replace(moved, state=column(following), applied=column(applied))


def trace_process(
    plant: Plant,
    state: ca.SX,
    action: ca.SX,
    previous: ca.SX,
    disturbance: ca.SX,
    c: Values,
    backoffs: Iterable[Scalar] = (),
) -> TracedStep:
    """A step of `plant.process_states` alone, under the actions as they arrive.

    `backoffs` tighten the limits for a planner, as `judge` describes.
    """
    asked, states = by_name(plant.actions, action), plant.process_states
    try:
        result = plant.step(
            by_name(states, state),
            asked,
            by_name(plant.actions, previous),
            by_name(plant.disturbances, disturbance),
            c,
        )
    except RuntimeError as error:
        if "truth value" not in str(error):
            raise
        raise InputError(
            f"{type(plant).__name__}.step runs on symbols, so it cannot use `if`, `min` or `max` "
            "on a signal. Use `where`, `minimum`, `maximum` or `clip` from water_envs.ops."
        ) from error
    applied = {**asked, **result.applied}
    columns = (
        column(in_order(result.state, states, "state")),
        column(in_order(applied, plant.actions, "action")),
        column(in_order(result.outputs, plant.outputs, "output")),
    )
    refuse_unknown("limited signal", result.unclipped, [limit.signal for limit in plant.limits])
    judged = {**result.state, **applied, **result.outputs, **result.unclipped}
    margins, violation, penalty = judge(plant.limits, judged, c, backoffs)
    traced = TracedStep(
        *columns,
        cost=column([result.cost + penalty]),
        violation=column([result.violation + violation]),
        margins=column(margins),
        penalty=column([penalty]),
    )
    if has_constant_nan(column(vars(traced).values())):
        raise InputError(
            f"{type(plant).__name__}.step gives NaN. It runs on symbols: use the functions in "
            "water_envs.ops, not those in `math`, and check what `prepare` returns."
        )
    return traced


def trace_terminal_cost(plant: Plant, state: ca.SX, disturbance: ca.SX, c: Values) -> ca.SX | None:
    cost = plant.terminal_cost(
        by_name(plant.process_states, state), by_name(plant.disturbances, disturbance), c
    )
    return None if cost is None else column([cost])


def in_order(values: Mapping[str, Any], signals: Signals, kind: str) -> list[Any]:
    """One value for each signal, from a mapping that the plant's author wrote."""
    refuse_unknown(kind, values, signals.names)
    if missing := [name for name in signals.names if name not in values]:
        raise InputError(f"The plant gives no value for the {kind} {missing[0]!r}. Add one.")
    return [values[name] for name in signals.names]


def has_constant_nan(expression: ca.SX) -> bool:
    """`math.sqrt` and its like silently turn a symbol into such a NaN."""
    graph = ca.Function("graph", ca.symvar(expression), [expression])
    return any(
        graph.instruction_id(k) == ca.OP_CONST and np.isnan(graph.instruction_constant(k))
        for k in range(graph.n_instructions())
    )
