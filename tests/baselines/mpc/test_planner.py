"""The plan that can be read, and a user's terminal cost."""

import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import baselines
from water_envs import InputError, ops, seeds


def started(track="SurgeTank-v0", state=None, scenario="default", **options):
    env = gym.make(track, scenario=scenario)
    policy = baselines.make("tuned-mpc", env, **options)
    assert policy.plan is None
    observation = env.reset(seed=seeds.VALIDATION, options=state and {"state": state})[0]
    return env, policy, policy.predict(observation)[0]


@pytest.mark.slow
def test_every_plan_starts_with_the_action_just_given_and_its_states_are_those_reached(env_id):
    env, policy, action = started(env_id)
    plant, plan = env.unwrapped.plant, pickle.loads(pickle.dumps(policy.plan))
    assert len({values.shape for values in plan.values()}) == 1
    assert len(plant.actions.stack({name: plan[name] for name in plant.actions.names})) >= 24
    assert plan.parameters.step == plant.parameters.step
    first = [plan[name][0] for name in plant.actions.names]
    np.testing.assert_allclose(plant.actions.encode(first), action, atol=1e-6)
    info = env.step(action)[4]
    for state in (s for s in plant.process_states if s.name in {*plant.observed} & {*info}):
        assert abs(plan[state.name][0] - info[state.name]) < 0.05 * (state.high - state.low)


def test_the_plant_follows_the_plan_between_two_plans():
    env, policy, action = started(state={"level": 0.7}, scenario="paper-1", replan_interval=5)
    plan = policy.plan
    assert len(plan.level) == 45
    for k in range(4):
        observation, *_, info = env.step(action)
        assert (info["level"], info["outflow"]) == pytest.approx(
            (plan.level[k], plan.outflow[k]), abs=1e-5
        )
        action = policy.predict(observation)[0]
        np.testing.assert_allclose(policy.plan.outflow, plan.outflow[k + 1 :])


def test_a_batch_has_a_plan_for_each_row():
    envs = gym.make_vec("SurgeTank-v0", 2)
    policy = baselines.make("tuned-mpc", envs)
    actions = envs.plant.actions.decode(policy.predict(envs.reset(seed=0)[0])[0])
    assert [plan.outflow[0] for plan in policy.plan] == pytest.approx(actions[:, 0])


def test_with_the_riccati_equations_value_a_short_horizon_acts_as_an_endless_one():
    a, b = np.array([[1.0, -0.1], [0.0, 1.0]]), np.array([[-0.1], [1.0]])
    value = solve_discrete_are(a, b, np.diag([1.0, 0.0]), [[130.0]])
    best_move = (-b.T @ value @ a @ [0.2, 0.0] / (130 + b.T @ value @ b)).item()

    def still_to_come(state, disturbance, c):
        level, surplus = state.level - disturbance.setpoint, state.outflow - disturbance.inflow
        whole = (
            value[0, 0] * level**2 + 2 * value[0, 1] * level * surplus + value[1, 1] * surplus**2
        )
        return whole - c.level_weight * level**2  # The last stage has paid that.

    plain, valued = (
        started(state={"level": 0.7}, scenario="paper-1", horizon=2, **options)[1].plan.outflow[0]
        for options in ({}, {"terminal_cost": still_to_come})
    )
    assert valued - 0.5 == pytest.approx(best_move, rel=1e-3)
    assert plain - 0.5 < 0.1 * best_move


@pytest.mark.slow
@pytest.mark.parametrize(
    ("track", "name", "weight"),
    [("TariffPlant-v0", "tank_1", 1e5), ("Bsm1-v0", "so_5", 1e4), ("Net3-v0", "level_1", 1e5)],
)
def test_a_terminal_cost_moves_where_the_plan_ends(track, name, weight):
    low, high = (
        started(track, terminal_cost=lambda state, w=w: w * state[name])[1].plan[name][-1]
        for w in (weight, -weight)
    )
    signal = gym.make(track).unwrapped.plant.states[name]
    assert high - low > 0.1 * (signal.high - signal.low)


def test_a_terminal_cost_that_could_give_nan_does_not_hang_the_solver():
    policy = started(terminal_cost=lambda state: -ops.log(state.level - 0.4))[1]
    assert policy.plan.level[-1] > 0.51


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (3.0, "must be a function"),
        (lambda state: state.levle, "no 'levle' among: level, outflow"),
        (lambda state: max(state.level, 0), "runs on symbols"),
        (lambda state: math.sqrt(state.level), "runs on symbols"),
        (lambda state: None, "one number"),
        (lambda state: [1.0, 2.0], "one finite number"),
        (lambda state, disturbance, c, more: 0.0, r"of \(state\) or of"),
    ],
)
def test_a_terminal_cost_that_cannot_be_traced_is_refused(cost, message):
    with pytest.raises(InputError, match=message):
        started(terminal_cost=cost)
