"""Seeded multi-start least squares. It is quick, and proves nothing about other minima."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from baselines.calibration.identifiability import Estimate, assess
from baselines.calibration.problem import Model, Problem
from water_envs import InputError
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

STARTS = 16
_MOST_STARTS = 1000
_SAME_ERROR = 1e-4


@dataclass(frozen=True)
class Fit:
    """The best parameters that were found.

    Attributes:
        parameters: Every parameter's value, the fixed ones too.
        squared_error: The squared error, summed over all readings.
        estimates: For each free parameter, its `value` and `standard_error`, whether it is
            `on_bound`, and whether the data have `determined` it.
        starts: How many local searches were made.
        agreeing_starts: How many of them ended within 0.01% of this squared error.
        problem: The model and the readings that were fitted.
    """

    parameters: dict[str, float]
    squared_error: float
    estimates: dict[str, Estimate]
    starts: int
    agreeing_starts: int
    problem: Problem = field(repr=False, compare=False)

    @property
    def rms_error(self) -> float:
        """The root mean square error of a reading."""
        return float(np.sqrt(self.squared_error / self.problem.present.sum()))


def fit(
    model: Model, time: ArrayLike, readings: ArrayLike, *, starts: int = STARTS, seed: int = 0
) -> Fit:
    """Fit a model's parameters, within their bounds, to readings.

    Args:
        model: Anything with `parameters`, each with a `name` and `bounds`, and with
            `predict(time, values)`, such as a model from `make_model`.
        time: The time of each row, in the model's unit.
        readings: A row for each time and a column for each sensor, with NaN where one is missing.
        starts: How many local searches to make, up to 1,000.
        seed: The seed of their starting points.

    Returns:
        The best fit, with each parameter's uncertainty.
    """
    from scipy.stats import qmc  # Slow to import.

    starts = checked_number("The number of starts", starts, whole=True, at_most=_MOST_STARTS)
    seed = checked_number("The seed", seed, whole=True)
    if starts < 1 or seed < 0:
        raise InputError(
            f"Cannot make {starts} starts from seed {seed}. "
            "Give at least one start, and a seed from zero up."
        )
    problem = Problem(model, time, readings)
    return fit_from(problem, qmc.LatinHypercube(len(problem.free), rng=seed).random(starts))


def fit_from(problem: Problem, points: Iterable[Array]) -> Fit:
    """Descend from each point of the unit cube, and keep the best end."""
    ends = (
        least_squares(
            problem.residuals, point, "3-point", (0, 1), ftol=1e-11, xtol=1e-11, gtol=1e-11
        )
        for point in points
    )
    optima = sorted(ends, key=lambda optimum: optimum.cost)
    best = optima[0]
    return Fit(
        parameters=problem.values(best.x),
        squared_error=float(2 * best.cost),
        estimates=assess(problem, optima),
        starts=len(optima),
        agreeing_starts=sum(bool(o.cost <= best.cost * (1 + _SAME_ERROR)) for o in optima),
        problem=problem,
    )
