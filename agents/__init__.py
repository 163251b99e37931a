"""Trained agents, which run in NumPy alone, and training them in JAX or Stable-Baselines3."""

from agents.foreign.exporting import export
from agents.foreign.live_model import as_trained
from agents.runtime.catalogue import load, names
from agents.training.run import make_vec_env, train

__all__ = ["as_trained", "export", "load", "make_vec_env", "names", "train"]
