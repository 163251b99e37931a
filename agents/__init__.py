"""Trained agents, which run in NumPy alone, and training them with Stable-Baselines3."""

from agents.exporting import export
from agents.shipping import load, names
from agents.training import make_vec_env, train

__all__ = ["export", "load", "make_vec_env", "names", "train"]
