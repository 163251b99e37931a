"""How well the data determine each parameter of a least-squares fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import OptimizeResult, least_squares
from scipy.special import stdtrit

from baselines.calibration.problem import Problem
from water_envs.plant.signals import Array

_ON_BOUND = 1e-4  # of the distance between the bounds
_FACTOR = 1.5  # either way from its value, within which a determined parameter lies
_SHARE = 0.25  # the same, as a share of the bounds' width, where those reach zero
_RESOLUTION = 1e-7  # the least noise assumed, against the readings' size


@dataclass(frozen=True)
class Estimate:
    """What a fit says about one free parameter."""

    value: float
    standard_error: float
    """The standard error from the Jacobian, for independent noise of one size and no bounds."""
    on_bound: Literal["lower", "upper"] | None
    determined: bool
    """Whether the data confine it, at 95% confidence, to a factor of 1.5 either way."""


def assess(problem: Problem, optima: Sequence[OptimizeResult]) -> dict[str, Estimate]:
    """Judge the first and best of the local optima, which are points in the unit cube."""
    best = optima[0]
    degrees_of_freedom = len(best.fun) - len(problem.free)
    least_noise = _RESOLUTION * (np.abs(problem.readings[problem.present]).max() or 1.0)
    variance = max(2 * best.cost / degrees_of_freedom, least_noise**2)
    quantile = stdtrit(degrees_of_freedom, 0.975)
    errors = np.sqrt(variance) * _unit_noise_errors(best.jac / problem.widths)

    as_good = best.cost + quantile**2 * variance / 2
    rivals = np.array([optimum.x for optimum in optima if optimum.cost <= as_good])
    steps = np.where(problem.logarithmic, np.log(_FACTOR) / problem.widths, _SHARE)

    def determined(axis: int) -> bool:
        # The Jacobian sees neither a second valley nor how far a curved one runs.
        moved = (best.x[axis] - steps[axis], best.x[axis] + steps[axis])
        return bool(
            quantile * errors[axis] <= steps[axis] * problem.widths[axis]
            and np.abs(rivals[:, axis] - best.x[axis]).max() <= steps[axis]
            and all(_profile(problem, best.x, axis, to) > as_good for to in moved if 0 <= to <= 1)
        )

    values = problem.values(best.x)
    return {
        name: Estimate(
            value=values[name],
            standard_error=float(errors[i] * (values[name] if problem.logarithmic[i] else 1.0)),
            on_bound=_bound_at(best.x[i]),
            determined=determined(i),
        )
        for i, name in enumerate(problem.free)
    }


def _profile(problem: Problem, start: Array, axis: int, position: float) -> float:
    """Half the least squared error with one parameter held and the others fitted again."""

    def residuals(others: Array) -> Array:
        return problem.residuals(np.insert(others, axis, position))

    others = np.delete(start, axis)
    if not others.size:
        return float(np.sum(residuals(others) ** 2) / 2)
    return float(least_squares(residuals, others, bounds=(0, 1), ftol=1e-6, gtol=1e-11).cost)


def _unit_noise_errors(jacobian: Array) -> Array:
    """The root of the diagonal of (JᵀJ)⁻¹, which is huge, not undefined, when J lacks rank."""
    _, singular_values, directions = np.linalg.svd(jacobian, full_matrices=False)
    if singular_values[0] == 0:
        return np.full(len(singular_values), np.inf)
    floored = np.maximum(singular_values, 1e-12 * singular_values[0])
    return np.linalg.norm(directions / floored[:, None], axis=0)


def _bound_at(position: float) -> Literal["lower", "upper"] | None:
    if position <= _ON_BOUND:
        return "lower"
    return "upper" if position >= 1 - _ON_BOUND else None
