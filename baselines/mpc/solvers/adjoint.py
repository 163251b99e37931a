"""The cost of a plan and its gradient, by one pass forward through the stages and one back."""

import casadi as ca
import numpy as np

from baselines.mpc.batched import Batched
from baselines.mpc.problem.plan import Problem, given_table, scaled_start
from baselines.mpc.problem.stage import Stage, rounded_excess
from water_envs.core.trace.reverse_mode import reverse_mode
from water_envs.core.trace.step import column
from water_envs.plant.signals import Array


class Adjoint:
    """Simulates a plan, and runs the reverse mode of each stage from the last to the first.

    A plan is given as *positions*, from -1 to 1. Each says where an action lies between the least
    and the most that it can be after the stage before, so every plan keeps its ranges and largest
    moves. Without a largest move, the position is the scaled action.

    Attributes:
        undefined: Whether the last gradient met slopes that were not finite. They count as 0.
    """

    def __init__(self, stage: Stage, stages: int) -> None:
        self._stage, self.undefined = stage, False
        carry, _, given, rounding = stage.smooth.sx_in()
        positions, free = (ca.SX.sym("z", len(stage.actions)) for _ in range(2))
        actions = _actions(stage, positions, free, carry, given[1], rounding)
        following, cost = stage.smooth(carry, actions, given, rounding)
        final_cost = stage.smooth_terminal(carry, given, rounding)

        # The costate's last entry counts the slopes that were not finite.
        costate, count = ca.SX.sym("costate", carry.numel()), ca.SX.sym("count")
        arguments, carried = [carry, positions, free, given, rounding], carry.numel()
        backward, final = (
            reverse_mode(ca.Function("stage", arguments, results))(column([*arguments, *weights]))
            for results, weights in (([following, cost], [costate, 1]), ([final_cost], [1]))
        )
        slopes, lost = _finite(backward[: carried + positions.numel()])
        final_slopes, final_lost = _finite(final[:carried])
        self._forward, self._terminal, self._backward = (
            Batched(ca.Function("stage", inputs, outputs))
            for inputs, outputs in (
                (arguments, [following, actions, cost]),
                (arguments, [column([final_slopes, final_lost]), final_cost]),
                (
                    [*arguments, costate, count],
                    [column([slopes[:carried], count + lost]), slopes[carried:]],
                ),
            )
        )
        # The arguments of each stage, and last those of the terminal cost.
        self._tape = np.zeros((stages + 1, len(self._forward.inputs)))
        self._ends = np.cumsum([argument.numel() for argument in arguments[:-1]])
        self._stages = stages

    def pose(self, problem: Problem, rounding: float) -> None:
        """Take the problem that the next plans are for, with its penalties' corners rounded."""
        carry, _, free, given, roundings = np.split(self._tape, self._ends, axis=1)
        self._stages = int(np.count_nonzero(problem.lengths))
        carry[0], free[:-1] = scaled_start(self._stage, problem), np.isnan(problem.fixed)
        given[...], roundings[...] = given_table(self._stage, problem), rounding

    def simulate(self, positions: Array) -> tuple[Array, float]:
        """The scaled actions and the cost. A fixed action's position is that action, scaled."""
        (carried, decided, *_), forward, tape = self._ends, self._forward, self._tape
        tape[: self._stages, carried:decided] = positions
        inputs, outputs, run = forward.inputs[:, 0], forward.outputs[:, 0], forward.run
        following, rest = outputs[:carried], outputs[carried:]
        results = np.empty((self._stages, len(rest)))
        for k in range(self._stages):
            inputs[...] = tape[k]
            run()
            tape[k + 1, :carried], results[k] = following, rest
        self._terminal.inputs[:, 0] = np.append(tape[self._stages, :carried], tape[-1, carried:])
        self._terminal.run()
        return results[:, :-1], float(results[:, -1].sum() + self._terminal.outputs[-1, 0])

    def gradient(self) -> Array:
        """The slopes of the last simulated plan's cost, for each of its positions."""
        backward, tape = self._backward, self._tape
        arguments, costate = np.split(backward.inputs[:, 0], [tape.shape[1]])
        earlier, slopes = (result[:, 0] for result in backward.results)
        gradient, run = np.empty((self._stages, len(slopes))), backward.run
        earlier[...] = self._terminal.results[0][:, 0]
        for k in reversed(range(self._stages)):
            arguments[...], costate[...] = tape[k], earlier
            run()
            gradient[k] = slopes
        self.undefined = bool(earlier[-1])
        return gradient

    def positions(self, problem: Problem, actions: Array) -> Array:
        """The positions that come nearest to the actions, which are in physical units."""
        stage, free = self._stage, np.isnan(problem.fixed)
        positions = stage.scaled(np.where(free, actions, problem.fixed)).clip(-1, 1)
        spacings = given_table(stage, problem)[:-1, 1]
        for i in stage.rated:
            last = stage.scaled(problem.previous)[i]
            for k, reach in enumerate(spacings * _largest_move(stage, i)):
                low, high = max(last - reach, -1), min(last + reach, 1)
                last = min(max(positions[k, i], low), high) if free[k, i] else positions[k, i]
                if free[k, i]:
                    positions[k, i] = (2 * last - low - high) / (high - low)
        return positions[problem.lengths > 0]


def _actions(
    stage: Stage, positions: ca.SX, free: ca.SX, carry: ca.SX, spacing: ca.SX, rounding: ca.SX
) -> ca.SX:
    """The scaled actions that the positions stand for."""
    actions = ca.vertsplit(positions)
    for i in stage.rated:
        last = carry[len(stage.states) + stage.remembered.index(i)]
        reach = spacing * _largest_move(stage, i)
        width = rounding * ca.fmin(reach, 1)
        low = rounded_excess(last - reach + 1, width) - 1
        high = 1 - rounded_excess(1 - last - reach, width)
        within = (low + high + positions[i] * (high - low)) / 2
        actions[i] = ca.if_else(free[i], within, positions[i])
    return column(actions)


def _largest_move(stage: Stage, action: int) -> float:
    """In a step, and scaled."""
    return float(stage.actions[action].max_move / stage.actions.half_range[action])


def _finite(slopes: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The slopes with 0 for each that is not finite, such as a square root's at 0, and a count."""
    finite = ca.fabs(ca.densify(slopes)) < np.finfo(float).max
    return ca.densify(ca.if_else(finite, slopes, 0)), slopes.numel() - ca.sum1(finite)
