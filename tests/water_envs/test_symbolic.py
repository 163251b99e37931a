"""A plant's step as a CasADi function."""

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest

from water_envs import (
    symbolic_step,
)

TANK = "SurgeTank-v0"


@pytest.mark.own_equations
def test_the_symbolic_step_is_the_environments(env_id, short):
    env = gym.make(env_id, **short(24))
    env.reset(seed=0)
    plant, truth, step = env.unwrapped.plant, env.unwrapped.simulator.truth(), symbolic_step(env)
    state, previous = truth.state, truth.action
    for k, action in enumerate(np.random.default_rng(0).uniform(-1, 1, (24, len(plant.actions)))):
        physical, disturbance = plant.actions.decode(action), truth.disturbances[k]
        result = step(state=state, action=physical, previous=previous, disturbance=disturbance)
        state, previous = result["next_state"], result["applied"]
        info = env.step(action)[4]
        cost = result["cost"] + (k == 23) * result["terminal_cost"]
        assert [float(cost), float(result["violation"])] == pytest.approx(
            [info["cost"], info["violation"]]
        )
        states = plant.states.named(state.full().ravel())
        reported = [name for name in states if name in info]
        assert [states[n] for n in reported] == pytest.approx([info[n] for n in reported])


def test_the_symbolic_step_has_the_analytic_derivative():
    step = symbolic_step(gym.make_vec(TANK, 2, parameters={"area": 4}))
    outflow = ca.SX.sym("outflow")
    level = step(state=0.5, action=outflow, previous=0.5, disturbance=[0.5, 0.6, 0.6])["next_state"]
    assert ca.Function("slope", [outflow], [ca.jacobian(level, outflow)])(0.3) == -0.1 / 4
