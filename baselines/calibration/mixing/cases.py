"""Certifying a mixing model's fit, with the formulations that cover its bounds."""

from functools import partial

from baselines.calibration.certification import GAP, TIME_LIMIT, Case, Certificate, prove
from baselines.calibration.mixing import conductivity, ph, temperature
from baselines.calibration.multistart import Fit
from baselines.calibration.problem import Problem
from water_envs import InputError
from water_envs.nitrification.mixing.conductivity import ConductivityModel
from water_envs.nitrification.mixing.ph import PhModel
from water_envs.nitrification.mixing.temperature import TemperatureModel


def certify(fit: Fit, *, gap: float = GAP, time_limit: float = TIME_LIMIT) -> Certificate:
    """Have SCIP (extra `global`) prove a lower bound on the squared error of a mixing model.

    Args:
        fit: A fit of a model from `make_model`.
        gap: It stops when the bound is within this fraction of the fit's squared error.
        time_limit: It stops after this many seconds at the latest.

    Returns:
        The bound that was proved, with the best fit that is known.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"A {type(fit).__name__} cannot be certified. Give what `fit` returned.")
    return prove(fit, cases_for(fit.problem), gap, time_limit)


def cases_for(problem: Problem) -> list[Case]:
    model = problem.model
    # Exact types: a subclass may have other equations, for which these would prove nothing.
    if type(model) is ConductivityModel:
        return [Case(partial(conductivity.formulate, model))]
    if type(model) is TemperatureModel:
        return temperature.cases(model, problem.bounds)
    if type(model) is PhModel:
        return ph.cases(model, problem.bounds)
    raise InputError(
        f"There is no global formulation of {type(model).__name__}. "
        "Certify a fit of a model from make_model."
    )
