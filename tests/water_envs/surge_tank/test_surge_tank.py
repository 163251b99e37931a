import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from water_bench import evaluate

ENV = "SurgeTank-v0"
BASIN = {"area": 1500, "height": 4, "level_min": 0.4, "level_max": 3.6, "setpoint": 2}


def drawn(scenario, rows=400):
    """Each disturbance of many episodes, with shape (rows, steps), and the batch."""
    envs = gym.make_vec(ENV, rows, scenario=scenario)
    envs.reset(seed=0)
    steps = np.arange(2000)[:, None]
    series = envs.simulator.episodes.channels
    return {name: s(steps).T for name, s in series.items() if callable(s)}, envs


@given(level=st.floats(0, 1), action=st.floats(-1, 1), area=st.floats(0.05, 5))
def test_a_step_follows_the_published_equations(level, action, area):
    env = gym.make(ENV, scenario="paper-1", parameters={"area": area})
    env.reset(options={"state": {"level": level}})
    _, reward, _, _, info = env.step([action])
    outflow = (action + 1) / 2
    free = level + 0.1 * (0.5 - outflow) / area
    violation, after = max(0, free - 0.9, 0.1 - free), min(max(free, 0), 1)
    cost = (after - 0.5) ** 2 + 130 * (outflow - 0.5) ** 2 + 100 * violation
    expected = {"level": after, "setpoint": 0.5, "inflow": 0.5, "outflow": outflow, "time": 0.1}
    assert info == pytest.approx({**expected, "cost": cost, "violation": violation}, abs=1e-12)
    assert reward == pytest.approx(-cost, abs=1e-12)


def test_the_signals():
    plant = gym.make(ENV).unwrapped.plant
    assert plant.observations.names == ("level", "setpoint", "inflow", "outflow", "elapsed")
    assert [(a.name, a.unit, a.low, a.high) for a in plant.actions] == [("outflow", "m³/min", 0, 1)]


@pytest.mark.parametrize(("case", "frequency"), [(1, 0), (2, 0), (3, 1), (4, 2)])
def test_the_papers_inflows(case, frequency):
    (episode,) = evaluate(ENV, "constant", 1, scenario=f"paper-{case}", traces=True).episodes
    k = np.arange(2000)
    steady = 0.5 + 0.2 * (k >= 500) + 0.2 * (k >= 1000) + 0.05 * (k >= 1500)
    np.testing.assert_allclose(episode.trace.inflow, steady + 0.05 * np.sin(frequency * 0.1 * k))


def test_default_keeps_to_its_ranges():
    series, envs = drawn("default")
    steady, wave = series["steady_inflow"], series["inflow"] - series["steady_inflow"]
    surges = np.diff(steady)
    assert 0.3 <= steady[:, 0].min() < 0.31
    assert 0.69 < steady[:, 0].max() <= 0.7
    assert (steady.min(), steady.max()) == (0.1, 0.9)
    assert np.median(np.count_nonzero(surges, axis=1)) in (4, 5)
    assert np.count_nonzero(surges, axis=1).max() == 6
    assert np.percentile(np.abs(surges[surges != 0]), 99.5) == pytest.approx(0.25, abs=0.01)
    assert 0.049 < np.abs(wave).max() <= 0.05
    radians_a_minute = np.count_nonzero(np.diff(wave > 0), axis=1) * np.pi / 200
    assert (radians_a_minute.min(), radians_a_minute.max()) == pytest.approx((0.5, 2.5), abs=0.04)
    np.testing.assert_array_equal(envs.reset(seed=0)[1]["outflow"], steady[:, 0])


def test_set_points_move_within_their_range():
    setpoints = drawn("setpoint-changes")[0]["setpoint"]
    assert (setpoints[:, 0] == 0.5).all()
    assert (setpoints.min(), setpoints.max()) == pytest.approx((0.3, 0.7), abs=0.005)


def test_noise_and_mismatch_have_their_stated_sizes():
    def errors(scenario):
        envs = gym.make_vec(ENV, 4000, scenario=scenario)
        observations, info = envs.reset(seed=0)
        seen = envs.plant.observations.named(envs.plant.observations.decode(observations))
        return seen.level - info["level"], seen.inflow - info["inflow"], envs

    level, inflow, _ = errors("noisy")
    assert (level.std(), inflow.std()) == pytest.approx((0.0085, 0.01), rel=0.04)
    _, bias, envs = errors("mismatch")
    areas = envs.simulator.episodes.coefficients.area
    assert (bias.min(), bias.max()) == pytest.approx((-0.02, 0.02), abs=1e-4)
    assert (areas.min(), areas.max()) == pytest.approx((0.7, 1.3), abs=1e-3)


@pytest.mark.parametrize("policy", ["p", "three-p", "pi-fast", "pipp", "mpc", "tuned-mpc"])
def test_a_similar_tank_of_another_size_costs_the_same(policy):
    """A basin that fills in as many steps as the paper's tank is the same problem."""
    similar = {**BASIN, "step": 15, "max_outflow": 40, "steps": 150}
    small, large = (
        evaluate(ENV, policy, 1, scenario="setpoint-changes", parameters=parameters).mean_cost
        for parameters in ({"steps": 150}, similar)
    )
    assert large == pytest.approx(small, rel=1e-3)


def test_levels_out_of_order_are_refused():
    with pytest.raises(ValueError, match="level_min < setpoint < level_max ≤ height"):
        gym.make(ENV, parameters={"height": 0.6})


def test_data_sets_the_inflow_and_the_first_outflow(tmp_path):
    """Unevenly spaced and shorter than an episode."""
    path = tmp_path / "inflow.csv"
    path.write_text("time (min),inflow (m3/min)\n0,0.4\n0.1,0.5\n0.2,0.6\n0.4,0.8\n0.5,0.7\n")
    with pytest.warns(UserWarning, match=r"6 steps|1 short gap"):
        env = gym.make(ENV, data={"inflow": path})
    assert env.reset(seed=0)[1]["outflow"] == 0.4
    steps = [env.step([0.0]) for _ in range(6)]
    assert [info["inflow"] for *_, info in steps] == pytest.approx([0.4, 0.5, 0.6, 0.7, 0.8, 0.7])
    assert steps[-1][3]


def test_long_data_gives_each_seed_a_window():
    ramp = np.linspace(0.2, 0.8, 9000)
    result = evaluate(ENV, "constant", 2, data={"inflow": ramp}, traces=True)
    first, second = (episode.trace.inflow for episode in result.episodes)
    assert first[0] != second[0]
    np.testing.assert_allclose(np.diff([first, second]), ramp[1] - ramp[0])
    assert result.remarks == ["The data gave 7,001 distinct windows of 2,000 steps."]
