"""The papers' controllers, and a few that every plant has, as policies."""

from baselines.catalogue import do_mpc_model, make, names
from baselines.controller import Controller

__all__ = ["Controller", "do_mpc_model", "make", "names"]
