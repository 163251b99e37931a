"""The best actions of a large plant, by single shooting on the compiled gradient."""

from dataclasses import dataclass

import numpy as np

from baselines.mpc.problem.plan import Plan, Problem
from baselines.mpc.problem.stage import Stage
from baselines.mpc.solvers.adjoint import Adjoint
from water_envs.plant.signals import Array

_FIRST_MOVE = 0.05
"""The first trial moves the positions that can move by this much, as a root mean square."""
_INSIDE = 1 - 1e-3
"""The search starts within this, since equations may be flat or steep at the end of a range."""
_REMEMBERED_STEPS = 30
"""Of L-BFGS, for its estimate of the curvature."""
_LINE_SEARCH_TRIALS = 30


@dataclass(frozen=True)
class Effort:
    """How hard single shooting works on one plan.

    Attributes:
        gradients: About the most gradients in each round.
        roundings: For each round, how far from a limit its penalty's corner is rounded off, as a
            share of half the limited signal's range. A wide corner converges sooner, and a narrow
            one comes closer to the limit.
        tolerance: A round ends once an iteration gains less than this share of what it has gained
            so far.
    """

    gradients: int = 25
    roundings: tuple[float, ...] = (1e-2, 1e-3)
    tolerance: float = 1e-4


WHOLE_EPISODE = Effort(400, (1e-1, 1e-2, 1e-3, 1e-4), 1e-8)
"""For the oracle, which has no earlier plan to start from."""


class SingleShooting:
    """L-BFGS-B on the actions alone, from the guess. The states follow from them.

    Its work grows with the size of a step's equations, and not with the square of the number of
    states. It keeps nothing from one plan to the next, so a controller's last plan is all of its
    memory. It needs every action that has levels to be fixed.
    """

    def __init__(self, stage: Stage, stages: int, effort: Effort) -> None:
        self._stage, self._adjoint, self._effort = stage, Adjoint(stage, stages), effort

    def solve(self, problem: Problem, guess: Array) -> Plan:
        adjoint, effort = self._adjoint, self._effort
        positions, free = adjoint.positions(problem, guess), np.isnan(problem.fixed)
        first = np.where(free[: len(positions)], positions.clip(-_INSIDE, _INSIDE), positions)
        positions = first
        for rounding in effort.roundings:
            adjoint.pose(problem, rounding)
            positions, status = self._descend(problem, positions)
        actions, cost = adjoint.simulate(positions)
        if not np.isfinite(cost):
            return Plan(guess, np.inf, False, "the model gives no finite cost")
        if adjoint.undefined and np.array_equal(positions, first):
            return Plan(guess, cost, False, "the model gives no finite slope")
        rows = np.minimum(np.arange(len(guess)), len(actions) - 1)
        return Plan(self._stage.physical(actions[rows]), cost, True, f"single shooting, {status}")

    def _descend(self, problem: Problem, start: Array) -> tuple[Array, str]:
        """The cheapest positions that one round finds, and why it ended."""
        from scipy.optimize import fmin_l_bfgs_b

        adjoint, effort, active = self._adjoint, self._effort, problem.lengths > 0
        free = np.isnan(problem.fixed[active])
        # A long stage's slope and curvature both grow with its length.
        scales = np.sqrt(np.broadcast_to(problem.lengths[active, None], free.shape)[free])
        first_cost, first_slopes = adjoint.simulate(start)[1], adjoint.gradient()[free] / scales
        if not (np.isfinite(first_cost) and first_slopes.any()):
            return start, "converged"
        movable = first_slopes[start[free] * np.sign(first_slopes) > -_INSIDE]
        unit = np.sqrt(np.mean((movable if movable.any() else first_slopes) ** 2)) / _FIRST_MOVE
        origin, best, gains = start[free] * scales, start, [0.0]
        least, trials = first_cost, 0

        def objective(point: Array) -> tuple[float, Array]:
            nonlocal best, least, trials
            if np.array_equal(point, origin):
                return 0.0, first_slopes / unit
            positions, trials = start.copy(), trials + 1
            positions[free] = point / scales
            cost = adjoint.simulate(positions)[1]
            if not np.isfinite(cost):  # Dearer than the start, so the line search turns back.
                return 1.0, np.zeros_like(point)
            if cost < least:
                best, least = positions, cost
            return (cost - first_cost) / unit, adjoint.gradient()[free] / (scales * unit)

        def stop_when_done(_: Array) -> None:
            gains.append(first_cost - least)
            if trials >= effort.gradients or gains[-1] - gains[-2] < effort.tolerance * gains[-1]:
                raise StopIteration

        fmin_l_bfgs_b(
            objective,
            origin,
            bounds=np.column_stack([-scales, scales]),
            m=_REMEMBERED_STEPS,
            factr=0,
            pgtol=0,
            maxls=_LINE_SEARCH_TRIALS,
            callback=stop_when_done,
        )
        return best, "out of gradients" if trials >= effort.gradients else "converged"
