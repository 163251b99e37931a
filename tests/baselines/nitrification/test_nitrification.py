import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines.nitrification import dmc_objectives
from baselines.nitrification.shocks import ShockForecast
from water_bench import evaluate
from water_envs import Values, seeds
from water_envs.nitrification.kinetics import steady_state
from water_envs.nitrification.plant import Nitrification
from water_envs.rollout import batch_costs

ENV = "Nitrification-v0"
INLETS = ["influent_1", "influent_2", "influent_3"]
PAPER_MPCS = ["mpc", "empc1", "empc2"]
PLANT = Nitrification()
STEADY = steady_state(PLANT.parameters, 168).influent


def first_quick(first, *others):
    return [first, *(pytest.param(case, marks=pytest.mark.slow) for case in others)]


def episode(policy, scenario="default", seed=seeds.VALIDATION, **keywords):
    return evaluate(ENV, policy, 1, seed=seed, scenario=scenario, traces=True, **keywords).episodes[
        0
    ]


def forecast_after(history, steps):
    """`history` has the three inlets' values in each step so far."""
    model = ShockForecast(PLANT)
    for step, values in enumerate(history):
        model.observe(Values(zip(INLETS, values, strict=True), elapsed=step / 200))
    return model.forecast(steps)


def test_the_open_loop_opens_once_for_101_steps():
    influent = np.full(200, STEADY)
    influent[[5, 20, 21, 150]] += [9.9, 10.1, 30, 30]
    expected = np.full(200, 168.0)
    expected[20:121] = 561.44
    trace = episode(
        "open-loop", data={"influent": np.full(200, STEADY), "influent_2": influent}
    ).trace
    np.testing.assert_allclose(trace.airflow, expected, atol=1e-3)


def test_the_pi_follows_the_papers_law():
    trace = episode("pi", data={"influent": np.repeat([350.0, 270.0], [20, 180])}).trace
    error = 280 - np.append(280, trace.conductivity_1[:-1])
    expected = np.clip(168 - 74.941 * error - 0.07419 * 10 * error.cumsum(), 0, 1000)
    np.testing.assert_allclose(trace.airflow, expected, atol=1e-2)
    assert (expected.min(), expected.max()) == (0, 1000)


@pytest.mark.parametrize("name", ["pi", *PAPER_MPCS])
def test_the_papers_feedback_reads_neither_oxygen_nor_influent(name):
    policy = baselines.make(name, gym.make(ENV))
    blind = np.array([1, 1, 1, 0, 0, 0, 0, 1, 1])
    keywords = {"scenario": "paper-multiple"}
    blinded = episode(lambda observation: policy.predict(observation * blind)[0], **keywords)
    assert blinded.cost == episode(name, **keywords).cost


@pytest.mark.parametrize("name", PAPER_MPCS)
@pytest.mark.parametrize("scenario", first_quick("default", "noisy", "mismatch"))
def test_the_papers_mpcs_always_solve(name, scenario):
    result = evaluate(ENV, name, 2, seed=seeds.VALIDATION, scenario=scenario)
    assert [e.solver_failures for e in result.episodes] == [0, 0]


@pytest.mark.parametrize(
    ("name", "objective"),
    [("mpc", "SquaredError"), ("empc1", "SquaredExcess"), ("empc2", "LeastInput")],
)
@pytest.mark.parametrize("failure", [None, np.full(3, np.nan)])
def test_a_failed_solve_is_counted_and_the_airflow_held(name, objective, failure, monkeypatch):
    monkeypatch.setattr(getattr(dmc_objectives, objective), "solve", lambda *_: failure)
    result = episode(name, parameters={"steps": 20})
    assert result.solver_failures == 20
    np.testing.assert_allclose(result.trace.airflow, 168, atol=1e-3)


def test_a_weak_penalty_turns_the_air_off():
    assert episode("empc2,penalty=100", parameters={"steps": 20}).trace.airflow.max() == 0


def test_more_moves_than_the_horizon_are_refused():
    with pytest.raises(ValueError, match="moves must be at most 2"):
        baselines.make("mpc", gym.make(ENV), horizon=2)


@pytest.mark.parametrize("name", ["open-loop", "pi", "mpc", "tuned-pi", "tuned-constant"])
def test_a_reactor_ten_times_the_size_is_controlled_alike(name):
    sized = ("volume", "inlet_flow", "mixing_flow", "steady_airflow", "max_airflow")
    nominal = PLANT.parameters.as_dict()
    larger = {n: 10 * v for n, v in nominal.items() if n in sized or n.startswith("exchange")}
    expected = 10 * episode(name).trace.airflow
    np.testing.assert_allclose(episode(name, parameters=larger).trace.airflow, expected, atol=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "parameters", first_quick({"steps": 3}, {"steps": 1}, {"step": 60, "steps": 15})
)
def test_every_controller_takes_other_timings(parameters):
    for name in [*baselines.names(ENV), "oracle"]:
        result = episode(name, parameters=parameters)
        assert np.isfinite(result.cost), name
        assert result.solver_failures == 0, name


def test_a_shock_is_expected_to_end():
    forecast = forecast_after([[STEADY] * 3] + [[STEADY + 26, STEADY, STEADY]] * 3, 40)
    # It is two steps old, and lasts 5 to 30.
    np.testing.assert_allclose(forecast["influent_1"] - STEADY, np.clip(28 - np.arange(40), 0, 26))
    np.testing.assert_allclose(forecast["influent_2"], STEADY)


def test_a_shock_that_another_hid_is_not_counted_twice():
    levels = [320] * 2 + [340] * 5 + [320] * 2 + [STEADY]
    assert forecast_after([[level] * 3 for level in levels], 1)["shock_chance"] > 0
    assert forecast_after([[level] * 3 for level in [*levels, 300]], 1)["shock_chance"] == 0


def test_the_chance_of_a_shock_is_what_the_scenario_gives():
    envs = gym.make_vec(ENV, 4000)
    envs.reset(seed=seeds.VALIDATION)
    infos = [envs.step(np.zeros((4000, 1)))[4] for _ in range(200)]
    series = np.array([[info[name] for info in infos] for name in INLETS])
    calm = (series[:, :91] == STEADY).all(axis=(0, 1))
    changed = (np.diff(series[:, 90:, calm], axis=1) != 0) & (series[:, 91:, calm] != STEADY)
    chance = forecast_after([[STEADY] * 3] * 91, 109)["shock_chance"]
    assert chance.sum() == pytest.approx(changed.any(axis=0).sum() / calm.sum(), rel=0.05)
    assert not chance[89:].any()


@pytest.mark.parametrize("levels", [[300] * 31, [290, 291, 292, 293, 300]])
def test_an_influent_unlike_the_scenarios_is_held(levels):
    forecast = forecast_after([[level] * 3 for level in levels], 10)
    assert forecast == {**dict.fromkeys(INLETS, 300), "shock_chance": 0.01}


@pytest.mark.slow
def test_tuned_mpc_aerates_ahead_only_while_a_shock_can_come():
    calm = {"data": {"influent": np.full(200, STEADY)}}
    trace = episode("tuned-mpc", **calm).trace
    assert trace.conductivity_1[50:170].max() < 277
    assert trace.airflow[185:].max() < 1
    assert np.abs(np.diff(trace.airflow[20:160])).max() < 100
    margin_only = episode("tuned-mpc,risk_weight=0,margin=4", **calm).trace
    assert margin_only.conductivity_1[50:170] == pytest.approx(276, abs=0.5)


@pytest.mark.slow
def test_tuned_mpc_costs_least_on_default():
    envs = gym.make_vec(ENV, 8)
    rivals = set(baselines.names(ENV)) - {"mppi"}  # It solves the same problem.
    policies = {name: baselines.make(name, envs) for name in rivals}
    costs = {n: batch_costs(envs, p, seeds.VALIDATION).mean() for n, p in policies.items()}
    assert min(costs, key=costs.get) == "tuned-mpc"
    assert policies["tuned-mpc"].solver_failures == 0


@pytest.mark.slow
@pytest.mark.parametrize("scenario", first_quick(*Nitrification.scenarios))
def test_the_oracle_converges(scenario):
    oracle = episode("oracle", scenario)
    assert oracle.solver_status == "Solve_Succeeded"
    assert oracle.cost < min(episode(name, scenario).cost for name in ("mpc", "tuned-pi"))
