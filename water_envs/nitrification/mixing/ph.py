"""pH after an alkali shock (the paper's equations S1, S3 and S4). They mix pH linearly."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from water_envs import InputError
from water_envs.nitrification.mixing.model import VOLUME, Parameter
from water_envs.nitrification.mixing.shock import ShockModel

_FRACTIONS = ("v1", "v2", "v3")

# Each kappa is a flow around one loop of zones.
_LOOPS = {
    "high": {"kappa1": (3, 0, 1, 2), "kappa2": (3, 1, 2), "kappa3": (3, 2)},
    "middle": {"kappa1": (3, 1, 0), "kappa2": (3, 1, 2), "kappa3": (3, 2)},
    "low": {"kappa1": (3, 2, 1, 0), "kappa2": (3, 1, 0), "kappa3": (3, 2)},
}

# Value (Table S2b), lower and upper bound (Table S7b). Only the high injection fits the fractions.
_PAPER = {
    "high": {
        "v1": (0.3937, 0.25, 0.55),
        "v2": (1.990e-3, 1e-3, 1e-2),
        "v3": (5.412e-3, 1e-3, 1e-2),
        "kappa1": (1.155e-2, 5e-3, 1.5e-2),
        "kappa2": (3.464e-3, 1e-3, 1e-2),
        "kappa3": (4.214e-3, 1e-3, 1e-2),
        "Hv": (0.1413, 0.1, 0.2),
    },
    "middle": {
        "v1": (1.990e-3,) * 3,
        "v2": (0.3937,) * 3,
        "v3": (5.412e-3,) * 3,
        "kappa1": (3.012e-2, 1e-3, 1e-1),
        "kappa2": (1.107e-2, 1e-3, 1e-1),
        "kappa3": (2.174e-3, 1e-3, 1e-1),
        "Hv": (0.1458, 0.1, 0.2),
    },
    "low": {
        "v1": (1.990e-3,) * 3,
        "v2": (5.412e-3,) * 3,
        "v3": (0.3937,) * 3,
        "kappa1": (2.142e-2, 5e-4, 5e-2),
        "kappa2": (8.912e-3, 1e-4, 1e-2),
        "kappa3": (6.346e-3, 1e-4, 1e-2),
        "Hv": (0.1469, 0.1, 0.2),
    },
}
_WIDE_FRACTIONS = {"v1": (0.02, 0.7), "v2": (1e-4, 0.14), "v3": (1e-4, 0.14)}


@dataclass(frozen=True)
class PhModel(ShockModel):
    """Three loops of flow pass through the mixing zone, which has the rest of the volume."""

    quantity = "pH"
    unit = "pH"
    shock = "Hv"

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_fractions({parameter.name: parameter.bounds[1] for parameter in self.parameters})

    def capacities(self, values: Mapping[str, Any]) -> list[Any]:
        fractions = [values[name] for name in _FRACTIONS]
        return [VOLUME * fraction for fraction in (*fractions, 1 - sum(fractions))]

    def flows(self, values: Mapping[str, Any]) -> dict[tuple[int, int], Any]:
        flows: dict[tuple[int, int], Any] = {}
        for name, loop in _LOOPS[self.injection].items():
            for pair in zip(loop, (*loop[1:], loop[0]), strict=True):
                flows[pair] = flows.get(pair, 0.0) + values[name]
        return flows

    def _complete(self, values: Mapping[str, float]) -> dict[str, float]:
        complete = super()._complete(values)
        _check_fractions(complete)
        return complete


def _check_fractions(values: Mapping[str, float]) -> None:
    total = sum(values[name] for name in _FRACTIONS)
    if total >= 1:
        raise InputError(
            f"v1 + v2 + v3 reaches {total:g}, which leaves no volume for the mixing zone. "
            "Keep the sum of their values, and of their upper bounds, below 1."
        )


def ph_model(injection: str) -> PhModel:
    def parameter(name: str, value: float, lower: float, upper: float) -> Parameter:
        bounds = (lower, upper)
        if name in _FRACTIONS:
            wide = bounds if lower == upper else _WIDE_FRACTIONS[name]
            return Parameter(name, "", value, bounds, wide)
        if name == PhModel.shock:
            return Parameter(name, "pH·L/s", value, bounds, (1e-3, 10.0))
        return Parameter(name, "L/s", value, bounds, (1e-5, 1.0))

    parameters = tuple(parameter(name, *row) for name, row in _PAPER[injection].items())
    return PhModel(parameters, initial=7.22, injection=injection, duration=8.0)
