"""The tracking MPC on a pendulum, against SciPy's SLSQP on a separate statement of the problem."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from baselines.nominal_model import linearised, nominal_model
from baselines.tracking_mpc.controller import TrackingMpc, TrackingProblem
from baselines.tracking_mpc.do_mpc_backend import DoMpcSolver
from baselines.tracking_mpc.qp_backend import qp_solver
from water_envs import Plant, Signal, Signals, Transition
from water_envs.core.trace.buffered import Buffered

FORMS = ["linear", "successive", "nonlinear"]
REST = (np.array([0.3, 0.0]), np.array([1.0]), np.array([0.0]))


def swing(state, torque, wind, functions=np):
    """A step of 0.1 s, with a motor that saturates softly."""
    angle, speed = state[0], state[1]
    push = 4 * functions.tanh(torque[0] / 4) + wind[0]
    speed = speed + 0.1 * (push - 5 * functions.sin(angle) - 0.3 * speed)
    return [angle + 0.1 * speed, speed]


class Pendulum(Plant):
    observed = ("target", "torque", "speed", "still", "angle")
    states = Signals(Signal("angle", "rad", -3, 3), Signal("speed", "rad/s", -5, 5))
    actions = Signals(Signal("torque", "N·m", -6, 6))
    disturbances = Signals(Signal("wind", "N·m", -1, 1))
    previews = Signals(Signal("target", "rad", -3, 3), Signal("still", "rad/s", -5, 5))

    def step(self, state, action, previous, disturbance, c):
        moved = swing([state.angle, state.speed], [action.torque], [disturbance.wind], ca)
        return Transition(dict(zip(state, moved, strict=True)), 0.0)


def pendulum(form, **changes):
    model = nominal_model(Pendulum())
    problem = TrackingProblem(
        model=linearised(model, *REST) if form == "linear" else model,
        form=form,
        horizon=8,
        state_weights=np.array([10.0, 0.1]),
        move_weights=np.array([0.05]),
        state_limits=(np.array([-np.inf, -0.8]), np.array([0.6, 0.8])),
        action_limits=(np.array([-6.0]), np.array([6.0])),
        limit_weight=20.0,
    )
    return replace(problem, **changes)


def tangent_by_differences(state, torque, wind):
    point = np.concatenate([state, torque, wind])

    def at(z):
        return np.array(swing(z[:2], z[2:3], z[3:]))

    slope = np.transpose([(at(point + h) - at(point - h)) / 2e-6 for h in 1e-6 * np.eye(4)])
    return lambda *parts: at(point) + slope @ (np.concatenate(parts) - point)


def reference(problem, situation):
    """The first action, with the limits as slack variables."""
    state, last, wind, target = np.split(situation, [2, 3, 4])
    point = {"linear": REST, "successive": (state, last, wind)}.get(problem.form)
    model = swing if point is None else tangent_by_differences(*point)
    n, (low, high) = problem.horizon, np.clip(problem.state_limits, -1e3, 1e3)

    def states(z):
        path = [state]
        for torque in z[:n]:
            path.append(model(path[-1], [torque], wind))
        return np.array(path[1:])

    def cost(z):
        errors = (problem.state_weights * (states(z) - target) ** 2).sum()
        moves = problem.move_weights[0] * (np.diff(z[:n], prepend=last) ** 2).sum()
        return errors + moves + problem.limit_weight * z[n:].sum()

    def room(z):
        path, slacks = states(z), z[n:].reshape(n, 2)
        return np.append(high + slacks - path, path - low + slacks)

    return minimize(
        cost,
        np.append(np.full(n, last), np.ones(2 * n)),
        method="SLSQP",
        bounds=[(-6, 6)] * n + [(0, None)] * 2 * n,
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-13, "maxiter": 500},
    ).x[0]


# Angle, speed, last torque, wind, and the two set points.
SITUATIONS = {
    "no limit": ([0.1, 0.0, 0.5, 0.2, 0.2, 0.0], {}),
    "a limit that holds": ([-0.3, 0.5, 1.0, 0.0, 0.55, 0.0], {}),
    "a limit that is cheaper to break": ([0.3, 0.2, 2.0, 0.0, 1.0, 0.0], {"limit_weight": 1.0}),
    "a limit that cannot hold": ([0.9, 1.2, 0.0, -0.3, 0.2, 0.0], {}),
    "the lower limit cannot hold": ([0.2, -2.0, -1.0, 0.0, -0.5, 0.0], {}),
    "limits without weight": ([0.5, 0.5, 2.0, 0.0, 0.8, 0.0], {"limit_weight": 0.0}),
    "one step ahead": ([0.1, 0.7, 0.5, 0.0, 0.5, 0.0], {"horizon": 1}),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("case", SITUATIONS)
def test_both_back_ends_find_the_optimum(form, case):
    situation, changes = SITUATIONS[case]
    problem, situation = pendulum(form, **changes), np.array(situation)
    fast, slow = (build(problem).solve(situation, {})[0] for build in (qp_solver, DoMpcSolver))
    assert fast == pytest.approx(reference(problem, situation), abs=1e-3)
    assert fast == pytest.approx(slow, abs=2e-4)


@pytest.fixture(scope="module", params=FORMS)
def back_ends(request):
    problem = pendulum(request.param)
    return qp_solver(problem), DoMpcSolver(problem)


@pytest.mark.slow
def test_the_back_ends_agree_in_closed_loop(back_ends):
    """From outside the limits, to a set point beyond them, with warm starts throughout."""
    paths = []
    for solver in back_ends:
        state, torque, memory, path = [0.9, 1.0], [0.0], {}, []
        for target in np.repeat([-0.5, 0.8, 0.0], 30):
            torque = solver.solve(np.array([*state, *torque, 0.2, target, 0.0]), memory)
            path.append(state := swing(state, torque, [0.2]))
        paths.append(path)
    np.testing.assert_allclose(*paths, atol=1e-4)
    assert paths[0][59][0] == pytest.approx(0.6, abs=0.06)


@settings(max_examples=100)
@given(st.lists(st.floats(-1, 1), min_size=5, max_size=5))
def test_any_situation_gets_an_action_within_range(back_ends, shares):
    situation = np.append(np.multiply(shares, [3, 5, 6, 1, 3]), 0.0)
    assert abs(back_ends[0].solve(situation, {})[0]) <= 6 + 1e-5


def test_the_linear_form_is_the_riccati_law():
    endless = np.full(2, np.inf)
    problem = pendulum("linear", state_limits=(-endless, endless))
    model = tangent_by_differences(*REST)
    # Around a steady state, the last torque is a third state and the move the input.
    drift = model(*REST) - REST[0]
    ab = np.transpose([model(REST[0] + e[:2], REST[1] + e[2:], REST[2]) for e in np.eye(3)])
    a = np.vstack([ab - model(*REST)[:, None], [0, 0, 1]])
    b, q = a[:, 2:], np.diag([10.0, 0.1, 0.0])
    ahead = q
    for _ in range(problem.horizon):
        gain = np.linalg.solve(0.05 + b.T @ ahead @ b, b.T @ ahead @ a)
        ahead = q + a.T @ ahead @ (a - b @ gain)
    wind, away = -drift[1] / 0.1, np.array([0.1, -0.2, 0.3])
    situation = np.array([*(REST[0] + away[:2]), 1.0 + away[2], wind, *REST[0]])
    expected = 1.0 + away[2] - gain @ away
    assert qp_solver(problem).solve(situation, {}) == pytest.approx(expected, abs=1e-6)


def test_a_line_search_ends_the_cycling_of_whole_steps():
    """x' = atan(u): from u = 3, each of Newton's steps lands further from the root at 0."""
    x, u, d = ca.SX.sym("x"), ca.SX.sym("u"), ca.SX.sym("d", 0)
    problem = pendulum(
        "nonlinear",
        model=ca.Function("model", [x, u, d], [ca.atan(u)]),
        horizon=1,
        state_weights=np.ones(1),
        move_weights=np.zeros(1),
        state_limits=(np.array([-9.0]), np.array([9.0])),
    )
    for build in (qp_solver, DoMpcSolver):
        assert build(problem).solve(np.array([0.0, 3.0, 0.0]), {}) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("form", FORMS)
def test_a_limit_that_no_action_affects_does_not_stop_the_solver(form):
    """The first state only decays, and starts outside its limit."""
    x, u, d = ca.SX.sym("x", 2), ca.SX.sym("u"), ca.SX.sym("d", 0)
    model = ca.Function("model", [x, u, d], [ca.vertcat(0.9 * x[0], u)])
    problem = pendulum(form, model=model, move_weights=np.zeros(1))
    action = qp_solver(problem).solve(np.array([2.0, 0.0, 0.0, 0.0, 1.0]), {})
    assert action == pytest.approx(0.8, abs=1e-5)


def observation(**values):
    return Pendulum().observations.encode({"still": 0.0, "elapsed": 0.5, **values})


@pytest.mark.parametrize("backend", ["qp", "do-mpc"])
def test_the_policy_finds_its_signals_by_name(backend):
    """The wind is not observed, so it is taken as zero."""
    problem = pendulum("nonlinear")
    policy = TrackingMpc(Pendulum(), problem, ["target", "still"], backend)
    action, _ = policy.predict(observation(angle=0.1, speed=-0.2, torque=0.5, target=0.3))
    expected = reference(problem, np.array([0.1, -0.2, 0.5, 0.0, 0.3, 0.0]))
    assert 6 * action[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("backend", ["qp", "do-mpc"])
@pytest.mark.parametrize("form", FORMS[1:])
def test_a_model_that_overflows_is_counted_and_the_input_held(form, backend):
    x, u, d = ca.SX.sym("x", 2), ca.SX.sym("u"), ca.SX.sym("d")
    model = ca.Function("model", [x, u, d], [x + u + ca.exp(2000 * (x[0] - 2))])
    policy = TrackingMpc(Pendulum(), pendulum(form, model=model), ["target", "still"], backend)
    action, _ = policy.predict(observation(angle=2.9, speed=0.0, torque=1.5, target=0.0))
    assert (policy.solver_failures, 6 * action[0]) == (1, pytest.approx(1.5))
    action, _ = policy.predict(observation(angle=0.2, speed=0.2, torque=0.0, target=0.0))
    assert policy.solver_failures == 1
    assert action[0] < 0


def test_an_unknown_back_end_or_set_point_is_refused():
    with pytest.raises(ValueError, match="Did you mean 'do-mpc'"):
        TrackingMpc(Pendulum(), pendulum("linear"), ["target", "still"], "dompc")
    with pytest.raises(ValueError, match="Unknown observation 'goal'"):
        TrackingMpc(Pendulum(), pendulum("linear"), ["goal", "still"])


def test_a_buffered_function_transposes_matrices():
    matrix, vector = ca.SX.sym("m", 2, 3), ca.SX.sym("v", 3)
    call = Buffered(ca.Function("f", [matrix, vector], [matrix @ vector, 2 * matrix]))
    given_matrix = np.arange(6.0).reshape(2, 3)
    product, doubled = call(given_matrix.T, [1, 0, 2])
    assert product.tolist() == [4, 13]
    np.testing.assert_array_equal(doubled.T, 2 * given_matrix)
