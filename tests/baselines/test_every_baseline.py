"""What holds for every baseline of every registered plant."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

import baselines
import water_envs
from baselines.catalogue import catalogue, plant_class
from baselines.family import family_of
from baselines.mpc.problem.plan import Plan
from baselines.mpc.solvers.nlp import Planner
from baselines.mpc.solvers.single_shooting import SingleShooting
from water_bench import evaluate
from water_envs import seeds

# Long enough for every plant's controllers to differ, and short enough for the oracle.
STEPS = 200


def actions_of(env, policy, observation, steps):
    actions = []
    for _ in range(steps):
        actions.append(policy.predict(observation)[0])
        observation = env.step(actions[-1])[0]
    return np.array(actions), observation


def off_test_data(env_id):
    return {"split": "validation"} if plant_class(env_id).own_data else {}


def mpcs(env_id):
    return [name for name in baselines.names(env_id) if "mpc" in name]


def test_a_second_episode_equals_a_fresh_policys_first(env_id, baseline, short):
    env = gym.make(env_id, scenario="noisy", **short())
    used, fresh = baselines.make(baseline, env), baselines.make(baseline, env)
    actions_of(env, used, env.reset(seed=1)[0], 17)
    second, _ = actions_of(env, used, env.reset(seed=2)[0], 30)
    first, _ = actions_of(env, fresh, env.reset(seed=2)[0], 30)
    np.testing.assert_array_equal(second, first)
    assert first.dtype == np.float32
    assert np.abs(first).max() <= 1


def test_a_copy_continues_identically(env_id, baseline, short):
    env = gym.make(env_id, scenario="noisy", **short())
    policy = baselines.make(baseline, env)
    _, observation = actions_of(env, policy, env.reset(seed=1)[0], 13)
    stored = pickle.dumps(policy)
    assert b"PlantEnv" not in stored
    twins = [(copy.deepcopy(env), twin) for twin in (copy.deepcopy(policy), pickle.loads(stored))]
    expected, _ = actions_of(env, policy, observation, 17)
    for twin_env, twin in twins:
        np.testing.assert_array_equal(actions_of(twin_env, twin, observation, 17)[0], expected)


def test_each_row_of_a_batch_has_its_own_memory(env_id, baseline, short):
    """The second row starts anew while the first is in the middle of its episode."""
    envs = [gym.make(env_id, scenario="noisy", **short()) for _ in range(2)]
    together, *alone = (baselines.make(baseline, envs[0]) for _ in range(3))
    observations = [env.reset(seed=seed)[0] for seed, env in enumerate(envs)]
    for step in range(20):
        if step == 7:
            observations[1] = envs[1].reset()[0]
        actions, _ = together.predict(np.array(observations))
        for row, (env, policy) in enumerate(zip(envs, alone, strict=True)):
            action, _ = policy.predict(observations[row])
            np.testing.assert_allclose(actions[row], action, atol=1e-6)
            observations[row] = env.step(action)[0]


def test_episode_start_clears_the_memory(env_id, baseline, short):
    env = gym.make(env_id, scenario="noisy", **short())
    used, fresh = baselines.make(baseline, env), baselines.make(baseline, env)
    _, observation = actions_of(env, used, env.reset(seed=1)[0], 9)
    cleared, _ = used.predict(observation, episode_start=np.array([True]))
    np.testing.assert_array_equal(cleared, fresh.predict(observation)[0])


def test_wrong_options_and_observations_are_refused(env_id, baseline):
    env = gym.make(env_id)
    with pytest.raises(ValueError, match=f"Unknown option of {baseline}: 'gian'"):
        baselines.make(baseline, env, gian=2)
    for option, default in catalogue(plant_class(env_id))[baseline].options.items():
        if isinstance(default, int | float) and not isinstance(default, bool):
            with pytest.raises(ValueError, match=option):
                baselines.make(baseline, env, **{option: [1.0, 2.0]})
    policy, (observation, _) = baselines.make(baseline, env), env.reset(seed=0)
    with pytest.raises(ValueError, match="shape"):
        policy.predict(observation[1:])
    with pytest.raises(ValueError, match="NaN"):
        policy.predict(observation * np.nan)


def test_wrappers_that_change_signals_are_refused(env_id):
    env = gym.make(env_id)
    for wrapped in (
        water_envs.IncrementalAction(env, 0.6),
        water_envs.IncrementalAction(gym.make_vec(env_id, 2), 0.6),
        gym.wrappers.RecordEpisodeStatistics(gym.wrappers.NormalizeObservation(env)),
    ):
        with pytest.raises(ValueError, match="may change actions or observations"):
            baselines.make("constant", wrapped)
    policy = baselines.make("constant", gym.wrappers.RecordEpisodeStatistics(env))
    assert policy.plant.parameters == env.unwrapped.plant.parameters


def test_the_oracle_is_not_offered(env_id):
    general = {"constant", "random", "tuned-mpc", "mppi"} - {
        *family_of(plant_class(env_id)).unsuited
    }
    assert general <= set(baselines.names(env_id))
    assert "oracle" not in baselines.names(env_id)
    with pytest.raises(ValueError, match="knows the future"):
        baselines.make("oracle", gym.make(env_id))


@pytest.mark.slow
@pytest.mark.own_equations
def test_nothing_beats_the_oracle_and_no_extreme_beats_tuned_mpc(env_id, short):
    def result(policy):
        keywords = {**short(STEPS), **off_test_data(env_id)}
        return evaluate(env_id, policy, 1, seed=seeds.VALIDATION, **keywords).episodes[0]

    oracle = result("oracle")
    costs = {name: result(name).cost for name in baselines.names(env_id)}
    assert oracle.solver_failures == 0
    assert oracle.cost <= min(costs.values()) * (1 + 1e-6)
    width = gym.make(env_id).action_space.shape[0]
    for corner in np.ndindex(*[2] * width):
        assert result(lambda _, c=corner: 2.0 * np.array(c) - 1).cost > costs["tuned-mpc"]


@pytest.mark.slow
@pytest.mark.own_equations
def test_an_mpc_started_outside_its_limits_recovers(env_id, short):
    """Each limited state starts beyond a limit: at an end of what is possible, if it has one."""
    env = gym.make(env_id, **short(STEPS))
    plant = env.unwrapped.plant
    limited = [
        plant.states[name]
        for panel in plant.panels
        for name in panel.signals
        if panel.limits and name in plant.states.names
    ]
    assert limited
    violated = False
    for end in (0, 1):
        state = {
            s.name: s.valid[end] if np.isfinite(s.valid[end]) else (s.low, s.high)[end]
            for s in limited
        }
        for name in mpcs(env_id):
            policy = baselines.make(name, env)
            observation, _ = env.reset(seed=0, options={"state": state})
            violations = []
            for _ in range(STEPS):
                observation, _, _, _, info = env.step(policy.predict(observation)[0])
                violations.append(info["violation"])
            assert np.isfinite(violations).all(), name
            assert policy.solver_failures == 0, name
            if violations[0] > 0:
                violated = True
                assert min(violations[STEPS // 2 :]) < 0.5 * violations[0], name
    assert violated


@pytest.mark.own_equations
def test_a_failed_solve_is_counted_and_the_input_held(env_id, short, monkeypatch):
    failure = Plan(np.full((1, 1), np.nan), np.nan, False, "failed")
    for solver in (Planner, SingleShooting):
        monkeypatch.setattr(solver, "solve", lambda *_, **__: failure)
    result = evaluate(env_id, "tuned-mpc", 2, **short(), **off_test_data(env_id))
    assert all(np.isfinite(e.cost) and e.solver_failures > 0 for e in result.episodes)
    assert sum(e.solver_failures for e in result.episodes) <= 2 * 30


@pytest.mark.own_equations
def test_the_do_mpc_model_steps_as_the_environment_does(env_id):
    env = gym.make(env_id)
    plant, _ = env.unwrapped.plant, env.reset(seed=0)
    model, truth = baselines.do_mpc_model(env), env.unwrapped.simulator.truth()
    assert model.x.keys()[: len(plant.states)] == list(plant.states.names)
    state = np.append(truth.state, truth.action)
    for disturbance in truth.disturbances[:20]:
        action = env.action_space.sample()
        given = (state, plant.actions.decode(action), [], disturbance, [])
        cost = model.aux(model._aux_expression_fun(*given))["cost"]
        state = model._rhs_fun(*given, [])
        assert float(cost) == pytest.approx(-env.step(action)[1])
