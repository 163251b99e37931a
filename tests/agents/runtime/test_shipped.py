"""What holds for every agent that ships."""

import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest

import agents
from agents.runtime.catalogue import SHIPPED, shipped_seeds
from agents.training.recipe import read_recipe, recipes_to_ship
from water_envs import seeds
from water_envs.core.process import SimulatedPlant
from water_envs.plant.base import start_observations
from water_envs.rollout import batch_costs


def test_every_recipe_to_ship_has_five_seeds(env_id):
    found = {name: shipped_seeds(env_id, name) for name in agents.names(env_id)}
    assert found == {name: [0, 1, 2, 3, 4] for name in recipes_to_ship(env_id)}
    assert "bptt" in found
    assert {"ppo-rnn", "ppo"} & set(found)


def test_all_of_them_take_under_20_megabytes():
    assert sum(path.stat().st_size for path in SHIPPED.rglob("*.*")) < 20e6


def test_each_matches_its_recipe_and_says_what_help_it_had(env_id, agent):
    plan = read_recipe(env_id, agent)
    recipe = json.loads(json.dumps(plan.as_record()))
    scenario = "+".join(plan.scenario or ["default"])
    for seed in shipped_seeds(env_id, agent):
        record = agents.load(env_id, agent, seed).training
        assert (record["recipe"], record["seed"], record["scenario"]) == (recipe, seed, scenario)
        assert record["steps"] >= recipe["steps"] or record["stopped_early"]
        assert record["validation_cost"] == min(cost for _, cost in record["learning_curve"])
        assert (record["help"] is not None) == (agent in ("hybrid", "bptt"))


@pytest.mark.slow
def test_one_as_stored_costs_what_it_did_in_training(env_id, agent):
    loaded = agents.load(env_id, agent, 4)
    record = loaded.training
    episodes = {"scenario": record["scenario"], "split": "validation" if record["data"] else None}
    envs = gym.make_vec(env_id, record["recipe"]["validation_episodes"], **episodes)
    cost = batch_costs(envs, loaded, seeds.VALIDATION).mean()
    assert cost == pytest.approx(loaded.training["validation_cost"], rel=5e-3)


def test_a_second_episode_and_a_copy_equal_a_fresh_agent(env_id, agent):
    env = gym.make(env_id, scenario="noisy")

    def run(policy, env, observation, steps):
        for _ in range(steps):
            observation = env.step(policy.predict(observation)[0])[0]
        return observation

    used, fresh = agents.load(env_id, agent), agents.load(env_id, agent)
    expected = run(fresh, env, env.reset(seed=2)[0], 40)
    run(used, env, env.reset(seed=1)[0], 17)
    observation = run(used, env, env.reset(seed=2)[0], 13)
    for twin in (copy.deepcopy(used), pickle.loads(pickle.dumps(used)), used):
        np.testing.assert_array_equal(run(twin, copy.deepcopy(env), observation, 27), expected)


def test_on_a_track_with_data_none_reads_the_clock_and_no_recurrent_one_the_start(env_id, agent):
    env = gym.make(env_id)
    plant = env.unwrapped.plant
    if not (env.unwrapped.task.dataset or isinstance(plant, SimulatedPlant)):
        pytest.skip("on a paper's plant, the episode is the task")
    starts = start_observations(plant) if agent in ("bptt", "ppo-rnn") else []
    hidden = np.isin(plant.observations.names, ["elapsed", *starts])

    def actions(told):
        policy, observation, taken = agents.load(env_id, agent), env.reset(seed=0)[0], []
        for _ in range(6):
            taken.append(policy.predict(np.where(hidden, told, observation))[0])
            observation = env.step(taken[-1])[0]
        return taken

    np.testing.assert_array_equal(actions(0.1), actions(0.9))
