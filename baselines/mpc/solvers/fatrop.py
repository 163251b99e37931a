"""The solver of the built-in plants' `tuned-mpc`."""

from functools import cached_property, partial

from baselines.mpc.problem.plan import Plan, Problem, Solver, SolverFactory
from baselines.mpc.problem.stage import Stage
from baselines.mpc.solvers.choice import solver_for
from baselines.mpc.solvers.nlp import Planner, Staged
from water_envs.plant.signals import Array

_TOLERANCES = 300
"""A plan must cost this many. A user's own weights can make the cost of any size."""


def fast_solver(**settings: float) -> SolverFactory:
    """A factory of Fatrop solvers, for a plant that was tried with these `Staged` settings."""
    return partial(_fast_if_possible, Staged(**settings))


def _fast_if_possible(settings: Staged, stage: Stage, stages: int) -> Solver:
    if stage.large or any(action.levels or action.delay for action in stage.actions):
        return solver_for(stage, stages)
    return FastOrSure(stage, stages, settings)


class FastOrSure:
    """Fatrop, and IPOPT where that fails or where the cost is too small for its tolerance."""

    def __init__(self, stage: Stage, stages: int, settings: Staged) -> None:
        self._fast, self._shape = Planner(stage, stages, settings), (stage, stages)
        self._least_cost = _TOLERANCES * settings.tolerance * settings.cost_unit

    def solve(self, problem: Problem, guess: Array) -> Plan:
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
