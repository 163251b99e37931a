"""On the tracks with data and on networks, what is ranked is what runs: no row sees the end."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import agents
import baselines
from baselines.catalogue import plant_class
from baselines.endless import is_endless
from own_data import simulate_files
from water_envs import seeds

PAPERS = {"SurgeTank-v0", "QuadrupleTank-v0", "Nitrification-v0", "TreatmentPlant-v0"}
STEPS = 14
pytestmark = pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning", "ignore:This agent")


def actions_of(policy, observations, elapsed=None):
    shown = np.array(observations)
    if elapsed is not None:
        shown[:, -1] = elapsed
    return np.array([policy.predict(o, episode_start=[k == 0])[0] for k, o in enumerate(shown)])


def assert_blind_to_elapsed(env, make):
    policy, observations, actions = make(), [env.reset(seed=seeds.VALIDATION)[0]], []
    for _ in range(STEPS):
        actions.append(policy.predict(observations[-1])[0])
        observations.append(env.step(actions[-1])[0])
    late = np.linspace(1, 0.9, STEPS)
    np.testing.assert_array_equal(actions_of(policy, observations[:-1], late), actions)


def endless(env_id):
    if env_id in PAPERS:
        pytest.skip("the episode is the task")
    return (
        gym.make(env_id, split="validation") if plant_class(env_id).own_data else gym.make(env_id)
    )


def test_only_the_papers_plants_keep_the_clock(built_in_ids):
    assert {each for each in built_in_ids if not is_endless(plant_class(each)())} == PAPERS


@pytest.mark.slow
def test_no_baseline_reads_elapsed(env_id, baseline):
    env = endless(env_id)
    assert_blind_to_elapsed(env, lambda: baselines.make(baseline, env))


@pytest.mark.slow
def test_no_shipped_agent_reads_elapsed(env_id, agent):
    assert_blind_to_elapsed(endless(env_id), lambda: agents.load(env_id, agent))


@pytest.mark.slow
def test_nor_does_any_on_a_users_data_whose_forecast_is_renewed_every_third_step(tmp_path):
    simulate_files(tmp_path)
    data = {"inflow": {"file": Path(tmp_path, "historian.csv"), "tag": "FT-101"}}
    env = gym.make("SewageBasin-v0", data=data, parameters={"step": 5}, split="validation")
    for name in baselines.names("SewageBasin-v0"):
        assert_blind_to_elapsed(env, lambda name=name: baselines.make(name, env))


@pytest.mark.parametrize(
    "track", ["SewageBasin-v0", pytest.param("TariffPlant-v0", marks=pytest.mark.slow)]
)
def test_tuned_mpc_does_not_count_its_steps_to_the_end(track):
    long, short = gym.make(track), gym.make(track, parameters={"steps": STEPS})
    policy, observations, actions = baselines.make("tuned-mpc", long), [long.reset(seed=0)[0]], []
    for _ in range(STEPS):
        actions.append(policy.predict(observations[-1])[0])
        observations.append(long.step(actions[-1])[0])
    ending = actions_of(baselines.make("tuned-mpc", short), observations[:-1])
    np.testing.assert_array_equal(ending, actions)
