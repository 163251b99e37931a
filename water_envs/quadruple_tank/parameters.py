from dataclasses import dataclass

from water_envs import InputError, Parameters, parameter

NON_MINIMUM_PHASE = {"pump_gain_1": 3.14, "pump_gain_2": 3.29, "valve_1": 0.43, "valve_2": 0.34}
"""Johansson's second setting. The defaults are his first."""


@dataclass(frozen=True)
class QuadrupleTankParameters(Parameters):
    step: float = parameter(0.1, "s", "length of a step", above=0)
    steps: int = parameter(3000, "-", "length of an episode", at_least=1)
    area_1: float = parameter(28.0, "cm²", "cross-section of tank 1", above=0)
    area_2: float = parameter(32.0, "cm²", "cross-section of tank 2", above=0)
    area_3: float = parameter(28.0, "cm²", "cross-section of tank 3, above tank 1", above=0)
    area_4: float = parameter(32.0, "cm²", "cross-section of tank 4, above tank 2", above=0)
    outlet_1: float = parameter(0.071, "cm²", "outlet of tank 1", above=0)
    outlet_2: float = parameter(0.057, "cm²", "outlet of tank 2", above=0)
    outlet_3: float = parameter(0.071, "cm²", "outlet of tank 3", above=0)
    outlet_4: float = parameter(0.057, "cm²", "outlet of tank 4", above=0)
    pump_gain_1: float = parameter(3.33, "cm³/(V·s)", "flow of pump 1 for each volt", above=0)
    pump_gain_2: float = parameter(3.35, "cm³/(V·s)", "flow of pump 2 for each volt", above=0)
    valve_1: float = parameter(0.7, "-", "pump 1's share to tank 1, not 4", at_least=0, at_most=1)
    valve_2: float = parameter(0.6, "-", "pump 2's share to tank 2, not 3", at_least=0, at_most=1)
    gravity: float = parameter(981.0, "cm/s²", "acceleration of gravity", above=0)
    height: float = parameter(20.0, "cm", "level at which a tank spills", above=0)
    level_min: float = parameter(0.2, "cm", "lower limit", at_least=0)
    level_max: float = parameter(15.0, "cm", "upper limit")
    max_voltage: float = parameter(7.0, "V", "largest voltage of a pump", above=0)
    level_weight: float = parameter(1.0, "1/cm²", "on each (level error)²", at_least=0)
    move_weight: float = parameter(0.001, "1/V²", "on each (voltage move)²", at_least=0)
    violation_weight: float = parameter(100.0, "1/cm", "on the violation", at_least=0)

    def check(self) -> None:
        if not self.level_min < self.level_max <= self.height:
            raise InputError(
                "The levels must satisfy level_min < level_max ≤ height, but they are "
                f"{self.level_min:g}, {self.level_max:g} and {self.height:g} cm. Set all three."
            )
        if abs(self.valve_1 + self.valve_2 - 1) < 1e-6:
            raise InputError(
                "valve_1 and valve_2 sum to 1, so levels 1 and 2 cannot be set apart from each "
                "other. Give a sum above 1 (minimum phase) or below it (non-minimum phase)."
            )

    @property
    def minimum_phase(self) -> bool:
        return self.valve_1 + self.valve_2 > 1
