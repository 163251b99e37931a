"""BPTT and PPO-RNN. Each run takes seconds to compile, so there are few."""

import shutil
import subprocess
import sys
from dataclasses import dataclass

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import polar, solve_discrete_are
from scipy.special import logit
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
import water_envs
from agents.runtime.recurrent import inputs, remember, respond
from agents.training.jax import Bptt, scaling
from agents.training.jax.levels import LevelRollout
from agents.training.jax.optimiser import clip_to_usual_norm, scale_by_soap
from agents.training.jax.windows import Rollout, restarts
from agents.training.recipe import read_recipe
from water_envs import Episode, InputError, Scenario, Signal, Signals, Transition, functional, seeds
from water_envs.rollout import batch_costs

STEPS, EFFORT = 24, 0.1


@dataclass(frozen=True)
class Short(water_envs.Parameters):
    steps: int = water_envs.parameter(STEPS, "-", "length of an episode")


@pytest.fixture
def tank():
    """A linear plant with a quadratic cost. Keywords declare the pump's rules."""

    def register(cost=lambda level, pump: level**2 + EFFORT * pump**2, **rules):
        def step(self, state, action, previous, disturbance, c):
            level = 0.9 * state.level + 0.5 * action.pump
            return Transition({"level": level}, cost(level, action.pump))

        def draw(plant, draws):
            return Episode({"level": draws.uniform("level", -1, 1)}, {"pump": 0.0}, {})

        members = {
            "Parameters": Short,
            "states": Signals(Signal("level", "m", -1, 1)),
            "actions": Signals(Signal("pump", "L/s", -2, 2, **rules)),
            "scenarios": {"default": Scenario("a random start", draw)},
            "step": step,
        }
        water_envs.register("Linear-v0", type("Linear", (water_envs.Plant,), members))
        return "Linear-v0"

    yield register
    gym.registry.pop("Linear-v0", None)


@pytest.fixture
def train(tmp_path):
    """Compiling takes longer than these runs do, so it is done in haste."""

    def run(env_id, text, **keywords):
        (tmp_path / "recipe.toml").write_text(text.replace("; ", "\n"))
        files = {"folder": tmp_path / "run", "recipe": tmp_path / "recipe.toml"}
        return agents.train(env_id, **files, log_baselines=False, **keywords)

    jax.config.update("jax_disable_most_optimizations", True)
    yield run
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")
@pytest.mark.parametrize(
    ("entries", "drift"),
    [
        ("format = 2", 2.66),
        ("format = 2; settings.drift = 0.5", 0.5),
        ("format = 2; split = 'train'", 0),
        ("format = 1", 0),
    ],
)
def test_recorded_data_drifts_unless_the_recipe_says_not(entries, drift, tmp_path):
    (tmp_path / "recipe.toml").write_text(f"algorithm = 'BPTT'; {entries}".replace("; ", "\n"))
    recipe = read_recipe("SurgeTank-v0", tmp_path / "recipe.toml")
    keywords = {"parameters": {"steps": 200}, "data": {"inflow": np.linspace(0.4, 0.6, 200)}}
    task = Bptt(recipe, "SurgeTank-v0", keywords, 0, tmp_path).task
    assert task.dataset.drift == drift


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")
def test_drift_keeps_bptt_from_learning_a_short_record_by_heart(train, tmp_path):
    """The record is one episode, so it validates too, and stopping early cannot help."""
    (tmp_path / "short.toml").write_text("[parameters]\nsteps = 60\nstep = 0.5")
    steps = np.arange(60)
    record, unseen = (0.5 + 0.1 * np.sin(steps / 4 + phase) for phase in (0, 2))
    episodes = {"scenario": tmp_path / "short.toml"}
    later = gym.make_vec("SurgeTank-v0", 1, data={"inflow": unseen + 0.1}, **episodes)
    text = "format = 2; algorithm = 'BPTT'; n_envs = 8; checkpoints = 1; [settings]; units = 8"
    text += "; incremental = true; action_scale = 0.05; learning_rate = 0.02"
    costs = []
    for more in ("", "; drift = 0"):
        shutil.rmtree(tmp_path / "run", ignore_errors=True)
        agent = train(
            "SurgeTank-v0", text + more, steps=150_000, data={"inflow": record}, **episodes
        )
        costs.append(batch_costs(later, agent, seeds.VALIDATION).item())
    assert costs[0] < costs[1] / 2, costs


def starts(env_id, rows):
    return gym.make_vec(env_id, rows).reset(seed=seeds.VALIDATION)[0][:, 0]


def least_cost(env_id, rows):
    """By the Riccati equation, whose cost counts the starting level too."""
    riccati = solve_discrete_are([[0.9]], [[0.5]], [[1]], [[EFFORT]]).item()
    return (riccati - 1) * np.mean(starts(env_id, rows) ** 2)


@pytest.mark.slow
def test_bptt_finds_the_optimal_regulator_though_it_is_interrupted(tank, train, tmp_path):
    env_id, seen = tank(), []
    text = "algorithm = 'BPTT'; steps = 300_000; n_envs = 16; checkpoints = 4; settings.units = 8"

    def stop(done, total):
        if done > 0.6 * total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(env_id, text, on_progress=stop)
    before = agents.load(tmp_path / "run").training
    with pytest.raises(InputError, match="had another recipe"):
        train(env_id, "algorithm = 'PPO-RNN'", resume=True)
    record = train(env_id, text, resume=True, on_progress=lambda n, _: seen.append(n)).training
    assert (seen[0], seen[-1]) == (before["steps"] + 16 * STEPS, 300_000)
    assert record["learning_curve"][:2] == before["learning_curve"]
    assert record["validation_cost"] == pytest.approx(least_cost(env_id, 32), rel=0.01)
    assert record["simulator_steps"] >= 300_000
    assert record["cpu_seconds"] > before["cpu_seconds"] > 0
    assert "equations" in record["help"]
    chosen = min(record["actions"]["trials"], key=lambda trial: trial["cost"])
    assert chosen["action_scale"] == record["actions"]["action_scale"]

    stored = batch_costs(gym.make_vec(env_id, 32), agents.load(tmp_path / "run"), seeds.VALIDATION)
    assert stored.mean() == record["validation_cost"]
    log = EventAccumulator(str(tmp_path / "run" / "agent_0")).Reload()
    costs = [cost for _, cost in record["learning_curve"]]
    assert [event.value for event in log.Scalars("validation/cost")] == pytest.approx(costs)
    assert log.Scalars("rollout/ep_rew_mean")[-1].value == pytest.approx(-costs[-1], rel=0.3)

    (tmp_path / "run" / "checkpoint.zip").write_bytes(b"PK")
    with pytest.raises(InputError, match=r"Cannot resume.*damaged"):
        train(env_id, text, resume=True)


@pytest.mark.slow
@pytest.mark.parametrize("critic", [True, False])
def test_a_critic_shows_bptt_what_its_windows_cut_off(tank, train, critic):
    """Pumping is dear, and pays only over many steps. The Riccati recursion gives the optimum."""
    env_id, to_go = tank(cost=lambda level, pump: level**2 + 10 * pump**2), 0.0
    for _ in range(STEPS):
        to_go = 0.81 * (1 + to_go) * 10 / (10 + 0.25 * (1 + to_go))
    settings = (
        f"critic = {str(critic).lower()}, window = 1, whole_episode_share = 0, units = 8, "
        "incremental = false, action_scale = [0.3]"
    )
    text = f"algorithm = 'BPTT'; n_envs = 48; checkpoints = 1; settings = {{ {settings} }}"
    cost = train(env_id, text, steps=60_000).training["validation_cost"]
    excess = cost / (to_go * np.mean(starts(env_id, 32) ** 2)) - 1
    assert excess < 0.01 if critic else excess > 0.1


def test_each_action_takes_its_own_scale_and_the_count_is_checked(tank, train):
    batch, scale = (
        gym.make_vec("TreatmentPlant-v0", 8, parameters={"steps": 60}),
        [0.1, 1] * 2 + [1],
    )
    seen = scaling.sample(batch, 0, 1, scale)
    assert scaling.action_arrays(batch.plant, seen.start, False, scale)["scale"].tolist() == scale
    spread = dict(zip(batch.plant.observations.names, seen.observations.std(axis=0), strict=True))
    assert spread["pump_1"] > 2.5 * spread["pump_2"]
    with pytest.raises(InputError, match="one for each of: pump"):
        train(tank(), "algorithm = 'BPTT'; settings.action_scale = [0.1, 0.2]")


@pytest.mark.slow
def test_ppo_rnn_finds_the_best_levels(tank, train):
    """The least cost is that of dynamic programming over every sequence of levels."""
    env_id, pumps = tank(levels=(-2, -1, 0, 1, 2)), np.arange(-2.0, 3)[:, None]
    # PPO seeks the best policy under its own noise, so the noise has to fade to find this optimum.
    settings = "settings = { units = 8, learning_rate = 3e-3, final_deviation = 0.01 }"
    text = f"algorithm = 'PPO-RNN'; steps = 600_000; n_envs = 32; checkpoints = 6; {settings}"
    record = train(env_id, text).training
    grid, to_go = np.linspace(-2, 2, 4001), np.zeros(4001)
    for _ in range(STEPS):
        after = 0.9 * grid + 0.5 * pumps
        to_go = (after**2 + EFFORT * pumps**2 + np.interp(after, grid, to_go)).min(axis=0)
    least = np.interp(starts(env_id, 32), grid, to_go).mean()
    assert record["validation_cost"] == pytest.approx(least, rel=0.1)
    assert record["help"] is None
    assert "trials" not in record["actions"]


@pytest.mark.slow
def test_the_slope_through_levels_is_that_of_the_expected_cost(tank):
    env = functional.make(tank(levels=(-2, -1, 2)))
    rollout, rows, spread = LevelRollout(env, 1, 1), 4000, 0.25
    episodes = jax.tree.map(lambda z: z[np.zeros(rows, int)], env.draw([0]))
    carry, noise = rollout.start(episodes), logit((np.arange(rows) + 0.5) / rows)
    fixed = {"last_action": np.zeros((3, 1)), "rest": 0.0, "scale": 1.0}

    def sampled(request):
        given = fixed, episodes, carry, request, carry.memory, noise.reshape(1, rows, 1), spread
        return rollout.explore(*given)[1].mean()

    def expected(request):
        pumps, level = np.array([-2.0, -1, 2]), episodes.start[0, 0]
        above = jax.nn.sigmoid((request - np.array([-0.75, 0.25])) / spread)
        costs = (0.9 * level + 0.5 * pumps) ** 2 + EFFORT * pumps**2
        return costs[0] + above @ jnp.diff(costs)

    found, true = (jax.jit(jax.value_and_grad(f)) for f in (sampled, expected))
    for asked in (-1.3, -0.9, -0.4, 0.1, 0.8):
        np.testing.assert_allclose(found(asked), true(asked), rtol=0.02, atol=2e-3)


def test_a_plant_with_one_scenario_trains_on_that(tank):
    assert read_recipe(tank(), "bptt").episodes() == {"scenario": "default"}


@pytest.mark.slow
def test_equations_that_fail_where_the_policy_goes_stop_the_run(tank, train):
    env_id = tank(cost=lambda level, pump: water_envs.ops.log(1.95 - pump))
    settings = (
        "settings = { incremental = false, action_scale = 1, units = 2, learning_rate = 0.1 }"
    )
    with pytest.raises(InputError, match=r"BPTT failed after [\d,]+ steps: a cost is not finite"):
        train(env_id, f"algorithm = 'BPTT'; n_envs = 4; checkpoints = 1; {settings}")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This agent was")
def test_on_data_with_forecasts_the_export_acts_as_the_policy_did_in_jax(train, tmp_path):
    (tmp_path / "day.toml").write_text("[parameters]\nsteps = 24\nstep = 60\narea = 600")
    hours = np.arange(24 * 70)
    inflow = 0.5 + 0.1 * np.sin(hours * np.pi / 12) + 0.05 * np.sin(hours / 17)
    times = pd.date_range("2024-01-01", periods=len(hours), freq="h", name="time")
    pd.Series(inflow, times, name="inflow").to_csv(tmp_path / "inflow.csv")
    pd.Series(np.sin((hours + 3) / 17), times, name="river").to_csv(tmp_path / "river.csv")
    river = {"river": {"file": tmp_path / "river.csv", "forecast": "perfect"}}
    data = {"inflow": {"file": tmp_path / "inflow.csv", "forecast": "history", "covariates": river}}
    episodes = {"scenario": tmp_path / "day.toml", "data": data}
    settings = "window = 10, lookahead = 4, whole_episode_share = 0, incremental = true"
    text = f"algorithm = 'BPTT'; checkpoints = 1; n_envs = 6; settings = {{ {settings} }}"
    record = train("SurgeTank-v0", text, steps=30_000, **episodes).training
    assert (record["split"], record["window"]) == ("train-varied", 8)

    agent = agents.load(tmp_path / "run")
    agent.check(gym.make("SurgeTank-v0", split="validation", **episodes))
    rescaled = {
        "inflow": {**data["inflow"], "covariates": {"river": {**river["river"], "high": 9}}}
    }
    with pytest.raises(InputError, match="river in -, with low=-1 and high=1, and a forecast"):
        agent.check(gym.make("SurgeTank-v0", **episodes | {"data": rescaled}))
    env = functional.make("SurgeTank-v0", split="validation", **episodes)
    a, rollout = agent.network.arrays, Rollout(env, 1, 32)
    drawn = env.draw(range(seeds.VALIDATION, seeds.VALIDATION + 32))

    def decide(rows, _):
        shown = inputs(jnp, a, rows.observation, rows.before)
        memory = remember(jnp, a, shown, rows.memory)
        return rollout.act(a, drawn, rows, respond(jnp, a, shown, memory), memory)[:2]

    costs = jax.lax.scan(decide, rollout.start(drawn), length=30)[1]  # Past the episode's end.
    assert costs.sum(axis=0).mean() == pytest.approx(record["validation_cost"], rel=1e-3)
    assert np.abs(a["output"]).max() > 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "steps"), [("BPTT", 1000), ("PPO-RNN", 1900)])
def test_a_short_run_is_rounded_up_by_less_than_one_update(train, tank, algorithm, steps):
    text = f"algorithm = '{algorithm}'; n_envs = 16; checkpoints = 1; settings.units = 4"
    assert steps <= train(tank(), text, steps=steps).training["steps"] < steps + 16 * STEPS


@pytest.mark.slow
def test_the_command_trains_on_the_mixture_without_torch(tmp_path):
    program = (
        "import sys; sys.modules['torch'] = sys.modules['stable_baselines3'] = None;"
        "import agents.training.run; agents.training.run.COMPARED_EPISODES = 1;"
        "from water_bench.cli import main;"
        "main('train Nitrification-v0 --recipe bptt --steps 1 --out run'.split())"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert "--scenario default+noisy+mismatch" in printed
    assert "rounded up from 1 to" in printed
    assert agents.load(tmp_path / "run").training["scenario"] == "default+noisy+mismatch"


def test_inputs_are_white_and_leave_out_constants_own_moves_and_any_unwanted_time():
    batch = gym.make_vec("SurgeTank-v0", 64, parameters={"steps": 100})
    seen = scaling.sample(batch, 0, 1)
    a = scaling.input_arrays(batch.plant, seen, 12, elapsed=False)
    shown = seen.observations @ a["whitening"] + a["shift"]
    np.testing.assert_allclose(shown.mean(axis=0), [1, 0, 0, 0], atol=1e-9)
    np.testing.assert_allclose(np.cov(shown[:, 1:].T), np.eye(3), atol=0.1)
    assert a["whitening"].any(axis=1).tolist() == [True, False, True, True, False]
    assert a["differencing"].any(axis=1).tolist() == [True, False, True, False, False]
    assert not a["phases"].size


@pytest.mark.parametrize("elapsed", [False, True])
def test_the_starting_state_is_shown_only_with_the_episodes_clock(elapsed):
    batch = gym.make_vec("TreatmentPlant-v0", 32, parameters={"steps": 12})
    a = scaling.input_arrays(batch.plant, scaling.sample(batch, 0, 1), 12, elapsed)
    read = np.hstack([a["whitening"], a["differencing"]]).any(axis=1)
    shown = dict(zip(batch.plant.observations.names, read, strict=True))
    assert [shown[n] for n in ("tank_1", "tank_1_start", "tank_2_start")] == [True, *[elapsed] * 2]


def test_rows_take_turns_and_each_pair_plays_one_new_episode(tank):
    env = functional.make(tank())
    supply = restarts(env, np.random.default_rng(0), n_envs=12, copies=2, windows=3, plays=1)
    begun = []
    for _, (fresh, due) in zip(range(6), supply, strict=False):
        levels = np.asarray(fresh.start)[due, 0].reshape(2, 2)
        np.testing.assert_array_equal(*levels)
        begun += levels[0].tolist()
    assert len(set(begun)) == 12


def test_an_episode_comes_round_as_often_as_asked(tank):
    env = functional.make(tank())
    supply = restarts(env, np.random.default_rng(0), n_envs=128, copies=1, windows=1, plays=3)
    first = [float(next(supply)[0].start[0, 0]) for _ in range(1 + 2 + 3 + 3 + 3)]
    assert [first.count(level) for level in dict.fromkeys(first)] == [3, 3, 3, 2, 1]


@pytest.mark.slow
def test_a_gradient_is_cut_to_twice_the_usual_norm():
    clip = clip_to_usual_norm(2.0)
    _, usual = clip.update(jnp.array([3.0, 4.0]), clip.init(None))
    np.testing.assert_allclose(clip.update(jnp.array([300.0, 400.0]), usual)[0], [6, 8], rtol=1e-6)


@pytest.mark.slow
def test_soap_turns_a_steady_gradient_into_its_polar_factor():
    """It steps equally far along each principal axis, where Adam would give each entry's sign."""
    gradient, soap = jnp.asarray(np.random.default_rng(0).normal(size=(4, 4))), scale_by_soap()
    _, changes = jax.lax.scan(
        lambda moments, _: soap.update(gradient, moments)[::-1], soap.init(gradient), length=900
    )
    np.testing.assert_allclose(changes[-1], polar(gradient)[0], atol=0.01)
