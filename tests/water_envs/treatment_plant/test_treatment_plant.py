"""The environment against its equations solved by hand, and its scenarios against their recipes."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from water_envs import InputError, Values

ENV = "TreatmentPlant-v0"
SCENARIOS = ["default", "noisy", "mismatch", "paper", "fire-flow", "load-shedding"]
LEADS = np.arange(24)


def run(env, actions=None, seed=0, **options):
    """The observations in physical units and `info`, each with the reset's first, and the truth."""
    plant = env.unwrapped.plant
    if actions is None:
        actions = np.zeros((plant.parameters.steps, *env.action_space.shape))
    observation, info = env.reset(seed=seed, options=options)
    results = [(observation, info), *(env.step(action)[::4] for action in actions)]
    seen = plant.observations.named(plant.observations.decode([r[0] for r in results]))
    told = Values({name: np.array([r[1][name] for r in results]) for name in info})
    return seen, told, env.unwrapped.simulator.truth()


def forecasts(seen, signal):
    return np.stack([seen[f"{signal}_forecast_{lead}"] for lead in LEADS], axis=-1)


@pytest.fixture(scope="module", params=["paper", "mismatch", "fire-flow", "load-shedding"])
def wild(request):
    """Random actions, biased first to empty both tanks and then to fill them."""
    shares = np.clip(np.random.default_rng(0).uniform(-0.2, 1.2, (3000, 5)), 0, 1)
    shares[:1800, 1:3] *= 0.003
    shares[:1800, 3] = 1 - 0.3 * shares[:1800, 3]
    shares[1800:2800, 3:] *= 0.02
    env = gym.make(ENV, scenario=request.param, parameters={"steps": len(shares)})
    _, told, truth = run(env, 2 * shares - 1)
    powered = 1 - env.unwrapped.plant.disturbances.named(truth.disturbances[:-1]).outage
    booster, pump_1, pump_2, valve_1, valve_2 = (shares * [30, 1000, 1000, 1, 1]).T
    c = truth.coefficients
    return Values(
        before=Values({name: values[:-1] for name, values in told.items()}),
        after=Values({name: values[1:] for name, values in told.items()}),
        action=(booster, pump_1 * powered, pump_2 * powered, valve_1, valve_2),
        sizes=(c.resistance, c.capacitance, 1 - 5 * c.decay),
    )


def test_the_environment_equals_the_closed_form(wild):
    (booster, pump_1, pump_2, valve_1, valve_2), (r, cap, kept) = wild.action, wild.sizes
    x1, x2, c = wild.before.tank_1, wild.before.tank_2, wild.before.chlorine
    d, carbon = wild.after.demand, wild.after.carbon
    p0 = 75 + booster - r * (d + pump_2)
    v1 = valve_1 / (4 * r) * (x1 - 75)
    v2 = np.clip(
        valve_2 / (4 * r) * (x2 - p0) / (1 + valve_2 / 4), 0, (x2 - 75.1) * cap / 5 + pump_2
    )
    pressure = p0 + r * v2
    y1, y2 = x1 + 5 * (pump_1 - v1) / cap, x2 + 5 * (pump_2 - v2) / cap
    tanks = np.minimum([y1, y2], 100)
    chlorine = kept * (c + (22 - c) * pump_2 * 5 / cap / (y2 - 75))
    lifts = [
        pump_1 * x1,
        pump_2 * (x2 - pressure + booster),
        booster * (d - v2),
        75 * (d + pump_2 - v2 - v1),
    ]
    power = np.maximum(lifts, 0).sum(axis=0)
    violation = np.maximum(np.maximum(77 - tanks, tanks - 95), 0).sum(axis=0)
    violation += np.maximum(6 - chlorine, 0)
    cost = 700 * (pressure - 70) ** 2 + 4.8104e-4 * power * carbon / 400
    cost += (chlorine - 10) ** 2 + 1000 * violation
    lost = np.maximum(np.array([x1[0], x2[0]]) ** 2 - tanks[:, -1] ** 2, 0).sum()
    cost[-1] += 1.5 * 4.8104e-4 * carbon.mean() / 400 * lost * cap / 10

    expected = {
        "tank_1": tanks[0],
        "tank_2": tanks[1],
        "chlorine": chlorine,
        "pressure": pressure,
        "power": 0.435e-3 * power,
        "violation": violation,
        "pump_1": pump_1,
        "pump_2": pump_2,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(wild.after[name], values, rtol=0, atol=1e-9, err_msg=name)
    np.testing.assert_allclose(wild.after.cost, cost, rtol=1e-9)
    assert tanks.min(axis=1) == pytest.approx([75, 75.1], abs=0.2)
    assert tanks.max(axis=1).tolist() == [100, 100]


def test_water_and_chlorine_are_conserved_less_decay_and_spill(wild):
    """Tank 2's outflow is what the demand took and the filter, by its drop, did not bring."""
    (booster, pump_1, pump_2, valve_1, _), (r, cap, kept) = wild.action, wild.sizes
    before, after = wild.before, wild.after
    drained = after.demand + pump_2 - (75 + booster - after.pressure) / r
    gains = {
        "tank_1": pump_1 - valve_1 * (before.tank_1 - 75) / (4 * r),
        "tank_2": pump_2 - drained,
    }
    for tank, gain in gains.items():
        spilled = 5 * gain - cap * (after[tank] - before[tank])  # gal
        assert np.abs(spilled[after[tank] < 100]).max() < 1e-6
        assert spilled.min() > -1e-6
        assert spilled.max() > 1000
    mixed, volume = after.chlorine / kept, cap * (after.tank_2 - 75)
    lost = 5 * drained * before.chlorine + spilled * mixed + (1 - kept) * volume * mixed
    gained = volume * after.chlorine - cap * (before.tank_2[0] - 75) * 12
    np.testing.assert_allclose(gained, np.cumsum(5 * 22 * pump_2 - lost), rtol=0, atol=1e-3)  # mg


def test_the_papers_case():
    seen, told, _ = run(gym.make(ENV, scenario="paper"))
    blocks = [2240, 2975, 4130, 3885, 3675, 3815, 4235, 2975]
    np.testing.assert_allclose(told.demand[1:], np.tile(np.repeat(blocks, 36), 5))
    h = np.arange(1440) // 12
    a = 2 * np.pi * h / 24
    relative = (
        0.876 + 0.00206 * h + 0.0423 * np.cos(a) + 0.0309 * np.sin(a) - 0.0305 * np.sin(2 * a)
    )
    np.testing.assert_allclose(told.carbon[1:], 400 * relative)
    start = [told[name][0] for name in ("tank_1", "tank_2", "chlorine", "booster", "pressure")]
    assert start == pytest.approx([88, 88, 12, 13.8, 75 + 13.8 - 5.2107e-3 * 2240])
    assert (seen.time_sin[72], seen.time_cos[72]) == pytest.approx((1, 0), abs=1e-6)  # 06:00
    assert len(seen) == 65


@pytest.mark.parametrize("name", ["default", "mismatch", "paper", "load-shedding"])
def test_forecasts_are_the_hourly_means_from_this_hour_on(name):
    seen, told, _ = run(gym.make(ENV, scenario=name, parameters={"steps": 600}))
    hours = np.arange(300)[:, None] // 12 + LEADS
    for signal in "demand", "carbon":
        means = told[signal][1:].reshape(-1, 12).mean(axis=1)
        np.testing.assert_allclose(forecasts(seen, signal)[:300], means[hours], rtol=1e-6)


@pytest.mark.slow
def test_the_default_episodes_have_the_stated_spread():
    envs = gym.make_vec(ENV, 2000, parameters={"step": 60, "steps": 120})
    seen, told, _ = run(envs)
    _, paper, _ = run(gym.make(ENV, scenario="paper", parameters={"step": 60, "steps": 120}))
    ratio = told.demand[1:] / paper.demand[1:, None]
    assert np.percentile(ratio.mean(axis=0), [10, 90]) == pytest.approx([0.83, 1.07], abs=0.01)
    assert (ratio / ratio.mean(axis=0)).std() == pytest.approx(0.03, rel=0.06)
    carbon = told.carbon[1:]
    assert carbon.mean() == pytest.approx(350, rel=0.02)
    np.testing.assert_allclose(seen.mean_carbon[0], carbon.mean(axis=0), rtol=1e-6)
    daily = 2 * np.fft.rfft(carbon, axis=0)[5] / carbon.sum(axis=0)
    assert np.percentile(np.abs(daily), [10, 90]) == pytest.approx([0.085, 0.365], abs=0.015)
    assert abs(np.mean(daily / np.abs(daily))) < 0.06
    starts = [told.tank_1[0], told.tank_2[0]]
    assert (np.min(starts), np.max(starts)) == pytest.approx((82, 92), abs=0.05)


def test_noise_and_forecast_errors_have_the_stated_sizes():
    exact, noisy = (
        run(gym.make_vec(ENV, 2000, scenario=name, parameters={"steps": 24}))[0]
        for name in ("default", "noisy")
    )
    for name, size in {"tank_1": 0.05, "tank_2": 0.05, "pressure": 0.05, "chlorine": 0.1}.items():
        assert (noisy[name] - exact[name]).std() == pytest.approx(size, rel=0.02)
    assert (noisy.demand / exact.demand).std() == pytest.approx(0.005, rel=0.02)
    for signal in "demand", "carbon":
        error = forecasts(noisy, signal) / forecasts(exact, signal) - 1
        np.testing.assert_allclose(error[0].std(axis=0), 0.1 * np.sqrt((LEADS + 1) / 24), rtol=0.06)
        assert abs(error.mean()) < 0.004
        np.testing.assert_array_equal(error[0], error[11])
        revision = error[12, :, :-1] - error[0, :, 1:]
        assert revision.std() > 0.01
        assert abs(np.corrcoef(revision[:, 5], error[12, :, 5])[0, 1]) < 0.07


def test_mismatch_has_the_stated_ranges():
    envs = gym.make_vec(ENV, 500, scenario="mismatch", parameters={"steps": 1})
    envs.reset(seed=0)
    truths = [envs.simulator.truth(row).coefficients for row in range(500)]
    for name, ends in {
        "resistance": (1, 1.3),
        "capacitance": (0.9, 1.1),
        "decay": (0.5, 2),
    }.items():
        ratios = [c[name] / getattr(envs.plant.parameters, name) for c in truths]
        assert (min(ratios), max(ratios)) == pytest.approx(ends, rel=0.02)


def test_a_fire_shows_in_the_demand_and_in_no_forecast():
    usual, burning = (run(gym.make(ENV, scenario=name))[0] for name in ("default", "fire-flow"))
    extra = burning.demand - usual.demand
    (steps,) = np.nonzero(extra)
    assert np.diff(steps).tolist() == [1] * 23
    assert extra[steps] == pytest.approx(1500, abs=1e-3)
    np.testing.assert_array_equal(forecasts(burning, "demand"), forecasts(usual, "demand"))


def test_an_outage_shows_only_in_the_action_that_took_effect():
    usual, shed = (run(gym.make(ENV, scenario=name))[0] for name in ("default", "load-shedding"))
    (steps,) = np.nonzero(shed.pump_1 != usual.pump_1)
    assert np.diff(steps).tolist() == [1] * 71
    assert not shed.pump_1[steps].any()
    assert not shed.pump_2[steps].any()
    for name in usual:
        np.testing.assert_array_equal(shed[name][: steps[0]], usual[name][: steps[0]])


@pytest.mark.slow
@given(start=st.floats(75, 100), steps=st.integers(1, 30), valve=st.floats(-1, 1))
def test_the_settlement_follows_from_the_last_observation(start, steps, valve):
    env = gym.make(ENV, parameters={"steps": steps})
    seen, told, _ = run(env, [[0, -0.5, -1, valve, valve]] * steps, state={"tank_1": start})
    last = Values({name: values[-1] for name, values in seen.items()})
    assert last.tank_1_start == pytest.approx(start)
    assert last.mean_carbon == pytest.approx(told.carbon[1:].mean())
    lost = sum(max(0, last[f"{n}_start"] ** 2 - last[n] ** 2) for n in ("tank_1", "tank_2"))
    expected = 1.5 * 4.8104e-4 * last.mean_carbon / 400 * lost * 5.7574e4 / 10
    assert env.unwrapped.simulator.terminal_cost[0, 0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("step", [1, 7.5, 60])
def test_an_episode_is_the_same_at_any_step(step):
    per_hour = round(60 / step)
    _, told, _ = run(gym.make(ENV, parameters={"step": step, "steps": 30 * per_hour}))
    _, usual, _ = run(gym.make(ENV, parameters={"steps": 360}))
    for signal in "demand", "carbon":
        means = told[signal][1:].reshape(30, -1).mean(axis=1)
        np.testing.assert_allclose(means, usual[signal][1:].reshape(30, -1).mean(axis=1))


@pytest.mark.parametrize("name", SCENARIOS)
def test_data_acts_in_every_scenario(name):
    rng = np.random.default_rng(0)
    data = {"demand": rng.uniform(2000, 4000, 300), "carbon": rng.uniform(100, 300, 300)}
    _, told, _ = run(gym.make(ENV, scenario=name, data=data, parameters={"steps": 300}))
    np.testing.assert_allclose(told.carbon[1:], data["carbon"])
    assert (told.demand[1:] - data["demand"]).sum() == pytest.approx(
        24 * 1500 * (name == "fire-flow"), abs=1e-6
    )


@pytest.mark.parametrize("steps", [5, 100, 288, 403])
def test_forecasts_of_data_are_its_hourly_means_and_then_its_last_day_again(steps):
    carbon = np.random.default_rng(0).uniform(100, 300, steps)
    seen, _, _ = run(gym.make(ENV, data={"carbon": carbon}, parameters={"steps": steps}))
    beyond = np.resize(carbon[-288:] if steps >= 288 else carbon[-1:], 300)
    whole = np.append(carbon, beyond)
    means = whole[: len(whole) // 12 * 12].reshape(-1, 12).mean(axis=1)
    expected = means[np.arange(steps + 1)[:, None] // 12 + LEADS]
    np.testing.assert_allclose(forecasts(seen, "carbon"), expected, rtol=1e-6)
    assert seen.mean_carbon[0] == pytest.approx(carbon.mean())


def test_the_plants_forecast_spreads_the_hourly_means_over_the_steps():
    env = gym.make(ENV, scenario="paper")
    plant, (seen, _, truth) = env.unwrapped.plant, run(env)
    future = plant.disturbances.named(truth.disturbances[41:321])
    forecast = plant.forecast(Values({name: values[41] for name, values in seen.items()}), 280)
    for name, values in future.items():
        np.testing.assert_allclose(
            np.broadcast_to(forecast[name], 280), values, rtol=1e-6, atol=1e-9
        )


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"step": 7}, "does not divide an hour"),
        ({"step": 200}, "does not divide an hour"),
        ({"tank_max": 101}, "tank_max ≤ tank_top"),
        ({"source_pressure": 80}, "heel ≤ tank_min"),
        ({"dose": 9}, "chlorine_setpoint < dose"),
        ({"capacitance": 100}, "shortest time constant"),
        ({"decay": 0.2}, "shortest time constant"),
    ],
)
def test_parameters_that_do_not_go_together_are_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        gym.make(ENV, parameters=parameters)
