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
from water_envs.plant.signals import Scalar

VALVE_TO_FILTER_RESISTANCE = 4.0


def build_network(
    *,
    resistance: Scalar = 5.2107e-3,  # psi/GPM, of the filter
    capacitance: Scalar = 5.7574e4,  # gal/psi, of each tank
    decay: Scalar = 4e-4,  # 1/min: 0.2% in a step of five minutes
    dose: Scalar = 22.0,  # mg/gal, in treated water
    source_pressure: Scalar = 75.0,  # psi, and the tanks' floor
    top: Scalar = 100.0,  # psi, where the tanks spill
    heel: Scalar = 0.1,  # psi, left in tank 2
) -> Network:
    """The plant's network. Any argument may be a CasADi SX scalar.

    Its settings are `booster`, `pump_1`, `pump_2`, `valve_1`, `valve_2` and `demand`. The pressure
    to hold is that of the node `distribution`, and the chlorine that of `tank_2`.
    """
    valve_resistance = VALVE_TO_FILTER_RESISTANCE * resistance
    return Network(
        [
            Reservoir("reservoir"),
            Junction("raw"),
            Junction("treated"),
            Junction("distribution"),
            Tank("tank_1", capacitance, floor=source_pressure, top=top),
            Tank("tank_2", capacitance, floor=source_pressure, top=top, heel=heel, decay=decay),
            PressurePump("source", "reservoir", "raw", rise=source_pressure),
            Pipe("filter", "raw", "treated", resistance, dose=dose),
            PressurePump("booster", "treated", "distribution"),
            FlowPump("pump_1", "reservoir", "tank_1"),
            # Tank 2 takes water at the full dose, even while its own flows back by the booster.
            FlowPump("pump_2", "treated", "tank_2", dose=dose),
            Valve("valve_1", "tank_1", "raw", valve_resistance),
            Valve("valve_2", "tank_2", "distribution", valve_resistance, non_return=True),
            Demand("demand", "distribution"),
        ]
    )
