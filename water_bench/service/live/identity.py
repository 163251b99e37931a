"""What a memory file says of its controller, and whether another controller may restore it."""

import hashlib
import inspect
import json
import numbers
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from agents.runtime.agent import Agent, Trained
from baselines.catalogue import entry
from baselines.controller import Policy
from water_bench.scoring.entry import BaselineEntry, FactoryEntry, ShippedAgentEntry
from water_bench.service.deployed_policy import DeployedPolicy
from water_bench.service.live.memory_record import PlantIdentity, PolicyIdentity
from water_bench.service.snapshot import Branch
from water_envs import Plant
from water_envs.memory import is_ours

EXPORTED_AGENT = "an exported agent"
_LONGEST_OPTION = 2000  # characters of JSON


def plant_identity(plant: Plant) -> PlantIdentity:
    parameters = {n: value for n, value in plant.parameters.as_dict().items() if n != "steps"}
    name = None if is_ours(type(plant)) else type(plant).__name__
    return PlantIdentity(name, json.loads(json.dumps(parameters)), list(plant.observations.names))


def policy_identity(deployed: DeployedPolicy, plant: Plant, blank: Any) -> PolicyIdentity:
    """`blank` is the policy's memory when it was new."""
    policy, given, defaults = deployed.original, deployed.entry, dict[str, Any]()
    if isinstance(given, ShippedAgentEntry):
        name, options, defaults = given.name, given.options, {"seed": 0}
    elif isinstance(given, FactoryEntry):
        name, options = given.name, given.options
    elif isinstance(given, BaselineEntry):
        name, options = given.name, given.options
        defaults = entry(name, plant).defaults(plant)
    elif isinstance(policy, Policy) and policy.made_as is not None:
        name, options = policy.made_as.name, policy.made_as.options
        defaults = entry(name, plant).defaults(plant)
    elif isinstance(policy, Trained):
        name, options = EXPORTED_AGENT if isinstance(policy, Agent) else "a trained model", {}
    else:
        name, options = type(policy).__name__, _constructor_options(blank)
    return PolicyIdentity(
        name,
        canonical_options(options),
        deployed.safety is not None,
        canonical_options(defaults),
        policy.digest() if isinstance(policy, Agent) else None,
        policy.memory_version if isinstance(policy, Policy) else 1,
    )


def canonical_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Options in JSON, the same whatever their order and whichever types held their numbers."""

    def bounded(value: Any) -> Any:
        text = json.dumps(value)
        return value if len(text) <= _LONGEST_OPTION else hashlib.sha256(text.encode()).hexdigest()

    return {name: bounded(_canonical(options[name])) for name in sorted(options)}


def plant_difference(then: PlantIdentity, now: PlantIdentity) -> str | None:
    """A clause on the first way in which a file's plant is another, or None if it is the same."""
    return _first_difference(
        {"plant": then.name or "a built-in one", "list of observations": then.observations},
        {"plant": now.name or "a built-in one", "list of observations": now.observations},
    ) or _first_difference(then.parameters, now.parameters)


def policy_difference(then: PolicyIdentity, now: PolicyIdentity) -> str | None:
    """A clause on how another policy was asked for, or None if it is the same one."""

    def asked(policy: PolicyIdentity) -> dict[str, Any]:
        chosen = {**policy.defaults, **policy.options}
        return {
            "policy": policy.name,
            "option safe": policy.safe,
            "agent's digest": policy.digest if policy.name == EXPORTED_AGENT else None,
            **{f"option {name}": chosen.get(name) for name in then.options | now.options},
        }

    return _first_difference(asked(then), asked(now))


def policy_change(then: PolicyIdentity, now: PolicyIdentity) -> str | None:
    """A clause on how the policy behind one name has changed, or None if it has not."""
    if then.digest != now.digest:
        return "the agent has been trained again"
    if then.version != now.version:
        return "its method has been revised"
    given = then.options.keys() | now.options.keys()
    in_force = sorted((then.defaults.keys() & now.defaults.keys()) - given)
    old, new = ({f"default of {n}": each.defaults[n] for n in in_force} for each in (then, now))
    return _first_difference(old, new)


def _first_difference(then: Mapping[str, Any], now: Mapping[str, Any]) -> str | None:
    for name in (*now, *then):
        if then.get(name) != now.get(name):
            return f"the {name} was {then.get(name)}, and is now {now.get(name)}"
    return None


def _constructor_options(blank: Any) -> dict[str, Any]:
    """The numbers and texts that a user's object keeps under the names of its arguments."""
    if not isinstance(blank, Branch) or blank.kind != "object":
        return {}
    arguments = inspect.signature(type(blank.source).__init__).parameters
    return {
        name.lstrip("_"): value
        for name, value in blank.items.items()
        if name.lstrip("_") in arguments and isinstance(value, numbers.Real | str | np.ndarray)
    }


def _canonical(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        # A default that is worked out from the plant may round otherwise on another processor.
        return float(f"{value:.9g}") if np.isfinite(value) else repr(value)
    if isinstance(value, Mapping):
        return {str(key): _canonical(value[key]) for key in sorted(value, key=str)}
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    if isinstance(value, PurePath):
        return value.as_posix()
    return value.__name__ if isinstance(value, type) and not is_ours(value) else "an object"
