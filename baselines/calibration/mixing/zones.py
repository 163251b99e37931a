"""What the formulations of the two shock models share."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from baselines.calibration.program import Expression
from baselines.calibration.rational import Approximation, approximate
from water_envs.nitrification.mixing.shock import ZONES, ShockModel
from water_envs.plant.signals import Array

Flows = Mapping[tuple[int, int], Expression]
Bounds = Mapping[str, tuple[float, float]]


def corners(bounds: Bounds) -> list[dict[str, float]]:
    return [dict(zip(bounds, corner, strict=True)) for corner in product(*bounds.values())]


def capacity_range(model: ShockModel, bounds: Bounds) -> tuple[Array, Array]:
    """Each zone's least and greatest capacity, which is monotonic in each parameter."""
    capacities = np.array([model.capacities(corner) for corner in corners(bounds)])
    return capacities.min(axis=0), capacities.max(axis=0)


def inflow(flows: Flows, values: Sequence[Expression], zone: int) -> Expression:
    """What the flows bring into a zone, less what they take from it."""
    return sum(
        flow * (values[source] - values[zone])
        for (source, target), flow in flows.items()
        if target == zone
    )


def laplacian(flows: Flows) -> Array:
    return -np.array([inflow(flows, list(np.eye(ZONES)), zone) for zone in range(ZONES)])


def shock_times(model: ShockModel, time: Array) -> tuple[Array, Array]:
    """For each time, how much of the shock has passed, and how long ago it ended."""
    return np.clip(time, 0.0, model.duration), np.maximum(time - model.duration, 0.0)


def pulse_series(
    model: ShockModel,
    time: Array,
    rates: Sequence[tuple[float, float]],
    tolerance: float,
    power: int = 0,
) -> Approximation:
    """Approximate the share of its offset that a mode of any of these rates has at each time."""
    in_shock, since_end = shock_times(model, time)

    def shares(rate: Array) -> Array:
        return -np.exp(-np.outer(rate, since_end)) * np.expm1(-np.outer(rate, in_shock))

    return approximate(shares, rates, tolerance, power=power)
