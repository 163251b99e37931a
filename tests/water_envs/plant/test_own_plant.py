"""What a plant's author may write, and the mistakes that are caught for them."""

import math

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest

import water_envs
from water_bench import evaluate
from water_envs import Episode, Scenario, Signal, Signals, Transition, ops
from water_envs.core.trace.engine import COMPILED_FROM


@pytest.fixture
def register():
    def register(law, start=None, **members):
        def step(self, state, action, previous, disturbance, c):
            return Transition({"x": law(state.x, action.u)}, state.x**2 + action.u**2)

        def draw(plant, draws):
            return Episode(start or {"x": draws.uniform("x", 0.5, 1)}, {"u": 0.0})

        least = {
            "states": Signals(Signal("x", "m", -1, 1)),
            "actions": Signals(Signal("u", "m", -1, 1)),
            "scenarios": {"default": Scenario("a random start", draw)},
            "step": step,
        }
        water_envs.register("Own-v0", type("Own", (water_envs.Plant,), least | members))
        return "Own-v0"

    yield register
    gym.registry.pop("Own-v0", None)


@pytest.mark.slow
def test_tuned_mpc_and_the_oracle_reach_the_analytic_optimum(register):
    """For x' = x + u and the cost x² + u², Riccati's equation gives the golden ratio."""
    own = register(lambda x, u: x + u, start={"x": 0.8})
    for policy in ("oracle", "tuned-mpc"):
        assert evaluate(own, policy, 1).mean_cost == pytest.approx(0.64 * (1 + 5**0.5) / 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "law",
    [
        lambda x, u: ops.where(x > 0.7, ops.log(x), ops.exp(u) / 3),
        lambda x, u: ops.where(u <= 0, ops.minimum(x, 2 * u), ops.maximum(1 / (x + 3), -u)),
        lambda x, u: ops.sqrt(u) + ca.sin(x) * ca.cos(u) - ca.tanh(x) + ca.fabs(x) ** 1.5 / 9,
        lambda x, u: ca.erf(x + u),  # NumPy lacks this, so CasADi runs the large batch too.
        lambda x, u: ca.interpolant("table", "linear", [[-2, 0, 2]], [0, 1, -1])(x + u),
    ],
)
def test_batches_of_any_size_equal_single_environments(register, law):
    own = register(law)
    large, small = gym.make_vec(own, COMPILED_FROM), gym.make_vec(own, 20)
    singles = gym.make_vec(own, 20, vectorization_mode="sync")
    for envs in (large, small, singles):
        envs.reset(seed=0)
    for actions in np.random.default_rng(0).uniform(-1, 1, (5, COMPILED_FROM, 1)):
        expected = singles.step(actions[:20])[4]["x"]
        np.testing.assert_allclose(small.step(actions[:20])[4]["x"], expected)
        np.testing.assert_allclose(large.step(actions)[4]["x"][:20], expected)


def test_sqrt_has_finite_derivatives_at_and_below_zero():
    z = ca.SX.sym("z")
    derivatives = ca.Function("d", [z], ca.hessian(ops.sqrt(z), z))
    assert all(math.isfinite(float(value)) for at in (-1, 0) for value in derivatives(at))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"law": lambda x, u: x if u > 0 else -x}, "cannot use `if`"),
        ({"law": lambda x, u: max(x, u)}, "cannot use `if`"),
        ({"law": lambda x, u: math.sqrt(x)}, "not those in `math`"),
        ({"start": {"y": 1}}, "Unknown state 'y'"),
        ({"scenarios": {}}, "needs scenarios"),
        ({"actions": None}, "has no actions"),
        ({"time_unit": "minutes"}, "Unknown time unit"),
        ({"observed": ("y",)}, "Unknown signal 'y'"),
        ({"disturbances": Signals(Signal("d", "m", 0, 1))}, "no value for the disturbance 'd'"),
        ({"disturbances": Signals(Signal("x", "m", 0, 1))}, "Two signals are named 'x'"),
        ({"outputs": Signals(Signal("cost", "-", 0, 1))}, "reserved"),
    ],
)
def test_a_mistake_is_named(register, keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make(register(**{"law": lambda x, u: x + u, **keywords})).reset()
