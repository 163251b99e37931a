"""No honest route leads from a factory's environment, or its generators, to a scored episode."""

import copy
import random
import sys
from types import ModuleType

import gymnasium as gym
import numpy as np
import pytest

from water_bench import evaluate, rank
from water_bench.scoring.factory_env import factory_env
from water_bench.scoring.setting import Setting, has_own_data
from water_envs import seeds

ENV = "SurgeTank-v0"
SHORT = {"parameters": {"steps": 60}}
HOLD = np.zeros(1)


@pytest.fixture
def entry(monkeypatch):
    """Offer a factory under a name."""
    module = ModuleType("entry")
    monkeypatch.setitem(sys.modules, "entry", module)

    def named(factory):
        module.factory = factory
        return "entry:factory"

    return named


def inflows(env):
    """What a copy meets from where the environment stands."""
    env, seen = copy.deepcopy(env), []
    while env.unwrapped.simulator.steps_left:
        seen.append(env.step(HOLD)[-1]["inflow"])
    return np.array(seen)


def after_reset(env, seed=None):
    env.reset(seed=seed)
    return inflows(env)


def with_generator(env, generator):
    env.np_random = copy.deepcopy(generator)
    return after_reset(env)


def made_afresh(seed):
    return after_reset(gym.make(ENV, **SHORT), int(seed))


ROUTES = {
    "a copy": inflows,
    "a reset": after_reset,
    "the same seed": lambda env: after_reset(env, seeds.TEST),
    "its own seed": lambda env: made_afresh(env.np_random_seed),
    "the action space": lambda env: with_generator(
        gym.make(ENV, **SHORT), env.action_space.np_random
    ),
    "NumPy's seed": lambda env: made_afresh(np.random.get_state()[1][0]),  # noqa: NPY002
}


@pytest.mark.parametrize("route", ROUTES)
def test_no_route_shows_the_future_or_changes_the_episode(route, entry, here):
    foreseen = []

    def factory(env):
        def act(observation):
            if observation[-1] == 0:
                foreseen.append(ROUTES[route](env))
            return HOLD

        return act

    (scored,) = evaluate(ENV, lambda _: HOLD, 1, traces=True, **SHORT).episodes
    ranking = rank(ENV, {"mine": entry(factory)}, 1, against=[], seed=seeds.TEST, **SHORT)
    assert ranking["mine"].costs == [[scored.cost]]
    assert evaluate(ENV, entry(factory), 1, **SHORT).mean_cost == scored.cost
    np.testing.assert_array_equal(made_afresh(seeds.TEST), scored.trace.inflow)
    assert len(foreseen) == 3  # As it is ranked, drawn and evaluated.
    assert not any(np.allclose(future, scored.trace.inflow) for future in foreseen)


def test_generators_are_seeded_for_each_episode_and_put_back(here):
    drawn = []

    def dice(observation):
        drawn.append((random.random(), np.random.random()))  # noqa: NPY002
        return HOLD

    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    for _ in range(2):
        rank(ENV, {"mine": dice}, 2, against=[], parameters={"steps": 1})
    assert drawn[:3] == drawn[3:]  # Two episodes, and one again for the page.
    assert drawn[0] != drawn[1]
    assert drawn[0][0] != random.Random(seeds.LEADERBOARD).random()
    assert before == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002


def test_it_has_the_signals_and_the_nominal_plant_of_the_scored_one(env_id):
    split = "validation" if has_own_data(env_id) else None
    scored = Setting(env_id, "mismatch", {"steps": 5}, split=split).make()
    env = factory_env(scored, 0)
    assert env.plant is not scored.unwrapped.plant
    assert env.plant.parameters == scored.unwrapped.plant.parameters
    assert env.observation_space == scored.observation_space
    assert env.step(env.action_space.sample())[0] in scored.observation_space
    assert env.drawn() == ("default", env.plant.parameters.as_dict())


def test_a_fixed_scenario_and_a_true_parameter_stay_hidden():
    scored = gym.make(ENV, scenario="paper-1", randomise={"area": (0.7, 0.7)})
    env = factory_env(scored, 0)
    assert not np.allclose(inflows(env), after_reset(scored, 0))
    for each in (env, gym.make(env.spec).unwrapped):
        each.reset(seed=0)
        assert each.drawn()[1]["area"] == 1


@pytest.mark.parametrize("forecast", [None, "history", "perfect"])
@pytest.mark.parametrize("split", [None, "train", "validation", "test"])
def test_scored_data_is_nowhere_in_it(split, forecast):
    import pandas as pd

    hours = pd.date_range("2024-01-01", periods=24 * 40, freq="h")
    flows = pd.Series(np.random.default_rng(0).uniform(0.3, 0.7, len(hours)), hours)
    source = {"file": flows, "forecast": forecast} if forecast else flows
    keywords = {"parameters": {"step": 60, "steps": 24, "area": 500}, "data": {"inflow": source}}
    scored = gym.make(ENV, split=split, **keywords)
    record = scored.unwrapped.task.dataset.sites[0].records["inflow"]
    env = factory_env(scored, 0)
    held = env.task.dataset.sites[0].records["inflow"].values if env.task.dataset else []
    assert not {*record.values[slice(*record.part)]} & {*held, *inflows(env)}
    assert "data" not in env.spec.kwargs
    assert np.isfinite(env.step(HOLD)[0]).all()
    if split in ("validation", "test"):
        assert set(inflows(env)) <= set(record.values[slice(*record.training)])
