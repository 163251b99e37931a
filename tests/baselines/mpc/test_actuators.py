"""Every optimiser plans with levels, largest moves and delays."""

import warnings
from dataclasses import replace
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import baselines
from baselines.mpc.oracle import plan_episode
from baselines.mpc.problem.flatness import flat_actions
from baselines.tracking_mpc.do_mpc_backend import import_do_mpc
from water_envs import Limit, Signal, Transition, ops
from water_envs.core.env import PlantEnv
from water_envs.surge_tank.plant import SurgeTank


def lag(state, action, previous, disturbance):
    x = 0.9 * state.x + 0.3 * sum(action.values())
    moves = sum((action[name] - previous[name]) ** 2 for name in action)
    return Transition({"x": x}, (x + 0.4) ** 2 + 0.05 * moves)


def lag_cost(commands, delays):
    """The same in NumPy, from commands of shape (steps, actions, ...)."""
    arriving = np.zeros_like(commands, dtype=float)
    for i, delay in enumerate(delays):
        arriving[delay:, i] = commands[: len(commands) - delay, i]
    x, cost = 1.0, 0.05 * (np.diff(arriving, axis=0, prepend=0) ** 2).sum(axis=(0, 1))
    for row in arriving:
        x = 0.9 * x + 0.3 * row.sum(axis=0)
        cost = cost + (x + 0.4) ** 2
    return cost


def oracle(env, guess=None):
    env.reset(seed=0)
    return plan_episode(env.plant, env.simulator.truth(), guess)


def costs(env, play, mppi=True):
    plan, tuned = oracle(env), baselines.make("tuned-mpc", env)
    found = {"oracle": play(env, plan.actions).cost.sum(), "tuned-mpc": play(env, tuned).cost.sum()}
    assert plan.solved
    assert plan.cost == pytest.approx(found["oracle"])
    assert tuned.solver_failures == 0
    return found | ({"mppi": play(env, baselines.make("mppi", env)).cost.sum()} if mppi else {})


@pytest.mark.parametrize("delays", [(0,), (3,), (4, 1), (0, 2)])
def test_rate_limits_and_delays_give_the_optimum_of_another_solver(plant_env, play, delays):
    steps, count = 12, len(delays)
    actions = [Signal(f"u{i}", "-", -1, 1, max_move=0.15, delay=d) for i, d in enumerate(delays)]
    moves = np.kron(np.eye(steps) - np.eye(steps, k=-1), np.eye(count))
    best = minimize(
        lambda u: lag_cost(u.reshape(steps, count), delays),
        np.zeros(steps * count),
        method="SLSQP",
        bounds=[(-1, 1)] * steps * count,
        constraints=LinearConstraint(moves, -0.15, 0.15),
        tol=1e-10,
    ).fun
    found = costs(plant_env(lag, actions, steps=steps), play)
    assert [found["oracle"], found["tuned-mpc"]] == pytest.approx([best, best], rel=1e-4)
    assert found["mppi"] == pytest.approx(best, rel=0.03)


@pytest.mark.parametrize(
    ("rules", "delay"), [({}, 0), ({"max_move": 0.7}, 0), ({}, 2), ({"max_move": 0.7}, 2)]
)
def test_levels_give_the_best_of_all_sequences(plant_env, play, rules, delay):
    levels, steps = (-1.0, -0.3, 0.0, 0.7), 8
    every = np.array(list(product(levels, repeat=steps))).T[:, None]
    moves = np.abs(np.diff(every, axis=0, prepend=0)).max(axis=(0, 1))
    best = lag_cost(every, [delay])[moves <= rules.get("max_move", 2) + 1e-9].min()
    action = Signal("u", "-", -1, 1, levels=levels, delay=delay, **rules)
    found = costs(plant_env(lag, [action], steps=steps), play)
    assert found["oracle"] == pytest.approx(best)
    assert found["tuned-mpc"] == pytest.approx(best, rel=0.01)
    assert found["mppi"] == pytest.approx(best, rel=0.05)


def test_a_switch_with_a_trim_gives_the_best_of_all_sequences(plant_env, play):
    steps = 5
    best = min(
        minimize(
            lambda trim, on=on: lag_cost(np.column_stack([on, trim]), (0, 0)),
            np.zeros(steps),
            bounds=[(-0.3, 0.3)] * steps,
        ).fun
        for on in product((-1, 0), repeat=steps)
    )
    actions = [Signal("pump", "-", -1, 0, levels=(-1, 0)), Signal("trim", "-", -0.3, 0.3)]
    found = costs(plant_env(lag, actions, steps=steps), play)
    assert [found["oracle"], found["tuned-mpc"]] == pytest.approx([best, best], rel=0.01)
    assert found["mppi"] == pytest.approx(best, rel=0.05)


def test_many_switches_are_searched_one_at_a_time(plant_env, play):
    """The best steady state needs x = -0.4, so two of the eight pumps."""
    pumps = [Signal(f"u{i}", "-", -1 / 15, 0, levels=(-1 / 15, 0)) for i in range(8)]
    env = plant_env(lag, pumps, steps=60)
    assert play(env, oracle(env).actions).x[30:] == pytest.approx(-0.4, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("max_move", [0.15, None])
def test_hundreds_of_levels_cost_what_a_continuous_action_does(plant_env, play, max_move):
    action = Signal("u", "-", -1, 1, max_move=max_move)
    best = oracle(plant_env(lag, [action], steps=12)).cost
    env = plant_env(lag, [replace(action, levels=(*np.arange(-128, 127) / 128, 1))], steps=12)
    policy = baselines.make("tuned-mpc", env)
    assert play(env, policy).cost.sum() == pytest.approx(best, rel=0.02)
    assert len(policy._solver._rollouts.before.cost) < 1000


def test_a_comparison_of_levels_is_not_upset_by_rounding(plant_env, play):
    def step(state, action, previous, disturbance):
        x = state.x + 0.2 - action.u
        return Transition({"x": x}, x**2 + ops.where(action.u == previous.u, 0, 5))

    env = plant_env(step, [Signal("u", "-", 0, 0.7, levels=(0, 0.1, 0.3, 0.7))], steps=12)
    found = costs(env, play, mppi=False)
    assert found["tuned-mpc"] == pytest.approx(found["oracle"], rel=0.01)


def test_a_delay_as_long_as_the_episode_leaves_nothing_to_plan(plant_env, play):
    found = costs(plant_env(lag, [Signal("u", "-", -1, 1, delay=6)], steps=4), play)
    assert list(found.values()) == pytest.approx([lag_cost(np.zeros((4, 1)), [0])] * 3)


@pytest.mark.parametrize("rules", [{}, {"levels": (-1, 0, 1)}])
def test_a_margin_is_a_share_of_the_limited_signals_range(plant_env, play, rules):
    def step(state, action, previous, disturbance):
        x = state.x + 0.1 * action.u
        return Transition({"x": x}, x)

    limits = (Limit("x", low=0.1, weight=50),)
    env = plant_env(step, [Signal("u", "-", -1, 1, **rules)], steps=12, limits=limits)
    assert play(env, baselines.make("tuned-mpc", env, margin=0.1)).x[-1] == pytest.approx(0.5, 1e-4)
    with pytest.raises(ValueError, match=r"margin.*0\.5"):
        baselines.make("tuned-mpc", env, margin=50)
    with pytest.raises(ValueError, match="declares no limits"):
        baselines.make("tuned-mpc", plant_env(step, [Signal("u", "-", -1, 1)]), margin=0.1)


def written(effect):
    def step(state, action, previous, disturbance):
        u = effect(state, action.u, previous.u)
        x = ops.clip(0.9 * state.x + 0.3 * u, -2, 2)
        return Transition({"x": x, "position": u}, x**2 + 0.01 * action.u**2, applied={"u": u})

    return step


def switch(state, u, last):
    return ops.where(u < -0.5, -1, 0)


@pytest.mark.parametrize(
    ("effect", "declaration"),
    [
        (switch, "levels="),
        (lambda state, u, last: last + ops.clip(u - last, -0.1, 0.1), "max_move="),
        (lambda state, u, last: ops.minimum(u, last + 0.1), "max_move="),
        (lambda s, u, last: s.position + ops.clip(u - s.position, -0.3, 0.3), "max_move="),
        (lambda state, u, last: ops.clip(u, -0.2, 0.2), "low="),
    ],
)
def test_a_flat_actuator_is_named_with_its_declaration(plant_env, effect, declaration):
    env = plant_env(written(effect), [Signal("u", "-", -1, 1)], {"x": 1.0, "position": 0.0})
    with pytest.warns(UserWarning, match=f"'u'.*flat.*{declaration}"):
        baselines.make("tuned-mpc", env)
    with pytest.warns(UserWarning, match=declaration):
        plan = oracle(env)
    assert not plan.solved
    assert declaration in plan.status


def test_mppi_needs_no_slope(plant_env, play):
    env = plant_env(written(switch), [Signal("u", "-", -1, 1)], {"x": 1.0, "position": 0.0})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        policy = baselines.make("mppi", env)
    declared = plant_env(
        written(switch), [Signal("u", "-", -1, 1, levels=(-0.51, 0))], {"x": 1.0, "position": 0.0}
    )
    assert play(env, policy).cost.sum() == pytest.approx(oracle(declared).cost, rel=0.02)


def test_a_tank_that_runs_dry_is_no_flat_actuator(plant_env):
    step = written(lambda state, u, last: ops.maximum(u, -1 - state.x))
    env = plant_env(step, [Signal("u", "-", -1, 1)], {"x": 1.0, "position": 0.0})
    assert flat_actions(env.plant) == []


@pytest.mark.parametrize("step", [2, 15, 600])
def test_a_tank_that_fills_within_a_step_is_no_flat_actuator(step):
    assert flat_actions(PlantEnv(SurgeTank, parameters={"step": step}).plant) == []


@pytest.mark.own_equations
def test_our_plants_have_no_flat_actuator(env_id, scenario):
    assert flat_actions(gym.make(env_id, scenario=scenario).unwrapped.plant) == []


@pytest.mark.parametrize("rules", [{}, {"max_move": 0.2, "delay": 2}, {"levels": (-1, 0, 1)}])
def test_the_oracle_is_never_worse_than_its_guess(plant_env, play, rules):
    """A narrow, deep well lies where no slope leads."""

    def step(state, action, previous, disturbance):
        x = 0.5 * state.x + action.u
        return Transition({"x": x}, 0.1 * x**2 - 5 * ops.exp(-((50 * (x - 2)) ** 2)))

    env = plant_env(step, [Signal("u", "-", -1, 1, **rules)])
    for guess in (np.ones((30, 1)), np.random.default_rng(0).uniform(-1.5, 1.5, (30, 1))):
        cost = play(env, oracle(env, guess).actions).cost.sum()
        assert cost <= play(env, guess).cost.sum() + 1e-9
    if not rules:
        assert oracle(env, np.ones((30, 1))).cost < -100 < oracle(env).cost


@pytest.mark.parametrize("guess", [np.zeros((29, 1)), np.full((30, 1), np.nan)])
def test_a_bad_guess_is_refused(plant_env, guess):
    with pytest.raises(ValueError, match=r"finite, and of shape \(30, 1\)"):
        oracle(plant_env(lag, [Signal("u", "-", -1, 1)]), guess)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rules", "name", "bounds"),
    [
        ({"max_move": 0.15, "delay": 2}, "u", (-1, 1)),
        ({"levels": (-1, 0, 1)}, "u", (-1, 1)),
        ({"levels": (-1, -0.3, 0)}, "u_index", (0, 2)),
    ],
)
def test_do_mpc_plans_with_the_actuators_rules(plant_env, rules, name, bounds):
    env = plant_env(lag, [Signal("u", "-", -1, 1, **rules)], steps=6)
    best, model = oracle(env), baselines.do_mpc_model(env)
    mpc = import_do_mpc().controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = 6, 1.0
    mpc.set_objective(lterm=model.aux["cost"], mterm=model.aux["terminal_cost"])
    mpc.set_rterm(**{name: 0})
    mpc.bounds["lower", "_u", name], mpc.bounds["upper", "_u", name] = bounds
    if "max_move" in rules:
        mpc.set_nl_cons("moves", model.aux["beyond_max_move"], ub=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        mpc.setup()
    truth = env.simulator.truth()
    mpc.x0 = start = np.append(truth.state, truth.action)
    mpc.set_initial_guess()
    mpc.make_step(start)
    planned = sum(float(cost) for (cost,) in mpc.opt_aux_num["_aux", :, :, "cost"])
    assert planned == pytest.approx(best.cost, rel=1e-3)


def test_a_papers_mpc_refuses_rules_that_it_cannot_plan_with():
    class Slow(SurgeTank):
        def __init__(self, parameters=None):
            super().__init__(parameters)
            self.actions = type(self.actions)(Signal("outflow", "m³/min", 0, 1, delay=2))

    with pytest.raises(ValueError, match="Use tuned-mpc or mppi"):
        baselines.make("mpc", PlantEnv(Slow))


def delayed(effect, delay, scale=1):
    """`written`, behind states that hand the request on. With none, `previous` is the delay."""

    def step(state, action, previous, disturbance):
        queue = [scale * action.u, *(state[f"sent_{k}"] for k in range(delay))]
        u = effect(state, queue[-1] / scale if delay else previous.u, None)
        x = ops.clip(0.9 * state.x + 0.3 * u, -2, 2)
        sent = {f"sent_{k}": queue[k] for k in range(delay)}
        return Transition({"x": x, "position": u, **sent}, x**2 + 0.01 * action.u**2)

    start = {"x": 1.0, "position": 0.0} | {f"sent_{k}": 0.0 for k in range(delay)}
    return step, [Signal("u", "-", -1, 1)], start


@pytest.mark.parametrize(("delay", "scale"), [(0, 1), (1, 1), (4, 1), (3, 0.5)])
@pytest.mark.parametrize(
    ("effect", "declaration"),
    [
        (switch, "levels="),
        (lambda s, u, last: s.position + ops.clip(u - s.position, -0.3, 0.3), "max_move="),
        (lambda state, u, last: ops.clip(u, -0.2, 0.2), "low="),
    ],
)
def test_a_delay_in_step_hides_no_flat_actuator(plant_env, effect, declaration, delay, scale):
    with pytest.warns(UserWarning, match=f"'u'.*flat.*{declaration}"):
        assert not oracle(plant_env(*delayed(effect, delay, scale))).solved
    assert flat_actions(plant_env(*delayed(lambda s, u, last: u, delay, scale)).plant) == []
