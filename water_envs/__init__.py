"""Published water plants as Gymnasium environments. Importing this registers them."""

from water_envs.core import ops
from water_envs.core.registration import env_ids, register
from water_envs.errors import InputError
from water_envs.plant.base import Panel, Plant, Transition
from water_envs.plant.draws import Draws
from water_envs.plant.limits import Limit
from water_envs.plant.loops import Loop
from water_envs.plant.parameters import Parameters, parameter
from water_envs.plant.scenario import Episode, Scenario
from water_envs.plant.signals import Signal, Signals, Values
from water_envs.symbolic import symbolic_step
from water_envs.wrappers import (
    ActionRepeat,
    ConstraintCost,
    DiscreteLevels,
    IncrementalAction,
    ObservationFeatures,
)

__all__ = [
    "ActionRepeat",
    "ConstraintCost",
    "DiscreteLevels",
    "Draws",
    "Episode",
    "IncrementalAction",
    "InputError",
    "Limit",
    "Loop",
    "ObservationFeatures",
    "Panel",
    "Parameters",
    "Plant",
    "Scenario",
    "Signal",
    "Signals",
    "Transition",
    "Values",
    "env_ids",
    "ops",
    "parameter",
    "register",
    "symbolic_step",
]

register("SurgeTank-v0", "water_envs.surge_tank.plant:SurgeTank")
register("QuadrupleTank-v0", "water_envs.quadruple_tank.plant:QuadrupleTank")
register("Nitrification-v0", "water_envs.nitrification.plant:Nitrification")
register("TreatmentPlant-v0", "water_envs.treatment_plant.plant:TreatmentPlant")
register("SewageBasin-v0", "water_envs.surge_tank.tracks:SewageBasin")
register("DistrictTank-v0", "water_envs.surge_tank.tracks:DistrictTank")
register("TariffPlant-v0", "water_envs.treatment_plant.tariff:TariffPlant")
register("Bsm1-v0", "water_envs.bsm1.plant:Bsm1")
register("Richmond-v0", "water_envs.network.tracks:Richmond")
register("Net3-v0", "water_envs.network.tracks:Net3")
