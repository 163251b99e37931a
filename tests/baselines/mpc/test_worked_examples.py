"""The wet well and the chlorine tank of scripts/, against independent yardsticks."""

import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import agents
import water_bench
from water_envs import seeds

SCRIPTS = Path(__file__).parents[3] / "scripts"


@pytest.fixture
def run():
    """Run a script, and forget the plant that it registers."""
    before = set(gym.registry)
    yield lambda script, name="__main__": runpy.run_path(str(SCRIPTS / script), run_name=name)
    for env_id in set(gym.registry) - before:
        del gym.registry[env_id]


def least_cost(start, inflows):
    """Backward dynamic programming on the wet well, over levels half a millimetre apart."""
    levels, pumps = np.linspace(0, 4, 8001), np.arange(3)
    starts = np.maximum(pumps[None, :] - pumps[:, None], 0)
    to_go = np.zeros((3, len(levels)))
    for inflow in inflows[::-1]:
        reached = levels + 2 * (inflow - 3 * pumps[:, None]) / 20
        costs = 0.001 * 2 * 3 * pumps[:, None] * (10 - levels)
        costs += 100 * np.maximum(np.maximum(reached - 3, 0.6 - reached), 0)
        costs += [np.interp(reached[n], levels, to_go[n]) for n in pumps]
        to_go = (starts[:, :, None] + costs).min(axis=1)
    return np.interp(start, levels, to_go[0])


@pytest.mark.slow
def test_the_wet_wells_oracle_is_within_two_percent_of_dynamic_programming(run):
    run("wet_well.py", "imported")
    scored = water_bench.evaluate("WetWell-v0", "oracle", 2, seed=seeds.VALIDATION, traces=True)
    for episode in scored.episodes:
        trace = episode.trace
        start = trace.level[0] - 2 * (trace.inflow[0] - 3 * trace.pumps[0]) / 20
        assert episode.cost == pytest.approx(least_cost(start, trace.inflow), rel=0.02)
        assert episode.violating_steps == episode.solver_failures == 0


@pytest.mark.slow
def test_tuned_mpc_keeps_the_wet_wells_limits_and_beats_the_tuned_switch(run):
    switch, mpc, oracle = run("wet_well.py")["results"].values()
    assert oracle.mean_cost < mpc.mean_cost <= switch.mean_cost
    assert [(e.violating_steps, e.solver_failures) for e in mpc.episodes] == [(0, 0)] * 2


@pytest.mark.slow
def test_bptt_learns_the_wet_wells_starts_and_stops(run, tmp_path):
    """It cannot reach the least cost, which knows the inflow to come."""
    run("wet_well.py", "imported")
    entries = "algorithm = 'BPTT'; steps = 1_500_000; n_envs = 16; checkpoints = 6"
    text = f"{entries}; validation_episodes = 4; settings.units = 16".replace("; ", "\n")
    (recipe := tmp_path / "recipe.toml").write_text(text)
    keywords = {"recipe": recipe, "scenario": "default", "log_baselines": False}
    record = agents.train("WetWell-v0", tmp_path / "run", **keywords).training
    envs = gym.make_vec("WetWell-v0", 4)
    envs.reset(seed=seeds.VALIDATION)
    truths = map(envs.simulator.truth, range(4))
    least = np.mean([least_cost(each.state[0], each.disturbances[:-1, 0]) for each in truths])
    assert least < record["validation_cost"] < 1.25 * least


@pytest.mark.slow
def test_tuned_mpc_doses_chlorine_better_than_the_tuned_pid(run):
    constant, pid, mpc, oracle = run("chlorine_dosing.py")["results"].values()
    assert oracle.mean_cost < mpc.mean_cost <= pid.mean_cost < constant.mean_cost
    assert [e.solver_failures for e in mpc.episodes] == [0, 0]
