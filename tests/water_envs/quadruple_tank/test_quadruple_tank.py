"""The quadruple tank against its equations, written out again here."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from water_bench import evaluate

ENV = "QuadrupleTank-v0"
LEVELS = [f"level_{i}" for i in (1, 2, 3, 4)]
SETPOINTS = [f"setpoint_{i}" for i in (1, 2, 3, 4)]
VOLTAGES = ["voltage_1", "voltage_2"]


def rates(h, v, p):
    q = [p[f"outlet_{i + 1}"] * np.sqrt(2 * p["gravity"] * np.maximum(h[i], 0)) for i in range(4)]
    first, second = p["pump_gain_1"] * v[0], p["pump_gain_2"] * v[1]
    return np.array([
        (-q[0] + q[2] + p["valve_1"] * first) / p["area_1"],
        (-q[1] + q[3] + p["valve_2"] * second) / p["area_2"],
        (-q[2] + (1 - p["valve_2"]) * second) / p["area_3"],
        (-q[3] + (1 - p["valve_1"]) * first) / p["area_4"],
    ])  # fmt: skip


def assert_at_rest(levels, p):
    """Take the voltages from the upper tanks' balances, and check those of the lower."""
    drained = -rates(levels, [0, 0], p)
    voltages = np.array([
        drained[3] * p["area_4"] / ((1 - p["valve_1"]) * p["pump_gain_1"]),
        drained[2] * p["area_3"] / ((1 - p["valve_2"]) * p["pump_gain_2"]),
    ])  # fmt: skip
    np.testing.assert_allclose(rates(levels, voltages, p), 0, atol=1e-9)
    assert 0 < voltages.min() <= voltages.max() < p["max_voltage"]
    assert p["level_min"] < levels.min() <= levels.max() < p["level_max"]


def column(info, names):
    return np.array([info[name] for name in names])


def starts_and_setpoints(rows, **keywords):
    """Levels of shape (4, 3, rows), for the start and both set points, and the parameters."""
    envs = gym.make_vec(ENV, rows, **keywords)
    first = last = envs.reset(seed=0)[1]
    for _ in range(envs.plant.parameters.steps):
        last = envs.step(np.zeros((rows, 2)))[-1]
    points = [column(first, LEVELS), column(first, SETPOINTS), column(last, SETPOINTS)]
    return np.stack(points, axis=1), envs.plant.parameters.as_dict()


@pytest.mark.parametrize("name", ["default", "mismatch", "non-minimum-phase"])
def test_the_levels_follow_a_stiff_solver(name):
    env = gym.make(ENV, scenario=name, parameters={"area_3": 20.0, "area_4": 45.0})
    levels = column(env.reset(seed=2)[1], LEVELS)
    true = env.unwrapped.simulator.truth().coefficients
    for voltages in ([5.0, 0.5], [0.0, 4.0], [2.0, 2.0]):
        for _ in range(100):
            info = env.step(np.array(voltages) / 3.5 - 1)[-1]
        levels = solve_ivp(
            lambda _, h, v=voltages: rates(h, v, true), (0, 10), levels, "Radau", rtol=1e-10, atol=0
        ).y[:, -1]
        np.testing.assert_allclose(column(info, LEVELS), levels, atol=1e-7)


def test_an_upper_tank_empties_by_torricelli_and_a_full_one_spills():
    env = gym.make(ENV)
    env.reset(seed=0, options={"state": {"level_3": 4.0}})
    infos = [env.step([1.0, -1.0])[-1] for _ in range(3000)]
    root = 2 - 0.071 * np.sqrt(2 * 981) / 28 / 2 * 0.1 * np.arange(1, 3001)
    np.testing.assert_allclose([i["level_3"] for i in infos], np.maximum(root, 0) ** 2, atol=2e-5)
    assert (infos[-1]["level_1"], infos[-1]["level_3"]) == (20, 0)
    assert infos[-1]["violation"] == pytest.approx(5 + 0.2)


def test_the_cost_of_a_step():
    env = gym.make(ENV, scenario="paper")
    env.reset(seed=0, options={"state": {"level_1": 16.0, "level_4": 0.1}})
    info = env.step([1.0, -1.0])[-1]
    levels = column(info, LEVELS)
    violation = levels[0] - 15 + 0.2 - levels[3]
    errors = ((levels - [10, 12, 1.77, 0.956]) ** 2).sum()
    assert info["violation"] == pytest.approx(violation)
    assert info["cost"] == pytest.approx(errors + 0.001 * (4**2 + 3**2) + 100 * violation)


@pytest.mark.slow
def test_the_papers_case_with_the_input_held():
    (episode,) = evaluate(ENV, "constant", 1, scenario="paper", traces=True).episodes
    levels, setpoints = column(episode.trace, LEVELS).T, column(episode.trace, SETPOINTS).T
    table_5 = [[10, 12, 1.77, 0.956], [12, 14, 2.01, 1.19], [8, 10, 1.53, 0.721]]
    np.testing.assert_array_equal(setpoints, np.repeat(table_5, 4000, axis=0))
    np.testing.assert_allclose(levels[-1], [12.2630, 12.7832, 1.6339, 1.4090], atol=5e-5)
    assert episode.cost == pytest.approx(137_147.3, abs=0.05)
    mape = 100 * np.mean(np.abs(levels - setpoints) / setpoints, axis=0)
    assert list(episode.metrics.values()) == pytest.approx(mape)


@pytest.mark.parametrize("name", ["default", "non-minimum-phase"])
def test_set_points_are_steady_states_spread_over_8_to_14_cm(name, short):
    levels, p = starts_and_setpoints(4000, scenario=name, **short(3))
    assert_at_rest(levels, p)
    # Uniform up to the corners, so none was drawn inwards.
    shares = np.linspace(0, 1, 7)
    np.testing.assert_allclose(np.quantile(levels[:2], shares), 8 + 6 * shares, atol=0.06)
    assert np.abs(levels[0] - levels[1]).max() > 5.8
    assert (levels[:, 1] != levels[:, 2]).all()


@pytest.mark.slow
@given(
    valves=st.sampled_from([(0.7, 0.6), (0.43, 0.34), (0.55, 0.5), (0.8, 0.8), (0.2, 0.2)]),
    level_max=st.floats(8, 200),
    max_voltage=st.floats(2.5, 12),
    outlet=st.floats(0.05, 0.09),
)
def test_set_points_can_be_held_on_any_rig(valves, level_max, max_voltage, outlet):
    rig = {"valve_1": valves[0], "valve_2": valves[1], "outlet_1": outlet, "steps": 3}
    rig |= {"level_max": level_max, "height": 1.5 * level_max, "max_voltage": max_voltage}
    assert_at_rest(*starts_and_setpoints(50, parameters=rig))


def test_an_episode_starts_at_rest_and_changes_between_100_and_200_s():
    envs = gym.make_vec(ENV, 200)
    _, first = envs.reset(seed=0)
    held = column(first, VOLTAGES).T / 3.5 - 1
    unchanged = np.zeros(200)
    for _ in range(3000):
        info = envs.step(held)[-1]
        unchanged += info["setpoint_1"] == first["setpoint_1"]
    np.testing.assert_allclose(column(info, LEVELS), column(first, LEVELS), atol=1e-9)
    assert 1000 <= unchanged.min() < 1050
    assert 1950 < unchanged.max() <= 2000


def test_the_sizes_of_noise_and_mismatch(short):
    envs = gym.make_vec(ENV, 2000, scenario="noisy", **short(1))
    observations, info = envs.reset(seed=0)
    errors = envs.plant.observations.decode(observations)[:, :4] - column(info, LEVELS).T
    np.testing.assert_allclose(np.cov(errors.T) / 0.05**2, np.eye(4), atol=0.1)

    envs = gym.make_vec(ENV, 300, scenario="mismatch", **short(1))
    envs.reset(seed=0)
    drawn = [envs.simulator.truth(row).coefficients for row in range(300)]
    for name, nominal in envs.plant.parameters.as_dict().items():
        spread = {"outlet": 0.15, "pump_gain": 0.1}.get(name[:-2], 0)
        shares = np.array([true[name] for true in drawn]) / nominal - 1
        assert [shares.min(), shares.max()] == pytest.approx([-spread, spread], abs=0.005)


@pytest.mark.parametrize("name", ["default", "noisy", "mismatch", "paper", "non-minimum-phase"])
@pytest.mark.parametrize("recorded", [["setpoint_2"], ["setpoint_1", "setpoint_2"]])
def test_the_upper_set_points_follow_recorded_ones(name, recorded, short):
    data = {signal: np.linspace(9, 13, 12) for signal in recorded}
    env = gym.make(ENV, scenario=name, data=data, **short(12))
    env.reset(seed=0)
    setpoints = np.transpose([column(env.step([0, 0])[-1], SETPOINTS) for _ in range(12)])
    np.testing.assert_allclose(setpoints[1], data["setpoint_2"])
    assert_at_rest(setpoints, env.unwrapped.plant.parameters.as_dict())


def test_recorded_set_points_out_of_reach_are_kept(short):
    data = {"setpoint_1": [19.0, 19.0], "setpoint_2": [0.0, 2.0]}
    (episode,) = evaluate(ENV, "constant", 1, data=data, traces=True, **short(2)).episodes
    assert column(episode.trace, SETPOINTS[:3]).tolist() == [[19, 19], [0, 2], [0.2, 0.2]]
    assert episode.metrics["mape_2"] == pytest.approx(50 * episode.trace.level_2[1] - 100)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"height": 10}, "level_max ≤ height"),
        ({"valve_1": 0.4}, "sum to 1"),
        ({"valve_2": 1.2}, "at most 1"),
        ({"max_voltage": 0.5}, "no set point"),
        ({"valve_1": 1.0}, "no set point"),
    ],
)
def test_a_rig_that_cannot_work_is_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ENV, parameters=parameters)
