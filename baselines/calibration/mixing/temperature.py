"""The temperature model for the global solver: the rise is (Tc − T0) · (1 − exp(−λ·t))."""

from functools import partial

import numpy as np

from baselines.calibration.certification import Case
from baselines.calibration.mixing.zones import Bounds
from baselines.calibration.program import Program
from baselines.calibration.rational import approximate, slices
from water_envs.nitrification.mixing.temperature import HEAT_CAPACITY, TemperatureModel


def cases(model: TemperatureModel, bounds: Bounds) -> list[Case]:
    """Slices of U's range. A narrow one needs few terms, which the solver relaxes tightly."""
    return [Case(partial(_formulate, model, span)) for span in slices(*bounds["U"], ratio=1.5)]


def _formulate(model: TemperatureModel, span: tuple[float, float], program: Program) -> None:
    problem = program.problem
    time = np.maximum(problem.time, 0.0)
    sensors = problem.readings.shape[1]
    largest_rise = max(abs(bound - model.initial) for bound in problem.bounds["Tc"]) / program.unit
    amplification = max(largest_rise, 1.0) * np.sqrt(sensors)
    series = approximate(
        lambda rates: -np.expm1(-np.outer(rates, time)),
        [(span[0] / HEAT_CAPACITY, span[1] / HEAT_CAPACITY)],
        program.tolerance / amplification,
    )
    program.error = series.error * amplification

    rate = program.define(program.parameter("U"), *span) / HEAT_CAPACITY
    final_rise = (program.parameter("Tc") - model.initial) / program.unit
    weights = [final_rise * term for term in series.add_terms(program, rate)]
    rises = (problem.readings - model.initial) / program.unit
    program.compare(np.repeat(series.basis, sensors, axis=0), weights, rises.ravel())
