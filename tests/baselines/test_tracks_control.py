"""`tuned-mpc` on recorded data, against a plain MPC and the classical controllers.

Everything here runs on validation weeks.
"""

import ctypes
from dataclasses import replace
from pathlib import Path

import daqp
import gymnasium as gym
import numpy as np
import pytest

import baselines
from own_data import simulate_files
from water_envs import seeds
from water_envs.errors import MissingExtraError

DAY = 96  # steps
pytestmark = pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")


class PlainMpc:
    """A QP over 24 hours, with a margin of 0.1 m, which shares no code with `tuned-mpc`.

    Its forecast is the training part's weekly mean profile, plus a regression on the last
    residual and on the last day's mean residual.
    """

    def __init__(self, plant, record, start):
        self.plant, self.now = plant, start
        values, (first, stop) = record.values, record.training
        bins = (record.clock(np.arange(len(values) + DAY)) // 900 % (7 * DAY)).astype(int)
        known = first + np.flatnonzero(~np.isnan(values[first:stop]))
        means = np.bincount(bins[known], values[known]) / np.bincount(bins[known])
        self.profile = means[bins]
        residuals = np.nan_to_num(values - self.profile[: len(values)])
        daily = np.convolve(residuals, np.ones(DAY) / DAY)
        rows = np.arange(first + DAY, stop - DAY)
        self.weights = np.linalg.lstsq(
            np.column_stack([residuals[rows], daily[rows]]),
            residuals[rows[:, None] + np.arange(DAY)],
        )[0]
        self.residuals = list(residuals[start - DAY : start])
        self.summing = np.tri(DAY)
        self.response = -plant.parameters.step / plant.parameters.area * self.summing @ self.summing

    def predict(self, observation):
        p, signals = self.plant.parameters, self.plant.observations
        seen = signals.named(signals.decode(observation))
        self.residuals.append(seen.inflow - self.profile[self.now])
        recent = [self.residuals[-1], np.mean(self.residuals[-DAY:])]
        inflow = self.profile[self.now : self.now + DAY] + recent @ self.weights
        self.now += 1
        n = min(DAY, p.steps - round(seen.elapsed * p.steps))
        free = (seen.level + p.step / p.area * np.cumsum(inflow - seen.outflow))[:n]
        response, weight = self.response[:n, :n], p.level_weight / p.height**2

        # The variables are the moves, and the largest distance outside the margin.
        hessian = np.eye(n + 1) * p.move_weight / p.max_outflow**2
        hessian[:n, :n] += weight * response.T @ response
        slope = np.append(weight * response.T @ (free - seen.setpoint), 5 * p.violation_weight)
        one, far = np.ones((n, 1)), np.full(n, 1e9)
        rows = np.block([[response, -one], [response, one], [self.summing[:n, :n], 0 * one]])
        upper = [
            far,
            [1e9],
            p.level_max - 0.1 - free,
            far,
            np.full(n, p.max_outflow - seen.outflow),
        ]
        lower = [-far, [0], -far, p.level_min + 0.1 - free, np.full(n, -seen.outflow)]
        bounds = np.concatenate(upper), np.concatenate(lower)
        moves, _, status, _ = daqp.solve(
            hessian, slope, rows, *bounds, np.zeros(4 * n + 1, ctypes.c_int)
        )
        assert status > 0
        return self.plant.actions.encode([seen.outflow + moves[0]]), None


def validation(env_id, **keywords):
    try:
        return gym.make(env_id, split="validation", **keywords)
    except MissingExtraError:
        pytest.skip("the extra `data` is not installed")


def costs(env, name, weeks):
    """On a slice of the separate validation windows."""
    inner, totals = env.unwrapped, []
    dataset = inner.task.dataset
    for i, period in list(enumerate(dataset.separate_windows()))[weeks]:
        only = dataset.only(period)
        inner.simulator.task = replace(inner.task, dataset=only)
        if name == "plain":
            policy = PlainMpc(inner.plant, only.sites[0].records["inflow"], period.starts["inflow"])
        else:
            policy = baselines.make(name, env)
        observation, total = env.reset(seed=seeds.VALIDATION + i)[0], 0.0
        for _ in range(dataset.steps):
            observation, reward, *_ = env.step(policy.predict(observation)[0])
            total -= reward
        assert getattr(policy, "solver_failures", 0) == 0
        totals.append(total)
    return np.array(totals)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("track", "steps", "weeks"),
    [
        ("SewageBasin-v0", 144, slice(1)),
        ("SewageBasin-v0", 672, slice(None, None, 6)),
        ("DistrictTank-v0", 672, slice(None, None, 80)),
    ],
)
def test_tuned_mpc_costs_no_more_than_a_plain_mpc(track, steps, weeks):
    env = validation(track, parameters={"steps": steps})
    tuned, plain, pi = (
        costs(env, name, weeks).mean() for name in ("tuned-mpc", "plain", "tuned-pi")
    )
    assert tuned <= plain < pi


@pytest.mark.slow
def test_so_it_does_on_a_users_file(tmp_path):
    simulate_files(tmp_path)
    scenario = tmp_path / "basin.toml"
    scenario.write_bytes((Path(__file__).parents[2] / "scripts" / "basin.toml").read_bytes())
    env = validation("SurgeTank-v0", scenario=scenario)
    assert env.unwrapped.task.dataset.forecasts == {"inflow": "history"}
    tuned, *others = (
        costs(env, name, slice(None)).mean() for name in ("tuned-mpc", "plain", "mpc", "lqg")
    )
    assert tuned <= min(others)


@pytest.mark.slow
def test_on_the_tariff_tuned_mpc_costs_least():
    env = validation("TariffPlant-v0")
    names = ("tuned-mpc", "steady", "reactive", "mesh-mpc")
    tuned, *others = (costs(env, name, slice(1))[0] for name in names)
    assert tuned < min(others)
