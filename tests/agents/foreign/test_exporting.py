import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecNormalize

import agents
import baselines
from agents.runtime.residual import Residual
from agents.training.evolution import ES
from water_bench import evaluate
from water_envs import ActionRepeat, IncrementalAction, ObservationFeatures
from water_envs.wrappers import RuledBatch

ENV = "SurgeTank-v0"
SHORT = {"parameters": {"steps": 25}}


def featured(env, trending=False):
    first, second = env.unwrapped.plant.observations.names[:2]
    trends = [({first: 20}, 4)] * trending
    return ObservationFeatures(
        env, [{first: 3, second: -3}, {second: 1}], trends, [({second: 9}, -1)]
    )


def residual(envs):
    classical = [n for n in baselines.names(envs.spec.id) if "mpc" not in n and n != "mppi"]
    return RuledBatch(envs, Residual(envs.plant, classical[-1], 0.1))


WRAPPERS = {
    "bare": lambda env: env,
    "held increment": lambda env: featured(IncrementalAction(ActionRepeat(env, 3), 0.2)),
    "repeated increment": lambda env: ActionRepeat(IncrementalAction(featured(env, True), 0.2), 3),
    "repeated residual": lambda env: featured(ActionRepeat(residual(env), 3)),
    "nested repeats": lambda env: ActionRepeat(IncrementalAction(ActionRepeat(env, 2), 0.2), 3),
}


def lively(algorithm, venv, **settings):
    """A model whose actions differ enough from zero for a lost wrapper to show."""
    if algorithm in (SAC, TD3):
        settings["buffer_size"] = 1
    settings["policy_kwargs"] = {"net_arch": [8, 8], **settings.get("policy_kwargs", {})}
    model = algorithm("MlpPolicy", venv, seed=0, **settings)
    for weights in model.policy.parameters():
        torch.nn.init.normal_(weights, std=0.4)
    return model


def cost_as_trained(model, venv):
    venv.seed(3)
    observations, cost, dones = venv.reset(), 0.0, [False]
    while not dones[0]:
        observations, _, dones, infos = venv.step(
            model.predict(observations, deterministic=True)[0]
        )
        cost += infos[0]["cost"]
    return cost


def check_export(env_id, algorithm, wrapper, folder, **settings):
    venv = VecNormalize(agents.make_vec_env(env_id, 2, seed=0, wrapper=wrapper, **SHORT))
    model = lively(algorithm, venv, **settings)
    cost_as_trained(model, venv)  # This gives the normalisation its statistics.
    venv.training = False
    agents.export(model, folder)
    split = "train" if venv.get_attr("plant")[0].own_data else None
    exported = evaluate(env_id, folder, 2, seed=2, split=split, **SHORT).episodes[1]
    assert exported.cost == pytest.approx(cost_as_trained(model, venv), rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*flatters its score")
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_an_export_acts_as_the_model_did_in_its_wrappers(env_id, wrapper, tmp_path):
    if wrapper != "bare" and gym.make(env_id).unwrapped.plant.actions[0].levels:
        pytest.skip("small increments and offsets do not move an action that has levels")
    check_export(env_id, PPO, WRAPPERS[wrapper], tmp_path)


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [
        (A2C, {"policy_kwargs": {"activation_fn": torch.nn.ELU}}),
        (PPO, {"use_sde": True, "policy_kwargs": {"squash_output": True}}),
        (PPO, {"policy_kwargs": {"activation_fn": torch.nn.LeakyReLU}}),
        (SAC, {}),
        (SAC, {"use_sde": True, "policy_kwargs": {"activation_fn": torch.nn.SiLU}}),
        (TD3, {}),
        (ES, {}),
    ],
)
def test_each_algorithm_exports(algorithm, settings, tmp_path):
    check_export(ENV, algorithm, WRAPPERS["held increment"], tmp_path, **settings)


def test_a_model_on_a_single_wrapped_environment_exports(tmp_path):
    model = lively(PPO, WRAPPERS["held increment"](gym.make(ENV, **SHORT)))
    agent = agents.export(model, tmp_path)
    cost = evaluate(ENV, pickle.loads(pickle.dumps(agent)), 1, seed=3, **SHORT).mean_cost
    assert cost == pytest.approx(cost_as_trained(model, model.env), rel=1e-4)


def test_a_plain_network_exports(tmp_path):
    network = torch.nn.Sequential(torch.nn.Linear(5, 1), torch.nn.Tanh())
    agents.export(network, tmp_path, env=gym.make_vec(ENV, 2))
    observation = np.linspace(-1, 1, 5, dtype=np.float32)
    expected = network(torch.from_numpy(observation)).detach()
    np.testing.assert_allclose(agents.load(tmp_path).predict(observation)[0], expected, atol=1e-6)


def test_an_export_is_replaced_only_when_asked(tmp_path):
    agents.export(lively(PPO, gym.make(ENV)), tmp_path)
    other = lively(SAC, gym.make(ENV))
    with pytest.raises(ValueError, match="overwrite=True"):
        agents.export(other, tmp_path)
    agents.export(other, tmp_path, overwrite=True)
    assert agents.load(tmp_path).training["algorithm"] == "SAC"
    assert len(list(tmp_path.iterdir())) == 2


def test_a_zip_runs_bare_and_says_so(cli, tmp_path):
    for algorithm in (PPO, A2C, SAC):
        model = lively(algorithm, gym.make(ENV, **SHORT))
        model.save(tmp_path / "model.zip")
        with pytest.warns(UserWarning, match=r"runs bare.*agents\.export"):
            result = evaluate(ENV, tmp_path / "model.zip", 1, seed=3, **SHORT)
        assert result.mean_cost == pytest.approx(cost_as_trained(model, model.env), rel=1e-5)
    lively(PPO, featured(gym.make(ENV))).save(tmp_path / "featured.zip")
    run = cli("evaluate", ENV, "featured.zip")
    assert run.status == 2
    assert "trained in wrappers" in run.err
    whole = (tmp_path / "model.zip").read_bytes()
    (tmp_path / "model.zip").write_bytes(whole[:2000] + bytes(500) + whole[2500:])
    assert "damaged" in cli("evaluate", ENV, "model.zip").err
