"""Link-node water networks, in psi, gallons and minutes, on numbers or CasADi symbols."""

from water_envs.hydraulics.network import Network, Step
from water_envs.hydraulics.parts import (
    Demand,
    FlowPump,
    Junction,
    Pipe,
    PressurePump,
    Reservoir,
    Tank,
    Valve,
)
from water_envs.hydraulics.simulation import Run, simulate

__all__ = [
    "Demand",
    "FlowPump",
    "Junction",
    "Network",
    "Pipe",
    "PressurePump",
    "Reservoir",
    "Run",
    "Step",
    "Tank",
    "Valve",
    "simulate",
]
