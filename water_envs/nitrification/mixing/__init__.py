"""Batch mixing models of conductivity, pH and temperature.

From Wang et al., Chemical Engineering Journal 430 (2022) 132819, and its supplement.
"""

from water_envs.nitrification.mixing.catalogue import make_model
from water_envs.nitrification.mixing.conductivity import scale_to_reactor
from water_envs.nitrification.mixing.experiments import simulate_experiment
from water_envs.nitrification.mixing.model import MixingModel
from water_envs.nitrification.mixing.solutes import recalibrate
from water_envs.nitrification.mixing.temperature import nusselt_estimate

__all__ = [
    "MixingModel",
    "make_model",
    "nusselt_estimate",
    "recalibrate",
    "scale_to_reactor",
    "simulate_experiment",
]
