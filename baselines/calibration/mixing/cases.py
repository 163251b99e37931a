"""Which formulations cover which model."""

from functools import partial

from baselines.calibration.certification import GAP, TIME_LIMIT, Certificate, Formulation, prove
from baselines.calibration.mixing import conductivity, ph, temperature
from baselines.calibration.multistart import Fit
from water_envs.errors import InputError
from water_envs.nitrification.mixing.conductivity import ConductivityModel
from water_envs.nitrification.mixing.ph import PhModel
from water_envs.nitrification.mixing.temperature import TemperatureModel


def certify(fit: Fit, *, gap: float = GAP, time_limit: float = TIME_LIMIT) -> Certificate:
    """Have SCIP (extra `global`) prove a lower bound on the squared error of a mixing model.

    It stops when the bound is within `gap`, a fraction, of the fit's, or after `time_limit` s.
    """
    return prove(fit, cases_for(fit.problem.model), gap, time_limit)


def cases_for(model: object) -> list[Formulation]:
    # Exact types: a subclass may have other equations, for which these would prove nothing.
    if type(model) is ConductivityModel:
        return [partial(conductivity.formulate, model)]
    if type(model) is TemperatureModel:
        return [partial(temperature.formulate, model)]
    if type(model) is PhModel:
        return [partial(formulate, model) for formulate in ph.CASES]
    raise InputError(
        f"There is no global formulation of {type(model).__name__}. "
        "Certify a fit of a model from make_model."
    )
