"""The conductivity model for the global solver.

With capacities M and the flows' Laplacian L, the model is M·x' = −L·x + shock. Let A = M⁻¹·L.
While the shock lasts, x approaches a common ramp plus fixed offsets a. Exactly,

    x(t) = ramp · (time in the shock) + (exp(−A · time since its end) − exp(−A·t)) · a.

L is symmetric, so A has real eigenvalues and orthogonal modes in the norm that M weights. An
approximation of the bracket that holds for every possible eigenvalue therefore holds for A.
"""

import numpy as np
from scipy.linalg import eigvalsh

from baselines.calibration.mixing.zones import (
    capacity_range,
    inflow,
    laplacian,
    pulse_series,
    shock_times,
)
from baselines.calibration.program import Program
from water_envs.nitrification.mixing.conductivity import ConductivityModel
from water_envs.nitrification.mixing.shock import ZONES

_FLOWS = ("k1", "k2", "k3", "k4")


def formulate(model: ConductivityModel, program: Program) -> None:
    problem = program.problem
    sensors = problem.readings.shape[1]
    flows = model.flows({})
    least, most = capacity_range(model, problem.bounds)

    # Every eigenvalue falls as a capacity grows (Courant–Fischer). The first is zero.
    slowest, fastest = (eigvalsh(laplacian(flows), np.diag(ends))[1:] for ends in (most, least))
    # The weighted norm of A·a is at most shock / √M of its zone; a zone's value, that over √M.
    largest_shock = problem.bounds[model.shock][1] / program.unit
    reach = largest_shock / np.sqrt(least[model.injection_zone] * least)
    amplification = reach[:sensors].max()
    rates = list(zip(slowest, fastest, strict=True))
    series = pulse_series(model, problem.time, rates, program.tolerance / amplification, power=1)
    program.error = series.error * amplification

    per_reciprocal = model.capacities(dict.fromkeys(_FLOWS, 1.0))
    capacities = [
        constant * program.parameter(name, power=-1)
        for constant, name in zip(per_reciprocal, _FLOWS, strict=True)
    ]
    shock = program.parameter(model.shock) / program.unit
    ramp = program.variable(0.0, largest_shock / least.sum())
    terms = [[program.variable(-end, end) for end in size * reach] for size in series.sizes]

    for zone in range(ZONES):
        injected = shock if zone == model.injection_zone else 0.0
        program.equate(capacities[zone] * ramp, inflow(flows, terms[0], zone) + injected)
    for term, size in zip(terms, series.sizes, strict=True):
        salt = sum(capacity * value for capacity, value in zip(capacities, term, strict=True))
        program.equate(salt / (size * most.max()), 0.0)
    # (A + pole) · next = (A − pole) · last
    for step, pole in enumerate(series.poles):
        last, following = terms[step : step + 2]
        change = [after - before for before, after in zip(last, following, strict=True)]
        for zone in range(ZONES):
            scale = 1 / (series.sizes[step] * (1 + pole * most[zone]))
            held = pole * capacities[zone] * (last[zone] + following[zone])
            program.equate(scale * held, scale * inflow(flows, change, zone))

    basis = np.column_stack([shock_times(model, problem.time)[0], series.basis])
    rises = (problem.readings - model.initial) / program.unit
    for sensor in range(sensors):
        program.compare(basis, [ramp, *(term[sensor] for term in terms)], rises[:, sensor])
