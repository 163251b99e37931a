"""What the treatment plant's controllers promise. The paper's figures are tested with the paper."""

import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines.mpc.solvers.nlp import Planner
from water_bench import evaluate
from water_envs import seeds
from water_envs.rollout import batch_costs

ENV = "TreatmentPlant-v0"
TWO_DAYS, HALF_A_DAY = ({"parameters": {"steps": steps}} for steps in (576, 144))


def episode(policy, scenario="default", **keywords):
    return evaluate(
        ENV, policy, 1, seed=seeds.VALIDATION + 1, scenario=scenario, traces=True, **keywords
    ).episodes[0]


@pytest.mark.slow
def test_tuned_mpc_is_within_a_percent_of_the_oracle_and_beats_steady():
    oracle, mpc, steady = (episode(name, **TWO_DAYS) for name in ("oracle", "tuned-mpc", "steady"))
    assert oracle.cost < mpc.cost < 1.01 * oracle.cost
    assert 1.02 * mpc.cost < steady.cost
    assert mpc.violating_steps == mpc.solver_failures == oracle.solver_failures == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["noisy", "mismatch", "fire-flow", "load-shedding"])
def test_tuned_mpc_holds_the_pressure_when_things_go_wrong(name):
    mpc, reactive = (episode(policy, name, **TWO_DAYS) for policy in ("tuned-mpc", "reactive"))
    assert mpc.metrics["pressure_sd"] < 0.25
    assert mpc.cost < reactive.cost
    assert mpc.violating_steps == mpc.solver_failures == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["noisy", "mismatch", "fire-flow", "load-shedding"])
def test_the_oracle_converges_and_is_not_beaten(name):
    oracle, mpc = (episode(policy, name, **HALF_A_DAY) for policy in ("oracle", "tuned-mpc"))
    assert oracle.solver_failures == 0
    assert oracle.cost < mpc.cost


def test_plans_stay_on_the_clock_hours_after_a_surprise(monkeypatch):
    first_stages, solve = [], Planner.solve

    def noting(planner, problem, guess):
        first_stages.append(int(problem.lengths[0]))
        return solve(planner, problem, guess)

    monkeypatch.setattr(Planner, "solve", noting)
    demand = np.where(np.arange(48) < 17, 3000.0, 4500.0)
    episode("tuned-mpc", data={"demand": demand}, parameters={"steps": 48})
    assert first_stages == [12, 12, 7, 12, 12]


@pytest.mark.parametrize("policy", ["steady", "tuned-mpc"])
def test_only_the_first_step_of_an_outage_upsets_the_pressure(policy):
    trace = episode(policy, "load-shedding", **HALF_A_DAY).trace
    (out,) = np.nonzero(trace.pump_1 == 0)
    assert len(out) == 72
    assert np.abs(np.delete(trace.pressure, out[0]) - 70).max() < 0.01
    assert trace.pump_2[out[-1] + 1 :].max() > 100


def test_the_booster_law_learns_a_fouled_filter_and_the_papers_mpc_does_not():
    steady, mesh = (episode(name, "mismatch", **HALF_A_DAY) for name in ("steady", "mesh-mpc"))
    assert np.abs(steady.trace.pressure - 70).max() < 1e-3
    assert mesh.trace.pressure.mean() < 69


@pytest.mark.slow
def test_filtering_the_demand_beats_trusting_its_meter():
    trace = episode("steady", "noisy").trace
    unfiltered = 5.2107e-3 * 0.005 * np.sqrt(np.mean(trace.demand**2))
    assert np.sqrt(np.mean((trace.pressure - 70) ** 2)) < 0.6 * unfiltered


@pytest.mark.slow
def test_steady_holds_the_chlorine_and_the_tanks():
    trace = episode("steady", "paper").trace
    assert trace.chlorine[-300:] == pytest.approx(10, abs=0.1)
    assert [*trace.tank_1, *trace.tank_2] == pytest.approx([88] * 2880, abs=0.01)


@pytest.mark.slow
def test_a_batch_of_rules_costs_what_single_episodes_do():
    envs = gym.make_vec(ENV, 2, scenario="load-shedding", **TWO_DAYS)
    for name in "reactive", "steady":
        costs = batch_costs(envs, baselines.make(name, envs), seeds.VALIDATION)
        assert costs[1] == pytest.approx(episode(name, "load-shedding", **TWO_DAYS).cost)


@pytest.mark.parametrize("policy", ["reactive", "mesh-mpc", "steady", "tuned-mpc"])
def test_a_plant_of_twice_the_size_runs_at_the_same_pressures(policy):
    doubled = {
        "nominal_demand": 7000,
        "max_pump": 2000,
        "capacitance": 2 * 5.7574e4,
        "resistance": 5.2107e-3 / 2,
        "emission_weight": 4.8104e-4 / 2,
    }
    small, large = (episode(policy, parameters={"steps": 100, **p}) for p in ({}, doubled))
    assert large.cost == pytest.approx(small.cost, rel=1e-4)
    assert large.metrics["energy"] == pytest.approx(2 * small.metrics["energy"], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("parameters", [{"steps": 1}, {"step": 60}, {"step": 1}])
def test_any_step_and_length_will_do(parameters):
    for policy in "steady", "tuned-mpc":
        result = episode(policy, parameters={"steps": 30, **parameters})
        assert np.abs(result.trace.pressure - 70).max() < 0.01
        assert result.solver_failures == result.violating_steps == 0


def test_no_demand_gives_no_nan():
    for policy in "steady", "tuned-mpc":
        result = episode(policy, data={"demand": np.zeros(30)}, parameters={"steps": 30})
        assert np.isfinite(result.cost)
        assert result.solver_failures == 0


@pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")
@pytest.mark.slow
def test_scheduling_pays_on_a_real_district_and_a_real_grid(real_file):
    data = {
        "demand": {"file": real_file("district-inflows.xlsx"), "column": "DMA 5", "mean": 3500},
        "carbon": real_file("gb-carbon-intensity.csv"),
    }
    mpc, steady = (episode(name, data=data, **TWO_DAYS) for name in ("tuned-mpc", "steady"))
    assert mpc.solver_failures == mpc.violating_steps == 0
    assert mpc.metrics["emissions"] < steady.metrics["emissions"]
    assert mpc.cost < steady.cost


@pytest.mark.slow
@pytest.mark.parametrize("step", [1, 60])
def test_tuned_mpc_is_no_worse_than_steady_at_another_step(step):
    keywords = {"seed": 500_000, "parameters": {"step": step, "steps": 720 // step}}
    tuned, steady = (
        evaluate("TreatmentPlant-v0", name, 1, **keywords).mean_cost
        for name in ("tuned-mpc", "steady")
    )
    assert tuned <= steady


@pytest.mark.slow
def test_feedforward_fills_in_the_cheap_hours_and_drains_in_the_dear_ones():
    hours = np.arange(576) // 12 % 24
    cheap, dear = hours < 6, (hours >= 16) & (hours < 22)
    data = {"carbon": 400.0 + 250 * dear - 250 * cheap, "demand": np.full(576, 3500.0)}
    law, steady = (episode(name, data=data, **TWO_DAYS) for name in ("feedforward", "steady"))
    trace = law.trace
    assert trace.pump_1[cheap].mean() > 500 > 1 > trace.pump_1[dear].mean()
    assert trace.pump_2[cheap].mean() > 5 * trace.pump_2[dear].mean()
    assert trace.valve_1[dear].mean() > 0.9 > 0.01 > trace.valve_1[cheap].mean()
    assert law.cost < 0.97 * steady.cost
    assert law.violating_steps == 0


@pytest.mark.slow
@pytest.mark.parametrize("price", [-80.0, 0.0, 600.0])
@pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")
def test_feedforward_keeps_the_limits_at_any_steady_price(price):
    data = {"price": np.full(1440, price), "demand": np.full(1440, 3500.0)}
    found = evaluate("TariffPlant-v0", "feedforward", 1, seed=seeds.VALIDATION, data=data)
    assert found.episodes[0].violating_steps == 0
