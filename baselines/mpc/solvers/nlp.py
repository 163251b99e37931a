"""The best actions over a run of stages, by multiple shooting."""

import json
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from baselines.mpc.problem.plan import Plan, Problem, given_table, scaled_start
from baselines.mpc.problem.stage import Stage
from water_envs.core.trace.buffered import Buffered
from water_envs.core.trace.interrupts import interruptible
from water_envs.plant.signals import Array

_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "mu_strategy": "adaptive",
    "max_iter": 500,
    # Equations may have a kink at the end of an actuator's range, as a shut non-return valve has.
    # IPOPT's default lets iterates pass a bound by a little, and they then cycle around the kink.
    "bound_relax_factor": 0,
}
_FATROP = {"print_level": 0, "max_iter": 100}
_FATROP_BOUND = 1 - 1e-6
"""Fatrop always lets iterates pass a bound by a little, so its bounds are drawn in."""
_EXPAND_UP_TO = 200
"""Stages. One flat graph evaluates faster, but takes too long to build for a whole episode."""
_LARGEST_EXPANDED = 2_000_000
"""Stages times a stage's instructions times its variables. The graph's memory grows with this."""


@dataclass(frozen=True)
class Staged:
    """Settings for Fatrop (Vanroye et al., 2023), which does not scale a problem by itself.

    The cost is divided by `cost_unit`. The first iterate's scaled actions stay within `inside`,
    and Fatrop then moves it at least `push` away from every bound.
    """

    cost_unit: float = 1.0
    tolerance: float = 1e-5
    first_barrier: float = 1e-2
    inside: float = 1.0
    push: float = 1e-2


class Planner:
    """IPOPT on all the stages at once. It needs every action that has levels to be fixed.

    `staged` takes Fatrop instead, which uses the stages' structure and is about three times as
    fast. It needs a well-scaled problem.
    """

    @interruptible()
    def __init__(self, stage: Stage, stages: int, staged: Staged | None = None) -> None:
        self._stage, self._staged = stage, staged
        self._unit, self._inside = (staged.cost_unit, staged.inside) if staged else (1.0, 1.0)
        carried, decided = stage.function.numel_in(0), stage.function.numel_in(1)
        width, final = len(stage.actions), stage.terminal.numel_in(1)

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
            "f": (ca.sum2(costs) + final_cost) / self._unit,
            "g": ca.vertcat(carries[:, 0] - start, ca.vec(ca.vertcat(gaps, above)), final_above),
        }

        def runs(*pairs: tuple[float, int]) -> Array:
            return np.concatenate([np.full(count, value) for value, count in pairs])

        slacks, inf, bound = decided - width, np.inf, _FATROP_BOUND if staged else 1.0
        rules = carried + slacks + 2 * len(stage.rated)
        each = np.tile(runs((0.0, carried), (inf, rules - carried)), stages)
        most = np.concatenate([np.zeros(carried), each, np.full(final, inf)])
        low = np.tile(runs((-inf, carried), (-bound, width), (0.0, slacks)), stages)
        high = np.tile(runs((inf, carried), (bound, width), (inf, slacks)), stages)
        self._bounds = (
            np.concatenate([low, runs((-inf, carried), (0.0, final))]),
            np.concatenate([high, runs((inf, carried + final))]),
            np.zeros_like(most),
            most,
        )
        size = stages * stage.function.n_instructions() * (carried + decided)
        options: dict[str, Any] = {
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "expand": stages <= _EXPAND_UP_TO and size <= _LARGEST_EXPANDED,
        }
        if staged:
            equality = (most == 0).tolist()
            own = {**_FATROP, "tol": staged.tolerance, "mu_init": staged.first_barrier}
            own |= {"bound_push": staged.push, "bound_frac": staged.push}
            options |= {"fatrop": own, "structure_detection": "manual", "equality": equality}
            options |= {  # An empty stage comes first, whose gap fixes the start.
                "N": stages + 1,
                "nx": [0, *[carried] * (stages + 1)],
                "nu": [0, *[decided] * stages, final],
                "ng": [0, *[rules - carried] * stages, final],
            }
        else:
            options |= {"ipopt": _IPOPT}
        plugin = "fatrop" if staged else "ipopt"
        program = ca.Function("program", problem, ["x", "p"], ["f", "g"])
        if options["expand"]:
            self._solver = Buffered(_shared(plugin, program.serialize(), json.dumps(options)))
        else:
            self._solver = Buffered(ca.nlpsol("planner", plugin, program, options))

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
        rates = carried + slacks + np.arange(2 * len(stage.rated))
        self._rates = carried + np.arange(stages)[:, None] * rules + rates

    def solve(self, problem: Problem, guess: Array) -> Plan:
        stage, fixed = self._stage, ~np.isnan(problem.fixed)
        parameters = np.append(scaled_start(stage, problem), given_table(stage, problem))
        scaled = stage.scaled(np.where(fixed, problem.fixed, guess))
        scaled = np.clip(scaled, -self._inside, self._inside)
        (initial,) = self._simulate(parameters, scaled.ravel())
        if self._staged and not np.isfinite(np.append(initial, parameters)).all():
            return Plan(guess, np.nan, False, "Invalid_Number_Detected")  # Fatrop can hang on NaN.
        low, high, least, most = self._bounds
        if fixed.any():
            low, high, least = low.copy(), high.copy(), least.copy()
            low[self._actions[fixed]] = high[self._actions[fixed]] = scaled[fixed]
            # A move that is already made may be too large by a rounding error.
            least[self._rates[fixed[:, stage.rated].repeat(2, axis=1)]] = -np.inf
        solution, cost, *_ = self._solver(initial, parameters, low, high, least, most)
        stats = self._solver.stats()
        chosen = stage.physical(np.clip(solution[self._actions], -1, 1))
        solved = bool(stats["success"]) and bool(np.isfinite(chosen).all())
        return Plan(chosen, self._unit * float(cost[0]), solved, str(stats["return_status"]))


@lru_cache(maxsize=4)
def _shared(plugin: str, program: str, options: str) -> ca.Function:
    """A cached solver, since building one for each episode can take a third of its time."""
    return ca.nlpsol("planner", plugin, ca.Function.deserialize(program), json.loads(options))
