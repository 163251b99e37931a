"""Budgets in plant time, and what stands beside each row."""

import json

import gymnasium as gym
import pytest

from agents.runtime.agent import Agent
from water_bench import evaluate, rank, tune
from water_bench.scoring import disclosures
from water_bench.scoring.entry import PLANT_SECONDS, given_to
from water_bench.scoring.plant_time import plant_time
from water_bench.scoring.policy_names import resolve_entry

pytestmark = pytest.mark.filterwarnings("ignore")

TANK, BASIN, SHORT = "SurgeTank-v0", "SewageBasin-v0", {"parameters": {"steps": 20}}
DAY, SEEN = 86_400, "made after these test weeks had been seen"


def described(policy, env_id, **keywords):
    env = gym.make(env_id, **keywords)
    return resolve_entry(policy, env).described(env, None)


@pytest.mark.parametrize(
    ("days", "text"),
    [(0.5, "12 h"), (7, "1 week"), (364, "52 weeks"), (913, "2.5 years"), (5e5, "1,369 years")],
)
def test_plant_time_takes_the_unit_that_suits_it(days, text):
    assert plant_time(days * DAY) == text


@pytest.mark.slow
def test_every_budget_is_given_in_plant_time_too(cli):
    rows = rank(TANK, {"mine": "p,budget_simulator_steps=100800"}, 2, against=["ppo"], **SHORT)
    mine, ppo = (next(row for row in rows if row.policy == name) for name in ("mine", "ppo"))
    assert (mine.budget_plant_seconds, mine.given[-1]) == (7 * DAY, "1 week of plant time")
    assert ppo.budget_plant_seconds == 6 * ppo.budget_simulator_steps
    assert "40 weeks of the true plant" in ppo.given
    assert evaluate(TANK, "ppo", 1, **SHORT).budget["plant_seconds"] == ppo.budget_plant_seconds
    assert tune(TANK, "pipp", episodes=2, trials=3, **SHORT).plant_seconds == 2 * 3 * 20 * 6
    result = json.loads(cli("evaluate", TANK, "ppo", "--episodes", "1", "--json").out)
    assert result["budget"]["plant_seconds"] == ppo.budget_plant_seconds


def test_steps_that_were_taken_on_another_plant_keep_their_own_length():
    here, there = (described("lqg", TANK, parameters={"step": step}) for step in (0.1, 0.05))
    assert here.budget[PLANT_SECONDS] == there.budget[PLANT_SECONDS] > 0
    assert (here.practised_on, there.practised_on) == ("the true plant", "another plant")


def test_an_agents_row_gives_its_data_its_privileges_and_the_source_of_its_recipe():
    env, week = gym.make(TANK), 7 * 14_400
    spans = [["a", 0, 3 * week], ["a", 2 * week, 4 * week], ["a", week, 2 * week], ["b", 0, week]]
    record = {"algorithm": "PPO-RNN", "data": spans, "split": "train-varied"}
    record |= {"validation_steps": 2 * week, "learning_curve": [[1, 2], [2, 1]]}
    agent = Agent(TANK, env.unwrapped.plant, [], None, record | {"settings_from": BASIN})
    assert disclosures.experience_of(agent, env, None) == (
        "2 weeks of it to choose a checkpoint",
        "4 weeks of data in 2 series, varied at random",
        "playing each episode twice",
        f"a recipe that was chosen on {BASIN}, outside its budget",
    )


@pytest.mark.parametrize("policy", ["lqg", "ppo"])
def test_a_built_in_row_owns_up_to_more_data_than_train_length(policy):
    beyond, cut = "more data than train_length allows", {"inflow": {"train_length": "4 weeks"}}
    assert beyond in given_to([described(policy, BASIN, data=cut)])
    assert beyond not in given_to([described(policy, BASIN)])


def test_a_changed_row_says_that_its_test_weeks_had_been_seen():
    for policy in ("feedforward", "bptt"):
        assert SEEN in described(policy, BASIN, split="test").experience
        assert SEEN not in described(policy, BASIN, split="validation").experience
    for policy in ("lqg", "ppo"):
        assert SEEN not in described(policy, BASIN, split="test").experience
