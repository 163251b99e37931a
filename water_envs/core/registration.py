"""Plants in Gymnasium's registry."""

import importlib
import os
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

from water_envs.errors import InputError, refuse_unknown
from water_envs.files import StrPath
from water_envs.plant.base import Plant

_ENTRY_POINT = "water_envs.core.env:PlantEnv"


def is_plant_file(env: StrPath) -> bool:
    """Whether an environment is named by the path of a plant file or a network, not by an id."""
    return os.fspath(env).lower().endswith((".toml", ".inp"))


def _plant_files(function: str) -> Any:
    """A function of `plant_file`, loaded by name because that package imports this module."""
    return load_env_creator(f"water_envs.plant_file:{function}")


def register(env_id: str, plant: type[Plant] | StrPath) -> None:
    """Make a plant available to `gym.make` and `gym.make_vec`.

    Args:
        env_id: The Gymnasium id to give it, such as "MyTank-v0".
        plant: A subclass of `Plant`, its name as "module:Class", or the path of a plant file or
            of an EPANET `.inp` file.
    """
    if isinstance(plant, str | os.PathLike) and is_plant_file(plant):
        plant = _plant_files("read_plant")(plant)
    if not isinstance(plant, str):
        if not (isinstance(plant, type) and issubclass(plant, Plant)):
            raise InputError(f"{plant!r} is not a plant. Give a subclass of water_envs.Plant.")
        if "default" not in plant.scenarios:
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


def resolve(env_id: StrPath) -> str:
    """The registered id that `env_id` names. As in Gymnasium, "module:id" imports the module."""
    if is_plant_file(env_id):
        return str(_plant_files("register_file")(env_id))
    module, _, name = os.fspath(env_id).rpartition(":")
    if module:
        try:
            importlib.import_module(module)
        except ModuleNotFoundError as error:
            raise InputError(
                f"Cannot import {module!r}: {error}. Run from its folder, or install it."
            ) from error
    refuse_unknown("environment", [name], env_ids())
    return name
