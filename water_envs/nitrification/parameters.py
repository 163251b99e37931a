from dataclasses import dataclass

from water_envs import InputError, Parameters, parameter


@dataclass(frozen=True)
class NitrificationParameters(Parameters):
    step: float = parameter(10.0, "s", "length of a step", above=0)
    steps: int = parameter(200, "-", "length of an episode", at_least=1)
    volume: float = parameter(1000.0, "L", "of the reactor; each zone is a quarter", above=0)
    inlet_flow: float = parameter(1.042, "L/s", "into and out of each measured zone", above=0)
    exchange_1: float = parameter(4.9478, "L/s", "from the mixing to the high zone", above=0)
    exchange_2: float = parameter(5.6907, "L/s", "from the mixing to the middle zone", above=0)
    exchange_3: float = parameter(5.3694, "L/s", "from the mixing to the low zone", above=0)
    mixing_flow: float = parameter(3745.6, "L/s", "from each zone to the mixing zone", above=0)
    max_rate: float = parameter(0.8, "mg N/(g·min)", "of ammonium oxidation", above=0)
    biomass: float = parameter(0.505, "g/L", "ammonia-oxidising bacteria", above=0)
    half_saturation: float = parameter(0.3, "mg/L", "oxygen that halves the rate", above=0)
    oxygen_demand: float = parameter(2.5, "mg/mg N", "oxygen used in oxidation", above=0)
    oxygen_saturation: float = parameter(9.1, "mg/L", "most that dissolves", above=0)
    oxygen_in_air: float = parameter(0.2967, "-", "oxygen flow / airflow", above=0, at_most=1)
    transfer_efficiency: float = parameter(0.1, "-", "share that dissolves", above=0, at_most=1)
    nitrogen_conductivity: float = parameter(9.445, "µS/cm per mg N/L", "conversion", above=0)
    setpoint: float = parameter(280.0, "µS/cm", "discharge limit, and the start", above=0)
    steady_airflow: float = parameter(168.0, "mg/s", "at the start; sets the influent", above=0)
    max_airflow: float = parameter(1000.0, "mg/s", "largest airflow", above=0)
    discharge_weight: float = parameter(1.0, "(µS/cm)⁻²", "on each zone's excess²", at_least=0)
    air_weight: float = parameter(0.03, "(mg/s)⁻¹", "on the airflow", at_least=0)

    def check(self) -> None:
        if self.steady_airflow > self.max_airflow:
            raise InputError(
                f"steady_airflow is {self.steady_airflow:g} mg/s, above max_airflow, which is "
                f"{self.max_airflow:g}. Set both."
            )
