"""The environments as pure JAX functions, to which `jit`, `vmap` and `grad` apply.

It needs the extra `jax`.
"""

from water_envs.errors import import_extra

import_extra("jax", "jax")

from water_envs.functional.environment import FunctionalEnv, make  # noqa: E402
from water_envs.functional.episodes import Episodes  # noqa: E402
from water_envs.functional.stepping import State  # noqa: E402

__all__ = ["Episodes", "FunctionalEnv", "State", "make"]
