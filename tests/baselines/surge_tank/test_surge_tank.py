import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import lsq_linear

import baselines
from baselines.surge_tank.inflow_filter import SinusoidFilter
from water_bench import evaluate
from water_envs import seeds

ENV = "SurgeTank-v0"


def outflow_of(name, level, outflow=0.5):
    env = gym.make(ENV)
    plant = env.unwrapped.plant
    seen = {"level": level, "setpoint": 0.5, "inflow": 0.5, "outflow": outflow, "elapsed": 0}
    action, _ = baselines.make(name, env).predict(plant.observations.encode(seen))
    return plant.actions.decode(action)[0]


@pytest.mark.parametrize(
    ("name", "level", "expected"),
    [
        ("p", 0.3, 0.3),
        ("three-p", 0.65, 0.5 + 0.15 / 3),
        ("three-p", 0.87, 0.5 + 20 / 3 * (0.87 - 0.825)),
        ("three-p", 0.13, 0.5 + 20 / 3 * (0.13 - 0.175)),
        ("pi-slow", 0.6, 0.5 + 0.1 / 3 * (1 + 0.1 / 12)),
        ("pi-fast", 0.6, 0.5 + 0.1 * 2 * (1 + 0.1 / 2)),
        ("pipp", 0.9, 1.0),
        ("pipp", 0.1, 0.0),
    ],
)
def test_the_first_move_follows_the_papers_law(name, level, expected):
    assert outflow_of(name, level) == pytest.approx(expected, abs=1e-6)


def test_anti_windup_lets_the_level_come_down_without_undershoot():
    """The inflow is beyond the pump for 30 min, and then falls back."""
    inflow = np.repeat([0.9, 1.1, 0.7], [10, 300, 690])
    keywords = {"data": {"inflow": inflow}, "parameters": {"steps": 1000}, "traces": True}
    guarded = evaluate(ENV, "pi-fast", 1, **keywords).episodes[0].trace
    winding = evaluate(ENV, "pipp,closed_loop_steps=5", 1, **keywords).episodes[0].trace
    assert guarded.level.min() > 0.35
    # Without it the level falls until the lower guard passes just the inflow.
    assert winding.level.min() == pytest.approx(0.1 + 0.7 / (20 / 3), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "level", "inflow"), [("paper-3", 0.5, None), ("paper-1", 0.99, 0.93)]
)
def test_the_fast_mpc_and_do_mpc_agree(scenario, level, inflow):
    """In the second case the limit cannot be kept at first, and the outflow saturates."""
    data = None if inflow is None else {"inflow": np.full(40, inflow)}
    levels = []
    for backend in ("qp", "do-mpc"):
        env = gym.make(ENV, scenario=scenario, data=data, parameters={"steps": 40})
        policy = baselines.make("mpc", env, backend=backend)
        observation, _ = env.reset(seed=0, options={"state": {"level": level}})
        levels.append([])
        for _ in range(40):
            observation, *_, info = env.step(policy.predict(observation)[0])
            levels[-1].append(info["level"])
        assert policy.solver_failures == 0
    np.testing.assert_allclose(*levels, atol=1e-6)


def test_the_oracle_finds_the_least_squares_optimum():
    """While the level limits are not reached, the episode is a bounded least-squares problem."""
    steps = 300
    keywords = {"parameters": {"steps": steps}, "seed": seeds.VALIDATION, "traces": True}
    (oracle,) = evaluate(ENV, "oracle", 1, **keywords).episodes
    start = gym.make(ENV, parameters={"steps": steps}).reset(seed=seeds.VALIDATION)[1]["outflow"]
    summed, moves = 0.1 * np.tri(steps), np.sqrt(130) * (np.eye(steps) - np.eye(steps, k=-1))
    target = np.concatenate([summed @ oracle.trace.inflow, moves[:, 0].clip(0) * start])
    best = lsq_linear(np.vstack([summed, moves]), target, bounds=(0, 1), tol=1e-12)
    assert oracle.violation == 0
    assert oracle.cost == pytest.approx(2 * best.cost, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("case", "reference"), [(1, 0.356), (3, 1.99), (4, 0.988)])
def test_the_oracle_matches_a_separate_implementation(case, reference):
    result = evaluate(ENV, "oracle", 1, scenario=f"paper-{case}")
    assert result.mean_cost == pytest.approx(reference, rel=0.02)


@pytest.mark.slow
def test_the_ranking_on_default():
    cost = {n: evaluate(ENV, n, 3).mean_cost for n in ("oracle", "tuned-mpc", "mpc", "ppo")}
    assert cost["oracle"] < cost["tuned-mpc"] <= cost["mpc"]
    assert cost["oracle"] < cost["ppo"] <= 1.5 * cost["mpc"]


@pytest.mark.parametrize(("noise", "allowed"), [(0.0, 0.002), (0.01, 0.012)])
def test_the_filter_forecasts_a_sinusoid_through_a_jump(noise, allowed):
    k = np.arange(440)
    signal = 0.4 + 0.2 * (k >= 380) + 0.04 * np.sin(0.1234 * k + 1)
    model = SinusoidFilter(1.0, (0.05, 0.25))
    for reading in signal[:400] + np.random.default_rng(0).normal(0, noise, 400):
        model.observe(reading)
    np.testing.assert_allclose(model.forecast(41), signal[399:], atol=allowed)


@pytest.mark.slow
@pytest.mark.parametrize("frequency", [0.06, 0.12, 0.24])
def test_lqg_learns_a_sinusoid_and_settles_on_the_oracles_response(frequency):
    """The oracle is a second solver, which knows the sinusoid from the start."""
    data = {"inflow": 0.5 + 0.04 * np.sin(frequency * np.arange(900))}
    lqg, oracle = (
        evaluate(ENV, name, 1, data=data, parameters={"steps": 900}, traces=True).episodes[0].trace
        for name in ("lqg", "oracle")
    )
    np.testing.assert_allclose(lqg.outflow[600:800], oracle.outflow[600:800], atol=2e-4)


@pytest.mark.parametrize("step", [0.01, 0.5, 2.0])
@pytest.mark.slow
def test_tuned_mpc_is_no_worse_than_a_classical_controller_at_another_step(step):
    """On average: at long steps `lqg` is nearly optimal too, and wins some episodes narrowly."""

    def cost(name):
        parameters = {"step": step, "steps": 200}
        return evaluate("SurgeTank-v0", name, 4, seed=500_000, parameters=parameters).mean_cost

    assert cost("tuned-mpc") <= min(map(cost, ("lqg", "tuned-pi", "pi-fast")))
