"""A user's plant gets Fatrop wherever that gives IPOPT's plans, and never where it could hang."""

from dataclasses import replace

import pytest

import baselines
from baselines.mpc.solvers.choice import solver_for
from baselines.mpc.solvers.fatrop import FastOrSure
from water_envs import Limit, Signal, Transition, ops

PUMP = Signal("u", "-", -1, 1)


def tank(outflow, weight=1.0):
    def step(state, action, previous, disturbance):
        x = state.x + 0.3 * sum(action.values()) - 0.1 * outflow(state.x)
        moves = sum((action[name] - previous[name]) ** 2 for name in action)
        return Transition({"x": x, "unused": 0.0}, weight * ((x - 0.2) ** 2 + 0.1 * moves))

    return step


def final_level(self, state, disturbance, c):
    return 3 * ops.excess(state.x - 0.1)


@pytest.mark.parametrize(
    ("actions", "weight", "declared"),
    [
        ([PUMP], 1, {"limits": (Limit("x", low=0.4, weight=20),)}),
        ([PUMP], 1e7, {}),
        ([PUMP], 1e-7, {}),
        ([PUMP], 1, {"terminal_cost": final_level}),
        ([replace(PUMP, delay=3, max_move=0.2), Signal("v", "-", 0, 1, delay=1)], 1, {}),
    ],
)
def test_the_actions_are_those_of_ipopt(plant_env, play, actions, weight, declared):
    start = {"x": 1.5, "unused": 0.0}
    env = plant_env(tank(ops.sqrt, weight), actions, start, steps=10, **declared)
    fast, sure = (baselines.make("tuned-mpc", env, solver=s) for s in (None, solver_for))
    assert isinstance(fast._solver, FastOrSure)
    assert play(env, fast).u == pytest.approx(play(env, sure).u, abs=1e-3)
    assert fast.solver_failures == 0
    assert ("_sure" in vars(fast._solver)) == (weight < 1)


@pytest.mark.parametrize(
    ("outflow", "is_safe"),
    [
        (lambda x: x / (1 + x**2), True),
        (lambda x: ops.log(ops.maximum(x, 0.01)), True),
        (lambda x: ops.exp(ops.clip(x, -2, 2)), True),
        (lambda x: ops.maximum(x, 1e-6) ** 1.5, True),
        (lambda x: x**0.5, False),
        (lambda x: ops.maximum(x, 0) ** 1.5, False),
        (lambda x: ops.where(x > 0, ops.log(x), 0), False),
        (lambda x: x / (3 + x), False),
        (lambda x: ops.exp(x), False),
        (lambda x: (x / 2) ** 40, False),
    ],
)
def test_equations_that_could_give_nan_are_left_to_ipopt(plant_env, outflow, is_safe):
    env = plant_env(tank(outflow), [PUMP], {"x": 1.0, "unused": 0.0}, steps=2)
    assert isinstance(baselines.make("tuned-mpc", env)._solver, FastOrSure) == is_safe


@pytest.mark.parametrize("flow", [0.5, -2.0])
def test_a_disturbance_that_could_give_nan_leaves_that_plan_to_ipopt(plant_env, play, flow):
    def step(state, action, previous, disturbance):
        kept = ops.where(disturbance.flow > -1, state.x * ops.log(1.5 + disturbance.flow), 0)
        return Transition({"x": kept + action.u}, 1 + state.x**2 + action.u**2)

    env = plant_env(step, [PUMP], disturbances={"flow": flow}, steps=3)
    policy = baselines.make("tuned-mpc", env)
    play(env, policy)
    assert isinstance(policy._solver, FastOrSure)
    assert ("_sure" in vars(policy._solver)) == (flow < -1)
