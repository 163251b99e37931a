from dataclasses import dataclass

from water_envs import InputError, Parameters, parameter


@dataclass(frozen=True)
class SurgeTankParameters(Parameters):
    step: float = parameter(0.1, "min", "length of a step", above=0)
    steps: int = parameter(2000, "-", "length of an episode", at_least=1)
    area: float = parameter(1.0, "m²", "cross-section", above=0)
    height: float = parameter(1.0, "m", "level at which the tank spills", above=0)
    level_min: float = parameter(0.1, "m", "lower limit", at_least=0)
    level_max: float = parameter(0.9, "m", "upper limit")
    setpoint: float = parameter(0.5, "m", "desired and starting level")
    max_outflow: float = parameter(1.0, "m³/min", "largest outflow", above=0)
    level_weight: float = parameter(1.0, "-", "on (level error / height)²", at_least=0)
    move_weight: float = parameter(130.0, "-", "on (outflow move / max_outflow)²", at_least=0)
    violation_weight: float = parameter(100.0, "-", "on violation / height", at_least=0)

    def check(self) -> None:
        if not self.level_min < self.setpoint < self.level_max <= self.height:
            raise InputError(
                "The levels must satisfy level_min < setpoint < level_max ≤ height, but they are "
                f"{self.level_min:g}, {self.setpoint:g}, {self.level_max:g} and {self.height:g} m. "
                "Set all four."
            )
