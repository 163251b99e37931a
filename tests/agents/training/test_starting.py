"""Training that starts from an agent's weights."""

import zipfile

import pytest

import agents
from agents.training.checkpoints import CHECKPOINT
from water_bench import evaluate
from water_envs import InputError, seeds

ENV = "SurgeTank-v0"
SMALL = "steps = 256\nn_envs = 8\nvalidation_episodes = 2\ncheckpoints = 2\n"
WRAPPED = f"{SMALL}normalise_observations = true\nwrappers = [{{ kind = 'incremental_action' }}]\n"
PPO = f"{WRAPPED}settings = {{ n_steps = 16, n_epochs = 1 }}"
OFF_POLICY = f"{WRAPPED}settings = {{ buffer_size = 500, train_freq = 8, batch_size = 8 }}"


@pytest.fixture
def train(tmp_path):
    (tmp_path / "short.toml").write_text("[parameters]\nsteps = 40\n")

    def train(name, text=PPO, **keywords):
        (tmp_path / "recipe.toml").write_text(text)
        files = {"recipe": tmp_path / "recipe.toml", "scenario": tmp_path / "short.toml"}
        return agents.train(ENV, tmp_path / name, log_baselines=False, **files, **keywords)

    return train


@pytest.mark.parametrize(
    "text",
    [
        PPO,
        pytest.param(f"algorithm = 'SAC'\n{OFF_POLICY}", marks=pytest.mark.slow),
        pytest.param(f"algorithm = 'TD3'\n{OFF_POLICY}", marks=pytest.mark.slow),
        f"algorithm = 'ES'\n{SMALL}",
    ],
    ids=["PPO", "SAC", "TD3", "ES"],
)
def test_a_run_starts_where_the_agent_ended_and_their_budgets_add_up(train, text, tmp_path):
    first = train("first", text).training
    second = train("second", text, start_from=tmp_path / "first", seed=1).training
    assert second["learning_curve"][0] == pytest.approx([first["steps"], first["validation_cost"]])
    assert second["simulator_steps"] == second["steps"] == 2 * first["steps"]
    assert second["plant_seconds"] == 6 * second["simulator_steps"]
    assert second["cpu_seconds"] >= first["cpu_seconds"]
    assert second["validation_cost"] <= first["validation_cost"] * (1 + 1e-6)
    assert agents.load(tmp_path / "second").training == second


@pytest.mark.slow
def test_a_learner_from_reward_goes_on_from_a_shipped_agent_and_owns_up_to_it(train, tmp_path):
    shipped = agents.load(ENV, "bptt")
    clock = str(bool(len(shipped.network.arrays["phases"]))).lower()
    text = f"format = 2\nalgorithm = 'PPO-RNN'\n{SMALL}settings.use_elapsed = {clock}"
    agent = train("run", text, start_from="bptt", steps=1280)
    cost = evaluate(ENV, shipped, 2, seed=seeds.VALIDATION, parameters={"steps": 40}).mean_cost
    steps = shipped.training["simulator_steps"]
    (at, first), *_, (end, last) = agent.training["learning_curve"]
    assert (at, end) == (steps, steps + 1280)
    assert first == pytest.approx(cost, rel=1e-4)
    assert first != last
    given = evaluate(ENV, tmp_path / "run", 1, parameters={"steps": 40}).given
    assert {"the equations", "playing each episode twice"} < set(given)
    assert f"a start from the weights of an agent for {ENV}" in given


@pytest.mark.parametrize(
    ("source", "text", "message"),
    [
        ("bptt", PPO, "it has a recurrent network"),
        ("ppo", "algorithm = 'BPTT'", "it has no recurrent network"),
        ("bptt", "algorithm = 'BPTT'\nsettings.units = 3", "it has units = "),
        ("ppo", PPO, "its wrappers are"),
        ("nowhere", PPO, "not an exported agent"),
        (5, PPO, "Give an exported agent"),
        (("Nitrification-v0", "ppo"), PPO, "other signals"),
    ],
)
def test_an_agent_that_does_not_fit_is_refused(train, source, text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        train("run", text, start_from=agents.load(*source) if type(source) is tuple else source)
    assert not (tmp_path / "run").exists()


def test_an_agent_that_reads_the_clock_needs_a_recipe_that_asks_for_it(tmp_path):
    with pytest.raises(InputError, match="it has use_elapsed = true"):
        agents.train("Nitrification-v0", tmp_path, recipe=_clockless(tmp_path), start_from="bptt")


def _clockless(folder):
    (folder / "recipe.toml").write_text("format = 2\nalgorithm = 'BPTT'")
    return folder / "recipe.toml"


@pytest.mark.slow
def test_other_layers_are_refused_and_a_run_resumes_only_from_the_same_agent(train):
    first = train("first")
    narrow = PPO.replace("n_epochs = 1", "policy_kwargs.net_arch = [8]")
    with pytest.raises(InputError, match=r"its layers are linear \(5, 64\)"):
        train("narrow", narrow, start_from=first)
    train("second", start_from=first)
    with pytest.raises(InputError, match="had another agent to start from"):
        train("second", resume=True)
    assert train("second", start_from=first, resume=True, steps=384).training["steps"] == 256 + 384


def test_an_unknown_budget_stays_unknown(train):
    first = train("first")
    del first.training["cpu_seconds"]
    assert train("second", start_from=first).budget.keys() == {"simulator_steps", "plant_seconds"}


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_a_checkpoint_of_a_later_format_is_refused(train, tmp_path):
    train("run")
    with zipfile.ZipFile(tmp_path / "run" / CHECKPOINT, "a") as archive:
        archive.writestr("format", str(int(archive.read("format")) + 1))
    with pytest.raises(InputError, match="Upgrade"):
        train("run", resume=True)


@pytest.mark.slow
def test_the_command_starts_from_an_agent_and_gives_the_budget_in_plant_time(train, cli, tmp_path):
    train("first")
    files = ["--recipe", tmp_path / "recipe.toml", "--scenario", tmp_path / "short.toml"]
    run = cli("train", ENV, *files, "--start-from", tmp_path / "first", "--out", tmp_path / "next")
    assert "512 simulator steps (51.2 min of plant time)" in " ".join(run.out.split())
    assert "rounded up" not in run.out
