"""The temperature model for the global solver: the rise is (Tc − T0) · (1 − exp(−λ·t))."""

import numpy as np

from baselines.calibration.program import Program
from baselines.calibration.rational import approximate
from water_envs.nitrification.mixing.temperature import HEAT_CAPACITY, TemperatureModel


def formulate(model: TemperatureModel, program: Program) -> None:
    problem = program.problem
    time = np.maximum(problem.time, 0.0)
    sensors = problem.readings.shape[1]
    slowest, fastest = (bound / HEAT_CAPACITY for bound in problem.bounds["U"])
    largest_rise = max(abs(bound - model.initial) for bound in problem.bounds["Tc"]) / program.unit
    amplification = max(largest_rise, 1.0) * np.sqrt(sensors)
    series = approximate(
        lambda rates: -np.expm1(-np.outer(rates, time)),
        [(slowest, fastest)],
        program.tolerance / amplification,
    )
    program.error = series.error * amplification

    rate = program.parameter("U") / HEAT_CAPACITY
    terms = [(program.parameter("Tc", branch=False) - model.initial) / program.unit]
    for pole, size in zip(series.poles, largest_rise * series.sizes[1:], strict=True):
        terms.append(program.variable(-size, size))
        scale = 1 / (pole * max(size, 1e-6))
        program.equate(scale * (rate + pole) * terms[-1], scale * (rate - pole) * terms[-2])
    rises = (problem.readings - model.initial) / program.unit
    program.compare(np.repeat(series.basis, sensors, axis=0), terms, rises.ravel())
