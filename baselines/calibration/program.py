"""A least-squares problem in the form that the global solver SCIP takes."""

import math
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.calibration.problem import Problem
from water_envs import InputError
from water_envs.errors import import_extra
from water_envs.plant.signals import Array

Expression = Any
"""A number, or an expression in the solver's variables."""


@dataclass(frozen=True)
class Outcome:
    lower_bound: float
    """No parameters that the program admits have a smaller squared error."""
    finished: bool
    """Whether the search ran to its end, so that more time would not raise the bound."""
    interrupted: bool
    nodes: int
    candidate: dict[str, float] | None
    """Parameters that the solver could not rule out, and that may be a better fit."""


class Program:
    """Asks the solver whether any parameters have a squared error below `goal`.

    A formulation adds variables and constraints, and then the residuals. It must admit every
    parameter vector that it answers for, with that vector's true residuals, to within `error`
    in the Euclidean norm. Residuals count in `unit`, which keeps them near 1.
    """

    def __init__(self, problem: Problem, unit: float, goal: float, tolerance: float) -> None:
        self.problem = problem
        self.unit = unit
        self.tolerance = tolerance / unit
        """The `error` that a formulation should aim for."""
        self.error = 0.0
        self.scip = import_extra("pyscipopt", "global")
        self._solver = self.scip.Model()
        self._solver.hideOutput()
        self._goal = goal / unit**2
        self._parameters: dict[str, tuple[Expression, int]] = {}
        self._residuals: list[Expression] = []
        self._unexplained = 0.0

    def variable(self, lower: float, upper: float) -> Expression:
        """A new unknown, which the solver sees scaled to within ±1."""
        if lower == upper:
            return float(lower)
        size = max(abs(lower), abs(upper))
        variable = self._solver.addVar(lb=lower / size, ub=upper / size)
        return float(size) * variable

    def parameter(self, name: str, *, power: int = 1) -> Expression:
        """A parameter within its bounds or, with `power` −1, its reciprocal."""
        if name not in self._parameters:
            lower, upper = sorted(bound**power for bound in self.problem.bounds[name])
            self._parameters[name] = (self.variable(lower, upper), power)
        return self._parameters[name][0]

    def equate(self, left: Expression, right: Expression) -> None:
        self._solver.addCons(self._solvable(left - right) == 0)

    def limit(self, smaller: Expression, larger: Expression) -> None:
        self._solver.addCons(self._solvable(smaller - larger) <= 0)

    def _solvable(self, difference: Expression) -> Expression:
        expression = self.scip.Expr() + difference
        factors = getattr(expression, "terms", {}).values()
        if not all(abs(factor) < self._solver.infinity() for factor in factors):
            raise InputError(
                "The bounds, or the readings, span too many decades for the global solver. "
                "Certify within narrower bounds."
            )
        return expression

    def define(self, expression: Expression, lower: float, upper: float) -> Expression:
        """A variable that equals `expression`, which is known to lie within these bounds."""
        variable = self.variable(lower, upper)
        if lower < upper:
            size = max(abs(lower), abs(upper))
            self.equate(variable / size, expression / size)
        return variable

    def compare(
        self,
        basis: Array,
        weights: Sequence[Expression],
        readings: Array,
        model_error: Expression = None,
    ) -> None:
        """Add the residuals `basis @ weights − readings`, leaving out missing readings.

        They are rotated, which keeps their sum of squares. What the basis cannot explain
        becomes one number, so the program's size does not grow with the number of readings.
        The true residuals may differ from these by a vector no longer than `model_error`.
        """
        present = ~np.isnan(readings)
        if not present.any():
            return
        rotation, triangle = np.linalg.qr(basis[present])
        targets = rotation.T @ readings[present]
        unexplained = float(np.linalg.norm(readings[present] - rotation @ targets))
        residuals = [
            self.scip.quicksum(x * weight for x, weight in zip(row, weights, strict=True) if x) - y
            for row, y in zip(triangle.tolist(), targets.tolist(), strict=True)
        ]
        if model_error is None:
            self._unexplained += unexplained**2
            self._residuals += residuals
            return
        # What is left of the vector's length, once the model's error is taken off it.
        length, left = self._solver.addVar(), self._solver.addVar()
        parts = [self._solver.addVar(lb=None) for _ in residuals]
        for part, residual in zip(parts, residuals, strict=True):
            self.equate(part, residual)
        if len(parts) == present.sum() == 1:
            self.limit(parts[0], length)
            self.limit(-parts[0], length)
        else:
            self.limit(self.scip.sqrt(sum(part**2 for part in parts) + unexplained**2), length)
        self.limit(length - model_error, left)
        self._residuals.append(left)

    def solve(self, seconds: float, nodes: int) -> Outcome:
        """Search on for so many more seconds or nodes. Add nothing to the program afterwards."""
        solver = self._solver
        cutoff = (math.sqrt(self._goal) + self.error) ** 2 - self._unexplained
        if cutoff <= 0:
            return Outcome(self._true_bound(0.0), True, False, 0, None)
        spent, searched = 0.0, 0
        if solver.getStage() == self.scip.SCIP_STAGE.PROBLEM:
            self._set_objective(cutoff)
            solver.setHeuristics(self.scip.SCIP_PARAMSETTING.OFF)
            solver.setParams(_SETTINGS)
        else:
            spent, searched = solver.getSolvingTime(), solver.getNTotalNodes()
        solver.setParam("limits/time", min(spent + max(seconds, 0.0), 1e9))
        solver.setParam("limits/totalnodes", searched + nodes)
        with _quiet_stderr():
            solver.optimize()
        status = solver.getStatus()
        # With an objective limit, "infeasible" means that nothing lies below the limit.
        bound = cutoff if status == "infeasible" else min(max(solver.getDualbound(), 0.0), cutoff)
        return Outcome(
            lower_bound=self._true_bound(bound),
            finished=status in ("infeasible", "optimal", "gaplimit"),
            interrupted=status == "userinterrupt",
            nodes=solver.getNTotalNodes() - searched,
            candidate=self._candidate() if solver.getNSols() else None,
        )

    def _set_objective(self, cutoff: float) -> None:
        squares = []
        for expression in self._residuals:
            residual = self._solver.addVar(lb=-math.sqrt(cutoff), ub=math.sqrt(cutoff))
            squares.append(self._solver.addVar(lb=0.0, ub=cutoff))
            self.limit(residual * residual, squares[-1])
            self.equate(residual, expression)
        self._solver.setObjective(self.scip.quicksum(squares))
        self._solver.setObjlimit(cutoff)

    def _true_bound(self, objective: float) -> float:
        """By the triangle inequality, the true residuals are shorter by `error` at most."""
        length = math.sqrt(objective + self._unexplained) - self.error
        return (max(length, 0.0) * self.unit) ** 2

    def _candidate(self) -> dict[str, float]:
        solution = self._solver.getBestSol()
        values = {}
        for name, (lower, upper) in self.problem.bounds.items():
            expression, power = self._parameters[name]
            value = lower if lower == upper else solution[expression] ** power
            values[name] = min(max(value, lower), upper)
        return values


def solver_name() -> str:
    return f"SCIP {import_extra('pyscipopt', 'global').Model().version()}"


_SETTINGS: dict[str, float | str] = {
    # Presolving, and bound propagation with its default margin, were each seen to cut off a
    # feasible point by rounding, which would make a proof false.
    "presolving/maxrounds": 0,
    "constraints/nonlinear/varboundrelax": "a",
    "constraints/nonlinear/varboundrelaxamount": 1e-7,
    "constraints/nonlinear/conssiderelaxamount": 1e-7,
    # There are no symmetries, and the search for them can hang and ignore the time limit.
    "misc/usesymmetry": 0,
    "separating/maxrounds": 1,
    "separating/maxroundsroot": 15,
    "limits/absgap": 1e-2,
    "timing/statistictiming": False,
}


@contextmanager
def _quiet_stderr() -> Iterator[None]:
    """SCIP's LP solver writes notes on its tolerances there, whatever SCIP is told."""
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with open(os.devnull, "w") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), 2)
            yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
