"""One stage of an optimisation on a plant's own equations and cost, scaled for a solver."""

import casadi as ca
import numpy as np

from water_envs.core.ops import collect_slacks
from water_envs.core.plant import Plant
from water_envs.core.signals import Array, Values
from water_envs.core.tracing import column, symbolic, trace_step, trace_terminal_cost, varying


class Stage:
    """A step of the plant that stands for `length` steps.

    The carry is the scaled state and those last actions that the cost or the equations read. The
    decision is the scaled action and a scaled slack for each `excess`. What is `given` is the
    length, the spacing from the stage before, an offset on the state's change in a step, the
    disturbance, and those coefficients that vary from stage to stage.

    A long stage pays `length` times the cost of one step, and makes its move evenly over the
    spacing. One of length 0 changes nothing, so that a horizon can shrink at an episode's end.
    """

    def __init__(self, plant: Plant, coefficients: Values) -> None:
        states, actions = plant.states, plant.actions
        x, u, last, offset, d = (
            ca.SX.sym("z", len(group))
            for group in (states, actions, actions, states, plant.disturbances)
        )
        length, spacing = ca.SX.sym("length"), ca.SX.sym("spacing")
        c, own = symbolic(coefficients)
        given = column([length, spacing, offset, d, own])
        state = x * states.half_range + states.centre
        action, previous = (
            z * actions.half_range + actions.centre for z in (u, u + (last - u) / spacing)
        )
        with collect_slacks() as slacks:
            moved = trace_step(plant, state, action, previous, d, c)
        with collect_slacks() as final_slacks:
            terminal = trace_terminal_cost(plant, state, d, c)

        results = column([moved.state, moved.cost, *(z for _, z in slacks)])
        self.remembered = [i for i in range(len(actions)) if ca.depends_on(results, last[i])]
        carry = column([x, *(last[i] for i in self.remembered)])
        applied = (moved.applied - actions.centre) / actions.half_range
        following = column([
            (moved.state + length * offset - states.centre) / states.half_range,
            *(applied[i] for i in self.remembered),
        ])  # fmt: skip
        active = length > 0
        following = active * following + (1 - active) * carry

        typical = np.concatenate([
            [1.0, 1.0],
            np.zeros(len(states)),
            plant.disturbances.centre,
            [values[0] for values in varying(coefficients)],
        ])  # fmt: skip
        inner = _Slacks(slacks, column([carry, u]), given, typical)
        decision = column([u, inner.symbols])
        idle = (1 - active) * ca.sumsqr(decision - 0.5)
        self.function = ca.Function(
            "stage",
            [carry, decision, given],
            [
                inner.scaled(following),
                inner.scaled(length * moved.cost) + idle,
                inner.symbols - active * inner.floors,
            ],
            {"cse": True},
        )
        self.rollout = ca.Function(
            "rollout", [carry, u, given], [inner.tight(following), column([u, inner.least])]
        )
        final = _Slacks(final_slacks, carry, given, typical)
        self.terminal = ca.Function(
            "terminal",
            [carry, final.symbols, given],
            [
                column([0]) if terminal is None else final.scaled(terminal),
                final.symbols - final.floors,
            ],
        )
        self.terminal_slacks = ca.Function("terminal_slacks", [carry, given], [final.least])


class _Slacks:
    """Slack variables, each scaled by how fast its floor changes with the other variables."""

    def __init__(
        self, pairs: list[tuple[ca.SX, ca.SX]], variables: ca.SX, given: ca.SX, typical: Array
    ) -> None:
        self._raw = column(slack for slack, _ in pairs)
        self._values = ca.SX(0, 1)
        for _, floor in pairs:  # A floor may hold earlier slacks.
            earlier = self._raw[: self._values.numel(), 0]
            self._values = column(
                [self._values, ca.fmax(ca.substitute(floor, earlier, self._values), 0)]
            )
        floors = column(floor for _, floor in pairs)
        slopes = ca.Function(
            "slopes", [variables, given], [ca.jacobian(self.tight(floors), variables)]
        )
        steepest = np.max(
            [np.abs(np.array(slopes(at, typical))).max(axis=1, initial=0) for at in (-0.5, 0, 0.5)],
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
