"""Four zones that exchange water, one of which receives a shock for a while."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import expm

from water_envs import InputError
from water_envs.nitrification.mixing.model import SENSORS, MixingModel, is_usable
from water_envs.plant.signals import Array

ZONES = 4
_WORST_EIGENVECTOR_CONDITION = 1e4


@dataclass(frozen=True)
class ShockModel(MixingModel):
    """capacity[i] · x[i]' = Σ flow[j, i] · (x[j] − x[i]), plus the shock in the injection zone.

    Zones count from 0: high, middle, low, mixing. As much flows into each zone as out of it.
    `capacities` and `flows` use arithmetic only, so that they take a solver's variables too.
    """

    shock: ClassVar[str]
    """The name of the parameter that holds the shock's size."""

    injection: str
    duration: float
    """How long the shock lasts, s."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not is_usable(self.duration, positive=True):
            raise InputError(f"The shock cannot last {self.duration} s. Give a time above zero.")

    @property
    def injection_zone(self) -> int:
        return SENSORS.index(self.injection)

    @abstractmethod
    def capacities(self, values: Mapping[str, Any]) -> list[Any]: ...

    @abstractmethod
    def flows(self, values: Mapping[str, Any]) -> dict[tuple[int, int], Any]:
        """The flow for each pair (from, to)."""

    def _rise(self, time: Array, values: Mapping[str, float]) -> Array:
        capacities = np.array(self.capacities(values))
        rates = np.zeros((ZONES, ZONES))
        for (source, target), flow in self.flows(values).items():
            rates[target, source] += flow / capacities[target]
            rates[target, target] -= flow / capacities[target]
        forcing = values[self.shock] / capacities * (np.arange(ZONES) == self.injection_zone)
        since_end = np.maximum(time - self.duration, 0.0)
        steps = _step_response(rates, forcing, np.concatenate([time, since_end]))
        return steps[: len(time)] - steps[len(time) :]


def _step_response(rates: Array, forcing: Array, time: Array) -> Array:
    """Solve x' = rates · x + forcing, from zero."""
    exponents, modes = np.linalg.eig(rates)
    if np.linalg.cond(modes) < _WORST_EIGENVECTOR_CONDITION:
        still = exponents == 0
        moving = np.expm1(np.outer(time, exponents)) / np.where(still, 1, exponents)
        integrals = np.where(still, time[:, None], moving)
        return ((integrals * np.linalg.solve(modes, forcing)) @ modes.T).real
    # Where two modes merge, only the far slower matrix exponential keeps its accuracy.
    augmented = np.zeros((ZONES + 1, ZONES + 1))
    augmented[:ZONES] = np.column_stack([rates, forcing])
    return expm(time[:, None, None] * augmented)[:, :ZONES, ZONES]
