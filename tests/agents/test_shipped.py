"""What holds for every agent that ships."""

import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest

import agents
from agents.recipe import own_recipes, read_recipe
from agents.shipping import SHIPPED, shipped_seeds
from water_envs import seeds
from water_envs.rollout import batch_costs


def test_a_plant_with_recipes_of_its_own_ships_five_seeds_of_three(env_id):
    found = {name: shipped_seeds(env_id, name) for name in agents.names(env_id)}
    recipes = ("hybrid", "ppo", "sac") if own_recipes(env_id) else ()
    assert found == {name: [0, 1, 2, 3, 4] for name in recipes}
    assert len(list(SHIPPED.rglob("agent.json"))) >= 60


def test_all_of_them_take_under_15_megabytes():
    assert sum(path.stat().st_size for path in SHIPPED.rglob("*.*")) < 15e6


def test_each_matches_its_recipe_and_says_what_help_it_had(env_id, agent):
    recipe = json.loads(json.dumps(read_recipe(env_id, agent).as_record()))
    for seed in shipped_seeds(env_id, agent):
        record = agents.load(env_id, agent, seed).training
        assert (record["recipe"], record["seed"], record["scenario"]) == (recipe, seed, "default")
        assert record["steps"] >= recipe["steps"]
        assert record["validation_cost"] == min(cost for _, cost in record["learning_curve"])
        assert (record["help"] is not None) == (agent == "hybrid")


@pytest.mark.slow
def test_one_as_stored_costs_what_it_did_in_training(env_id, agent):
    loaded = agents.load(env_id, agent, 4)
    envs = gym.make_vec(env_id, loaded.training["recipe"]["validation_episodes"])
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
