"""NaN never passes for a number, and a step that the integrator cannot follow is refused."""

import re
from dataclasses import dataclass
from itertools import accumulate

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from water_envs import (
    Episode,
    InputError,
    Parameters,
    Plant,
    Scenario,
    Signal,
    Signals,
    Transition,
    ops,
    parameter,
)
from water_envs.core.env import PlantEnv
from water_envs.core.trace.engine import COMPILED_FROM
from water_envs.core.trace.nan_watch import Watch
from water_envs.core.vector_env import PlantVectorEnv


@dataclass(frozen=True)
class Own(Parameters):
    steps: int = 5
    rate: float = parameter(1.0, "1/s")


def plant(law=None, cost=None, episode=None, **members):
    """`left` falls from 2.5 by the action, so that its logarithm is undefined in step 3."""

    def step(self, state, action, previous, disturbance, c):
        left = state.left - action.u
        x = state.x if law is None else law(state.x, left, c)
        return Transition({"left": left, "x": x}, ops.excess(x) if cost is None else cost(left))

    def draw(plant, draws):
        return Episode(**{"state": {"left": 2.5, "x": 0.5}, "action": {"u": 0.0}} | (episode or {}))

    least = {
        "Parameters": Own,
        "states": Signals(Signal("left", "-", 0, 3), Signal("x", "-", 0, 1)),
        "actions": Signals(Signal("u", "-", -1, 1)),
        "scenarios": {"default": Scenario("", draw)},
        "step": step,
    }
    return type("Own", (Plant,), least | members)


def play(kind, rows=1):
    """A whole episode, in which only the last row's `left` falls."""
    env = PlantEnv(kind) if rows == 1 else PlantVectorEnv(kind, rows)
    env.reset(seed=0)
    action = np.zeros(env.action_space.shape)
    action[-1] = 1
    return [env.step(action)[4] for _ in range(5)]


SWALLOWERS = {
    "none": lambda z: z,
    "excess": ops.excess,
    "clip": lambda z: ops.clip(2 * z + 1, 0, 1),
    "sqrt": ops.sqrt,
    "condition": lambda z: ops.where(z > 0, 1, 0),
    "chosen branch": lambda z: ops.where(z * z < -1, 0, ops.minimum(z, 1)),
    "power": lambda z: ca.power(1, z),
}


@pytest.mark.parametrize("swallower", SWALLOWERS)
@pytest.mark.parametrize("rows", [1, 3, COMPILED_FROM])
def test_nan_names_its_signal_step_and_row(swallower, rows):
    kind = plant(lambda x, left, c: SWALLOWERS[swallower](ops.log(left)))
    row = f" of row {rows - 1}" if rows > 1 else ""
    with pytest.raises(InputError, match=rf"'x' is NaN in step 3{row}\."):
        play(kind, rows)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"cost": lambda left: ops.excess(left**0.5)}, "'cost' is NaN in step 3"),
        ({"law": lambda x, left, c: 1 / (left - 0.5)}, "'x' is infinite in step 2"),
        ({"law": lambda x, left, c: 1e100 * x * x}, "'x' is infinite in step 3"),
        ({"law": lambda x, left, c: x + ops.maximum(ops.log(-c.rate), 0)}, "gives NaN"),
        (
            {"terminal_cost": lambda self, state, d, c: ops.excess(ops.log(state.left))},
            "'terminal cost' is NaN in step 5",
        ),
        ({"episode": {"state": {"left": 1, "x": np.nan}}}, "'x' is NaN at the start"),
        (
            {
                "law": lambda x, left, c: ops.maximum(x, c.rate),
                "episode": {"parameters": {"rate": np.nan}},
            },
            "'rate' is NaN at the start",
        ),
        *(
            (
                {
                    "disturbances": Signals(Signal("d", "-", 0, 1)),
                    "episode": {"disturbances": {"d": d}},
                },
                f"'d' is NaN {when}.*The scenario gave",
            )
            for d, when in (
                (np.nan, "at the start"),
                (lambda k: np.where(k == 3, np.nan, 0), "in step 4"),
            )
        ),
        (
            {
                "previews": Signals(Signal("p", "-", 0, 1)),
                "episode": {"previews": {"p": lambda k: np.where(k == 3, np.nan, 0)}},
            },
            "'p' is NaN in step 3",
        ),
    ],
)
def test_nan_is_found_wherever_it_arises(keywords, message):
    with pytest.raises(InputError, match=message):
        play(plant(**keywords))


@pytest.mark.parametrize("rows", [1, COMPILED_FROM])
@pytest.mark.parametrize(
    ("law", "last"),
    [
        (lambda x, left, c: ops.where(left > 0, ops.clip(ops.log(left), 0, 1), 7), 7),
        (lambda x, left, c: ops.minimum(1 / (left + 2.5), 4), 4),
    ],
)
def test_a_discarded_branch_and_a_clipped_infinity_are_harmless(law, last, rows):
    assert np.ravel(play(plant(law), rows)[-1]["x"])[-1] == last


# Each on symbols, and on numbers in a way that keeps every NaN.
OPERATIONS = [
    (lambda a, b, c: a + b, lambda a, b, c: a + b),
    (lambda a, b, c: a - ops.log(b), lambda a, b, c: a - np.log(b)),
    (lambda a, b, c: ops.minimum(a**0.5, b), lambda a, b, c: np.minimum(a**0.5, b)),
    (lambda a, b, c: ops.maximum(a, b), lambda a, b, c: np.maximum(a, b)),
    (lambda a, b, c: ops.sqrt(a), lambda a, b, c: np.sqrt(np.maximum(a, 1e-12))),
    (
        lambda a, b, c: ops.where(a < 0.3, b, c + 0.1),
        lambda a, b, c: np.nan if np.isnan(a) else b if a < 0.3 else c + 0.1,
    ),
]
FORMULAS = st.recursive(
    st.integers(0, 2),
    lambda inner: st.tuples(st.sampled_from(OPERATIONS), inner, inner, inner),
    max_leaves=25,
)


@settings(max_examples=50)
@given(formula=FORMULAS)
def test_any_formula_is_strict_as_numpy_is(formula):
    def value(part, leaves, way):
        if isinstance(part, int):
            return leaves[part]
        return part[0][way](*(value(operand, leaves, way) for operand in part[1:]))

    z = ca.SX.sym("z", 3)
    watch = Watch([value(formula, ca.vertsplit(z), 0)])
    function = ca.Function("f", [z], [*watch.strict(), watch.alarm()])
    for numbers in np.random.default_rng(0).uniform(-1, 2, (8, 3)):
        with np.errstate(all="ignore"):
            expected = value(formula, numbers, 1)
        strict, alarm = map(float, function(numbers))
        np.testing.assert_allclose(strict, expected, atol=1e-12)
        assert np.isnan(alarm) == np.isnan(expected)


def longest_in(error):
    return float(re.search(r"The longest step is (\S+) ", str(error.value))[1])


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("QuadrupleTank", {"step": 120}),
        ("QuadrupleTank", {"area_1": 0.01}),
        ("QuadrupleTank", {"step": 60, "level_min": 0, "height": 1e4}),
    ],
)
def test_the_longest_step_is_given_and_follows_a_stiff_solver(name, parameters):
    with pytest.raises(InputError) as error:
        gym.make(f"{name}-v0", parameters=parameters)
    step = longest_in(error)
    env = gym.make(f"{name}-v0", scenario="mismatch", parameters=parameters | {"step": step})
    info = env.reset(seed=0)[1]
    p, levels = env.unwrapped.drawn()[1], [f"level_{i}" for i in (1, 2, 3, 4)]
    areas, outlets = (np.array([p[f"{n}_{i}"] for i in (1, 2, 3, 4)]) for n in ("area", "outlet"))
    q1, q2 = (p[f"pump_gain_{i}"] * 2.8 for i in (1, 2))
    pumped = np.array([0.7 * q1, 0.6 * q2, 0.4 * q2, 0.3 * q1])

    def rates(_, h):
        out = outlets * np.sqrt(2 * 981 * h)
        return (pumped - out + [*out[2:], 0, 0]) / areas

    times = step * np.arange(1, 31)
    start = [info[n] for n in levels]
    exact = solve_ivp(rates, (0, times[-1]), start, "Radau", times, rtol=1e-8).y.T
    infos = [env.step([-0.2, -0.2])[4] for _ in times]
    np.testing.assert_allclose([[info[n] for n in levels] for info in infos], exact, atol=0.25)


@pytest.mark.parametrize(
    ("name", "ranges"),
    [
        ("QuadrupleTank", {"area_3": (0.01, 28)}),
        ("Nitrification", {"max_rate": (0.5, 8)}),
        ("TreatmentPlant", {"decay": (0, 0.5)}),
    ],
)
def test_a_range_that_the_integrator_cannot_follow_is_refused(name, ranges):
    with pytest.raises(InputError, match=r"`randomise` can draw.*A step of"):
        gym.make(f"{name}-v0", randomise=ranges)


def test_a_scenario_that_draws_too_fast_a_plant_is_refused():
    kind = plant(episode={"parameters": {"rate": 4.0}}, longest_step=lambda self, p: 2 / p.rate)
    with pytest.raises(InputError, match=r"with its true rate\. The longest step is 0\.5 s"):
        PlantEnv(kind)


@pytest.mark.parametrize(
    ("law", "longest"),
    [
        (lambda x, left, c: ops.rk4(lambda z: [-c.rate * z[0]], [x], c.step)[0], 2.6),
        (lambda x, left, c: x - c.step * c.rate * x, 2.0),
    ],
)
def test_an_own_plants_unstable_step_is_refused(law, longest):
    PlantEnv(plant(law), parameters={"step": 0.99 * longest})
    for keywords in ({"parameters": {"rate": 10}}, {"randomise": {"rate": (1, 10)}}):
        with pytest.raises(InputError) as error:
            PlantEnv(plant(law), **keywords)
        assert longest_in(error) == pytest.approx(longest / 10, rel=0.15)


@pytest.mark.parametrize(
    "law",
    [
        lambda x, left, c: -1.5 * x,
        lambda x, left, c: x * ops.exp(-c.rate * c.step),
        lambda x, left, c: ops.rk4(lambda z: [z[0]], [x], c.step)[0],
    ],
)
def test_an_exact_step_and_a_plant_that_is_itself_unstable_are_accepted(law):
    assert PlantEnv(plant(law), parameters={"step": 50}).reset()[1]["x"] == 0.5


def test_the_watch_grows_in_proportion_to_the_trace():
    def instructions(size):
        """Each value is clipped, and depends on all that come after it."""
        z = ca.SX.sym("z", size)
        values = [ca.fmax(ca.log(z[i]), 0) for i in range(size)]
        watch = Watch([sum(values), *accumulate(reversed(values))])
        return ca.Function("f", [z], [ca.cse(ca.vertcat(*watch.strict()))]).n_instructions()

    assert instructions(80) < 2.1 * instructions(40)
