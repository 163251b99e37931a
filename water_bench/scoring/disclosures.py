"""What a row was given, in words, so that a reader can judge whether the comparison is fair."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.runtime.agent import Trained
from agents.runtime.recurrent import RecurrentAgent
from baselines.baseline import EQUATIONS, FORECASTS, Baseline
from baselines.catalogue import plant_class
from water_envs import Plant, env_ids
from water_envs.core.process import SimulatedPlant
from water_envs.wrappers.transforms import Features

TO_THE_ORACLE = ("the true equations", "the future")
MODEL = "a fitted model"
"""What stands in for the equations of a simulated plant."""


def to_controller(baseline: Baseline, env: Any, as_tuned: bool) -> tuple[str, ...]:
    """A controller's disclosures. `as_tuned` says that it has its default options."""
    plant = env.unwrapped.plant
    said = [_told(plant, each) for each in baseline.given if each != FORECASTS]
    if as_tuned and baseline.published:
        said.append("the paper's settings")
    elif callable(baseline.budget):  # It was fitted to this very plant.
        if scenarios := baseline.budget(plant).scenarios:
            said.append(f"tuning in that model on {_listed(scenarios)}")
    elif as_tuned and baseline.budget.simulator_steps:
        homes = baseline.budget.envs or _of_the_paper(plant)
        here = env.spec.id in homes and is_as_shipped(env)
        episodes = _listed(baseline.budget.scenarios) or "validation episodes"
        said.append(f"tuning on {_placed(episodes, None if here else ' and '.join(homes))}")
    if plant.previews:
        said.append(FORECASTS if FORECASTS in baseline.given else f"ignores {FORECASTS}")
    return tuple(said)


def _told(plant: Plant, given: str) -> str:
    is_model = given == EQUATIONS and isinstance(plant, SimulatedPlant)
    return MODEL if is_model else given


def is_as_shipped(env: Any) -> bool:
    """Whether an environment has its plant's own parameters, and no data of the user's."""
    task = env.unwrapped.task
    defaults = type(task.plant).Parameters().updated({"steps": task.plant.parameters.steps})
    files = [name for name in task.scenario_name.split("+") if name not in task.plant.scenarios]
    users_data = task.dataset is not None and (files or env.spec.kwargs.get("data"))
    return task.plant.parameters == defaults and not users_data


def _of_the_paper(plant: Plant) -> tuple[str, ...]:
    """The id of a family's first plant."""
    return next(((each,) for each in env_ids() if plant_class(each).family == plant.family), ())


def _placed(episodes: str, elsewhere: str | None) -> str:
    return f"another plant: {elsewhere} as shipped ({episodes})" if elsewhere else episodes


def built_on(agent: Trained) -> list[str]:
    """The controllers that an agent acts through."""
    return [rule.settings["controller"] for rule in agent.rules if rule.kind == "residual"]


def to_agent(agent: Trained, elsewhere: str | None) -> tuple[str, ...]:
    bases = built_on(agent)
    said = [f"the controller {name} to build on" for name in bases]
    if isinstance(plant := agent.plant, SimulatedPlant):
        said.append(f"training in {MODEL if agent.learnt_on_model else plant.simulator}")
    elif agent.learnt_through_equations and not bases:
        said.append(EQUATIONS)
    if scenario := agent.training.get("scenario"):
        said.append(f"training on {_placed(_listed(str(scenario)), elsewhere)}")
    if ignored := _ignored(agent):
        said.append(f"{'its network ' * bool(bases)}ignores {', '.join(ignored)}")
    return tuple(said)


def _ignored(agent: Trained) -> list[str]:
    plant = agent.plant
    names = np.array(plant.observations.names)
    if isinstance(agent, RecurrentAgent):
        a = agent.network.arrays
        read = np.hstack([a["whitening"], a["differencing"], a["last_action"]]).any(axis=1)
    else:
        features = (rule.reads for rule in agent.rules if isinstance(rule, Features))
        read = next(features, np.ones(len(names), dtype=bool))
    unread: Sequence[str] = names[~read].tolist()
    previews = [name for name in unread if name in plant.previews.names]
    others = [name for name in unread if name not in previews]
    if not previews:
        return others
    return [*others, FORECASTS if len(previews) == len(plant.previews) else "some forecasts"]


def _listed(scenarios: str) -> str:
    return scenarios.replace("+", ", ")
