"""The papers' controllers, and a few that every plant has, as policies."""

from baselines.baseline import Span
from baselines.catalogue import do_mpc_model, make, names, register
from baselines.controller import Controller
from baselines.mpc.disturbances import DisturbanceModel
from baselines.mpc.tuned import tuned_mpc

__all__ = [
    "Controller",
    "DisturbanceModel",
    "Span",
    "do_mpc_model",
    "make",
    "names",
    "register",
    "tuned_mpc",
]
