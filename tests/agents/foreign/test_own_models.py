"""A researcher's model, in other libraries' wrappers, acts on the bare plant as it did in them."""

import copy
import json
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from gymnasium.wrappers import vector
from hypothesis import given
from hypothesis import strategies as st
from sb3_contrib import TQC, CrossQ, RecurrentPPO
from stable_baselines3 import DDPG, PPO, SAC
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, FlattenExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize
from torch import nn

import agents
from agents.foreign.live_model import for_scoring
from water_envs import ActionRepeat, IncrementalAction, InputError, ObservationFeatures

ENV = "SurgeTank-v0"
STEPS = 12
SHORT = {"parameters": {"steps": STEPS}, "scenario": "noisy"}
ROUTE = "as an object.*module:function,seed=1"


def clipped(env, wrapper=wrappers.TransformObservation):
    return wrapper(env, lambda seen: np.clip(seen, -0.7, 0.9), env.observation_space)


def stacked(env, frames=3, **padding):
    return wrappers.FrameStackObservation(env, frames, **padding)


SINGLE = {
    "normalise": wrappers.NormalizeObservation,
    "clip": clipped,
    "stack": stacked,
    "stack on zeros": lambda env: stacked(env, 2, padding_type="zero"),
    "flatten": wrappers.FlattenObservation,
    "repeat": lambda env: ActionRepeat(env, 2),
    "clip action": wrappers.ClipAction,
    "record": wrappers.RecordEpisodeStatistics,
}
INNERMOST = {
    "bare": lambda env: env,
    "increments": lambda env: IncrementalAction(env, 0.2),
    "rescaled action": lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(3)),
    "rescaled observation": lambda env: wrappers.RescaleObservation(env, *np.float32([0, 40])),
    "trends": lambda env: ObservationFeatures(env, [{"level": 3}], [({"inflow": 20}, 4)]),
    "padded stack": lambda env: stacked(env, padding_type=np.full(5, 0.3, np.float32)),
}
VEC = {
    "bare": lambda venv: venv,
    "normalised stack": lambda venv: VecNormalize(VecFrameStack(venv, 3), clip_obs=1.0),
    "stack of normalised": lambda venv: VecFrameStack(VecNormalize(venv, clip_obs=np.inf), 2),
}


def lively(module):
    """Weights at which actions vary without saturating, so that a lost wrapper shows."""
    torch.manual_seed(0)
    for weights in module.parameters():
        nn.init.normal_(weights, std=0.6 / weights.shape[-1] ** 0.5)
    return module


def network_for(shape, actions=1):
    layers = nn.Linear(int(np.prod(shape)), 8), nn.LayerNorm(8), nn.Tanh(), nn.Linear(8, actions)
    return lively(nn.Sequential(nn.Flatten(), *layers))


def model_on(venv, algorithm=PPO, policy="MlpPolicy", **policy_kwargs):
    small = {"n_steps": 32, "batch_size": 32}
    settings = small if algorithm in (PPO, RecurrentPPO) else {"buffer_size": 1}
    policy_kwargs = {"net_arch": [8], **policy_kwargs}
    model = algorithm(policy, venv, seed=0, policy_kwargs=policy_kwargs, **settings)
    lively(model.policy)
    return model


def freeze(env):
    for _ in range(20):
        if "_update_running_mean" in vars(env) or isinstance(env, VecNormalize):
            env.update_running_mean = env.training = False
        inside = vars(env)
        env = inside.get("env") or inside.get("venv") or inside.get("envs", [env])[0]


def costs_in_wrappers(network, env):
    """Of an episode with frozen statistics, after one that gives them."""
    batched = isinstance(env, gym.vector.VectorEnv)
    for seed in (9, 3):
        (seen, _), cost, ended = env.reset(seed=seed), 0.0, False
        while not np.any(ended):
            action = network(torch.as_tensor(seen if batched else seen[None])).detach().numpy()
            seen, _, terminated, truncated, info = env.step(action if batched else action[0])
            cost, ended = cost + info["cost"], terminated | truncated
        freeze(env)
    return np.atleast_1d(cost)


def costs_in_vec_wrappers(model):
    venv = model.env
    for seed in (9, 3):
        venv.seed(seed)
        seen, state, costs, dones = venv.reset(), None, 0.0, np.zeros(venv.num_envs, bool)
        while not dones[0]:
            action, state = model.predict(seen, state, deterministic=True)
            seen, _, dones, infos = venv.step(action)
            costs = costs + np.array([info["cost"] for info in infos])
        freeze(venv)
    return costs


def check_bare(policy, expected, env_id=ENV, **keywords):
    """After an episode that was cut short, so that a memory must be cleared."""
    envs = gym.make_vec(env_id, len(expected), **(keywords or SHORT))
    for seed, steps in ((1, 5), (3, STEPS)):
        (seen, _), costs = envs.reset(seed=seed), 0.0
        for _ in range(steps):
            seen, *_, info = envs.step(policy.predict(seen)[0])
            costs = costs + info["cost"]
    np.testing.assert_allclose(costs, expected, rtol=1e-3)


def check_both_routes(model, expected, folder, env=None):
    agents.export(model, folder, env=env)
    check_bare(agents.load(folder), expected)
    check_bare(agents.as_trained(model, env), expected)


@pytest.mark.slow
@given(
    innermost=st.sampled_from(sorted(INNERMOST)),
    names=st.lists(st.sampled_from(sorted(SINGLE)), min_size=2, max_size=5, unique=True),
)
def test_gymnasiums_wrappers_export_in_any_order(innermost, names, tmp_path_factory):
    env = INNERMOST[innermost](gym.make(ENV, **SHORT))
    for name in names:
        env = SINGLE[name](env)
    network = network_for(env.observation_space.shape)
    expected = costs_in_wrappers(network, env)
    check_both_routes(network, expected, tmp_path_factory.mktemp("agent"), env)


def test_gymnasiums_vector_wrappers_export(env_id, tmp_path):
    keywords = {"parameters": {"steps": STEPS}}
    envs = vector.RescaleAction(gym.make_vec(env_id, 2, **keywords), np.float32(-2), np.float32(2))
    envs = vector.NormalizeObservation(vector.ClipAction(vector.FlattenObservation(envs)))
    envs = vector.NormalizeReward(clipped(envs, vector.TransformObservation))
    network = network_for(envs.single_observation_space.shape, envs.single_action_space.shape[0])
    expected = costs_in_wrappers(network, envs)
    agents.export(network, tmp_path, env=envs)
    check_bare(agents.load(tmp_path), expected, env_id, **keywords)


@pytest.mark.parametrize("outside", VEC)
@pytest.mark.parametrize("repeat", [1, 3])
def test_stable_baselines_wrappers_export_in_either_order(outside, repeat, tmp_path):
    venv = agents.make_vec_env(ENV, 2, wrapper=lambda envs: ActionRepeat(envs, repeat), **SHORT)
    model = model_on(VEC[outside](venv))
    check_both_routes(model, costs_in_vec_wrappers(model), tmp_path)


@pytest.mark.parametrize("algorithm", [PPO, SAC, DDPG, TQC])
def test_a_model_exports_with_its_own_extractor_and_range_of_actions(algorithm, tmp_path):
    class Normed(BaseFeaturesExtractor):
        def __init__(self, space):
            super().__init__(space, 6)
            self.norm, self.linear = nn.LayerNorm(6, elementwise_affine=False), nn.Linear(15, 6)

        def forward(self, seen):
            return torch.relu(self.norm(self.linear(seen.flatten(1))))

    env = stacked(
        wrappers.NormalizeObservation(INNERMOST["rescaled action"](gym.make(ENV, **SHORT)))
    )
    model = model_on(DummyVecEnv([lambda: env]), algorithm, features_extractor_class=Normed)
    check_both_routes(model, costs_in_vec_wrappers(model), tmp_path)
    assert "layer_norm" in json.loads((tmp_path / "agent.json").read_text())["layers"]


@pytest.mark.parametrize("repeat", [1, 3])
@pytest.mark.parametrize("algorithm", [RecurrentPPO, CrossQ])
def test_what_cannot_be_exported_is_scored_as_an_object(algorithm, repeat, tmp_path):
    venv = agents.make_vec_env(ENV, 2, wrapper=lambda envs: ActionRepeat(envs, repeat), **SHORT)
    recurrent = {"policy": "MlpLstmPolicy", "lstm_hidden_size": 5}
    model = model_on(
        VecNormalize(venv), algorithm, **recurrent if algorithm is RecurrentPPO else {}
    )
    expected = costs_in_vec_wrappers(model)
    with pytest.raises(InputError, match=ROUTE):
        agents.export(model, tmp_path)
    policy = agents.as_trained(model)
    for twin in (policy, pickle.loads(pickle.dumps(policy)), copy.deepcopy(policy)):
        check_bare(twin, expected)


def test_what_cannot_be_kept_is_refused_with_the_other_route(tmp_path):
    class Doubling(FlattenExtractor):
        def forward(self, observations):
            return 2 * observations

    class OwnNormaliser(wrappers.NormalizeObservation):
        pass

    class Halved(nn.Linear):
        def forward(self, seen):
            return super().forward(seen) / 2

    env = gym.make(ENV)
    squashed = wrappers.TransformObservation(env, np.tanh, env.observation_space)
    interleaved = VecFrameStack(DummyVecEnv([lambda: stacked(env)]), 2)
    for model, given_env, message in (
        (model_on(squashed), None, "TransformObservation"),
        (model_on(OwnNormaliser(env)), None, "OwnNormaliser"),
        (model_on(interleaved), None, "VecFrameStack"),
        (model_on(env, features_extractor_class=Doubling), None, "feature extractor"),
        (model_on(env, activation_fn=nn.GELU), None, "GELU"),
        (lively(Halved(5, 1)), env, "does not act as it does"),
        (nn.Linear(4, 1), env, "does not fit the 5 values"),
        (lambda seen: seen[:, :1], env, "function is not a network"),
    ):
        with pytest.raises(InputError, match=f"{message}.*{ROUTE}"):
            agents.export(model, tmp_path, env=given_env)
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match=f"TransformObservation.*{ROUTE}"):
        agents.as_trained(model_on(squashed))


def test_a_model_that_lost_its_wrappers_is_refused_or_warned_of(tmp_path):
    model_on(VecNormalize(agents.make_vec_env(ENV))).learn(1).save(tmp_path / "normalised")
    loaded = PPO.load(tmp_path / "normalised", env=gym.make(ENV))
    with pytest.warns(UserWarning, match="trained under VecNormalize"):
        agents.as_trained(loaded)
    for wrap, message in ((stacked, "shapes"), (INNERMOST["rescaled action"], "acts in")):
        model = model_on(wrap(gym.make(ENV)))
        model.env = None
        with pytest.raises(InputError, match=message):
            for_scoring(model, gym.make(ENV))
    with pytest.warns(UserWarning, match="runs bare"):
        for_scoring(model_on(gym.make(ENV)).policy, gym.make(ENV))


@pytest.mark.slow
def test_environments_in_other_processes_export_only_if_they_are_bare(tmp_path):
    def in_a_process(wrap):
        return SubprocVecEnv([lambda: wrap(Monitor(gym.make(f"water_envs:{ENV}", **SHORT)))])

    bare, wrapped = in_a_process(lambda env: env), in_a_process(wrappers.NormalizeObservation)
    try:
        model = model_on(VecNormalize(bare))
        check_both_routes(model, costs_in_vec_wrappers(model), tmp_path)
        with pytest.raises(InputError, match="other processes"):
            agents.as_trained(model_on(wrapped))
    finally:
        bare.close()
        wrapped.close()


def test_an_export_states_its_budget(tmp_path):
    model = model_on(ActionRepeat(gym.make(ENV), 3)).learn(32)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        counted = agents.export(model, tmp_path / "counted").training
    assert (counted["simulator_steps"], "cpu_seconds" in counted) == (96, False)
    agents.export(model, tmp_path / "stated", simulator_steps=2e6, cpu_seconds=np.float32(90))
    stated = agents.load(tmp_path / "stated").training
    assert (stated["simulator_steps"], stated["cpu_seconds"]) == (2_000_000, 90)
    with pytest.raises(InputError, match="cpu_seconds must be at least 0"):
        agents.export(model, tmp_path / "refused", cpu_seconds=-1)
