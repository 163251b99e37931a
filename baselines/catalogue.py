"""Finding and making baselines by name.

The module named by a plant's `family` lists its controllers in `BASELINES`.
"""

import importlib
import importlib.util
from typing import Any

import gymnasium as gym

from baselines.baseline import Baseline
from baselines.controller import Policy
from baselines.generic import Constant, Random
from baselines.mpc.do_mpc_backend import plant_model
from baselines.mpc.tuned import tuned_mpc
from water_envs.core.interface import load_plant_class, plant_env
from water_envs.core.plant import Plant
from water_envs.core.registration import resolve
from water_envs.errors import InputError, refuse_unknown
from water_envs.wrappers import changes_signals, layers

_FOR_EVERY_PLANT = {
    "constant": Baseline(Constant, "holds the starting input"),
    "random": Baseline(Random, "acts at random"),
    "tuned-mpc": tuned_mpc(),
}


def catalogue(plant: type[Plant]) -> dict[str, Baseline]:
    module = f"baselines.{plant.family}"
    if plant.family is None or importlib.util.find_spec(module) is None:
        return dict(_FOR_EVERY_PLANT)
    own = importlib.import_module(module).BASELINES
    return {**{n: b for n, b in _FOR_EVERY_PLANT.items() if n not in own}, **own}


def plant_class(env_id: str) -> type[Plant]:
    return load_plant_class(gym.spec(resolve(env_id)).kwargs["plant"])


def names(env_id: str) -> list[str]:
    """The baselines that `make` offers for an environment."""
    return list(catalogue(plant_class(env_id)))


def make(name: str, env: Any, **options: Any) -> Policy:
    """A baseline for the nominal plant of a single, batch or Stable-Baselines3 environment."""
    return build(name, nominal_plant(env), **options)


def build(name: str, plant: Plant, /, **options: Any) -> Policy:
    if name == "oracle":
        raise InputError(
            "The oracle knows the future, so it is not a policy. "
            "Run it with water_bench.evaluate(ENV, 'oracle')."
        )
    offered = catalogue(type(plant))
    refuse_unknown("baseline", [name], offered)
    refuse_unknown(f"option of {name}:", options, offered[name].options)
    return offered[name].build(plant, **options)


def do_mpc_model(env: Any) -> Any:
    """The nominal plant as a discrete do-mpc model, in physical units.

    Its states are the plant's and `previous_NAME` for each action, its inputs the actions, and its
    time-varying parameters the disturbances. Its expressions are the plant's outputs, `cost`,
    `violation` and `terminal_cost`.
    """
    return plant_model(unwrap(env)[1].plant)


def nominal_plant(env: Any) -> Plant:
    """The plant as controllers are told it, from an environment whose signals are its own."""
    wrappers, inner = unwrap(env)
    for wrapper in wrappers:
        if changes_signals(wrapper):
            raise InputError(
                f"The wrapper {type(wrapper).__name__} may change actions or observations, and a "
                "baseline works on the plant's own. Make and run it on the environment without it."
            )
    return inner.plant


def unwrap(env: Any) -> tuple[list[Any], Any]:
    """The wrappers, outermost first, and our environment, through any kind of vector wrapper."""
    wrappers = []
    while True:
        wrappers += (own := layers(env))
        env = own[-1].env if own else env
        members = getattr(env, "__dict__", {})
        if "venv" in members:  # A Stable-Baselines3 wrapper.
            wrappers.append(env)
            env = env.venv
        elif "envs" in members:  # Single environments in a list.
            env = env.envs[0]
        elif "batch" in members:  # Our adapter for Stable-Baselines3.
            env = env.batch
        else:
            return wrappers, plant_env(env)
