"""Starting a training run from an agent's weights."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from agents.runtime import catalogue
from agents.runtime.agent import Agent
from agents.runtime.recurrent import RecurrentAgent
from agents.training.recipe import Recipe
from water_envs import InputError
from water_envs.files import StrPath


def first_agent(source: Agent | StrPath, env: Any) -> Agent:
    """The agent to start from, which must have the signals of `env`."""
    if not isinstance(source, Agent | str | Path):
        raise InputError(
            f"Cannot start from {source!r:.60}. Give an exported agent, its folder, or the name of "
            "a shipped one."
        )
    if isinstance(source, Agent):
        agent = source
    elif source in catalogue.names(env.spec.id) and not Path(source).exists():
        agent = catalogue.load(env.spec.id, str(source))
    else:
        agent = catalogue.load(source)
    with warnings.catch_warnings(action="ignore"):  # Other parameters are a reason to train.
        agent.check(env)
    return agent


def fitted_to(agent: Agent, recipe: Recipe) -> Recipe:
    """The recipe with the size of the agent's network. What it states otherwise is refused."""
    if recipe.is_recurrent != isinstance(agent, RecurrentAgent):
        has, remedy = ("no", "ppo or sac") if recipe.is_recurrent else ("a", "bptt or ppo-rnn")
        raise misfit(f"it has {has} recurrent network", f"Take a recipe such as {remedy}")
    if not recipe.is_recurrent:
        return recipe
    arrays = agent.network.arrays
    own = {"units": len(arrays["second"]), "stride": int(arrays["stride"])}
    for name, value in (own | {"use_elapsed": bool(len(arrays["phases"]))}).items():
        wanted = (recipe.settings if name in own else recipe.recurrent_settings).get(name, value)
        if wanted != value:
            stated = f"{name} = {str(value).lower()}"
            raise misfit(f"it has {stated}", "Give the recipe's settings the same")
    return replace(recipe, settings={**recipe.settings, **own})


def misfit(reason: str, remedy: str) -> InputError:
    return InputError(f"This recipe cannot start from that agent: {reason}. {remedy}.")


def inherited(agent: Agent, record: Mapping[str, Any]) -> dict[str, Any]:
    """A run's record, with the data and the privileges of the agent that it starts from."""
    before = agent.training
    parent = {"env": agent.env_id, "algorithm": before.get("algorithm"), "digest": agent.digest()}
    spans = dict.fromkeys(map(tuple, [*before.get("data", []), *record["data"]]))
    return {
        **record,
        **({"help": before["help"]} if before.get("help") else {}),
        "data": [list(span) for span in spans],
        "privileges": list(dict.fromkeys([*agent.privileges, *record["privileges"]])),
        "started_from": [*before.get("started_from", []), parent],
    }
