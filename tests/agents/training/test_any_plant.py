"""Training on plants and episodes that no recipe was written for."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from stable_baselines3 import PPO

import agents
import water_envs
from agents.runtime.records import data_spans
from own_plant import ContactTank
from water_bench import evaluate
from water_envs import ActionRepeat, DiscreteLevels, InputError, Signal, Signals, seeds
from water_envs.data import Span

SMALL = "n_envs = 4\ncheckpoints = 1\nvalidation_episodes = 2\n"
RECIPES = {
    "PPO": f"{SMALL}settings = {{ n_steps = 16, n_epochs = 1 }}",
    "ES": f"{SMALL}algorithm = 'ES'\nsettings.deviation = 0.5\n"
    "wrappers = [{ kind = 'residual', controller = 'constant' }]",
}

PLANT_FILE = """
format = 1
kind = "plant"
time_unit = "s"
step = 4.0
steps = 30
hold = 40.0
[states.level]
logged = [0.0, 10.0]
range = [0.0, 10.0]
start = 5.0
setpoint = [4.0, 8.0]
rate = { level = -0.01, pump = 0.02 }
[actions.pump]
logged = [0.0, 6.0]
range = [0.0, 6.0]
start = 2.5
delay = 8.0
controls = "level"
"""


class SteppedDosing(ContactTank):
    actions = Signals(Signal("dose", "g/min", 0, 40, levels=(0, 10, 15, 40), delay=3))


@pytest.fixture(autouse=True)
def registry_restored():
    before = set(gym.registry)
    yield
    for env_id in set(gym.registry) - before:
        del gym.registry[env_id]


@pytest.fixture
def train(tmp_path):
    def run(env_id, algorithm="PPO", more="", **keywords):
        (tmp_path / "recipe.toml").write_text(f"{RECIPES[algorithm]}\n{more}")
        keywords |= {"recipe": tmp_path / "recipe.toml", "steps": 1, "log_baselines": False}
        return agents.train(env_id, tmp_path / "run", **keywords).training

    return run


@pytest.mark.parametrize("algorithm", RECIPES)
def test_an_actuator_may_have_levels_and_a_delay(algorithm, train, tmp_path):
    water_envs.register("SteppedDosing-v0", SteppedDosing)
    record = train("SteppedDosing-v0", algorithm)
    scored = evaluate("SteppedDosing-v0", tmp_path / "run", 2, seed=seeds.VALIDATION, traces=True)
    assert scored.mean_cost == pytest.approx(record["validation_cost"], rel=1e-4)
    assert set(scored.episodes[0].trace.dose) <= {0, 10, 15, 40}


def test_a_model_that_chooses_among_levels_is_scored_as_an_object(tmp_path):
    water_envs.register("SteppedDosing-v0", SteppedDosing)
    env = ActionRepeat(DiscreteLevels(gym.make("SteppedDosing-v0")), 4)
    model = PPO("MlpPolicy", env, seed=0)
    with pytest.raises(InputError, match=r"discrete.*module:function,seed=1"):
        agents.export(model, tmp_path)
    (observation, _), cost, truncated = env.reset(seed=5), 0.0, False
    while not truncated:
        action, _ = model.predict(observation, deterministic=True)
        observation, reward, _, truncated, _ = env.step(action)
        cost -= reward
    assert evaluate("SteppedDosing-v0", model, 1, seed=5).mean_cost == pytest.approx(cost)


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


@pytest.mark.slow
def test_an_agent_carries_its_plant_file_and_warns_once_that_is_edited(train, tmp_path):
    plant = tmp_path / "plant.toml"
    plant.write_text(PLANT_FILE)
    record = train(str(plant))
    scored = evaluate(str(plant), tmp_path / "run", 2, seed=seeds.VALIDATION)
    assert scored.mean_cost == pytest.approx(record["validation_cost"], rel=1e-4)
    plant.write_text(PLANT_FILE.replace("range = [0.0, 10.0]", "range = [1.0, 10.0]"))
    with pytest.warns(UserWarning, match="its plant file differs"):
        evaluate(str(plant), tmp_path / "run", 1)
    plant.unlink()
    loading = f"import agents; print(agents.load({str(tmp_path / 'run')!r}).env_id)"
    assert subprocess.check_output([sys.executable, "-c", loading], text=True).strip() == scored.env


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(flatters|unit)")
def test_an_agent_keeps_the_forecasts_that_it_was_trained_with(train, tmp_path):
    (tmp_path / "hourly.toml").write_text("[parameters]\nstep = 60\nsteps = 24\nvolume = 6000")
    water_envs.register("Dosing-v0", ContactTank)
    hours = pd.date_range("2024-01-01", periods=24 * 140, freq="h")
    flow = 9 + 3 * np.sin(np.arange(len(hours)) * np.pi / 12)
    pd.DataFrame({"time": hours, "flow": flow}).to_csv(tmp_path / "flow.csv", index=False)
    plain = {"file": tmp_path / "flow.csv"}
    keywords = {
        "scenario": tmp_path / "hourly.toml",
        "data": {"flow": {**plain, "forecast": "history"}},
    }
    record = train("Dosing-v0", more="split = 'train-varied'", **keywords)
    assert record["split"] == "train-varied"
    chosen_on = {"seed": seeds.VALIDATION, "split": "validation"}
    scored = evaluate("Dosing-v0", tmp_path / "run", 2, **chosen_on, **keywords)
    assert scored.mean_cost == pytest.approx(record["validation_cost"], rel=1e-4)
    with pytest.raises(InputError, match="trained with a forecast of flow"):
        evaluate("Dosing-v0", tmp_path / "run", 1, **{**keywords, "data": {"flow": plain}})
