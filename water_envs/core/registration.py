"""Plants in Gymnasium's registry."""

import importlib

import gymnasium as gym

from water_envs.core.plant import Plant
from water_envs.errors import InputError, refuse_unknown

_ENTRY_POINT = "water_envs.core.env:PlantEnv"


def register(env_id: str, plant: type[Plant] | str) -> None:
    """Make a plant, given as a class or as "module:Class", available under a Gymnasium id."""
    if not isinstance(plant, str):
        if not (isinstance(plant, type) and issubclass(plant, Plant)):
            raise InputError(f"{plant!r} is not a plant. Give a subclass of water_envs.Plant.")
        if "default" not in getattr(plant, "scenarios", {}):
            raise InputError(f"{plant.__name__} needs scenarios, with one named 'default'.")
    gym.register(
        env_id,
        entry_point=_ENTRY_POINT,
        vector_entry_point="water_envs.core.vector_env:PlantVectorEnv",
        kwargs={"plant": plant},
        # The environment makes these checks itself, without the cost of two wrappers a step.
        order_enforce=False,
        disable_env_checker=True,
    )


def env_ids() -> list[str]:
    """The id of every registered plant."""
    return [spec.id for spec in gym.registry.values() if spec.entry_point == _ENTRY_POINT]


def resolve(env_id: str) -> str:
    """The registered id that `env_id` names. As in Gymnasium, "module:id" imports the module."""
    module, _, name = env_id.rpartition(":")
    if module:
        try:
            importlib.import_module(module)
        except ModuleNotFoundError as error:
            raise InputError(
                f"Cannot import {module!r}: {error}. Run from its folder, or install it."
            ) from error
    refuse_unknown("environment", [name], env_ids())
    return name
