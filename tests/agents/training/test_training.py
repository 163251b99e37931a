import shlex
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.save_util import load_from_zip_file
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
from agents.training.checkpoints import CHECKPOINT
from water_bench import evaluate
from water_envs import InputError, seeds
from water_envs.core.vector_env import PlantVectorEnv
from water_envs.rollout import batch_costs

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
        return agents.train(ENV, tmp_path / name, **{"log_baselines": False, **files, **keywords})

    return train


def test_the_best_checkpoint_is_kept_and_logged(tiny, tmp_path):
    record = tiny("run", log_baselines=True).training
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
@pytest.mark.parametrize(
    "text", [TINY, pytest.param(TINY_SAC, marks=pytest.mark.slow)], ids=["PPO", "SAC"]
)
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


@pytest.mark.slow
def test_a_run_that_does_not_improve_stops_and_records_what_it_used(tiny):
    frozen = TINY.replace("normalise_observations = true", "format = 2") + "learning_rate = 0"
    record = tiny("run", 8, frozen).training
    assert (record["steps"], record["simulator_steps"], record["chosen_at"]) == (640, 640, 128)
    assert record["stopped_early"]
    assert record["validation_steps"] == 5 * 3 * 40
    assert tiny("run", 8, frozen, resume=True).training["steps"] == 640
    assert tiny("run", 8, frozen, resume=True, steps=2048).training["steps"] == 1152
    record = tiny("patient", 8, "patience = 1" + frozen).training
    assert (record["steps"], record["stopped_early"]) == (1024, False)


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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("text", [TINY, TINY_ES], ids=["PPO", "ES"])
def test_validation_does_not_disturb_training(tiny, text):
    runs = (tiny(f"run-{n}", checkpoints=n, text=text) for n in (1, 8))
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


@pytest.mark.slow
def test_the_command_trains_any_plant_and_never_overwrites(env_id, cli, tmp_path):
    (tmp_path / "short.toml").write_text("[parameters]\nsteps = 20\n")
    command = ("train", env_id, "--steps", 1, "--scenario", "short.toml", "--out", "run")
    assert cli(*command, "--json").json["validation_cost"] > 0
    agents.load(tmp_path / "run", env=gym.make(env_id))
    again = cli(*command)
    assert again.status == 2
    assert "never overwritten" in again.err


def test_a_second_run_on_a_folder_is_refused_while_the_first_goes_on(tiny, tmp_path):
    refusals = []

    def intrude(done, total):
        if done in (8, 520):  # Before any checkpoint, and after one.
            for resume in (False, True):
                with pytest.raises(InputError, match="Another run is writing") as refusal:
                    tiny("run", resume=resume)
                refusals.append(refusal)

    tiny("run", seed=1, on_progress=intrude)
    assert len(refusals) == 4
    assert agents.load(tmp_path / "run").training["seed"] == 1


@pytest.mark.parametrize("resume", [False, True])
def test_a_run_killed_during_its_first_checkpoint_starts_again(tiny, tmp_path, resume):
    folder = tmp_path / "run"
    (folder / "agent_0").mkdir(parents=True)
    for name in (".lock", ".checkpoint.4242.partial.zip"):
        (folder / name).write_bytes(b"PK")
    assert tiny("run", resume=resume, steps=128).training["steps"] == 128
    assert not list(folder.glob("*partial*"))


@pytest.mark.slow
def test_a_run_stopped_between_its_checkpoint_and_its_export_resumes(tiny, tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("agents.runtime.storage.save", stop)
        with pytest.raises(KeyboardInterrupt):
            tiny("run")
    with pytest.raises(InputError, match="--resume"):
        tiny("run")
    curve = tiny("run", resume=True).training["learning_curve"]
    assert [steps for steps, _ in curve] == [256, 512, 768, 1024]


def test_a_damaged_checkpoint_is_refused_and_the_agent_kept(tiny, tmp_path):
    record = tiny("run", steps=128, checkpoints=1).training
    with pytest.raises(InputError, match="had another recipe"):
        tiny("run", text=TINY_SAC, resume=True)
    path = tmp_path / "run" / CHECKPOINT
    whole = path.read_bytes()
    for damaged in (b"", whole[: len(whole) // 2], whole[:2000] + bytes(500) + whole[2500:]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"Cannot resume.*damaged"):
            tiny("run", checkpoints=1, resume=True)
    assert agents.load(tmp_path / "run").training["validation_cost"] == record["validation_cost"]


@pytest.mark.slow
def test_a_checkpoint_whose_classes_have_moved_is_scored_but_not_resumed(
    tiny, tmp_path, monkeypatch
):
    bare = "n_envs = 8\nvalidation_episodes = 2\nsettings = {{ n_steps = 16, n_epochs = 1 }}"
    tiny("run", text=bare, steps=128)
    short = {"parameters": {"steps": 40}, "seed": seeds.VALIDATION}
    exported = evaluate(ENV, tmp_path / "run", 1, **short).mean_cost
    monkeypatch.setitem(sys.modules, "agents.training.checkpoints", None)
    with pytest.raises(InputError, match="Finish the run with the release that began it"):
        tiny("run", text=bare, steps=256, resume=True)
    with pytest.warns(UserWarning, match="runs bare"):
        zipped = evaluate(ENV, tmp_path / "run" / CHECKPOINT, 1, **short).mean_cost
    assert zipped == pytest.approx(exported, rel=1e-4)


def test_a_folder_that_takes_no_logs_is_refused(tiny, tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / "agent_0").touch()
    for name in ("run", "short.toml", "short.toml/below"):
        with pytest.raises(InputError, match="Cannot write to"):
            tiny(name)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "text",
    [
        TINY.replace("n_epochs = 1", "n_epochs = 200\nlearning_rate = 1\nent_coef = 1e6"),
        TINY_SAC + "policy_kwargs = {{ optimizer_kwargs = {{ capturable = true }} }}",
    ],
    ids=["diverges", "fails"],
)
def test_a_failure_within_the_algorithm_is_explained(tiny, text):
    with pytest.raises(InputError, match=r"failed after \d+ steps.*learning_rate"):
        tiny("run", text=text)


@pytest.mark.parametrize(
    ("algorithm", "setting", "deviation"),
    [("TD3", "", 0.1), ("DDPG", "", 0.1), ("TD3", "action_noise = 0.25", 0.25),
     ("TD3", "action_noise = 0", 0)],
)  # fmt: skip
def test_deterministic_algorithms_explore_with_noise(tiny, tmp_path, algorithm, setting, deviation):
    """The agent sees one constant and does not learn, so its actions differ by the noise alone."""
    text = f"""
        algorithm = "{algorithm}"
        steps = 1024
        n_envs = 32
        checkpoints = 1
        [[wrappers]]
        kind = "observation_features"
        features = [{{{{ elapsed = 0 }}}}]
        [settings]
        learning_starts = 0
        gradient_steps = 0
        buffer_size = 1.024e3
        policy_kwargs.net_arch = [64]
        {setting}
    """
    tiny("run", text=text)
    actions = load_from_zip_file(tmp_path / "run" / CHECKPOINT)[0]["replay_buffer"].actions
    assert actions.std() == pytest.approx(deviation, rel=0.1, abs=1e-6)


MIXED = f"""
scenario = ["short.toml", "noisy.toml"]
randomise = {{{{ area = [0.5, 1.5] }}}}
{TINY}"""


@pytest.mark.slow
def test_a_recipes_mixture_and_ranges_are_trained_and_validated_on(tiny, tmp_path):
    (tmp_path / "noisy.toml").write_text('base = "noisy"\n[parameters]\nsteps = 40')
    (tmp_path / "mixed.toml").write_text(MIXED.format(checkpoints=1))
    keywords = {"recipe": tmp_path / "mixed.toml", "log_baselines": False}
    agent = agents.train(ENV, tmp_path / "run", **keywords)
    record = agent.training
    assert (record["scenario"], record["randomise"]) == (
        "short.toml+noisy.toml",
        {"area": [0.5, 1.5]},
    )
    files = [tmp_path / "short.toml", tmp_path / "noisy.toml"]
    envs = gym.make_vec(ENV, 3, scenario=files, randomise={"area": (0.5, 1.5)})
    cost = batch_costs(envs, agent, seeds.VALIDATION).mean()
    assert record["validation_cost"] == pytest.approx(cost, rel=1e-6)
    with pytest.raises(InputError, match="another set of ranges"):
        agents.train(ENV, tmp_path / "run", randomise={"area": (0.5, 2)}, resume=True, **keywords)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        agent.check(gym.make(ENV, parameters={"area": 1.4}))
    with pytest.warns(UserWarning, match="another plant"):
        agent.check(gym.make(ENV, parameters={"area": 1.6}))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:my flow.csv")
def test_the_printed_command_scores_the_agent_on_unseen_episodes_of_its_kind(cli, tmp_path):
    (tmp_path / "tiny.toml").write_text(
        f"randomise.area = [0.8, 1.2]\n{TINY.format(checkpoints=1)}"
    )
    for name in ("default", "noisy"):
        (tmp_path / f"my {name}.toml").write_text(f'base = "{name}"\n[parameters]\nsteps = 20')
    inflow = 0.5 + 0.1 * np.sin(np.arange(1000) / 7)
    np.savetxt(tmp_path / "my flow.csv", inflow, header="inflow", comments="")
    given = ("--scenario", "my default.toml+my noisy.toml", "--data", "inflow=my flow.csv")
    # The folder has the name of a shipped agent.
    trained = cli("train", ENV, "--recipe", "tiny.toml", "--steps", 1, *given, "--out", "ppo")
    (hint,) = (line for line in trained.out.splitlines() if line.startswith("Score it:"))
    scored = cli(*shlex.split(hint.partition("water-bench")[2]), "--json")
    keywords = {"scenario": ["my default.toml", "my noisy.toml"], "data": {"inflow": "my flow.csv"}}
    envs = gym.make_vec(ENV, 10, randomise={"area": (0.8, 1.2)}, split="test", **keywords)
    cost = batch_costs(envs, agents.load(tmp_path / "ppo"), seeds.TEST).mean()
    assert scored.json["mean_cost"] == pytest.approx(cost, rel=1e-4)
    assert "flatters" not in scored.err


@pytest.mark.parametrize(
    ("given", "expected"), [((), "noisy"), (("--scenario", "default"), "default")]
)
def test_a_scenario_that_is_given_replaces_the_recipes(cli, tmp_path, monkeypatch, given, expected):
    monkeypatch.setattr("agents.training.run.log_baseline_costs", lambda *_: None)
    (tmp_path / "tiny.toml").write_text(f"scenario = 'noisy'\n{TINY.format(checkpoints=1)}")
    run = cli("train", "Nitrification-v0", "--recipe", "tiny.toml", "--steps", 1, *given, "--json")
    assert run.json["scenario"] == expected


def test_a_refused_command_leaves_nothing_behind(cli, tmp_path):
    (tmp_path / "notes.txt").touch()
    assert "not empty" in cli("train", ENV, "--out", ".").err
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
    assert cli("train", ENV, "--scenario", "nosy").status == 2
    assert not list(tmp_path.glob("runs/*"))
