"""Training the recurrent network in JAX. Importing this loads JAX, and no PyTorch."""

from water_envs.errors import import_extra

import_extra("optax", "jax")

from agents.training.jax.bptt import Bptt  # noqa: E402
from agents.training.jax.learner import RecurrentLearner  # noqa: E402
from agents.training.jax.ppo import RecurrentPpo  # noqa: E402

LEARNERS: dict[str, type[RecurrentLearner]] = {"BPTT": Bptt, "PPO-RNN": RecurrentPpo}
