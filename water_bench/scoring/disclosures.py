"""What a row was given, in words, so that a reader can judge whether the comparison is fair."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.runtime.agent import Trained
from agents.runtime.recurrent import RecurrentAgent
from baselines.baseline import EQUATIONS, FORECASTS, Baseline
from baselines.catalogue import plant_class
from water_bench.scoring.plant_time import plant_time
from water_envs import Plant, env_ids
from water_envs.core.process import SimulatedPlant
from water_envs.data.datasets.windows import VARIED
from water_envs.plant.base import step_seconds
from water_envs.wrappers.transforms import Features

TO_THE_ORACLE = ("the true equations", "the future")
MODEL = "a fitted model"
"""What stands in for the equations of a simulated plant."""
_TRUE_PLANT, _OTHER_PLANT = "the true plant", "another plant"
_BEYOND_RATION = "more data than train_length allows"

_CHANGED = ("tuned-mpc", "mppi", "feedforward", "bptt", "ppo-rnn")
MADE_AFTER_THE_TEST = {
    "SewageBasin-v0": _CHANGED,
    "DistrictTank-v0": _CHANGED,
    "TariffPlant-v0": (*_CHANGED, "ppo"),
}
"""By track, the built-in rows that were added or changed once its test weeks had been studied."""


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
        homes = tuned_on(baseline, plant)
        here = env.spec.id in homes and is_as_shipped(env)
        episodes = _listed(baseline.budget.scenarios) or "validation episodes"
        said.append(f"tuning on {_placed(episodes, None if here else ' and '.join(homes))}")
        said += [_BEYOND_RATION] * (env.spec.id in homes and _train_length(env) is not None)
    if plant.previews:
        said.append(FORECASTS if FORECASTS in baseline.given else f"ignores {FORECASTS}")
    return tuple(said)


def tuned_on(baseline: Baseline, plant: Plant) -> tuple[str, ...]:
    """The ids of the plants that its settings come from. None, if it is fitted to each plant."""
    return () if callable(baseline.budget) else baseline.budget.envs or _of_the_paper(plant)


def tuned_in(baseline: Baseline, env: Any) -> str:
    """What played the steps of a controller's budget."""
    plant = env.unwrapped.plant
    if isinstance(plant, SimulatedPlant) and callable(baseline.budget):
        return f"{plant.simulator}{' and that model' * bool(baseline.budget(plant).scenarios)}"
    homes = tuned_on(baseline, plant)
    is_here = not homes or (env.spec.id in homes and is_as_shipped(env))
    return _TRUE_PLANT if is_here else _OTHER_PLANT


def trained_in(agent: Trained, env: Any, elsewhere: str | None) -> str:
    """What played the steps of an agent's budget."""
    if isinstance(agent.plant, SimulatedPlant):
        return "that model" if agent.learnt_on_model else agent.plant.simulator
    own, scored = (
        p.parameters.as_dict() | {"steps": 1} for p in (agent.plant, env.unwrapped.plant)
    )
    return (
        _OTHER_PLANT if elsewhere or agent.env_id != env.spec.id or own != scored else _TRUE_PLANT
    )


def experience_of(agent: Trained, env: Any, settings_from: str | None) -> tuple[str, ...]:
    """What an agent's training had besides its steps: data, privileges and earlier choices."""
    record, step, said = agent.training, step_seconds(agent.plant), []
    if (steps := record.get("validation_steps")) and len(record.get("learning_curve", ())) > 1:
        truth = agent.plant.simulator if isinstance(agent.plant, SimulatedPlant) else "it"
        said.append(f"{plant_time(steps * step)} of {truth} to choose a checkpoint")
    if lengths := _distinct_steps(record.get("data", ())):
        series = f" in {len(lengths)} series" * (len(lengths) > 1)
        varied = ", varied at random" * bool(record.get("split") == VARIED or record.get("drift"))
        said.append(f"{plant_time(max(lengths) * step)} of data{series}{varied}")
        said += [_BEYOND_RATION] * (max(lengths) * step > (_train_length(env) or np.inf) + step)
    said += agent.privileges
    if parents := record.get("started_from"):
        plants = " and ".join(dict.fromkeys(parent["env"] for parent in parents))
        said.append(f"a start from the weights of an agent for {plants}")
    if settings_from := record.get("settings_from", settings_from):
        said.append(f"a recipe that was chosen on {settings_from}, outside its budget")
    return tuple(said)


def _distinct_steps(spans: Sequence[Sequence[Any]]) -> list[float]:
    """For each series, how many of its steps lie in any of the spans."""
    counts: dict[str, float] = {}
    reached: dict[str, float] = {}
    for digest, start, stop in sorted((str(span[0]), span[1], span[2]) for span in spans):
        start = max(start, reached.get(digest, start))
        counts[digest] = counts.get(digest, 0) + max(stop - start, 0)
        reached[digest] = max(start, stop)
    return list(counts.values())


def _train_length(env: Any) -> float | None:
    dataset = env.unwrapped.task.dataset
    return None if dataset is None else dataset.train_length


def of_seen_test(name: str, env: Any) -> tuple[str, ...]:
    """A built-in row's admission that it is scored on weeks which were known when it was made."""
    is_test = env.spec.kwargs.get("split") == "test" and env.unwrapped.task.provenance != "yours"
    is_late = name in MADE_AFTER_THE_TEST.get(env.spec.id, ())
    return ("made after these test weeks had been seen",) * (is_test and is_late)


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
    return [rule.controller for rule in agent.rules if rule.controller]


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
