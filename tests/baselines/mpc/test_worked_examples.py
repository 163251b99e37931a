"""The wet well and the chlorine tank of scripts/, against independent yardsticks."""

import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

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
def test_tuned_mpc_doses_chlorine_better_than_the_tuned_pid(run):
    constant, pid, mpc, oracle = run("chlorine_dosing.py")["results"].values()
    assert oracle.mean_cost < mpc.mean_cost <= pid.mean_cost < constant.mean_cost
    assert [e.solver_failures for e in mpc.episodes] == [0, 0]
