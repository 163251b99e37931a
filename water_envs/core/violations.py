"""Telling a violation of a plant's limits from rounding."""

from collections.abc import Mapping

import numpy as np

from water_envs.core.trace.model import PlantModel
from water_envs.plant.base import Plant
from water_envs.plant.signals import Array

_ALIKE = 100.0
"""Limited signals whose ranges lie within this factor of the narrowest share its tolerance."""


def bound_tolerances(plant: Plant) -> Array:
    """For each of `plant.margin_signals`, the distance outside the bound that is only rounding."""
    ranges = plant.margin_signals.high
    return plant.violation_tolerance * np.maximum(ranges / ranges.min(initial=np.inf) / _ALIKE, 1)


def violating_steps(plant: Plant, trajectory: Mapping[str, Array]) -> int:
    """How many steps of an episode broke a limit by more than rounding.

    The violation is a sum over the limits, so the rounding of a signal with a wide range is taken
    out of it before it is held against the tolerance of the narrowest.
    """
    violation, tolerances = trajectory["violation"], iter(bound_tolerances(plant))
    for limit in plant.limits:
        for side, bound in limit.bounds(PlantModel(plant).coefficients).items():
            tolerance = next(tolerances)
            if tolerance > plant.violation_tolerance and limit.signal in trajectory:
                beyond = (trajectory[limit.signal] - bound) * (1 if side == "high" else -1)
                violation = violation - np.clip(beyond, 0, tolerance)
    return int((violation > plant.violation_tolerance).sum())
