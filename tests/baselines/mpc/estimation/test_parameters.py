"""`estimate`, against the parameters that each episode really drew."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import baselines
import own_plant  # noqa: F401 (it registers ContactTank-v0)
from baselines.catalogue import entry
from water_envs import InputError, seeds
from water_envs.core.registration import resolve

PLANT_FILE = Path(__file__).parents[3] / "release" / "fixtures" / "0.2.0" / "plant.toml"


def play(env, policy, seed=0, steps=None):
    """The cost, and the true parameters."""
    observation, cost = env.reset(seed=seeds.VALIDATION + seed)[0], 0.0
    for _ in range(steps or env.unwrapped.plant.parameters.steps):
        observation, reward, *_ = env.step(policy.predict(observation)[0])
        cost -= reward
    return cost, env.unwrapped.simulator.truth().coefficients


@pytest.mark.parametrize(
    ("track", "names", "steps"),
    [
        ("SurgeTank-v0", ["area"], 150),
        pytest.param("ContactTank-v0", ["decay"], 288, marks=pytest.mark.slow),
        pytest.param("SewageBasin-v0", ["area"], 96, marks=pytest.mark.slow),
        pytest.param("TariffPlant-v0", ["capacitance", "decay"], 288, marks=pytest.mark.slow),
    ],
)
def test_the_estimate_reaches_the_drawn_parameter(track, names, steps):
    env = gym.make(track, scenario="mismatch", parameters={"steps": steps})
    policy, nominal = (
        baselines.make("tuned-mpc", env, estimate=names),
        env.unwrapped.plant.parameters,
    )
    for seed in (0, 1):  # The second episode starts afresh.
        true = play(env, policy, seed)[1]
        for name in names:
            first_error = abs(getattr(nominal, name) - true[name])
            assert abs(policy.plan.parameters[name] - true[name]) < 0.1 * first_error


@pytest.mark.slow
def test_each_episode_starts_from_the_nominal_value_and_costs_what_it_would_alone():
    env = gym.make("ContactTank-v0", scenario="mismatch", parameters={"steps": 40})
    used, new = (baselines.make("tuned-mpc", env) for _ in range(2))
    play(env, used, seed=1)
    assert used.plan.parameters.decay != 0.01
    play(env, used, steps=1)
    assert used.plan.parameters.decay == 0.01
    assert play(env, used)[0] == play(env, new)[0]


@pytest.mark.slow
def test_by_default_a_users_plant_estimates_what_its_mismatch_draws_and_gains_by_it():
    env = gym.make("ContactTank-v0", scenario="mismatch", parameters={"steps": 100})
    learning, fixed = (baselines.make("tuned-mpc", env, **x) for x in ({}, {"estimate": []}))
    assert play(env, learning, 1)[0] < 0.8 * play(env, fixed, 1)[0]
    assert fixed.plan.parameters.decay == 0.01


@pytest.mark.slow
def test_on_a_plant_file_it_learns_an_actuators_gain_through_noise_upsets_and_dead_time():
    env = gym.make(
        resolve(PLANT_FILE),
        parameters={"steps": 360},
        randomise={"pump_gain": (1.3, 1.4)},
    )
    plant = env.unwrapped.plant
    drawn = ("level_speed", "pump_gain", "demand_gain")
    assert entry("tuned-mpc", plant).defaults(plant)["estimate"] == drawn
    policy = baselines.make("tuned-mpc", env, estimate="pump_gain")
    true = play(env, policy)[1]
    assert policy.plan.parameters.pump_gain == pytest.approx(true.pump_gain, abs=0.1)


@pytest.mark.slow
def test_it_learns_through_noisy_sensors():
    env = gym.make("SewageBasin-v0", scenario="noisy", randomise={"area": (1000, 1100)})
    policy = baselines.make("tuned-mpc", env)
    true = play(env, policy, steps=300)[1]
    assert policy.plan.parameters.area == pytest.approx(true.area, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("level_noise", [0.0, 0.03])
def test_at_rest_a_noisy_and_biased_meter_does_not_pull_it_away(level_noise):
    env, random = gym.make("SewageBasin-v0"), np.random.default_rng(0)
    plant, policy = (
        env.unwrapped.plant,
        baselines.make("tuned-mpc", env, replan_interval=10, surprise=1),
    )
    p, signals = plant.parameters, plant.observations
    seen = signals.named(signals.decode(env.reset(seed=0)[0]))
    level, inflow, outflow = p.setpoint, 24.0, 24.0
    seen.update({name: inflow for name in seen if "forecast" in name}, elapsed=0.5)
    for noise in random.normal(size=(1000, 2)):
        readings = {
            "level": level + level_noise * noise[0],
            "inflow": inflow + 0.9 + 0.6 * noise[1],
        }
        action = policy.predict(signals.encode({**seen, **readings, "outflow": outflow}))[0]
        (outflow,) = plant.actions.decode(action)
        level += p.step / p.area * (inflow - outflow)
    assert policy.plan.parameters.area == pytest.approx(p.area, rel=0.1)


def test_a_range_bounds_the_estimate():
    env = gym.make("SurgeTank-v0", parameters={"steps": 100}, randomise={"area": (0.5, 0.6)})
    policy = baselines.make("tuned-mpc", env, estimate={"area": (0.8, 1.5)})
    play(env, policy)
    assert policy.plan.parameters.area == pytest.approx(0.8)


@pytest.mark.slow
def test_on_bsm1_it_gives_what_its_filter_learns_and_takes_further_names():
    ranges = {"oxygen_transfer": (0.75, 0.8), "k_nh": (1.8, 2.0)}
    env = gym.make("Bsm1-v0", parameters={"steps": 192}, randomise=ranges)
    policy = baselines.make("tuned-mpc", env, estimate=list(ranges), replan_interval=12)
    true, learnt = play(env, policy)[1], policy.plan.parameters
    assert learnt.oxygen_transfer == pytest.approx(true.oxygen_transfer, abs=0.1)
    assert 1.2 < learnt.k_nh < 2.6


@pytest.mark.parametrize(
    ("track", "estimate", "message"),
    [
        ("SurgeTank-v0", ["aera"], "'aera'.*area"),
        ("SurgeTank-v0", ["move_weight"], "readings do not show it.*Choose from: area, height"),
        ("SurgeTank-v0", ["steps"], "cannot be estimated"),
        ("SurgeTank-v0", "step", "cannot be estimated"),
        ("SurgeTank-v0", True, "names parameters"),
        ("SurgeTank-v0", [1], "names parameters"),
        ("SurgeTank-v0", {"area": (2, 3)}, "holds its nominal value of 1"),
        ("SurgeTank-v0", {"area": 2}, "two numbers"),
        ("TreatmentPlant-v0", {"resistance": (0, 1)}, "has its own estimator"),
        ("Richmond-v0", ["friction"], "twin is fitted at one friction"),
    ],
)
def test_what_cannot_be_estimated_is_refused(track, estimate, message):
    with pytest.raises(InputError, match=message):
        baselines.make("tuned-mpc", gym.make(track), estimate=estimate)


@pytest.mark.slow
def test_the_command_line_takes_a_name_a_list_or_none(cli):
    Path("short.toml").write_text('format = 1\nbase = "mismatch"\n[parameters]\nsteps = 40')

    def cost(option):
        given = ("--scenario", "short.toml", "--episodes", 1, "--seed", seeds.VALIDATION, "--json")
        policy = f"tuned-mpc,{option},horizon=20"
        return cli("evaluate", "SurgeTank-v0", policy, *given).json["mean_cost"]

    named = [cost(f"estimate={text}") for text in ("area", "[area]", '["area"]')]
    assert len(set(named)) == 1
    assert cost("estimate=[]") == cost("estimate=false") != named[0]
