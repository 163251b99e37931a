import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, minimize

from baselines.nitrification.dmc import DynamicMatrixControl, dynamic_matrix, step_response
from baselines.nitrification.dmc_objectives import LeastInput, SquaredError, SquaredExcess
from water_envs import Episode, Plant, Scenario, Signal, Signals, Transition
from water_envs.core.env import PlantEnv

RESPONSE = -np.outer(1 - 0.9 ** np.arange(1, 41), [20.0, 19.0])
MATRIX = dynamic_matrix(RESPONSE, 12, 3)
PRICES = np.array([1.0, 1.0, 11.0])


class Lag(Plant):
    scenarios = {"default": Scenario("", lambda *_: Episode({"x": 0}, {"u": 0}, {"d": 0.1}))}  # noqa: RUF012
    states = Signals(Signal("x", "-", -1, 1))
    actions = Signals(Signal("u", "-", -3, 5))
    disturbances = Signals(Signal("d", "-", -1, 1))

    def step(self, state, action, previous, disturbance, c):
        return Transition({"x": 0.8 * state.x + 0.4 * action.u + disturbance.d}, 0.0)


def lag_response():
    start = {"state": np.array([0.7]), "action": 1.0, "disturbance": np.array([0.3])}
    return step_response(Lag(), ["x"], **start, size=0.5, most_steps=1000)


def errors(seed):
    rng = np.random.default_rng(seed)
    return rng.uniform(-3, 15) * np.linspace(0.1, 1, 12)[:, None] + rng.normal(0, 0.5, (12, 2))


def test_a_step_response_is_the_closed_form_until_it_settles():
    response = lag_response()[:, 0]
    np.testing.assert_allclose(response, 2 * (1 - 0.8 ** np.arange(1, len(response) + 1)))
    assert 80 < len(response) < 100


def test_the_dynamic_matrix_predicts_a_linear_plant():
    inputs, x, path = [0.3, -1.0, 2.0], 0.0, []
    for step in range(120):
        path.append(x := 0.8 * x + 0.4 * inputs[min(step, 2)])
    np.testing.assert_allclose(dynamic_matrix(lag_response(), 120, 3)[:, 0] @ inputs, path, 1e-6)


def test_an_unmeasured_disturbance_leaves_no_offset():
    env: gym.Env = PlantEnv(Lag)
    policy = DynamicMatrixControl(Lag(), ["x"], 0.5, lag_response(), 10, 2, SquaredError)
    observation, _ = env.reset(seed=0)
    levels = []
    for _ in range(80):
        observation, *_, info = env.step(policy.predict(observation)[0])
        levels.append(info["x"])
    # With an exact model it misses by the disturbance's next step alone, which dies away.
    np.testing.assert_allclose(levels, 0.5 + 0.1 * 0.8 ** np.arange(80), atol=1e-5)


@given(st.integers(0, 10_000))
def test_squared_error_equals_bounded_least_squares(seed):
    rows, given_errors = MATRIX.reshape(-1, 3), errors(seed)
    expected = lsq_linear(rows, -given_errors.ravel(), (0, 1), method="bvls").x
    np.testing.assert_allclose(SquaredError(MATRIX).solve(given_errors), expected, atol=1e-5)


@given(st.integers(0, 10_000), st.sampled_from([0.01, 1.0, 30.0]))
def test_squared_excess_equals_a_second_solver(seed, price):
    given_errors = errors(seed)

    def cost(inputs):
        return (np.maximum(given_errors + MATRIX @ inputs, 0) ** 2).sum() + price * PRICES @ inputs

    best = minimize(cost, np.full(3, 0.5), bounds=[(0, 1)] * 3, method="SLSQP", tol=1e-12)
    ours = SquaredExcess(MATRIX, price * PRICES).solve(given_errors)
    assert np.abs(ours - 0.5).max() <= 0.5 + 1e-6
    assert cost(ours) <= best.fun + 1e-4


@pytest.mark.parametrize(
    ("error", "penalty", "expected"), [(1, 1e3, 0.5), (5, 1e3, 1), (-1, 1e3, 0), (1, 0.4, 0)]
)
def test_least_input_just_meets_a_limit_that_is_worth_meeting(error, penalty, expected):
    objective = LeastInput(np.full((2, 1, 1), -2.0), np.ones(1), [1], penalty)
    assert objective.solve(np.array([[9.0], [error]])) == pytest.approx([expected])
