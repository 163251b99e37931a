"""The best actions over a run of stages, by multiple shooting."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from baselines.mpc.buffered import Buffered
from baselines.mpc.stage import Stage
from water_envs.core.plant import Plant
from water_envs.core.signals import Array, Values
from water_envs.core.tracing import varying

_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "mu_strategy": "adaptive",
    "max_iter": 500,
    # Equations may have a kink at the end of an actuator's range, as a shut non-return valve has.
    # IPOPT's default lets iterates pass a bound by a little, and they then cycle around the kink.
    "bound_relax_factor": 0,
}
_EXPAND_UP_TO = 200
"""Stages. One flat graph evaluates faster, but takes too long to build for a whole episode."""


@dataclass(frozen=True)
class Plan:
    actions: Array
    """One row for each stage, in physical units."""
    cost: float
    solved: bool
    status: str


class Planner:
    """`coefficients` sets the form: those that are arrays may differ by stage and by solve."""

    def __init__(self, plant: Plant, coefficients: Values, stages: int) -> None:
        self._plant = plant
        stage = Stage(plant, coefficients)
        self._remembered = stage.remembered
        carried, decided = stage.function.numel_in(0), stage.function.numel_in(1)
        width, final = len(plant.actions), stage.terminal.numel_in(1)

        start = ca.MX.sym("start", carried)
        given = ca.MX.sym("given", stage.function.numel_in(2), stages + 1)
        body, tail = (
            ca.MX.sym("body", carried + decided, stages),
            ca.MX.sym("tail", carried + final),
        )
        carries, decisions = body[:carried, :], body[carried:, :]
        following, costs, above = stage.function.map(stages)(carries, decisions, given[:, :-1])
        final_cost, final_above = stage.terminal(tail[:carried], tail[carried:, 0], given[:, -1])
        gaps = ca.horzcat(carries[:, 1:], tail[:carried]) - following
        problem = {
            "x": ca.vertcat(ca.vec(body), tail),
            "p": ca.vertcat(start, ca.vec(given)),
            "f": ca.sum2(costs) + final_cost,
            "g": ca.vertcat(carries[:, 0] - start, ca.vec(ca.vertcat(gaps, above)), final_above),
        }

        def runs(*pairs: tuple[float, int]) -> Array:
            return np.concatenate([np.full(count, value) for value, count in pairs])

        slacks, inf = decided - width, np.inf
        each = np.tile(runs((0.0, carried), (inf, slacks)), stages)
        most = np.concatenate([np.zeros(carried), each, np.full(final, inf)])
        low = np.tile(runs((-inf, carried), (-1.0, width), (0.0, slacks)), stages)
        high = np.tile(runs((inf, carried), (1.0, width), (inf, slacks)), stages)
        self._bounds = (
            np.concatenate([low, runs((-inf, carried), (0.0, final))]),
            np.concatenate([high, runs((inf, carried + final))]),
            np.zeros_like(most),
            most,
        )
        options = {
            "ipopt": _IPOPT,
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "expand": stages <= _EXPAND_UP_TO,
        }
        self._solver = Buffered(ca.nlpsol("planner", "ipopt", problem, options))

        guess = ca.MX.sym("guess", width, stages)
        path, chosen = stage.rollout.mapaccum(stages)(start, guess, given[:, :-1])
        first = ca.vertcat(ca.horzcat(start, path[:, :-1]), chosen)
        last = ca.vertcat(path[:, -1], stage.terminal_slacks(path[:, -1], given[:, -1]))
        self._simulate = Buffered(
            ca.Function(
                "simulate", [problem["p"], ca.vec(guess)], [ca.vertcat(ca.vec(first), last)]
            )
        )
        self._actions = (
            np.arange(stages)[:, None] * (carried + decided) + carried + np.arange(width)
        )

    def solve(
        self,
        state: Array,
        previous: Array,
        disturbances: Array,
        coefficients: Values,
        lengths: Array,
        guess: Array,
        offset: Array | float = 0.0,
    ) -> Plan:
        """`disturbances` and varying coefficients have one entry more than there are stages.

        That last one is for the terminal cost. `lengths` are in steps.
        """
        states, actions = self._plant.states, self._plant.actions
        length = np.append(lengths, 0)
        spacing = np.maximum(1, (length + np.append(lengths[0], lengths)) / 2)
        offsets = np.broadcast_to(offset, (len(length), len(states)))
        given = np.column_stack([length, spacing, offsets, disturbances, *varying(coefficients)])
        last = (previous - actions.centre) / actions.half_range
        start = [(state - states.centre) / states.half_range, last[self._remembered]]
        parameters = np.concatenate([*start, given.ravel()])
        scaled = np.clip((guess - actions.centre) / actions.half_range, -1, 1)
        (initial,) = self._simulate(
            parameters, np.broadcast_to(scaled, self._actions.shape).ravel()
        )
        solution, cost, *_ = self._solver(initial, parameters, *self._bounds)
        stats = self._solver.stats()
        chosen = np.clip(solution[self._actions], -1, 1) * actions.half_range + actions.centre
        solved = bool(stats["success"]) and bool(np.isfinite(chosen).all())
        return Plan(chosen, float(cost[0]), solved, str(stats["return_status"]))
