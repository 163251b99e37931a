"""The JAX form equals the Gymnasium environment, and its gradients are right."""

from dataclasses import replace
from typing import ClassVar

import casadi as ca
import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import water_envs
from baselines.catalogue import plant_class
from speed.tank_chain import chain
from water_envs import Episode, Scenario, Signal, Signals, Transition, functional, ops
from water_envs.functional import translation

STEPS = 40
MIXTURE = ["default", "noisy", "mismatch"]
pytestmark = pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")


class Dosed(water_envs.Plant):
    """Every kind of actuator, a probe that drops out, and a branch that is undefined if unused."""

    states = Signals(Signal("x", "-", -2, 2))
    actions = Signals(
        Signal("dose", "-", -1, 1, max_move=0.4, delay=3),
        Signal("pumps", "-", 0, 2, levels=(0, 1, 2)),
    )
    limits = (water_envs.Limit("x", high=0.3),)

    def step(self, state, action, previous, disturbance, c):
        x = 0.8 * state.x + 0.5 * action.dose - 0.05 * (action.pumps - 1) + 0.01 * ca.atan(state.x)
        return Transition({"x": x}, x**2 + ops.where(x > 0, x * ca.sqrt(x) * ops.log(x), 0.0))

    def dropping(self, draws):
        noise = draws.noise("probe", 0.1)
        errors = {"x": lambda k: np.where(noise(k) > 0.05, np.nan, noise(k))}
        return Episode({"x": 0.1}, {"dose": 0.0, "pumps": 1.0}, errors=errors)

    scenarios: ClassVar = {"default": Scenario("a probe that drops out", dropping)}


class Undefined(Dosed):
    def step(self, state, action, previous, disturbance, c):
        x = state.x - 0.04
        return Transition({"x": x}, ops.excess(ops.log(x)))


class Tabled(Dosed):
    scenarios: ClassVar = {
        "default": Scenario("at rest", lambda *_: Episode({"x": 0.1}, {"dose": 0.0, "pumps": 1.0}))
    }

    def step(self, state, action, previous, disturbance, c):
        curve = ca.interpolant("curve", "linear", [[-2, 0.05, 2]], [-1, 0.1, 0.5])
        x = curve(state.x) + 0.5 * action.dose
        return Transition({"x": x}, x**2)


@pytest.fixture(autouse=True)
def _float64():
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


@pytest.fixture
def own():
    def registered(plant):
        water_envs.register("Own-v0", plant)
        return "Own-v0"

    yield registered
    gym.registry.pop("Own-v0", None)


@pytest.fixture(params=["replayed", "called"])
def _either_form(request, monkeypatch):
    if request.param == "called":
        monkeypatch.setattr(translation, "MOST_REPLAYED", 0)


def play(env, episode, actions):
    def once(state, action):
        state, *results = env.step(state, action)
        return state, results

    state, first = env.reset(episode)
    return first, *jax.lax.scan(once, state, actions)[1]


def wandering(env, rows, size=1.2):
    shape = (rows, -(-env.steps // 10), len(env.plant.actions))
    return np.random.default_rng(0).uniform(-size, size, shape).repeat(10, axis=1)[:, : env.steps]


def one(episodes):
    return jax.tree.map(lambda x: x[0], episodes)


def assert_equals_gymnasium(env_id, seeds=(3, 4), **keywords):
    env, twin = functional.make(env_id, **keywords), gym.make(env_id, **keywords)
    actions = wandering(env, len(seeds))
    results = jax.jit(jax.vmap(lambda *each: play(env, *each)))(env.draw(seeds), actions)
    first, observations, rewards, infos = jax.tree.map(np.asarray, results)
    plant = env.plant
    live = [name not in plant.previews.names for name in plant.observations.names]
    for row, seed in enumerate(seeds):
        # The environment rounds its observations to float32. Its simulator has them unrounded.
        np.testing.assert_allclose(first[row], twin.reset(seed=seed)[0], rtol=1e-7, atol=1e-9)
        steps = [(*twin.step(a), twin.unwrapped.simulator._live[0].copy()) for a in actions[row]]
        seen, reward, terminated, _, info, unrounded = zip(*steps, strict=True)
        np.testing.assert_allclose(observations[row], seen, rtol=1e-7, atol=1e-9)
        np.testing.assert_allclose(observations[row][:, live], unrounded, rtol=0, atol=1e-9)
        np.testing.assert_allclose(rewards[row], reward, rtol=1e-9, atol=1e-9)
        assert infos.keys() == info[0].keys()
        for name, values in infos.items():
            np.testing.assert_allclose(values[row], [i[name] for i in info], rtol=1e-9, atol=1e-9)
        assert terminated[-1] == env.terminates


@pytest.mark.slow
@pytest.mark.own_equations
def test_a_mixture_equals_the_gymnasium_environment(env_id, short):
    assert_equals_gymnasium(env_id, range(6), scenario=MIXTURE, **short(STEPS))


@pytest.mark.slow
@pytest.mark.own_equations
def test_every_scenario_equals_the_gymnasium_environment(env_id, scenario):
    assert_equals_gymnasium(env_id, [3], scenario=scenario)


@pytest.mark.slow
@pytest.mark.usefixtures("_either_form")
def test_so_do_a_users_plant_and_its_actuators(own):
    assert_equals_gymnasium(own(Dosed))


@pytest.mark.slow
def test_so_do_randomised_parameters(short):
    assert_equals_gymnasium("SurgeTank-v0", randomise={"area": (0.5, 1.5)}, **short(STEPS))


@pytest.mark.slow
@pytest.mark.parametrize("forecast", [None, "history", "perfect"])
def test_so_do_data_and_forecasts(forecast, tmp_path):
    times = pd.date_range("2024-01-01", periods=24 * 70, freq="h")
    flow = 0.5 + 0.2 * np.sin(times.hour / 24 * 2 * np.pi) + 0.05 * np.sin(np.arange(len(times)))
    pd.DataFrame({"time": times, "inflow (m³/min)": flow}).to_csv(tmp_path / "f.csv", index=False)
    source = {"file": tmp_path / "f.csv"} | ({"forecast": forecast} if forecast else {})
    parameters = {"step": 30, "steps": 96, "area": 300}
    assert_equals_gymnasium("SurgeTank-v0", parameters=parameters, data={"inflow": source})


def assert_gradients_match_differences(env):
    episode, actions = one(env.draw([1])), wandering(env, 1, 0.6)[0]
    weights = np.random.default_rng(1).normal(size=len(env.plant.observations))

    def total(actions):
        _, observations, rewards, _ = play(env, episode, actions)
        return jnp.stack([rewards.sum(), (observations @ weights).sum()])

    slopes, total = jax.jit(jax.jacrev(total))(actions), jax.jit(total)
    for direction in np.random.default_rng(2).normal(size=(3, *actions.shape)):
        difference = (total(actions + 1e-6 * direction) - total(actions - 1e-6 * direction)) / 2e-6
        np.testing.assert_allclose((slopes * direction).sum(axis=(1, 2)), difference, rtol=1e-4)
        assert np.all(difference != 0)


@pytest.mark.slow
@pytest.mark.continuous_actions
def test_gradients_match_finite_differences(env_id, short):
    assert_gradients_match_differences(functional.make(env_id, scenario="noisy", **short(STEPS)))


@pytest.mark.slow
@pytest.mark.usefixtures("_either_form")
def test_a_discarded_branch_and_a_lost_reading_leave_gradients_right(own):
    assert_gradients_match_differences(functional.make(own(Dosed)))


@pytest.mark.slow
def test_a_large_plant_is_called_and_has_right_values_and_gradients(own):
    env = functional.make(own(chain(24)), parameters={"steps": 10})
    assert "callback" in str(jax.make_jaxpr(env.step)(env.reset(one(env.draw([0])))[0], [0.0]))
    assert_equals_gymnasium("Own-v0", parameters={"steps": 10})
    assert_gradients_match_differences(env)


@pytest.mark.slow
@pytest.mark.parametrize("device", ["cpu", "default"])
def test_a_plant_with_a_lookup_table_has_right_values_and_gradients(own, device, monkeypatch):
    """`default` is the route that a GPU takes."""
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *z, **routes: routes[device](*z))
    assert_equals_gymnasium(own(Tabled))
    assert_gradients_match_differences(functional.make("Own-v0"))


@pytest.mark.slow
@pytest.mark.own_equations
def test_float32_is_close(env_id):
    env = functional.make(env_id, scenario="noisy")
    costs = []
    for wide in (True, False):
        jax.config.update("jax_enable_x64", wide)
        rewards = play(env, one(env.draw([0])), wandering(env, 1, 0.5)[0])[2]
        assert rewards.dtype == (np.float64 if wide else np.float32)
        costs.append(np.sum(np.asarray(rewards), dtype=float))
    assert costs[1] == pytest.approx(costs[0], rel=1e-3)


@pytest.mark.slow
@pytest.mark.usefixtures("_either_form")
def test_the_reward_is_nan_where_the_environment_would_raise(own):
    env = functional.make("SurgeTank-v0", parameters={"steps": 3})
    rewards = play(env, one(env.draw([0])), np.array([[0], [np.nan], [np.inf], [0]]))[2]
    assert np.isnan(rewards).tolist() == [False, True, False, True]
    env = functional.make(own(Undefined))
    rewards = play(env, one(env.draw([0])), np.zeros((3, 2)))[2]
    assert np.isnan(rewards).tolist() == [False, False, True]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SurgeTank-v0", "TreatmentPlant-v0"])
def test_the_gymnax_form_plays_the_same_episodes_and_resets_itself(name):
    env = functional.make(name, scenario="noisy", parameters={"steps": 5})
    episodes, actions = env.draw(range(4)), wandering(env, 1)[0]
    first, observations, rewards, _ = jax.vmap(lambda e: play(env, e, actions))(episodes)
    gymnax_env, params = env.gymnax(episodes, separate_flags=True)
    keys = jax.random.split(jax.random.key(0), 32)
    observation, state = jax.vmap(gymnax_env.reset, (0, None))(keys, params)
    rows = np.asarray(state.episode)
    assert set(rows) == {0, 1, 2, 3}
    np.testing.assert_allclose(observation, first[rows], atol=1e-12)
    step = jax.jit(jax.vmap(gymnax_env.step, (0, 0, None, None)))
    for k, action in enumerate(actions):
        keys = jax.random.split(keys[0], 32)
        observation, state, reward, terminated, truncated, info = step(keys, state, action, params)
        np.testing.assert_allclose(reward, rewards[rows, k], rtol=1e-12)
        np.testing.assert_allclose(info["final_observation"], observations[rows, k], atol=1e-12)
        assert set(np.asarray(terminated if env.terminates else truncated)) == {k == 4}
        assert not np.any(terminated & truncated)
    np.testing.assert_allclose(observation, first[np.asarray(state.episode)], atol=1e-12)
    assert np.any(state.episode != rows)
    assert not np.any(state.steps_taken)
    assert params.max_steps_in_episode == 5
    assert gymnax_env.observation_space(params).contains(observation)
    usual, _ = env.gymnax(episodes)
    action = usual.action_space().sample(keys[0])
    assert len(usual.step(keys[0], usual.reset(keys[0])[1], action)) == 5


def test_misuse_is_refused(own):
    env = functional.make("SurgeTank-v0")
    episodes = env.draw([0, 1])
    state, _ = env.reset(one(episodes))
    for call, message in (
        (lambda: env.draw(5), "one seed for each"),
        (lambda: env.draw([]), "from 1 to"),
        (lambda: env.draw(range(10**9)), "from 1 to"),
        (lambda: env.draw([-1]), "at least 0"),
        (lambda: env.reset(episodes), "jax.vmap"),
        (lambda: env.step(state, np.zeros(2)), r"shape \(1,\)"),
        (lambda: env.gymnax(one(episodes)), "pick among"),
        (lambda: functional.make("SurgeTank-v0", scenario="nosy"), "Did you mean 'noisy'"),
        (lambda: functional.make("SurgeTank-v0", render_mode="human"), "no render_mode"),
    ):
        with pytest.raises(water_envs.InputError, match=message):
            call()


def test_a_scenario_whose_form_changes_is_refused(own):
    class Fickle(plant_class("SurgeTank-v0")):
        def fickle(self, draws):
            episode = super().scenarios["default"].draw(self, draws)
            return replace(episode, errors={"level": 0.1} if draws.rows > 1 else {})

        scenarios: ClassVar = {"default": Scenario("", fickle)}

    with pytest.raises(water_envs.InputError, match="differ in form"):
        functional.make(own(Fickle)).draw([0, 1])
