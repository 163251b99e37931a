"""Fatrop against IPOPT, which is a second solver of the same problems."""

import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines.mpc.solvers.choice import solver_for
from baselines.mpc.solvers.fatrop import FastOrSure
from baselines.mpc.solvers.nlp import Planner, Staged
from water_envs import seeds
from water_envs.rollout import batch_costs


def cost(env_id, parameters, **options):
    envs = gym.make_vec(env_id, 1, scenario="noisy", parameters=parameters)
    policy = baselines.make("tuned-mpc", envs, **options)
    (total,) = batch_costs(envs, policy, seeds.VALIDATION)
    assert policy.solver_failures == 0
    return total


@pytest.mark.slow
@pytest.mark.own_equations
def test_an_episode_costs_what_it_does_with_ipopt(env_id):
    assert cost(env_id, {}) == pytest.approx(cost(env_id, {}, solver=solver_for), rel=1e-3)


@pytest.mark.parametrize("settings", [Staged(cost_unit=1e9), Staged(tolerance=1e-300)])
def test_ipopt_takes_over_where_the_cost_is_too_small_or_fatrop_fails(settings):
    def solver(stage, stages):
        return FastOrSure(stage, stages, settings)

    usual = cost("SurgeTank-v0", {"steps": 20}, solver=solver_for)
    assert cost("SurgeTank-v0", {"steps": 20}, solver=solver) == pytest.approx(usual, rel=1e-4)


def test_fatrop_is_never_given_a_nan():
    plans = []

    class Spoilt(Planner):
        def solve(self, problem, guess):
            problem.disturbances[3] = np.nan
            plans.append(super().solve(problem, guess))
            return plans[-1]

    env = gym.make("SurgeTank-v0")
    policy = baselines.make("tuned-mpc", env, solver=lambda *shape: Spoilt(*shape, Staged()))
    action, _ = policy.predict(env.reset(seed=0)[0])
    assert [plan.solved for plan in plans] == [False]
    assert np.isfinite(action).all()
