"""Conductivity after a salt shock (the paper's equation 1), and its scaling to the reactor."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from water_envs import InputError
from water_envs.nitrification.mixing.model import VOLUME, Parameter
from water_envs.nitrification.mixing.shock import ZONES, ShockModel

_MIXING_ZONE = 3
_REACTOR_NAMES = {"k1": "exchange_1", "k2": "exchange_2", "k3": "exchange_3", "k4": "mixing_flow"}

# Value (Table S2a), lower and upper bound (Table S7a).
_PAPER = {
    "high": {
        "k1": (2.376e-3, 2.0e-3, 2.5e-3),
        "k2": (1.411e-3, 1.2e-3, 1.7e-3),
        "k3": (1.504e-3, 1.2e-3, 1.7e-3),
        "k4": (0.9477, 0.85, 0.95),
        "Cv": (428.46, 420.0, 430.0),
    },
    "middle": {
        "k1": (1.385e-3, 1e-3, 5e-3),
        "k2": (2.914e-3, 1e-3, 5e-3),
        "k3": (2.577e-3, 1e-3, 5e-3),
        "k4": (1.8990, 1.0, 2.0),
        "Cv": (412.37, 400.0, 450.0),
    },
    "low": {
        "k1": (2.283e-3, 2.0e-3, 2.5e-3),
        "k2": (2.9234, 1.5, 3.0),
        "k3": (7.761e-3, 7.5e-3, 8.0e-3),
        "k4": (0.5995, 0.5, 1.0),
        "Cv": (182.53, 150.0, 200.0),
    },
}


@dataclass(frozen=True)
class ConductivityModel(ShockModel):
    """Each sensor's zone exchanges with the mixing zone alone. Each zone is a quarter of V."""

    quantity = "conductivity"
    unit = "µS/cm"
    shock = "Cv"

    def capacities(self, values: Mapping[str, Any]) -> list[Any]:
        # Equation 1 divided by each k: the capacities are then times, and every flow is 1.
        return [VOLUME / ZONES / values[name] for name in _REACTOR_NAMES]

    def flows(self, values: Mapping[str, Any]) -> dict[tuple[int, int], Any]:
        outward = [(_MIXING_ZONE, zone) for zone in range(_MIXING_ZONE)]
        return dict.fromkeys(outward + [pair[::-1] for pair in outward], 1.0)


def conductivity_model(injection: str) -> ConductivityModel:
    parameters = tuple(
        Parameter(name, "µS/cm", value, (lower, upper), (1.0, 1e5))
        if name == ConductivityModel.shock
        else Parameter(name, "L/s", value, (lower, upper), (1e-4, 10.0))
        for name, (value, lower, upper) in _PAPER[injection].items()
    )
    return ConductivityModel(parameters, initial=0.0, injection=injection, duration=36.0)


def scale_to_reactor(*fits: Mapping[str, float], volume: float = 1000.0) -> dict[str, float]:
    """The reactor's flows (L/s), ready for `parameters=`, from conductivity fits' parameters.

    As in the paper's section S3, this is the mean of the fits times the ratio of the reactor's
    volume to the batch vessel's. The paper averages its high and middle injections.

    Args:
        *fits: The `parameters` of one or more conductivity fits.
        volume: The reactor's volume, in L.
    """
    if not fits or not all(isinstance(f, Mapping) and set(_REACTOR_NAMES) <= set(f) for f in fits):
        raise InputError(
            f"Scaling needs {', '.join(_REACTOR_NAMES)}. "
            "Give the parameters of one or more conductivity fits."
        )
    numbers = [volume, *(fit[name] for fit in fits for name in _REACTOR_NAMES)]
    if not all(math.isfinite(number) and number > 0 for number in numbers):
        raise InputError("A volume or flow cannot be scaled. Give finite numbers above zero.")
    return {
        scaled: fmean(fit[name] for fit in fits) * volume / VOLUME
        for name, scaled in _REACTOR_NAMES.items()
    }
