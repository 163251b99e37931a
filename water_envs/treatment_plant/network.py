"""The example plant of Mauery, Busse and Kovalenko (their Figure 3), as a hydraulic network."""

from water_envs.hydraulics import (
    Demand,
    FlowPump,
    Junction,
    Network,
    Pipe,
    PressurePump,
    Reservoir,
    Tank,
    Valve,
)
from water_envs.plant.signals import Values
from water_envs.treatment_plant.parameters import (
    VALVE_TO_FILTER_RESISTANCE,
    TreatmentPlantParameters,
)


def network_of(c: Values | TreatmentPlantParameters) -> Network:
    """The plant's network. Any parameter may be a CasADi SX scalar.

    Its settings are `booster`, `pump_1`, `pump_2`, `valve_1`, `valve_2` and `demand`. The pressure
    to hold is that of the node `distribution`, and the chlorine that of `tank_2`.
    """
    valve_resistance = VALVE_TO_FILTER_RESISTANCE * c.resistance
    floor, top = c.source_pressure, c.tank_top
    return Network(
        [
            Reservoir("reservoir"),
            Junction("raw"),
            Junction("treated"),
            Junction("distribution"),
            Tank("tank_1", c.capacitance, floor=floor, top=top),
            Tank("tank_2", c.capacitance, floor=floor, top=top, heel=c.heel, decay=c.decay),
            PressurePump("source", "reservoir", "raw", rise=c.source_pressure),
            Pipe("filter", "raw", "treated", c.resistance, dose=c.dose),
            PressurePump("booster", "treated", "distribution"),
            FlowPump("pump_1", "reservoir", "tank_1"),
            # Tank 2 takes water at the full dose, even while its own flows back by the booster.
            FlowPump("pump_2", "treated", "tank_2", dose=c.dose),
            Valve("valve_1", "tank_1", "raw", valve_resistance),
            Valve("valve_2", "tank_2", "distribution", valve_resistance, non_return=True),
            Demand("demand", "distribution"),
        ]
    )
