"""Training the recurrent network in JAX. Importing this loads JAX, and no PyTorch."""

from water_envs.errors import import_extra

import_extra("optax", "jax")

from agents.jax_training.bptt import Bptt  # noqa: E402
from agents.jax_training.ppo import RecurrentPpo  # noqa: E402

LEARNERS = {"BPTT": Bptt, "PPO-RNN": RecurrentPpo}
