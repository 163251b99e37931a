"""The papers' controllers, and a few that every plant has, as policies."""

from baselines.baseline import Span
from baselines.catalogue import do_mpc_model, make, names, register
from baselines.controller import Controller
from baselines.mpc.declaration import tuned_mpc
from baselines.mpc.estimation.disturbances import DisturbanceModel
from baselines.mpc_actions import MpcActions
from baselines.safety import SafetyFilter

__all__ = [
    "Controller",
    "DisturbanceModel",
    "MpcActions",
    "SafetyFilter",
    "Span",
    "do_mpc_model",
    "make",
    "names",
    "register",
    "tuned_mpc",
]
