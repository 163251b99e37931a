"""Temperature of a well-mixed vessel on a hot plate (the paper's equation S6)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from water_envs import InputError
from water_envs.nitrification.mixing.model import SENSORS, MixingModel, Parameter
from water_envs.plant.signals import Array

# Water at 20 °C (Table S8).
_DENSITY = 998.19  # kg/m³
_VISCOSITY = 1.002e-3  # Pa·s
_SPECIFIC_HEAT = 4.18  # kJ/(kg·°C)
_THERMAL_CONDUCTIVITY = 0.5973e-3  # kW/(m·°C)
_PRANDTL = 7.2059

_DEPTH = 0.16  # m
HEAT_CAPACITY = _DEPTH * _DENSITY * _SPECIFIC_HEAT  # kJ/°C for each m² of the heated bottom


@dataclass(frozen=True)
class TemperatureModel(MixingModel):
    """All three sensors read one temperature, which approaches the bottom's, Tc."""

    quantity = "temperature"
    unit = "°C"

    def _rise(self, time: Array, values: Mapping[str, float]) -> Array:
        rise = (self.initial - values["Tc"]) * np.expm1(-values["U"] * time / HEAT_CAPACITY)
        return np.repeat(rise[:, None], len(SENSORS), axis=1)


def temperature_model() -> TemperatureModel:
    parameters = (
        Parameter("U", "kW/(m²·°C)", 1.9183, (0.5, 5.0), (0.01, 100.0)),
        Parameter("Tc", "°C", 26.40, (20.0, 200.0), (-20.0, 400.0), positive=False),
    )
    return TemperatureModel(parameters, initial=18.5)


def nusselt_estimate(
    *, stirrer_length: float = 0.038, stirrer_speed: float = 50.0, bottom_diameter: float = 0.055
) -> float:
    """U, in kW/(m²·°C), from the flat-plate correlation Nu = 0.664·Re^½·Pr^⅓ and no data.

    The defaults are those of the paper's vessel.

    Args:
        stirrer_length: The length of the stirring bar, in m.
        stirrer_speed: Its speed, in revolutions a minute.
        bottom_diameter: The diameter of the heated bottom, in m.
    """
    if not all(0 < size < math.inf for size in (stirrer_length, stirrer_speed, bottom_diameter)):
        raise InputError("The Nusselt estimate needs lengths and a speed. Give numbers above zero.")
    reynolds = _DENSITY * stirrer_length**2 * (stirrer_speed / 60) / _VISCOSITY
    nusselt = 0.664 * math.sqrt(reynolds) * math.cbrt(_PRANDTL)
    area_over_perimeter = bottom_diameter / 4
    return _THERMAL_CONDUCTIVITY * nusselt / area_over_perimeter
