"""Fatrop, the fast solver of `tuned-mpc`, with IPOPT to fall back on."""

from functools import cached_property, partial

import casadi as ca
import numpy as np

from baselines.mpc.problem.intervals import NanCheck
from baselines.mpc.problem.plan import Plan, Problem, Solver, SolverFactory, given_table
from baselines.mpc.problem.stage import Stage
from baselines.mpc.solvers.choice import solver_for
from baselines.mpc.solvers.nlp import Planner, Staged
from water_envs.plant.signals import Array

_TOLERANCES = 300
"""A plan must cost this many. A user's own weights can make the cost of any size."""
_STEEPEST_COST = 100.0
"""As in IPOPT, a cost with a steeper slope is scaled down to this."""


def fast_solver(**settings: float) -> SolverFactory:
    """A factory of Fatrop solvers, for a plant that was tried with these `Staged` settings."""
    return partial(_fast_if_possible, Staged(**settings))


def _fast_if_possible(settings: Staged, stage: Stage, stages: int) -> Solver:
    if stage.large or any(action.levels or action.delay for action in stage.actions):
        return solver_for(stage, stages)
    # A user's terminal cost may give NaN, on which Fatrop hangs.
    check = NanCheck(stage.terminal) if stage.has_users_cost else None
    return FastOrSure(stage, stages, settings, check)


def solver_for_any_plant(stage: Stage, stages: int) -> Solver:
    """Fatrop with IPOPT's tolerance, unless the equations could give NaN, on which it hangs."""
    if stage.large or stage.levelled.any():
        return solver_for(stage, stages)
    check = NanCheck(stage.function, stage.terminal)
    if not check.passes(stage.nominal[None]):
        return solver_for(stage, stages)
    unit = max(1.0, _steepest_cost(stage) / _STEEPEST_COST)
    settings = Staged(unit, tolerance=1e-8, first_barrier=1e-4, push=1e-4)
    return FastOrSure(stage, stages, settings, check)


def _steepest_cost(stage: Stage) -> float:
    carry, decision, given = stage.function.sx_in()
    variables, cost = ca.vertcat(carry, decision), stage.function(carry, decision, given)[1]
    slopes = ca.Function("slopes", [variables, given], [ca.gradient(cost, variables)])
    return max(float(np.abs(slopes(at, stage.nominal).full()).max()) for at in (-0.5, 0.5))


class FastOrSure:
    """Fatrop, and IPOPT where that fails or where the cost is too small for its tolerance.

    IPOPT also takes any problem that does not pass the `check`.
    """

    def __init__(
        self, stage: Stage, stages: int, settings: Staged, check: NanCheck | None = None
    ) -> None:
        self._check = check
        self._fast, self._shape = Planner(stage, stages, settings), (stage, stages)
        self._least_cost = _TOLERANCES * settings.tolerance * settings.cost_unit

    def solve(self, problem: Problem, guess: Array) -> Plan:
        if self._check and not self._check.passes(given_table(self._shape[0], problem)):
            return self._sure.solve(problem, guess)
        plan = self._fast.solve(problem, guess)
        if plan.solved and abs(plan.cost) >= self._least_cost:
            return plan
        return self._sure.solve(problem, guess)

    @cached_property
    def _sure(self) -> Solver:
        return Planner(*self._shape)

    def __getstate__(self) -> dict[str, object]:
        """IPOPT is built when first needed, and is no part of a controller's memory."""
        return {name: value for name, value in vars(self).items() if name != "_sure"}
