import math
from dataclasses import dataclass

from water_envs import InputError, Parameters, parameter

VALVE_TO_FILTER_RESISTANCE = 4.0
REFERENCE_CARBON = 400.0
"""g/kWh: what we take the paper's relative intensity of 1 to be."""


@dataclass(frozen=True)
class TreatmentPlantParameters(Parameters):
    step: float = parameter(5.0, "min", "length of a step, which divides an hour", above=0)
    steps: int = parameter(1440, "-", "length of an episode", at_least=1)
    resistance: float = parameter(5.2107e-3, "psi/GPM", "of the filter", above=0)
    capacitance: float = parameter(5.7574e4, "gal/psi", "of each tank", above=0)
    decay: float = parameter(4e-4, "1/min", "of the chlorine in tank 2", at_least=0)
    dose: float = parameter(22.0, "mg/gal", "chlorine in treated water", above=0)
    source_pressure: float = parameter(75.0, "psi", "the source pump's; an empty tank's", above=0)
    heel: float = parameter(0.1, "psi", "what tank 2 keeps when drained", above=0)
    tank_min: float = parameter(77.0, "psi", "lower limit")
    tank_max: float = parameter(95.0, "psi", "upper limit")
    tank_top: float = parameter(100.0, "psi", "where a tank spills")
    pressure_setpoint: float = parameter(70.0, "psi", "desired distribution pressure", above=0)
    chlorine_setpoint: float = parameter(10.0, "mg/gal", "desired chlorine in tank 2")
    chlorine_min: float = parameter(6.0, "mg/gal", "lower limit", at_least=0)
    nominal_demand: float = parameter(3500.0, "GPM", "scales the demand and fire flow", above=0)
    max_booster: float = parameter(30.0, "psi", "the booster's largest rise", above=0)
    start_booster: float = parameter(13.8, "psi", "the booster's starting rise", at_least=0)
    max_pump: float = parameter(1000.0, "GPM", "largest flow of pumps 1 and 2", above=0)
    pressure_weight: float = parameter(700.0, "1/psi²", "on the pressure's error", at_least=0)
    emission_weight: float = parameter(
        4.8104e-4, "1/(psi·GPM)", "on pump power at 400 g/kWh", at_least=0
    )
    chlorine_weight: float = parameter(1.0, "(gal/mg)²", "on the chlorine's error", at_least=0)
    violation_weight: float = parameter(1000.0, "-", "on the violation", at_least=0)
    settlement_factor: float = parameter(1.5, "-", "on the cost of refilling storage", at_least=0)

    @property
    def steps_per_hour(self) -> int:
        return round(60 / self.step)

    def check(self) -> None:
        if not math.isclose(self.steps_per_hour * self.step, 60):
            raise InputError(
                f"Forecasts are hourly, and a step of {self.step:g} min does not divide an hour. "
                "Take one that does, such as 1, 5, 15 or 60."
            )
        drained = self.source_pressure + self.heel
        if not drained <= self.tank_min < self.tank_max <= self.tank_top:
            raise InputError(
                "The tanks must satisfy source_pressure + heel ≤ tank_min < tank_max ≤ tank_top, "
                f"but these are {drained:g}, {self.tank_min:g}, {self.tank_max:g} and "
                f"{self.tank_top:g} psi. Set them together."
            )
        if not self.chlorine_min <= self.chlorine_setpoint < self.dose:
            raise InputError(
                "The chlorine must satisfy chlorine_min ≤ chlorine_setpoint < dose, but these are "
                f"{self.chlorine_min:g}, {self.chlorine_setpoint:g} and {self.dose:g} mg/gal. "
                "Set them together."
            )
        draining = VALVE_TO_FILTER_RESISTANCE * self.resistance * self.capacitance
        fastest = min(draining, 1 / self.decay if self.decay else math.inf)
        if self.step > fastest / 2:
            raise InputError(
                f"A step of {self.step:g} min is over half the plant's shortest time constant, "
                f"{fastest:.3g} min. Shorten it, or check resistance, capacitance and decay."
            )
