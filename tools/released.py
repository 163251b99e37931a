"""What a release promises: its names, flags, episodes and stored files, as plain data.

`record_release.py` writes these down from a release, and the tests hold later code to them.
"""

import dataclasses
import importlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import typer
from gymnasium.envs.registration import EnvSpec

import agents
import baselines
import water_bench
from baselines.catalogue import catalogue, plant_class
from baselines.identification import Model
from internal_members import is_internal
from water_bench.cli import application

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "release" / "fixtures"
_PACKAGES = ("water_envs", "baselines", "agents", "water_bench")
_ACTION_HOLD_STEPS = 20
SWEEP = ("sweep", "SurgeTank-v0", "pipp", "ppo", "--parameter", "area=0.5:1.5:2", "--jobs", 1)


def public_modules(root: Path = ROOT) -> list[str]:
    """The modules that have an `__all__`."""
    return sorted(
        ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        for package in _PACKAGES
        for path in (root / package).rglob("*.py")
        if "\n__all__ = " in path.read_text("utf-8")
    )


def public_objects(module: str) -> Iterator[tuple[str, Any]]:
    """Each public name of a module, and each member of its classes that the reference shows."""
    loaded = importlib.import_module(module)
    for name in loaded.__all__:
        value = getattr(loaded, name)
        yield name, value
        if inspect.isclass(value):
            ours = [c for c in value.__mro__ if c.__module__.startswith(_PACKAGES)]
            members = {member for c in ours for member in vars(c)}
            if dataclasses.is_dataclass(value):
                members |= {field.name for field in dataclasses.fields(value)}
            for member in sorted(m for m in members if not is_internal(f"{name}.{m}")):
                yield f"{name}.{member}", getattr(value, member, None)


def arguments(value: Any) -> list[dict[str, Any]] | None:
    """The arguments of one of our functions or classes. Anything else has None."""
    ours = (getattr(value, "__module__", None) or "").startswith(_PACKAGES)
    if not (ours and (inspect.isroutine(value) or inspect.isclass(value))):
        return None
    try:
        found = inspect.signature(value).parameters.values()
    except ValueError:  # A subclass of a built-in type.
        return None
    return [
        {"name": a.name, "kind": a.kind.name}
        | ({} if a.default is a.empty else {"default": _plain(a.default)})
        for a in found
    ]


def names(module: str) -> dict[str, Any]:
    return {name: arguments(value) for name, value in public_objects(module)}


def flags() -> dict[str, Any]:
    """For each command, its arguments in order and its options by flag."""
    found = {}
    for name, command in typer.main.get_command(application()).commands.items():  # type: ignore[attr-defined]
        described = {
            (p.param_type_name, flag): {
                "required": p.required,
                "repeats": p.multiple or p.nargs == -1,
                "takes_value": not getattr(p, "is_flag", False),
                "default": _plain(p.default),
            }
            for p in command.params
            for flag in (*p.opts, *p.secondary_opts)
        }
        found[name] = {
            "arguments": [d for (kind, _), d in described.items() if kind == "argument"],
            "options": {flag: d for (kind, flag), d in described.items() if kind == "option"},
        }
    return found


def offer(env_id: str) -> dict[str, Any]:
    """What can be named on a plant: its parameters, its baselines' options, and its agents."""
    plant = plant_class(env_id)
    offered = catalogue(plant)
    return {
        "parameters": plant.Parameters().as_dict(),
        "baselines": {
            name: {option: _plain(value) for option, value in offered[name].options.items()}
            for name in baselines.names(env_id)
        },
        "agents": agents.names(env_id),
    }


def random_episode(env_id: str, **keywords: Any) -> dict[str, Any]:
    """An episode of fixed random actions, summed with weights that make the order matter."""
    env: Any = gym.make(env_id, **keywords)
    plant = env.unwrapped.plant
    steps = plant.parameters.steps
    # The legacy generator, because its stream is frozen.
    held = np.random.RandomState(0).uniform(-1, 1, (steps, len(plant.actions)))
    observation, _ = env.reset(seed=7)
    cost, seen, told = 0.0, np.abs(observation + 1.0, dtype=float), 0.0
    for step in range(steps):
        observation, reward, terminated, _, info = env.step(held[step // _ACTION_HOLD_STEPS])
        weight = 1 + step / steps
        cost -= reward
        seen += weight * np.abs(observation + 1.0, dtype=float)
        told += weight * np.abs(list(info.values()))
    return {
        "cost": cost,
        "terminated": terminated,
        "observations": dict(zip(plant.observations.names, seen.tolist(), strict=True)),
        "info": dict(zip(info, np.asarray(told).tolist(), strict=True)),
    }


def spec_cost(text: str) -> float:
    """The cost of a short run in the environment that a Gymnasium spec, as JSON, describes."""
    env: Any = gym.make(EnvSpec.from_json(text))
    env.reset(seed=7)
    actions = np.random.RandomState(0).uniform(-1, 1, (20, *env.action_space.shape))
    return -sum(env.step(action)[1] for action in actions)


def agent_cost(folder: Path, env_id: str) -> float:
    return water_bench.evaluate(env_id, agents.load(folder), 1, seed=7).mean_cost


def model_path(file: Path) -> list[list[float]]:
    """Where an identified model goes under constant inputs."""
    model = Model.load(file)
    inputs = np.full((20, len(model.inputs)), 3.0)
    return model.simulate(np.full(len(model.states), 5.0), inputs, np.arange(20.0)).tolist()


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str | int):
        return value
    if callable(value):
        return "a function"
    return value if isinstance(value, float) and np.isfinite(value) else repr(value)
