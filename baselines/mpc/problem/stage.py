"""One stage of an optimisation on a plant's own equations and cost, scaled for a solver."""

from dataclasses import replace

import casadi as ca
import numpy as np

from baselines.mpc.batched import is_large
from baselines.mpc.problem.offsets import with_offsets
from baselines.mpc.problem.terminal_cost import TerminalCost, traced_cost
from water_envs import Plant, Signals, Values, ops
from water_envs.core.trace.commands import command
from water_envs.core.trace.step import (
    by_name,
    column,
    symbolic,
    trace_process,
    trace_terminal_cost,
    varying,
)
from water_envs.plant.signals import Array

MARGIN = "margin inside the limits"
"""A coefficient that moves each declared limit inwards, by this share of its signal's range."""


class Stage:
    """A step of the process that stands for `length` steps. Its action is the one that arrives.

    The carry is the scaled state and those last actions that the cost, the equations or a largest
    move read. The decision is the scaled action and a scaled slack for each `excess`. What is
    `given` is the length, the spacing from the stage before, an offset on the state's change in a
    step, the disturbance, and those coefficients that vary from stage to stage.

    A long stage pays `length` times the cost of one step, and makes its move evenly over the
    spacing. One of length 0 changes nothing, so that a horizon can shrink at an episode's end.

    `function`, `rollout`, `terminal` and `terminal_slacks` are for IPOPT. `advance` and `settle`
    have no slacks, and obey the actuators' rules, for planners that try many requests. `smooth`
    and `smooth_terminal` are for single shooting: they round off the corner of each `excess`.
    """

    def __init__(
        self,
        plant: Plant,
        coefficients: Values,
        offsets_in_cost: bool = False,
        terminal_cost: TerminalCost | None = None,
    ) -> None:
        self.has_users_cost = terminal_cost is not None
        self.states, self.actions = states, actions = plant.process_states, plant.actions
        self.levelled = np.array([action.levels is not None for action in actions])
        x, u, last, offset, d = (
            ca.SX.sym("z", len(group))
            for group in (states, actions, actions, states, plant.disturbances)
        )
        length, spacing = ca.SX.sym("length"), ca.SX.sym("spacing")
        c, own = symbolic(coefficients)
        given = column([length, spacing, offset, d, own])
        state = x * states.half_range + states.centre
        action, previous = (
            _on_levels(actions, z * actions.half_range + actions.centre)
            for z in (u, u + (last - u) / spacing)
        )
        backoffs = [c[MARGIN] * s.high for s in plant.margin_signals] if MARGIN in c else []
        with ops.collect_slacks() as slacks:
            moved = trace_process(plant, state, action, previous, d, c, backoffs)
        with ops.collect_slacks() as final_slacks:
            terminal = trace_terminal_cost(plant, state, d, c)
            added = ca.SX(0)
            if terminal_cost is not None:
                held = by_name(actions, last * actions.half_range + actions.centre)
                reached = Values(by_name(states, state), **held)
                added = traced_cost(terminal_cost, reached, by_name(plant.disturbances, d), c)
                terminal = added if terminal is None else terminal + added

        floors = [floor for _, floor in slacks]
        if offsets_in_cost:
            reached, cost, *floors = with_offsets(
                moved.state, length * offset, [moved.cost, *floors]
            )
        else:
            reached, cost = moved.state + length * offset, moved.cost
        slacks = [(slack, floor) for (slack, _), floor in zip(slacks, floors, strict=True)]

        results = column([reached, cost, *floors, added, *(floor for _, floor in final_slacks)])
        self.remembered = [
            i for i, a in enumerate(actions) if a.max_move or ca.depends_on(results, last[i])
        ]
        self.rated = [i for i, a in enumerate(actions) if a.max_move and not a.levels]
        """The actions whose largest move is a constraint. Each adds two, after the slacks'."""
        reach = {i: spacing * actions[i].max_move / actions.half_range[i] for i in self.rated}
        moves = column(reach[i] + sign * (u[i] - last[i]) for i in self.rated for sign in (1, -1))
        carry = column([x, *(last[i] for i in self.remembered)])
        applied = (moved.applied - actions.centre) / actions.half_range
        following = column([
            (reached - states.centre) / states.half_range,
            *(applied[i] for i in self.remembered),
        ])  # fmt: skip
        active = length > 0
        following = active * following + (1 - active) * carry

        self.nominal = nominal = np.concatenate([
            [1.0, 1.0],
            np.zeros(len(states)),
            plant.disturbances.centre,
            [values[0] for values in varying(coefficients)],
        ])  # fmt: skip
        """Usual values of what is given."""
        inner = _Slacks(slacks, column([carry, u]), given, nominal)
        decision = column([u, inner.symbols])
        idle = (1 - active) * ca.sumsqr(decision - 0.5)
        self.function = ca.Function(
            "stage",
            [carry, decision, given],
            [
                inner.scaled(following),
                inner.scaled(length * cost) + idle,
                column([inner.symbols - active * inner.floors, active * moves + (1 - active)]),
            ],
            {"cse": True},
        )
        self.rollout = ca.Function(
            "rollout", [carry, u, given], [inner.tight(following), column([u, inner.least])]
        )
        final = _Slacks(final_slacks, carry, given, nominal)
        self.terminal = ca.Function(
            "terminal",
            [carry, final.symbols, given],
            [
                column([0]) if terminal is None else final.scaled(terminal),
                final.symbols - final.floors,
            ],
        )
        self.terminal_slacks = ca.Function("terminal_slacks", [carry, given], [final.least])

        request = ca.SX.sym("request", len(actions))
        taken = _commands(actions, request, last, spacing)
        advanced = ca.substitute([inner.tight(following), inner.tight(length * cost)], [u], [taken])
        self.advance = ca.Function(
            "advance", [carry, request, given], [advanced[0], taken, ca.densify(advanced[1])]
        )
        settled = column([0]) if terminal is None else final.tight(terminal)
        self.settle = ca.Function("settle", [carry, given], [settled])

        rounding = ca.SX.sym("rounding")
        smoothed = inner.smooth(column([following, length * cost]), rounding)
        self.smooth = ca.Function(
            "smooth", [carry, u, given, rounding], [smoothed[:-1], smoothed[-1]]
        )
        ending = column([0]) if terminal is None else final.smooth(terminal, rounding)
        self.smooth_terminal = ca.Function("smooth_terminal", [carry, given, rounding], [ending])
        self.large = is_large(self.function, carry.numel() + decision.numel())
        """Whether it is too large for multiple shooting."""

    def scaled(self, actions: Array) -> Array:
        return (actions - self.actions.centre) / self.actions.half_range

    def physical(self, actions: Array) -> Array:
        return actions * self.actions.half_range + self.actions.centre


def rounded_excess(z: ca.SX, width: ca.SX) -> ca.SX:
    """max(0, z), but a parabola within `width` of 0. It is never less than max(0, z)."""
    return ca.if_else(z < width, ca.fmax(z + width, 0) ** 2 / (4 * width), z)


def _on_levels(actions: Signals, values: ca.SX) -> ca.SX:
    """The actions rounded to their levels, which equations may compare. IPOPT holds these fixed."""
    return column(
        command(replace(action, max_move=None), values[i], 0) for i, action in enumerate(actions)
    )


def _commands(actions: Signals, requests: ca.SX, last: ca.SX, spacing: ca.SX) -> ca.SX:
    """What the actuators make of requests, all scaled."""
    asked, before = (z * actions.half_range + actions.centre for z in (requests, last))
    taken = []
    for i, action in enumerate(actions):
        value = ops.clip(asked[i], action.low, action.high)
        if action.levels:
            value = command(action, value, before[i])
        elif action.max_move:
            reach = spacing * action.max_move
            value = ops.clip(value, before[i] - reach, before[i] + reach)
        taken.append(value)
    return (column(taken) - actions.centre) / actions.half_range


class _Slacks:
    """Slack variables, each scaled by how fast its floor changes with the other variables."""

    def __init__(
        self, pairs: list[tuple[ca.SX, ca.SX]], variables: ca.SX, given: ca.SX, nominal: Array
    ) -> None:
        self._raw = column(slack for slack, _ in pairs)
        self._values = ca.SX(0, 1)
        for _, floor in pairs:  # A floor may hold earlier slacks.
            earlier = self._raw[: self._values.numel(), 0]
            self._values = column(
                [self._values, ca.fmax(ca.substitute(floor, earlier, self._values), 0)]
            )
        self._floors = floors = column(floor for _, floor in pairs)
        slopes = ca.Function(
            "slopes", [variables, given], [ca.jacobian(self.tight(floors), variables)]
        )
        steepest = np.max(
            [np.abs(np.array(slopes(at, nominal))).max(axis=1, initial=0) for at in (-0.5, 0, 0.5)],
            axis=0,
        )
        self._scale = ca.DM(np.where(steepest > 0, steepest, 1.0)) if pairs else ca.DM(0, 1)
        self.symbols = ca.SX.sym("slack", len(pairs))
        self.floors = self.scaled(floors) / self._scale
        self.least = self._values / self._scale

    def scaled(self, expression: ca.SX) -> ca.SX:
        return ca.substitute(expression, self._raw, self.symbols * self._scale)

    def tight(self, expression: ca.SX) -> ca.SX:
        """The expression with every slack on its floor, as the environment has it."""
        return ca.substitute(expression, self._raw, self._values)

    def smooth(self, expression: ca.SX, rounding: ca.SX) -> ca.SX:
        """`tight`, with each corner rounded off over this share of its slack's scale."""
        if self._raw.is_empty():
            return expression
        slacks = ca.vertsplit(self._raw)
        values = ca.vertsplit(rounded_excess(self._floors, rounding * self._scale))
        return ca.substitute_inplace(slacks, values, [expression], False)[1][0]
