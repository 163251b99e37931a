"""The controllers of a network, scored by EPANET on validation episodes."""

import copy
from itertools import product
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import agents
import baselines
import water_bench
from baselines.network import trigger_tuning
from baselines.network.costs import Outlook, TwinCosts
from baselines.network.oracle import plan_on_truth
from baselines.network.search import beam_search, local_search
from baselines.network.trigger_levels import Levels, price_bands, switched
from baselines.network.trigger_tuning import triggers_file
from water_bench import evaluate
from water_envs import seeds
from water_envs.core.trace.model import PlantModel
from water_envs.forecasts.plants import with_forecasts
from water_envs.network import store

pytest.importorskip("epanet")
TOWN = Path(__file__).parents[2] / "water_envs/network/town.inp"


def scored(env, policy, episodes=1, **keywords):
    return evaluate(str(env), policy, episodes, seed=seeds.VALIDATION, **keywords)


def plant_of(env_id):
    return gym.make(env_id).unwrapped.plant


@pytest.mark.parametrize("track", ["Richmond-v0", "Net3-v0"])
def test_a_tracks_triggers_are_shipped(track):
    assert (store.SHIPPED / triggers_file(plant_of(track))).is_file(), "Run tools/ship_twins.py."


def test_a_trigger_has_a_dead_band_and_a_pair_of_levels_for_each_band():
    """Link 0 fills tank 1, and link 1 drains it."""
    low, high = np.array([[[0.6, 0.2]] * 2]), np.array([[[0.9, 0.4]] * 2])
    levels = Levels(np.array([[1, 1]]), np.array([[True, False]]), low, high)
    cases = [(0.5, 0, 0, 1), (0.7, 0, 0, 0), (0.7, 1, 0, 1), (0.95, 1, 0, 0), (0.5, 1, 1, 0)]
    share, was, band, on = np.array([*cases, (0.1, 0, 1, 1)]).T
    shares, previous = np.array([[0 * share, share]]), np.array([[was, 1 - was]], bool)
    now = switched(levels, shares, previous, np.array([band, band], int))
    np.testing.assert_array_equal(now[0], [on, 1 - on])


@pytest.mark.parametrize(
    ("prices", "bands"),
    [
        ([5] * 24, [0] * 24),
        ([10] * 7 + [12] * 13 + [90] * 4, [0] * 7 + [1] * 13 + [2] * 4),
        (range(-4, 20), np.repeat(range(4), 6)),
    ],
)
def test_each_rate_is_a_band_and_hourly_prices_fall_into_quarters(prices, bands):
    days = np.array([np.roll(prices, -hour) for hour in range(24)], float).T
    found = price_bands(plant_of("Net3-v0"), {"price": days, "surcharge_1": 0 * days})
    np.testing.assert_array_equal(found, [bands] * 3)


def test_the_search_finds_the_best_of_all_short_schedules():
    plant, generator = plant_of("Net3-v0"), np.random.default_rng(0)
    costs = TwinCosts(plant, PlantModel(plant).coefficients)
    named = plant.usual_disturbances(3600.0 * np.arange(5), priced=True)
    named["price"] = np.array([20.0, 300, 40, 200, 90])
    levels = plant.states.low + 0.25 * plant.states.half_range
    coming = plant.disturbances.stack(named)[..., None]
    outlook = Outlook(levels[:, None], np.zeros((3, 1)), coming, np.zeros((5, 1, 1)))
    every = np.array(list(product((0.0, 1.0), repeat=15))).T.reshape(5, 3, -1)
    totals = costs.of_schedules(outlook, every)
    beam = beam_search(costs, outlook, every[..., 0], 48, generator)
    for start, rounds in ((beam, 4), (every[..., 0], 20)):
        found = local_search(costs, outlook, [start], rounds, generator)
        np.testing.assert_array_equal(found, every[..., totals.argmin()])


@pytest.mark.parametrize("name", ["triggers", "tuned-mpc"])
@pytest.mark.parametrize("track", ["Richmond-v0", "Net3-v0"])
def test_no_row_reads_elapsed(track, name):
    env = gym.make(track)
    policy, observation = baselines.make(name, env), env.reset(seed=seeds.VALIDATION)[0]
    for _ in range(4):
        other, late = copy.deepcopy(policy), observation.copy()
        late[-1] = 0.99 * bool(late[-1])
        action = policy.predict(observation)[0]
        np.testing.assert_array_equal(other.predict(late)[0], action)
        observation = env.step(action)[0]


@pytest.mark.slow
def test_the_oracle_knows_its_true_cost_and_keeps_a_better_guess():
    env = gym.make("Richmond-v0", scenario="mismatch", parameters={"steps": 10})
    env.reset(seed=seeds.VALIDATION)
    plant, truth = env.unwrapped.plant, env.unwrapped.simulator.truth()
    plan = plan_on_truth(plant, truth)
    paid = -sum(env.step(action)[1] for action in plant.actions.encode(plan.actions))
    assert plan.cost == pytest.approx(paid, rel=1e-6)
    assert plan_on_truth(plant, truth, plan.actions).cost <= plan.cost * (1 + 1e-9)


@pytest.mark.slow
def test_on_richmond_the_planner_saves_15_percent_and_the_oracle_more():
    names = ("oracle", "tuned-mpc", "triggers", "rules")
    oracle, planner, triggers, rules = (scored("Richmond-v0", n, 3).mean_cost for n in names)
    assert oracle < planner < 0.85 * rules
    assert oracle < triggers < 0.9 * rules
    for extreme in (-1, 1):
        held = scored("Richmond-v0", lambda _, z=extreme: np.full(7, z), 3)
        assert held.mean_cost > planner


@pytest.mark.slow
def test_a_users_network_gets_a_twin_and_triggers_that_beat_its_rules():
    ranking = water_bench.rank(str(TOWN), None, 2, against=["rules", "triggers", "tuned-mpc"])
    rows = {row.policy: row for row in ranking.rows}
    assert (
        max(rows["triggers"].mean_cost, rows["tuned-mpc"].mean_cost) < 0.9 * rows["rules"].mean_cost
    )
    assert rows["triggers"].budget_simulator_steps > rows["tuned-mpc"].budget_simulator_steps > 0
    assert not any("too poor" in remark for remark in ranking.remarks)


@pytest.mark.parametrize("name", ["triggers", "tuned-mpc"])
def test_from_empty_tanks_a_row_recovers(name):
    env = gym.make("Net3-v0", scenario="nominal", parameters={"steps": 12})
    policy, empty = baselines.make(name, env), {s.name: s.low for s in env.unwrapped.plant.states}
    observation, violations = env.reset(seed=0, options={"state": empty})[0], []
    for _ in range(12):
        observation, *_, info = env.step(policy.predict(observation)[0])
        violations.append(info["violation"])
    assert violations[-1] < 0.1 * violations[0]


def test_with_recorded_prices_every_band_is_tuned():
    plant = with_forecasts(type(plant_of("Richmond-v0")), ["price"])()
    bands = trigger_tuning._episodes(plant, np.random.default_rng(0)).bands
    assert np.bincount(bands.ravel()) / bands.size == pytest.approx([0.25] * 4, abs=0.03)
    assert triggers_file(plant) != triggers_file(plant_of("Richmond-v0"))


@pytest.mark.slow
def test_on_van_zyl_the_planner_beats_triggers(real_file):
    path = real_file("networks/van-zyl.inp")
    assert scored(path, "tuned-mpc", 2).mean_cost < scored(path, "triggers", 2).mean_cost


@pytest.mark.slow
def test_ppo_on_a_users_network_does_not_read_elapsed(tmp_path):
    pytest.importorskip("stable_baselines3")
    agent = agents.train(str(TOWN), tmp_path, recipe="ppo", steps=1, log_baselines=False)
    observation = gym.make(agent.env_id).reset(seed=0)[0]
    late, fuller = observation.copy(), observation.copy()
    late[-1], fuller[0] = 0.9, 1.0
    now, then, other = (agent.predict(each)[0] for each in (observation, late, fuller))
    assert (now == then).all()
    assert (now != other).any()
