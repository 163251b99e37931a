"""BSM1's parameters, under the report's symbols. The kinetics are for 15 °C."""

from dataclasses import dataclass

from water_envs import Parameters, parameter

STEPS_A_DAY = 96
VOLUMES = (1000.0, 1000.0, 1333.0, 1333.0, 1333.0)  # m³
OXYGEN_SATURATION = 8.0  # g/m³


@dataclass(frozen=True)
class Bsm1Parameters(Parameters):
    step: float = parameter(1 / STEPS_A_DAY, "d", "length of a step", above=0)
    steps: int = parameter(7 * STEPS_A_DAY, "-", "length of an episode", at_least=1)
    scored_days: float = parameter(7.0, "d", "the metrics are for this end of an episode", above=0)

    return_flow: float = parameter(18_446.0, "m³/d", "return sludge", above=0, at_most=36_892)
    waste_flow: float = parameter(385.0, "m³/d", "waste sludge", at_least=0, at_most=1844.6)
    oxygen_transfer: float = parameter(1.0, "-", "the true KLa over that asked for", above=0)

    mu_h: float = parameter(4.0, "1/d", "heterotrophs' fastest growth", above=0)
    k_s: float = parameter(10.0, "g/m³", "their half-saturation for substrate", above=0)
    k_oh: float = parameter(0.2, "g/m³", "their half-saturation for oxygen", above=0)
    k_no: float = parameter(0.5, "g/m³", "their half-saturation for nitrate", above=0)
    b_h: float = parameter(0.3, "1/d", "their decay", at_least=0)
    eta_g: float = parameter(0.8, "-", "anoxic over aerobic growth", at_least=0)
    eta_h: float = parameter(0.8, "-", "anoxic over aerobic hydrolysis", at_least=0)
    k_h: float = parameter(3.0, "1/d", "fastest hydrolysis", at_least=0)
    k_x: float = parameter(0.1, "-", "half-saturation of hydrolysis", above=0)
    mu_a: float = parameter(0.5, "1/d", "nitrifiers' fastest growth", above=0)
    k_nh: float = parameter(1.0, "g/m³", "their half-saturation for ammonium", above=0)
    k_oa: float = parameter(0.4, "g/m³", "their half-saturation for oxygen", above=0)
    b_a: float = parameter(0.05, "1/d", "their decay", at_least=0)
    k_a: float = parameter(0.05, "m³/(g·d)", "ammonification", at_least=0)

    ammonium_limit: float = parameter(4.0, "g/m³", "in the effluent", above=0)
    nitrogen_limit: float = parameter(18.0, "g/m³", "total nitrogen in the effluent", above=0)
    violation_weight: float = parameter(100.0, "1/kg", "on nitrogen over a limit", at_least=0)
