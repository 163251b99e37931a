import sys

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import baselines
from agents.runtime.catalogue import SHIPPED
from water_bench import evaluate, rank
from water_bench.scoring.policy_names import resolve_entry, split_options, with_options
from water_envs import InputError, seeds

ENV = "SurgeTank-v0"
SHORT = {"parameters": {"steps": 20}}
FACTORIES = """
import numpy as np
import baselines

def hold(env, seed=0, shut=False):
    return lambda observation: np.full(1, -1 if shut else seed / 10)

class Hold(baselines.Controller):
    def __init__(self, plant, *, outflow):
        super().__init__(plant)
        self.outflow = outflow

    def act(self, observed, memory):
        return {"outflow": self.outflow}

MODEL = None

def model(env):
    return MODEL
"""


@pytest.fixture
def factories(tmp_path, monkeypatch):
    (tmp_path / "factories.py").write_text(FACTORIES)
    monkeypatch.syspath_prepend(tmp_path)
    yield __import__("factories")
    del sys.modules["factories"]


def cost(policy, **keywords):
    return evaluate(ENV, policy, 1, **SHORT, **keywords).mean_cost


class Exploring:
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return np.full(1, 0.1 if deterministic else 0.9), None


class Forwarding:
    def predict(self, observation, **keywords):
        return Exploring().predict(observation, **keywords)


class Stateless:
    def predict(self, observation):
        return np.full(1, 0.1)


@pytest.mark.parametrize("policy", [Exploring(), Exploring().predict, Forwarding(), Stateless()])
def test_a_policy_is_asked_not_to_explore_if_it_can_be(policy, factories):
    factories.MODEL = policy
    assert cost(policy) == cost("factories:model") == cost(lambda _: np.full(1, 0.1))


def test_options_reach_a_function_or_a_class(factories):
    expected = cost(lambda _: np.full(1, 0.2))
    assert cost("factories:hold,seed=2") == expected
    assert cost("factories:hold, seed=2,shut=False") == expected
    assert cost("factories:Hold,outflow=0.6") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("factories:hold,sed=2", "unexpected keyword argument 'sed'"),
        ("factories:Hold", "missing a required.*outflow"),
        ("factories:model", "None is not a policy"),
        ("factories:hold,seed=1,seed=2", "twice"),
        ("pipp,safe=yes", "true or false"),
        ("oracle,safe=true", "no options"),
        ("pipp,budget_cpu_seconds=-1", "at least 0"),
        ("pipp,guard_steps=" + "[" * 10**5, "finite number"),
        (f"{SHIPPED / ENV / 'ppo/seed-0'},seed=1", "Unknown option"),
        ("x" * 5000, "Unknown policy"),
    ],
    ids=lambda text: text[-20:],
)
def test_a_wrong_name_or_option_is_refused(policy, message, factories):
    with pytest.raises(InputError, match=message):
        cost(policy)


def test_a_path_may_look_like_options(tmp_path):
    (folder := tmp_path / "lr=0.1,seed=2").mkdir()
    named = resolve_entry(f"{folder},safe=true,budget_cpu_seconds=5", gym.make(ENV))
    assert (named.name, named.safe, named.budget) == (str(folder), True, {"budget_cpu_seconds": 5})


def test_a_registered_name_cannot_hide_a_shipped_agent(monkeypatch, factories):
    monkeypatch.setattr("baselines.catalogue.REGISTERED", {})
    baselines.register(ENV, "ppo", factories.Hold)
    with pytest.raises(InputError, match="shipped agent"):
        cost("ppo")


NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.integers()


@given(
    st.dictionaries(
        st.sampled_from(["gain", "measure", "x1"]),
        NUMBERS | st.booleans() | st.none() | st.lists(NUMBERS) | st.just("level"),
    )
)
def test_options_read_back_as_they_are_written(options):
    assert split_options(with_options("pid", options)) == ("pid", options)


@pytest.mark.parametrize("policy", ["factories:hold,shut=true", "random", "ppo,seed=1"])
def test_any_policy_goes_behind_the_safety_filter(policy, factories):
    (bare,), (safe,) = (
        evaluate(ENV, name, 1, **SHORT).episodes for name in (policy, f"{policy},safe=true")
    )
    assert bare.interventions is None
    assert safe.interventions >= (bare.violating_steps > 0)
    assert safe.violating_steps == 0
    assert (safe.cost == bare.cost) == (safe.interventions == 0)


def trained(algorithm, policy, **settings):
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    envs = VecNormalize(DummyVecEnv([lambda: gym.make(ENV, **SHORT)]))
    return algorithm(policy, envs, seed=0, device="cpu", **settings).learn(32), envs


def cost_in_its_own_wrappers(model, envs):
    envs.training = envs.norm_reward = False
    envs.seed(seeds.TEST)
    observation, state, total = envs.reset(), None, 0.0
    for step in range(20):
        action, state = model.predict(observation, state, np.array([step == 0]), True)
        observation, reward, *_ = envs.step(action)
        total -= reward[0]
    return total


@pytest.mark.slow
@pytest.mark.parametrize(
    ("library", "algorithm", "policy", "settings"),
    [
        ("stable_baselines3", "PPO", "MlpPolicy", {"n_steps": 32, "n_epochs": 1}),
        ("sb3_contrib", "RecurrentPPO", "MlpLstmPolicy", {"n_steps": 32, "n_epochs": 1}),
        ("sb3_contrib", "CrossQ", "MlpPolicy", {"learning_starts": 28, "buffer_size": 64}),
    ],
)
def test_a_model_is_scored_as_it_would_act(library, algorithm, policy, settings, factories, here):
    algorithm = getattr(pytest.importorskip(library), algorithm)
    model, envs = trained(algorithm, policy, batch_size=16, **settings)
    factories.MODEL = model
    ranking = rank(
        ENV, {"object": model, "named": "factories:model"}, 1, against=[], seed=seeds.TEST, **SHORT
    )
    filtered = baselines.SafetyFilter(model, gym.make(ENV, **SHORT).unwrapped.plant)
    assert cost(filtered) == cost("factories:model,safe=true")
    found = [cost(model), cost(model.predict), *(row.mean_cost for row in ranking)]
    assert found == pytest.approx([cost_in_its_own_wrappers(model, envs)] * 4, rel=1e-4)
    assert {(row.kind, row.budget_simulator_steps) for row in ranking} == {("agent", 32)}
