"""`tuned-mpc` on a plant with added forecasts."""

from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import baselines
import water_envs
from baselines.surge_tank.storm_watch import StormWatch
from water_envs import Episode, Limit, Scenario, Signal, Signals, Transition, Values, parameter
from water_envs.rollout import batch_costs

pytestmark = pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")

BASIN = {"step": 15, "steps": 192, "area": 1500, "height": 4, "level_min": 0.4, "level_max": 3.6}
BASIN |= {"setpoint": 2, "max_outflow": 30}


def pattern(times):
    hours = np.asarray(times.hour + times.minute / 60)
    return 14 - 5 * np.cos(2 * np.pi * (hours - 3) / 24) - 2 * np.asarray(times.day_of_week >= 5)


def flows(days=30, start="2025-01-06", freq="15min", rough=0.3, tz=None):
    """A weekly pattern with departures that fade over some hours."""
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=freq, tz=tz)
    shocks = np.random.default_rng(0).normal(0, rough, len(times))
    return pd.Series(
        pattern(times) + np.convolve(shocks, 0.9 ** np.arange(99))[: len(times)], times
    )


@dataclass(frozen=True)
class TowerParameters(water_envs.Parameters):
    step: float = parameter(0.5, "h")
    steps: int = parameter(96, "-")


class Tower(water_envs.Plant):
    """A user's plant, whose pump is dear to move and whose volume must stay within limits."""

    Parameters, time_unit = TowerParameters, "h"
    scenarios = {  # noqa: RUF012
        "default": Scenario("", lambda *_: Episode({"volume": 50}, {"pump": 14}, {"use": 14}))
    }
    states, actions = (
        Signals(Signal("volume", "m³", 0, 100)),
        Signals(Signal("pump", "m³/h", 0, 30)),
    )
    disturbances = Signals(Signal("use", "m³/h", 0, 30))
    limits = (Limit("volume", 20, 80, weight=10),)

    def step(self, state, action, previous, disturbance, c):
        volume = state.volume + c.step * (action.pump - disturbance.use)
        cost = 1e-4 * (volume - 50) ** 2 + 10 * (action.pump - previous.pump) ** 2
        return Transition({"volume": volume}, cost)


@pytest.fixture
def tower():
    water_envs.register("Tower-v0", Tower)
    yield lambda **options: gym.make(
        "Tower-v0", data={"use": {"file": flows(rough=0.1), **options}}, split="validation"
    )
    del gym.registry["Tower-v0"]


@pytest.mark.slow
def test_tuned_mpc_plans_on_the_forecast_of_a_users_plant(tower):
    def cost(env):
        policy, observation, total = baselines.make("tuned-mpc", env), env.reset(seed=0)[0], 0
        for _ in range(96):
            observation, reward, *_ = env.step(policy.predict(observation)[0])
            total -= reward
        return total

    blind, learnt, perfect = (cost(tower(forecast=k)) for k in (None, "history", "perfect"))
    assert perfect < learnt < blind / 3


def test_a_users_plant_gets_a_days_horizon_unless_its_equations_cannot_take_long_steps(tower):
    from baselines.catalogue import entry
    from water_envs.forecasts.plants import with_forecasts

    class Quick(Tower):
        def step(self, state, action, previous, disturbance, c):
            change = 1.5 * (50 + action.pump - disturbance.use + 5 - state.volume)
            return Transition({"volume": state.volume + c.step * change}, 0.0)

    plant, quick = tower(forecast="history").unwrapped.plant, with_forecasts(Quick, ["use"])()
    settings, short = (entry("tuned-mpc", p).defaults(p) for p in (plant, quick))
    assert (settings["horizon"], settings["prediction_step"]) == (48, 4)
    assert settings["margin"] > 0
    assert short["prediction_step"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("plant_id", ["Nitrification-v0", "QuadrupleTank-v0"])
def test_a_plants_own_tuned_mpc_acts_on_an_added_forecast(plant_id):
    signal = gym.make(plant_id).unwrapped.plant.data[0]
    series = flows(2, freq="h") * 0 + (signal.low + signal.high) / 2
    env = gym.make(plant_id, data={signal.name: {"file": series, "forecast": "perfect"}})
    observation, names = env.reset(seed=0)[0], env.unwrapped.plant.observations.names
    lower = observation - 0.9 * np.array(["_forecast_" in name for name in names])
    plans = []
    for seen in (observation, lower):
        policy = baselines.make("tuned-mpc", env)
        policy.predict(seen)
        plans.append(policy._memories[0].plan)
    assert not np.allclose(*plans)


@pytest.mark.slow
@pytest.mark.parametrize(("hours", "better", "worse"), [(1, 1, 0), (8, 0, 1)])
def test_doubt_pays_at_a_spike_and_trust_in_a_storm(hours, better, worse):
    """The forecast has no history, so it expects any rise to fade over six hours."""
    times = pd.date_range("2025-01-06", periods=98, freq="15min")
    inflow = pd.Series(10.0, times)
    inflow.iloc[8 : 8 + 4 * hours] = 28
    data = {"inflow": {"file": inflow, "forecast": "history"}}
    parameters = {**BASIN, "steps": 64, "move_weight": 3900}
    env = gym.make_vec("SurgeTank-v0", 1, parameters=parameters, data=data)
    low, high = (
        batch_costs(env, baselines.make("tuned-mpc", env, brief_share=share), 0)[0]
        for share in (better, worse)
    )
    assert low < 0.9 * high


def test_the_level_weighs_more_after_the_forecast_has_risen():
    plant = gym.make("SewageBasin-v0").unwrapped.plant

    def weight_after(flows):
        model = StormWatch(plant)
        for step, flow in enumerate(flows):
            observed = Values(dict.fromkeys(plant.observations.names, flow))
            model.observe(Values(observed, setpoint=2.0, elapsed=step / plant.parameters.steps))
        return model.parameters()["level_weight"]

    rising = np.linspace(15, 35, 24)
    assert weight_after([15.0] * 24) == weight_after(rising[::-1]) == 1
    assert weight_after(rising) > 2
    assert weight_after([*rising, *[35.0] * 288]) == pytest.approx(1, abs=0.01)
