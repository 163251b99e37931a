"""Training on plants and episodes that no recipe was written for."""

import gymnasium as gym
import pytest
from own_plant import ContactTank

import agents
import water_envs
from agents.records import data_spans
from water_bench import evaluate
from water_envs import Signal, Signals, seeds
from water_envs.data.dataset import Span

SMALL = "n_envs = 4\ncheckpoints = 1\nvalidation_episodes = 2\n"
RECIPES = {
    "PPO": f"{SMALL}settings = {{ n_steps = 16, n_epochs = 1 }}",
    "ES": f"{SMALL}algorithm = 'ES'\nsettings.deviation = 0.5\n"
    "wrappers = [{ kind = 'residual', controller = 'constant' }]",
}


class SteppedDosing(ContactTank):
    actions = Signals(Signal("dose", "g/min", 0, 40, levels=(0, 10, 15, 40), delay=3))


@pytest.fixture
def train(tmp_path):
    def run(env_id, algorithm="PPO"):
        (tmp_path / "recipe.toml").write_text(RECIPES[algorithm])
        keywords = {"recipe": tmp_path / "recipe.toml", "steps": 1, "log_baselines": False}
        return agents.train(env_id, tmp_path / "run", **keywords).training

    return run


@pytest.mark.parametrize("algorithm", RECIPES)
def test_an_actuator_may_have_levels_and_a_delay(algorithm, train, tmp_path, monkeypatch):
    monkeypatch.setattr(gym.envs.registration, "registry", registry := dict(gym.registry))
    monkeypatch.setattr(gym, "registry", registry)
    water_envs.register("SteppedDosing-v0", SteppedDosing)
    record = train("SteppedDosing-v0", algorithm)
    scored = evaluate("SteppedDosing-v0", tmp_path / "run", 2, seed=seeds.VALIDATION, traces=True)
    assert scored.mean_cost == pytest.approx(record["validation_cost"], rel=1e-4)
    assert set(scored.episodes[0].trace.dose) <= {0, 10, 15, 40}


@pytest.mark.slow
def test_a_real_track_is_trained_and_validated_on_its_own_splits(env_id, train, tmp_path):
    if gym.make(env_id).unwrapped.task.dataset is None:
        pytest.skip("it has no recorded data")
    record = train(env_id)
    tasks = {s: gym.make(env_id, split=s).unwrapped.task for s in ("train", "validation", "test")}
    assert record["data"] == data_spans(tasks["train"], tasks["validation"])
    held_out = tasks["test"].dataset.spans.values()
    assert not any(Span(*used).overlaps(span) for used in record["data"] for span in held_out)
    with pytest.warns(UserWarning, match="flatters"):
        scored = evaluate(env_id, tmp_path / "run", 2, seed=seeds.VALIDATION, split="validation")
    assert scored.mean_cost == pytest.approx(record["validation_cost"], rel=1e-3)
