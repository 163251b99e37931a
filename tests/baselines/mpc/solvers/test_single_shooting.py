"""Single shooting against multiple shooting and a closed form, on small plants taken for large."""

import copy
import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.optimize import approx_fprime

import baselines
from baselines.mpc import batched
from baselines.mpc.oracle import plan_episode
from baselines.mpc.problem.plan import Problem
from baselines.mpc.problem.stage import Stage
from baselines.mpc.solvers.adjoint import Adjoint
from baselines.mpc.solvers.single_shooting import Effort, SingleShooting
from water_envs import Limit, Signal, Transition, ops
from water_envs.core.trace.model import PlantModel

PUMP = Signal("u", "-", -1, 1)


@pytest.fixture
def enlarge(monkeypatch):
    """After a call, every plant counts as large."""
    return lambda: monkeypatch.setattr(batched, "_MOST_SYMBOLIC_SLOPES", 0)


def oracle(env):
    env.reset(seed=0)
    return plan_episode(env.plant, env.simulator.truth())


def tanks(state, action, previous, disturbance):
    """The cost pulls the lower level to -0.6, which is beyond the limit that some tests set."""
    flow = (state.x - state.y) / ops.sqrt(1 + (state.x - state.y) ** 2)
    x = state.x + 0.3 * sum(action.values()) - 0.1 * flow
    y = 0.95 * state.y + 0.2 * flow
    moves = sum((action[name] - previous[name]) ** 2 for name in action)
    return Transition({"x": x, "y": y}, (y + 0.6) ** 2 + 0.1 * moves + 0.01 * x**2)


def final_level(self, state, disturbance, c):
    return 5 * state.x**2 + 3 * ops.excess(state.y + 0.5)


LIMITS = {"limits": (Limit("y", low=-0.3, weight=20), Limit("x", low=-1.2, weight=20))}
CASES = {
    "ranges": ([Signal("u", "-", -0.2, 1)], {}, {}),
    "max_move": ([Signal("u", "-", -0.4, 0.3, max_move=0.15)], {}, {}),
    "delays": ([replace(PUMP, delay=3, max_move=0.2), Signal("v", "-", 0, 1, delay=1)], {}, {}),
    "limits": ([PUMP], LIMITS, {}),
    "margin": ([PUMP], LIMITS, {"margin": 0.05}),
    "terminal cost": ([PUMP], {"terminal_cost": final_level}, {}),
    "long stages": ([replace(PUMP, max_move=0.2)], {}, {"prediction_step": 4, "growth": 1.5}),
    "levels": ([Signal("u", "-", -0.5, 0, levels=(-0.5, 0)), Signal("v", "-", -0.1, 0.1)], {}, {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_it_costs_what_multiple_shooting_does(plant_env, play, enlarge, case):
    actions, declared, options = CASES[case]
    env = plant_env(tanks, actions, {"x": 1.0, "y": 0.5}, steps=16, **declared)

    def results():
        plan, policy = oracle(env), baselines.make("tuned-mpc", env, **options)
        played = play(env, policy)
        assert plan.solved
        assert policy.solver_failures == 0
        return plan, played

    exact_plan, exact = results()
    enlarge()
    plan, played = results()
    assert case == "levels" or "single shooting" in plan.status
    assert plan.cost == pytest.approx(exact_plan.cost, rel=2e-3)
    assert played.cost.sum() == pytest.approx(exact.cost.sum(), rel=0.01)
    assert played.y == pytest.approx(exact.y, abs=0.02)
    assert played.violation.sum() < 1e-3


def test_a_linear_plant_gets_the_riccati_equations_cost(plant_env, enlarge):
    def step(state, action, previous, disturbance):
        return Transition({"x": 1.1 * state.x + action.u}, state.x**2 + 2 * action.u**2)

    to_go = 0.0
    for _ in range(20):
        to_go = 1 + 1.1**2 * to_go - (1.1 * to_go) ** 2 / (2 + to_go)
    enlarge()
    assert oracle(plant_env(step, [PUMP], steps=20)).cost == pytest.approx(to_go, rel=1e-6)


def test_the_gradient_is_that_of_finite_differences(plant_env):
    actions = [replace(PUMP, max_move=0.6), Signal("v", "-", 0, 1)]
    plant = plant_env(
        tanks, actions, {"x": 1.0, "y": 0.5}, terminal_cost=final_level, **LIMITS
    ).plant
    c, fixed = PlantModel(plant).coefficients, np.full((6, 2), np.nan)
    fixed[0, 0] = 0.3
    lengths = np.array([1, 1, 2, 3, 1, 0])
    adjoint = Adjoint(Stage(plant, c), 6)
    adjoint.pose(
        Problem(np.array([-1, -0.2]), np.zeros(2), np.zeros((7, 0)), c, lengths, fixed), 0.1
    )
    positions = np.random.default_rng(0).uniform(-1, 1, 10)
    expected = approx_fprime(positions, lambda z: adjoint.simulate(z.reshape(5, 2))[1])
    adjoint.simulate(positions.reshape(5, 2))
    assert adjoint.gradient().ravel() == pytest.approx(expected, rel=1e-4, abs=1e-5)


def test_a_few_gradients_in_each_step_add_up(plant_env, play):
    env = plant_env(tanks, [PUMP], {"x": 1.0, "y": 0.5})
    solver = partial(SingleShooting, effort=Effort(4, (0.01,)))
    played = play(env, baselines.make("tuned-mpc", env, solver=solver))
    assert played.cost.sum() == pytest.approx(oracle(env).cost, rel=0.05)


def test_an_empty_tank_with_its_pump_off_is_no_dead_end(plant_env, enlarge):
    def step(state, action, previous, disturbance):
        x = ops.maximum(state.x + 0.3 * action.u - 0.2 * ops.sqrt(state.x), 0)
        return Transition({"x": x}, (x - 1) ** 2 + 0.1 * action.u**2)

    pump = Signal("u", "-", 0, 1)
    nearly_empty = oracle(plant_env(step, [pump], {"x": 1e-9}, steps=15))
    enlarge()
    plan = oracle(plant_env(step, [pump], {"x": 0.0}, steps=15))
    assert plan.solved
    assert plan.cost == pytest.approx(nearly_empty.cost, rel=1e-3)


def test_an_infinite_slope_does_not_spoil_the_others(plant_env, enlarge):
    def step(state, action, previous, disturbance):
        x = state.x + action.u + state.empty**0.5
        return Transition({"x": x, "empty": state.empty * x}, (x - 1.5) ** 2)

    enlarge()
    plan = oracle(plant_env(step, [PUMP], {"x": 1.0, "empty": 0.0}, steps=5))
    assert plan.solved
    assert plan.actions[:, 0] == pytest.approx([0.5, 0, 0, 0, 0], abs=1e-3)


def test_it_turns_back_from_where_the_equations_are_undefined(plant_env, enlarge):
    def step(state, action, previous, disturbance):
        return Transition({"x": state.x}, action.u - 0.01 * ops.log(action.u + 0.03))

    enlarge()
    assert oracle(plant_env(step, [PUMP], steps=3)).actions == pytest.approx(-0.02, abs=1e-4)


def test_a_plan_with_no_finite_slope_is_a_failure(plant_env, play, enlarge):
    def step(state, action, previous, disturbance):
        return Transition({"x": state.x}, -((action.u**2) ** 0.25))

    enlarge()
    env = plant_env(step, [PUMP], steps=3)
    policy = baselines.make("tuned-mpc", env)
    assert play(env, policy).u == pytest.approx(0)
    assert policy.solver_failures == 3


def test_a_plan_with_no_finite_cost_is_a_failure(plant_env):
    plant = plant_env(tanks, [PUMP], {"x": 1.0, "y": 0.5}).plant
    c, free = PlantModel(plant).coefficients, np.full((2, 1), np.nan)
    problem = Problem(np.full(2, np.nan), np.zeros(1), np.zeros((3, 0)), c, np.ones(2), free)
    assert not SingleShooting(Stage(plant, c), 2, Effort()).solve(problem, np.zeros((2, 1))).solved


def test_copies_go_on_as_the_original_does(plant_env, enlarge):
    enlarge()
    env = plant_env(tanks, [PUMP], {"x": 1.0, "y": 0.5})
    policy = baselines.make("tuned-mpc", env)
    observation = env.step(policy.predict(env.reset(seed=0)[0])[0])[0]
    copied = copy.deepcopy(policy)
    copied._solver = pickle.loads(pickle.dumps(policy._solver))
    assert copied.predict(observation)[0] == policy.predict(observation)[0]


def test_the_filter_of_a_large_plant_gives_the_same_estimates(plant_env, play, enlarge):
    def step(state, action, previous, disturbance):
        moved = tanks(state, action, previous, disturbance)
        return replace(moved, state={**moved.state, "x": moved.state["x"] + disturbance.leak})

    start, leak = {"x": 1.0, "y": 0.5}, {"leak": lambda k: 0.05 * np.sin(k / 3)}
    env = plant_env(step, [PUMP], start, leak, steps=12, observed=("y", "u"))
    solver = partial(SingleShooting, effort=Effort())
    small = play(env, baselines.make("tuned-mpc", env, solver=solver))
    enlarge()
    assert play(env, baselines.make("tuned-mpc", env, solver=solver)).u == pytest.approx(
        small.u, abs=1e-4
    )


@pytest.mark.slow
def test_a_chain_of_a_hundred_tanks_is_planned_by_single_shooting(play):
    from speed.tank_chain import chain
    from water_envs.core.env import PlantEnv

    env = PlantEnv(chain(100), parameters={"steps": 20})
    plan, policy = oracle(env), baselines.make("tuned-mpc", env)
    assert "single shooting" in plan.status
    cost, held = (play(env, p).cost.sum() for p in (policy, baselines.make("constant", env)))
    assert plan.cost <= cost < plan.cost + 0.2 * (held - plan.cost)
    assert policy.solver_failures == 0
