"""What holds for every registered plant, in every scenario."""

import copy
import gc
import pickle
import sys
import tracemalloc
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from baselines.catalogue import plant_class
from baselines.mpc.problem.stage import Stage
from water_envs.core import episode_batch
from water_envs.core.process import SimulatedPlant
from water_envs.core.trace import engine
from water_envs.core.trace.engine import COMPILED_FROM
from water_envs.core.trace.step import coefficients


def random_actions(env, steps, seed=0):
    shape = (steps, *env.action_space.shape)
    return np.random.default_rng(seed).uniform(-1, 1, shape).astype(np.float32)


def play(env, actions):
    """All that the steps gave, as one array."""
    rows = []
    for action in actions:
        observation, reward, terminated, truncated, info = env.step(action)
        parts = (observation, reward, terminated, truncated, *info.values())
        rows.append(np.concatenate([np.ravel(part) for part in parts]))
    return np.array(rows)


def episode(env, seed):
    first, _ = env.reset(seed=seed)
    return np.append(first, play(env, random_actions(env, env.unwrapped.plant.parameters.steps)))


@pytest.mark.quick_only("noisy")
def test_gymnasium_finds_no_fault(env_id, scenario):
    env = gym.make(env_id, scenario=scenario)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped, skip_render_check=scenario != "default")


def test_the_three_common_scenarios_come_first(env_id):
    names = list(gym.make(env_id).unwrapped.plant.scenarios)
    assert names[:3] == ["default", "noisy", "mismatch"]
    assert gym.spec(env_id).max_episode_steps is None


@pytest.mark.quick_only("noisy", "mismatch")
def test_one_seed_gives_one_episode(env_id, scenario, short):
    env, other = (gym.make(env_id, scenario=scenario, **short()) for _ in range(2))
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    episode(other, seed=5)
    np.testing.assert_array_equal(episode(env, seed=1), episode(other, seed=1))
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize("common", ["default", "noisy", "mismatch"])
@pytest.mark.quick_only("SurgeTank-v0", "Nitrification-v0")
def test_two_seeds_differ(env_id, common):
    env = gym.make(env_id, scenario=common)
    assert not np.array_equal(episode(env, seed=1), episode(env, seed=2))


@pytest.mark.quick_only("SurgeTank-v0", "Nitrification-v0")
def test_noisy_and_mismatch_are_the_default_episode_otherwise(env_id):
    envs = {name: gym.make(env_id, scenario=name) for name in ("default", "noisy", "mismatch")}
    runs = {name: episode(env, seed=3) for name, env in envs.items()}
    truth = {name: env.unwrapped.simulator.truth() for name, env in envs.items()}
    for name in ("noisy", "mismatch"):
        np.testing.assert_array_equal(truth[name].disturbances, truth["default"].disturbances)
        assert not np.array_equal(runs[name], runs["default"])
        assert envs[name].unwrapped.plant.parameters == envs["default"].unwrapped.plant.parameters
    assert truth["noisy"].coefficients == truth["default"].coefficients
    assert truth["mismatch"].coefficients != truth["default"].coefficients


def test_actions_do_not_change_what_is_drawn(env_id, short):
    starts = []
    for seed in (0, 1):
        env = gym.make(env_id, scenario="noisy", **short())
        env.reset(seed=9)
        play(env, random_actions(env, 10 + 10 * seed, seed))
        starts.append(env.reset()[0])
    np.testing.assert_array_equal(*starts)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"scenario": "nosy"}, "Did you mean 'noisy'.*default"),
        ({"parameters": {"stepz": 3}}, "Unknown parameter 'stepz'.*step, steps"),
        ({"parameters": {"steps": [1, 2]}}, "one finite number"),
        ({"parameters": {"steps": 2.5}}, "whole number"),
        ({"parameters": {"step": float("nan")}}, "one finite number"),
        ({"parameters": {"step": 0}}, "above 0"),
        ({"parameters": {"steps": 10**9}}, "at most 10,000,000 steps"),
        ({"parameters": {"step": 10**400}}, "one finite number"),
        ({"parameters": [1.0]}, "by name"),
        ({"data": {"rain": [1.0, 2.0]}}, "Unknown data signal 'rain'. Choose from"),
        ({"senario": "noisy"}, "Unknown keyword 'senario'.*scenario"),
    ],
)
def test_a_wrong_setting_is_refused_with_the_valid_ones(env_id, keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make(env_id, **keywords)
    with pytest.raises(ValueError, match=message):
        gym.make_vec(env_id, 2, **keywords)


def test_an_oversized_batch_is_refused(env_id):
    with pytest.raises(ValueError, match=r"num_envs can be at most .* not 10,000,000"):
        gym.make_vec(env_id, 10**7)


@pytest.mark.parametrize(("name", "most"), [("SurgeTank", "10,000"), ("TreatmentPlant", "143")])
def test_a_batch_of_long_episodes_is_smaller(name, most, short):
    with pytest.raises(ValueError, match=f"at most {most} "):
        gym.make_vec(f"{name}-v0", 100_000, **short(10**6))


def test_a_split_needs_data(env_id):
    if gym.make(env_id).unwrapped.plant.own_data:
        pytest.skip("the plant has data of its own")
    for make in (gym.make, gym.make_vec):
        with pytest.raises(ValueError, match="none was given"):
            make(env_id, split="test")


def test_a_wrong_option_of_reset_is_refused(env_id):
    env = gym.make(env_id)
    name = env.unwrapped.plant.states.names[0]
    for options in ({"start": 1}, {"state": {"x": 1}}, {"state": [1]}, {"state": {name: np.nan}}):
        with pytest.raises(ValueError, match=r"state|finite"):
            env.reset(options=options)


def test_a_bad_action_raises_and_changes_nothing(env_id, short):
    for env in (gym.make(env_id, **short()), gym.make_vec(env_id, 3, **short())):
        env.reset(seed=0)
        twin, good = copy.deepcopy(env), env.action_space.sample()
        spoilt = good.copy()
        spoilt.flat[-1] = np.nan
        for bad in (spoilt, good[None], np.append(good, 0), 0.0, None, "up"):
            with pytest.raises(ValueError, match="action"):
                env.step(bad)
        np.testing.assert_array_equal(play(env, [good]), play(twin, [good]))


@settings(suppress_health_check=[HealthCheck.differing_executors], max_examples=10)
@given(size=st.floats(1, float("inf")), sign=st.sampled_from([-1, 1]))
@pytest.mark.quick_only("SurgeTank-v0")
def test_an_action_outside_the_box_is_clipped(env_id, size, sign):
    env = gym.make(env_id)
    results = []
    for value in (sign * size, sign):
        env.reset(seed=0)
        results.append(play(env, [np.full(env.action_space.shape, value)]))
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("held", [-1.0, 1.0])
@pytest.mark.quick_only("default")
def test_no_episode_ends_early_and_no_state_is_clipped(env_id, scenario, held):
    env = gym.make(env_id, scenario=scenario)
    plant, (observation, _) = env.unwrapped.plant, env.reset(seed=0)
    assert observation[-1] == 0
    action, size = np.full(env.action_space.shape, held), len(observation)
    steps = play(env, [action] * plant.parameters.steps)
    ended = steps[:, size + 1 : size + 3]
    assert np.isfinite(steps).all()
    assert np.abs(steps[:, :size]).max() < 10
    assert steps[-1, size - 1] == 1
    assert not ended[:-1].any()
    terminal = type(plant).terminal_cost.__qualname__ != "Plant.terminal_cost"
    assert ended[-1].tolist() == [terminal, not terminal]
    with pytest.raises(ResetNeeded):
        env.step(action)


def test_a_step_before_reset_raises(env_id):
    for env in (gym.make(env_id), gym.make_vec(env_id, 2)):
        with pytest.raises(ResetNeeded):
            env.step(env.action_space.sample())


def test_info_and_observation_tell_of_the_same_step(env_id, short):
    env = gym.make(env_id, **short())
    plant, (observation, first) = env.unwrapped.plant, env.reset(seed=0)
    for k, action in enumerate(random_actions(env, 30), start=1):
        before = plant.observations.named(plant.observations.decode(observation))
        observation, reward, _, _, info = env.step(action)
        after = plant.observations.named(plant.observations.decode(observation))
        assert list(info) == list(first)
        assert reward == -info["cost"]
        assert info["time"] == pytest.approx(k * plant.parameters.step)
        asked = plant.actions.named(plant.actions.decode(action))
        asked |= {
            a.name: min(a.levels, key=lambda x: abs(x - asked[a.name]))
            for a in plant.actions
            if a.levels
        }
        assert {name: info[name] for name in asked} == pytest.approx(asked)
        for name in set(info) & set(after):
            seen = before if name in plant.disturbances.names else after
            assert seen[name] == pytest.approx(info[name], rel=1e-5, abs=1e-4)


@pytest.mark.quick_only("noisy")
def test_the_batch_equals_single_environments_across_an_end(env_id, scenario, short):
    keywords = {"scenario": scenario, **short(15)}
    native = gym.make_vec(env_id, 3, **keywords)
    listed = gym.make_vec(env_id, 3, vectorization_mode="sync", **keywords)
    assert native.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
    np.testing.assert_array_equal(native.reset(seed=7)[0], listed.reset(seed=7)[0])
    for action in random_actions(native, 40):
        *ours, info = native.step(action)
        *theirs, their_info = listed.step(action)
        assert set(info) == set(their_info)
        for a, b in zip(
            [*ours, *info.values()], [*theirs, *map(their_info.get, info)], strict=True
        ):
            assert a.dtype == b.dtype
            np.testing.assert_allclose(
                a, b, rtol=1e-6 if a.dtype == np.float32 else 1e-9, atol=1e-9
            )


@pytest.mark.quick_only(
    "SurgeTank-v0 noisy",
    "QuadrupleTank-v0 default",
    "Nitrification-v0 mismatch",
    "TreatmentPlant-v0 noisy",
)
@pytest.mark.own_equations
def test_compiled_code_has_the_bits_of_casadi(env_id, scenario, monkeypatch):
    large, small = (gym.make_vec(env_id, n, scenario=scenario) for n in (67, 2))
    first = large.reset(seed=0)[0]
    monkeypatch.setattr(engine, "COMPILED_FROM", np.inf)
    np.testing.assert_array_equal(first[:2], small.reset(seed=0)[0])
    for action in random_actions(large, 400):
        ours, theirs = large.step(action), small.step(action[:2])
        np.testing.assert_array_equal(ours[0][:2], theirs[0])
        np.testing.assert_array_equal(ours[1][:2], theirs[1])


@pytest.mark.quick_only("noisy")
def test_the_size_of_blocks_does_not_matter(env_id, scenario, short, monkeypatch):
    expected = episode(gym.make(env_id, scenario=scenario, **short(100)), seed=0)
    monkeypatch.setattr(episode_batch, "BLOCK_VALUES", 7)
    actual = episode(gym.make(env_id, scenario=scenario, **short(100)), seed=0)
    np.testing.assert_array_equal(actual, expected)


@pytest.mark.own_equations
def test_the_optimisers_equations_equal_the_environments(env_id):
    env = gym.make(env_id)
    plant, _ = env.unwrapped.plant, env.reset(seed=0)
    truth, stage = env.unwrapped.simulator.truth(), Stage(plant, coefficients(plant))
    last = ((truth.action - plant.actions.centre) / plant.actions.half_range)[stage.remembered]
    carry = np.append((truth.state - plant.states.centre) / plant.states.half_range, last)
    for action, disturbance in zip(random_actions(env, 150), truth.disturbances, strict=False):
        given = np.concatenate([[1, 1], np.zeros(len(plant.states)), disturbance])
        _, decision = stage.rollout(carry, action.astype(float), given)
        carry, cost, above = stage.function(carry, decision, given)
        assert float(cost) == pytest.approx(-env.step(action)[1], rel=1e-7, abs=1e-9)
        assert above.full().min(initial=0) > -1e-9


def test_a_partial_reset_is_refused(env_id):
    envs = gym.make_vec(env_id, 2)
    envs.reset(seed=0, options={"reset_mask": np.array([True, True])})
    with pytest.raises(ValueError, match="together"):
        envs.reset(options={"reset_mask": np.array([True, False])})


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("common", ["noisy", "mismatch"])
@pytest.mark.parametrize("rows", [None, 2, COMPILED_FROM])
@pytest.mark.quick_only("SurgeTank-v0 None", "SurgeTank-v0 1000", "TreatmentPlant-v0 2 noisy")
def test_a_copy_continues_identically(env_id, clone, common, rows, short):
    if rows == COMPILED_FROM and issubclass(plant_class(env_id), SimulatedPlant):
        pytest.skip("a process takes the rows one at a time")
    keywords = {"scenario": common, **short()}
    env = gym.make(env_id, **keywords) if rows is None else gym.make_vec(env_id, rows, **keywords)
    env.reset(seed=0)
    actions = random_actions(env, 30)
    play(env, actions[:13])
    twin = clone(env)
    np.testing.assert_array_equal(play(twin, actions[13:]), play(env, actions[13:]))
    np.testing.assert_array_equal(twin.reset()[0], env.reset()[0])


def test_results_are_not_overwritten_by_later_steps(env_id, short):
    for env in (gym.make(env_id, **short()), gym.make_vec(env_id, 2, **short())):
        env.reset(seed=0)
        result = env.step(env.action_space.sample())
        kept = copy.deepcopy(result)
        play(env, random_actions(env, 20))
        np.testing.assert_equal(result, kept)


@pytest.mark.parametrize("render_mode", [None, "rgb_array"])
@pytest.mark.quick_only("SurgeTank-v0 None")
def test_nothing_grows_with_steps_or_resets(env_id, render_mode, short):
    env = gym.make(env_id, scenario="mismatch", render_mode=render_mode, **short(50))

    def held_after(episodes):
        for _ in range(episodes):
            episode(env, seed=None)
        gc.collect()
        sys._clear_type_cache()  # It keeps up to 4,096 names that NumPy made and looked up.
        return tracemalloc.get_traced_memory()[0]

    held_after(2)
    tracemalloc.start()
    try:
        early, late = held_after(10), held_after(40)
    finally:
        tracemalloc.stop()
    assert late - early < 8 * 50 * 40  # Less than one number a step.
