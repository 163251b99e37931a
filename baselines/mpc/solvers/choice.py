"""Which solver plans for a plant."""

from baselines.mpc.problem.plan import Solver
from baselines.mpc.problem.stage import Stage
from baselines.mpc.solvers.level_search import LevelSearch, MixedPlanner
from baselines.mpc.solvers.nlp import Planner
from baselines.mpc.solvers.single_shooting import Effort, SingleShooting

_EACH_PLAN = Effort()


def solver_for(
    stage: Stage, stages: int, candidates: int = 512, rounds: int = 1, effort: Effort = _EACH_PLAN
) -> Solver:
    """Dynamic programming for actions with levels, and a solver that follows slopes for the rest.

    That is IPOPT, or single shooting with this `effort` if the plant is too large for IPOPT.
    """
    if stage.levelled.all():
        return LevelSearch(stage, stages, candidates)
    planner = SingleShooting(stage, stages, effort) if stage.large else Planner(stage, stages)
    if not stage.levelled.any():
        return planner
    return MixedPlanner(LevelSearch(stage, stages, candidates), planner, stage, stages, rounds)
