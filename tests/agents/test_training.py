import warnings

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.save_util import load_from_zip_file
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
from water_bench import evaluate
from water_envs import seeds
from water_envs.core.vector_env import PlantVectorEnv

ENV = "SurgeTank-v0"
TINY = """
steps = 1024
n_envs = 8
normalise_observations = true
validation_episodes = 3
checkpoints = {checkpoints}
[[wrappers]]
kind = "incremental_action"
[settings]
n_steps = 16
batch_size = 128
n_epochs = 1
"""
TINY_SAC = f"""
algorithm = "SAC"
{TINY.partition("n_steps")[0]}
buffer_size = 2000
train_freq = 8
n_steps = 3
"""
TINY_ES = """
algorithm = "ES"
steps = 1024
n_envs = 8
validation_episodes = 3
checkpoints = {checkpoints}
[[wrappers]]
kind = "residual"
controller = "pi-slow"
max_offset = 0.02
[[wrappers]]
kind = "action_repeat"
repeat = 5
"""


@pytest.fixture
def tiny(tmp_path):
    (tmp_path / "short.toml").write_text("[parameters]\nsteps = 40\n")

    def train(name, checkpoints=4, text=TINY, **keywords):
        (tmp_path / "tiny.toml").write_text(text.format(checkpoints=checkpoints))
        files = {"recipe": tmp_path / "tiny.toml", "scenario": tmp_path / "short.toml"}
        return agents.train(ENV, tmp_path / name, **files, **keywords)

    return train


def test_the_best_checkpoint_is_kept_and_logged(tiny, tmp_path):
    record = tiny("run").training
    steps, costs = np.transpose(record["learning_curve"])
    assert steps.tolist() == [256, 512, 768, 1024]
    assert (record["validation_cost"], record["chosen_at"]) == (costs.min(), steps[costs.argmin()])
    again = evaluate(ENV, tmp_path / "run", 3, seed=seeds.VALIDATION, parameters={"steps": 40})
    assert again.mean_cost == pytest.approx(costs.min(), rel=1e-4)
    log = EventAccumulator(str(tmp_path / "run" / "agent_0")).Reload()
    assert [event.value for event in log.Scalars("validation/cost")] == pytest.approx(costs)
    assert log.Scalars("rollout/ep_rew_mean")
    assert len(log.Scalars("validation/violation")) == len(log.Scalars("comparison/cost")) == 4
    level = EventAccumulator(str(tmp_path / "run" / "baselines" / "tuned-mpc")).Reload()
    mpc = evaluate(ENV, "tuned-mpc", 3, seed=seeds.VALIDATION, parameters={"steps": 40})
    assert level.Scalars("comparison/cost")[-1].value == pytest.approx(mpc.mean_cost, rel=1e-4)


@pytest.mark.filterwarnings("error:.*is ignored")
@pytest.mark.parametrize("text", [TINY, TINY_SAC], ids=["PPO", "SAC"])
def test_an_interrupted_run_loses_no_checkpoint_and_resumes(tiny, tmp_path, text):
    def stop(done, total):
        if done > 600:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tiny("run", text=text, on_progress=stop)
    before = agents.load(tmp_path / "run").training["learning_curve"]
    assert [steps for steps, _ in before] == [256, 512]
    with pytest.raises(ValueError, match="had another seed"):
        tiny("run", text=text, resume=True, seed=1)

    seen = []
    after = tiny("run", text=text, resume=True, on_progress=lambda done, _: seen.append(done))
    assert (seen[0], seen[-1]) == (520, 1024)
    assert after.training["learning_curve"][:2] == before
    assert after.training["validation_cost"] == min(c for _, c in after.training["learning_curve"])
    assert tiny("run", text=text, resume=True, on_progress=stop).training == after.training
    saved = load_from_zip_file(tmp_path / "run" / "checkpoint.zip")[0]
    assert saved["progress"].normalisation[0].count > 1024
    if text is TINY_SAC:
        assert saved["replay_buffer"].size() * 8 > 1000
        assert saved["replay_buffer"].n_steps == 3


def test_an_interrupted_evolution_resumes_from_its_weights(tiny, tmp_path):
    def stop(done, total):
        if done > 600:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tiny("run", text=TINY_ES, on_progress=stop)
    seen = []
    record = tiny(
        "run", text=TINY_ES, resume=True, on_progress=lambda n, _: seen.append(n)
    ).training
    assert (seen[0], seen[-1]) == (512 + 64, 1024)
    assert record["simulator_steps"] == 5 * 1024
    assert "residual on the controller pi-slow" in record["help"]
    optimiser = load_from_zip_file(tmp_path / "run" / "checkpoint.zip")[1]["policy.optimizer"]
    assert optimiser["state"][0]["step"] == 1024 / 64


def test_evolution_finds_the_best_fixed_airflow(tmp_path):
    """Shown only a constant, it must settle where a search over all airflows does."""
    (tmp_path / "blind.toml").write_text("""
        algorithm = "ES"
        steps = 48_000
        n_envs = 4
        checkpoints = 1
        validation_episodes = 1
        wrappers = [{ kind = "observation_features", features = [{ elapsed = 0 }] }]
        settings = { policy_kwargs = { net_arch = [] }, learning_rate = 0.05 }
    """)
    keywords = {"scenario": "paper-multiple"}
    files = {"recipe": tmp_path / "blind.toml", "log_baselines": False}
    agent = agents.train("Nitrification-v0", tmp_path / "run", **files, **keywords)
    envs, fixed = gym.make_vec("Nitrification-v0", 101, **keywords), np.linspace(-1, 1, 101)
    envs.reset()
    costs = -sum(envs.step(fixed[:, None])[1] for _ in range(200))
    assert costs.min() < 0.98 * costs[50]
    assert agent.training["validation_cost"] == pytest.approx(costs.min(), rel=2e-3)


@pytest.mark.parametrize("text", [TINY, TINY_ES], ids=["PPO", "ES"])
def test_validation_does_not_disturb_training(tiny, text):
    runs = (tiny(f"run-{n}", checkpoints=n, text=text, log_baselines=False) for n in (1, 8))
    seldom, often = (run.training["learning_curve"] for run in runs)
    assert seldom[-1] == often[-1]


def test_training_and_validation_take_their_own_seeds(tiny, monkeypatch):
    used, seed_rows = set(), PlantVectorEnv._seed_rows

    def spy(self, seed):
        used.update(np.ravel(seed).tolist())
        seed_rows(self, seed)

    monkeypatch.setattr(PlantVectorEnv, "_seed_rows", spy)
    tiny("run", seed=2)
    assert used - {None} == {seeds.VALIDATION, *range(10_020_000, 10_020_008)}


def test_scoring_on_training_data_warns(tiny):
    data = {"inflow": 0.5 + 0.1 * np.sin(np.arange(1000) / 7)}
    agent, keywords = tiny("run", data=data), {"data": data, "parameters": {"steps": 40}}
    for split in (None, "train", "validation"):
        with pytest.warns(UserWarning, match="trained on this inflow data"):
            evaluate(ENV, agent, 1, split=split, **keywords)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        evaluate(ENV, agent, 1, split="test", **keywords)


def test_the_command_trains_any_plant_and_never_overwrites(env_id, cli, tmp_path):
    (tmp_path / "short.toml").write_text("[parameters]\nsteps = 20\n")
    command = ("train", env_id, "--steps", 1, "--scenario", "short.toml", "--out", "run")
    assert cli(*command, "--json").json["validation_cost"] > 0
    agents.load(tmp_path / "run", env=gym.make(env_id))
    again = cli(*command)
    assert again.status == 2
    assert "never overwritten" in again.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("step = 5", "Did you mean 'steps'"),
        ("algorithm = 'DQN'", "Unknown algorithm"),
        ("n_envs = 20000", "at most 10000"),
        ("normalise_rewards = 'no'", "true or false"),
        ("[settings]\ngama = 0.9", "Did you mean 'gamma'"),
        ("[settings]\nbatch_size = 1", "refuses the recipe's settings"),
        ("[[wrappers]]\nkind = 'action_repeat'", "do not fit"),
        ("[settings]\npolicy_kwargs = { activation_fn = 'relu' }", "Choose from: Tanh"),
        ("algorithm = 'ES'\nn_envs = 3", "must be even"),
        ("algorithm = 'ES'\nnormalise_observations = true", "features"),
        ("[[wrappers]]\nkind = 'residual'\ncontroller = 'pip'", "Did you mean 'pipp'"),
        ("format = 2", "Upgrade"),
    ],
)
def test_a_bad_recipe_is_refused(text, message, tmp_path):
    (tmp_path / "recipe.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        agents.train(ENV, tmp_path / "run", recipe=tmp_path / "recipe.toml")
    assert not (tmp_path / "run").exists()
