"""`feedforward` on users' tanks with no settings, against optima that are worked out here."""

from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import baselines
import water_bench
import water_envs
from baselines.catalogue import catalogue
from baselines.feedforward.tank import tank_of
from water_envs import Episode, InputError, Limit, Scenario, Signal, Signals, Transition, parameter
from water_envs.rollout import rollout

pytestmark = pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")

PLANT_FILE = """
format = 1
kind = "plant"
time_unit = "min"
step = 10.0
steps = 288
hold = 720.0

[states.depth]
unit = "cm"
range = [0, 500]
start = 250
setpoint = 250
weight = 4e-6
limits = [50, 450]
limit_weight = 0.2

[states.depth.rate]
"feed" = 0.02
"draw" = -0.02
{more_terms}

[actions.feed]
unit = "L/s"
range = [0, 300]
start = 140
move_weight = 0.05
{more_of_feed}

[disturbances.draw]
unit = "L/s"
range = [0, 300]
start = 140
varies = [100, 180]
{more_of_draw}
"""


def daily(scale=1.0):
    times = pd.date_range("2025-01-06", periods=4 * 96, freq="15min")
    angle = 2 * np.pi * np.arange(len(times)) / 96
    return pd.Series(scale * (14 - 5 * np.cos(angle) + 2 * np.sin(2 * angle)), times)


@dataclass(frozen=True)
class TowerParameters(water_envs.Parameters):
    step: float = parameter(0.25, "h")
    steps: int = parameter(192, "-")
    move_weight: float = parameter(2.0, "-")
    volume_weight: float = parameter(1e-4, "-")
    leak: float = parameter(0.0, "1/h")


def tower(scale=1.0, limits=(0, 200), **pump):
    """A tank that a pump fills. `scale` changes the unit of its volume and flows."""
    start = Episode({"volume": 100 * scale}, {"pump": 14 * scale}, {"use": 14 * scale})

    class Tower(water_envs.Plant):
        Parameters, time_unit = TowerParameters, "h"
        scenarios = {  # noqa: RUF012
            "default": Scenario("", lambda *_: start),
            "biased": Scenario("", lambda *_: replace(start, errors={"use": 1.5 * scale})),
            "leaking": Scenario("", lambda *_: replace(start, parameters={"leak": 0.015})),
        }
        states = Signals(Signal("volume", "m³", 0, 200 * scale))
        actions = Signals(Signal("pump", "m³/h", 0, 30 * scale, **pump))
        disturbances = Signals(Signal("use", "m³/h", 0, 30 * scale))

        def step(self, state, action, previous, disturbance, c):
            volume = state.volume + c.step * (action.pump - disturbance.use - c.leak * state.volume)
            cost = c.volume_weight * (volume / scale - 100) ** 2
            cost += c.move_weight * ((action.pump - previous.pump) / scale) ** 2
            return Transition({"volume": volume}, cost)

    Tower.limits = (Limit("volume", limits[0] * scale, limits[1] * scale, weight=10 / scale),)
    return Tower


@pytest.fixture
def make():
    before = set(gym.registry)

    def made(plant, flow=None, signal="use", forecast="perfect", **keywords):
        water_envs.register(env_id := f"Own{len(gym.registry)}-v0", plant)
        data = {signal: {"file": daily() if flow is None else flow, "forecast": forecast}}
        return gym.make(env_id, data=data, **keywords)

    yield made
    for env_id in set(gym.registry) - before:
        del gym.registry[env_id]


@pytest.fixture
def from_file(make, tmp_path):
    def made(more_terms="", more_of_feed="", more_of_draw=""):
        path = tmp_path / f"tank{len(gym.registry)}.toml"
        text = PLANT_FILE.format(**locals())
        path.write_text(text, encoding="utf-8")
        return make(path, daily(10), "draw")

    return made


def run(env, name="feedforward", **options):
    steps = rollout(env, baselines.make(name, env, **options), env.reset(seed=0)[0])
    return pd.DataFrame([info for *_, info in steps])


@pytest.mark.parametrize(
    "parameters", [{}, {"move_weight": 0.02}, {"leak": 0.05}, {"step": 0.05, "steps": 960}]
)
def test_away_from_the_limits_it_is_near_the_least_squares_optimum(make, parameters):
    """The optimum runs a day longer, since the law knows of no end."""
    env = make(tower(), parameters=parameters)
    p, trace = env.unwrapped.plant.parameters, run(env)
    use = np.append(trace.use, trace.use[-p.steps // 2 :])
    n, kept = len(use), 1 - p.step * p.leak
    response = p.step * np.tril(kept ** np.subtract.outer(np.arange(n), np.arange(n)).clip(0))
    free = 100 * kept ** np.arange(1, n + 1) + response @ (14 - use) - 100
    terms = np.vstack([p.volume_weight**0.5 * response @ np.tri(n), p.move_weight**0.5 * np.eye(n)])
    aims = np.append(-(p.volume_weight**0.5) * free, np.zeros(n))
    errors = terms @ np.linalg.solve(terms.T @ terms, terms.T @ aims) - aims
    best = (errors.reshape(2, n)[:, : p.steps] ** 2).sum()
    assert trace.cost.sum() == pytest.approx(best, rel=0.05)


def test_the_units_do_not_matter(make):
    usual, *others = (run(make(tower(s, (85, 115)), daily(s))).pump / s for s in (1, 1e-4, 1e5))
    for other in others:
        np.testing.assert_allclose(other, usual, rtol=1e-4)


@pytest.mark.parametrize("pump", [{}, {"delay": 6}, {"max_move": 0.6}])
@pytest.mark.parametrize("volume_weight", [1e-4, 0])
def test_the_guard_keeps_limits_that_the_daily_swing_would_break(make, pump, volume_weight):
    env = make(tower(limits=(85, 115), **pump), parameters={"volume_weight": volume_weight})
    assert run(env).violation.sum() == 0 < run(env, guard_gain=0).violation.sum()


@pytest.mark.parametrize("scenario", ["biased", "leaking"])
def test_a_biased_meter_or_an_unknown_leak_leaves_no_offset(make, scenario):
    env = make(tower(), daily() * 0 + 14, scenario=scenario, parameters={"steps": 380})
    assert run(env).volume.iloc[-1] == pytest.approx(100, abs=0.3)
    assert run(env, offset_steps=1e6).volume.iloc[-1] != pytest.approx(100, abs=0.3)


def test_it_reads_the_tank_from_a_plant_file(from_file):
    env = from_file('"depth" = -1e-4', "delay = 30.0", "delay = 20.0")
    tank = tank_of(env.unwrapped.plant)
    assert (tank.level.name, tank.limits, tank.setpoint) == ("depth", (50, 450), "depth_setpoint")
    assert (tank.pumping.dead_steps, tank.flows["draw"].dead_steps) == (3, 2)
    found = [tank.pumping.slope, tank.flows["draw"].slope, tank.leak, tank.level_weight]
    np.testing.assert_allclose([*found, tank.move_weight], [0.2, -0.2, 1e-3, 4e-6, 0.05], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"more_terms": '"sqrt(depth)" = -0.05', "more_of_feed": 'controls = "depth"'},
        {"more_of_feed": "delay = 60.0", "more_of_draw": "delay = 30.0"},
    ],
)
def test_on_a_plant_file_it_is_near_tuned_mpc(from_file, changes):
    env = from_file(**changes)
    assert run(env).cost.sum() < 1.15 * run(env, "tuned-mpc").cost.sum()


def test_tuning_lowers_the_cost(make):
    env_id = make(tower(limits=(85, 115))).spec.id
    data = {"use": {"file": daily(), "forecast": "perfect"}}
    keywords = {"data": data, "split": "train", "parameters": {"steps": 48}}
    found = water_bench.tune(env_id, "feedforward", episodes=2, trials=12, **keywords)
    assert found.costs_after < found.costs_before


def test_a_tracks_tuning_follows_its_parameters():
    plants = (gym.make("SewageBasin-v0", parameters={"step": s}).unwrapped.plant for s in (15, 60))
    usual, coarse = (catalogue(plant)["feedforward"].defaults(plant) for plant in plants)
    assert coarse["closed_loop_steps"] == pytest.approx(usual["closed_loop_steps"] / 4, rel=0.01)


def test_where_it_does_not_apply_it_is_not_offered_and_says_why(make):
    class Unfed(tower()):
        def step(self, state, action, previous, disturbance, c):
            return Transition({"volume": state.volume + action.pump}, disturbance.use)

    class TwoPumps(tower()):
        actions = Signals(Signal("pump", "m³/h", 0, 30), Signal("spare", "m³/h", 0, 30))
        scenarios = {  # noqa: RUF012
            "default": Scenario(
                "", lambda *_: Episode({"volume": 100}, {"pump": 14, "spare": 0}, {"use": 14})
            )
        }

    for env, reason in (
        (gym.make("SurgeTank-v0"), "no forecast"),
        (make(tower(), forecast=None), "no forecast"),
        (make(tower(levels=(0, 30))), "only set values"),
        (make(TwoPumps), "one pump, not 2"),
        (make(Unfed), "no level that both pump and use move"),
    ):
        assert "feedforward" not in catalogue(env.unwrapped.plant)
        with pytest.raises(InputError, match=reason):
            baselines.make("feedforward", env)
        with pytest.raises(InputError, match=reason):
            water_bench.evaluate(env.spec.id, "feedforward", 1, **_data_of(env))


def _data_of(env):
    return {"data": env.spec.kwargs["data"]} if env.spec.kwargs.get("data") else {}
