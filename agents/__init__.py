"""Trained agents, which run in NumPy alone, and training them in JAX or Stable-Baselines3."""

from agents.exporting import export
from agents.models import as_trained
from agents.shipping import load, names
from agents.training import make_vec_env, train

__all__ = ["as_trained", "export", "load", "make_vec_env", "names", "train"]
