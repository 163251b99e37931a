"""What a memory file says of its controller, and whether another controller may restore it."""

import json
from collections.abc import Mapping
from typing import Any

from agents.runtime.agent import Agent, Trained
from baselines.catalogue import entry
from baselines.controller import Policy
from baselines.options import canonical_options
from water_bench.scoring.entry import BaselineEntry, FactoryEntry, ShippedAgentEntry
from water_bench.service.deployed_policy import DeployedPolicy
from water_bench.service.saving.options import is_typed, made_with, networks_in
from water_bench.service.saving.record import PlantIdentity, PolicyIdentity
from water_envs import Plant
from water_envs.memory import is_ours

EXPORTED_AGENT = "an exported agent"


def plant_identity(plant: Plant) -> PlantIdentity:
    parameters = {n: value for n, value in plant.parameters.as_dict().items() if n != "steps"}
    name = None if is_ours(type(plant)) else type(plant).__name__
    return PlantIdentity(name, json.loads(json.dumps(parameters)), list(plant.observations.names))


def policy_identity(deployed: DeployedPolicy, plant: Plant, blank: Any) -> PolicyIdentity:
    """`blank` is a snapshot of the policy, which must still be as it was given."""
    options: Mapping[str, Any] | None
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
        name, options = getattr(policy, "__name__", type(policy).__name__), made_with(policy)
    return PolicyIdentity(
        name,
        canonical_options(options or {}) | networks_in(blank),
        deployed.safety is not None,
        canonical_options(defaults),
        policy.digest() if isinstance(policy, Agent) else None,
        policy.memory_version if isinstance(policy, Policy) else 1,
        has_known_options=options is not None,
    )


def plant_difference(then: PlantIdentity, now: PlantIdentity) -> str | None:
    """A clause on the first way in which a file's plant is another, or None if it is the same."""
    return _first_difference(
        {"plant": then.name or "a built-in one", "list of observations": then.observations},
        {"plant": now.name or "a built-in one", "list of observations": now.observations},
    ) or _first_difference(then.parameters, now.parameters)


def policy_difference(then: PolicyIdentity, now: PolicyIdentity) -> str | None:
    """A clause on how another policy was asked for, or None if it is the same one."""
    edited = [
        name
        for name in other_constants(then, now)
        if not now.has_known_options or is_typed([then.constants[name], now.constants[name]])
    ]

    def asked(policy: PolicyIdentity) -> dict[str, Any]:
        chosen = {**policy.defaults, **policy.options}
        return {
            "policy": policy.name,
            "option safe": policy.safe,
            "agent's digest": policy.digest if policy.name == EXPORTED_AGENT else None,
            **{f"option {name}": chosen.get(name) for name in then.options | now.options},
            **{f"option {n}": policy.constants[n] for n in edited},
        }

    return _first_difference(asked(then), asked(now))


def other_constants(then: PolicyIdentity, now: PolicyIdentity) -> list[str]:
    """The attributes that the saved policy never changed, and that this one has otherwise."""
    return [
        name for name, value in then.constants.items() if now.constants.get(name, value) != value
    ]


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
