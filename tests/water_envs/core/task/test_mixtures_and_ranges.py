"""Mixtures of scenarios, and parameters that each episode draws."""

import math
import pickle
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from water_envs import InputError
from water_envs.core.env import PlantEnv
from water_envs.surge_tank.plant import SurgeTank

COMMON = ["default", "noisy", "mismatch"]
STEPS = 24


def run(env, seed):
    """Observations, costs and violations under fixed actions, with any rows on the first axis."""
    parts = [env.reset(seed=seed)[0]]
    for action in np.random.default_rng(0).uniform(-1, 1, (STEPS, env.action_space.shape[-1])):
        observation, _, _, _, info = env.step(np.broadcast_to(action, env.action_space.shape))
        parts += [observation, np.stack([info["cost"], info["violation"]], axis=-1)]
    return np.concatenate(parts, axis=-1)


@pytest.mark.quick_only("SewageBasin-v0", "TreatmentPlant-v0")
def test_a_mixtures_episode_is_that_of_its_drawn_scenario(env_id, short):
    plant = gym.make(env_id).unwrapped.plant
    names = [n for n, each in plant.scenarios.items() if each.uses_own_data or not plant.own_data]
    rows = 8 * len(names)
    batch = gym.make_vec(env_id, rows, scenario=names, **short(STEPS))
    single = gym.make(env_id, scenario="+".join(names), **short(STEPS))
    results = run(batch, seed=0)
    drawn = [batch.drawn(row)[0] for row in range(rows)]
    for name in names:
        row = drawn.index(name)
        expected = run(gym.make(env_id, scenario=name, **short(STEPS)), seed=row)
        np.testing.assert_allclose(results[row], expected, rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(run(single, seed=row), expected, rtol=1e-9, atol=1e-9)
        assert single.unwrapped.drawn()[0] == name


def test_each_entry_of_a_mixture_is_as_likely():
    envs = gym.make_vec("SurgeTank-v0", 600, scenario=["default", "default", "noisy"])
    envs.reset(seed=0)
    count = Counter(envs.drawn(row)[0] for row in range(600))
    assert stats.binomtest(count["noisy"], 600, 1 / 3).pvalue > 0.001


def test_a_randomised_parameter_is_uniform_true_and_untold():
    envs = gym.make_vec("SurgeTank-v0", 500, scenario="mismatch", randomise={"area": (2, 5)})
    plain = gym.make_vec("SurgeTank-v0", 500, scenario="mismatch")
    np.testing.assert_array_equal(envs.reset(seed=0)[0], plain.reset(seed=0)[0])
    info = envs.step(np.full((500, 1), -1.0))[4]
    areas = 0.1 * info["inflow"] / (info["level"] - 0.5)
    assert stats.kstest(areas, stats.uniform(2, 3).cdf).pvalue > 0.001
    assert envs.drawn(7)[1]["area"] == pytest.approx(areas[7])
    assert envs.plant.parameters.area == 1
    assert "area (2 to 5)" in envs.task.remarks()[0]


@pytest.mark.quick_only("SurgeTank-v0")
def test_every_parameter_either_varies_or_is_refused_by_name(env_id, short):
    nominal = gym.make(env_id, **short(STEPS))
    nominal.reset(seed=1)
    varied = 0
    for name, value in nominal.unwrapped.plant.parameters.as_dict().items():
        keywords = {"randomise": {name: (0.98 * value, 0.99 * value)}, **short(STEPS)}
        try:
            envs = gym.make_vec(env_id, 2, **keywords)
        except InputError as error:
            assert name in str(error)  # noqa: PT017
            continue
        varied += 1
        assert np.isfinite(run(envs, seed=0)).all()
        assert 0.98 * value <= envs.drawn(1)[1][name] <= 0.99 * value
    assert varied >= 5


def test_a_batch_and_a_copy_draw_what_a_single_environment_does(short):
    keywords = {"scenario": COMMON, "randomise": {"valve_1": [0.6, 0.8]}, **short(STEPS)}
    single = pickle.loads(pickle.dumps(gym.make("QuadrupleTank-v0", **keywords)))
    batch = run(gym.make_vec("QuadrupleTank-v0", 4, **keywords), seed=10)
    np.testing.assert_allclose(batch, [run(single, seed) for seed in range(10, 14)], rtol=1e-9)


def test_a_file_gives_a_mixture_and_ranges_and_keywords_win(tmp_path):
    path = tmp_path / "default+noisy.toml"
    path.write_text(
        'format = 2\nbase = ["default", "noisy"]\n[randomise]\narea = [2, 3]\nheight = [1, 2]\n'
    )
    ranges = {"area": (4, 5), "height": (1, 2)}
    expected = gym.make_vec("SurgeTank-v0", 6, scenario="default + noisy", randomise=ranges)
    envs = gym.make_vec("SurgeTank-v0", 6, scenario=str(path), randomise={"area": (4, 5)})
    np.testing.assert_array_equal(run(envs, seed=0), run(expected, seed=0))


def test_files_mix_with_names_unless_their_data_differs(tmp_path):
    (tmp_path / "wide.toml").write_text("[parameters]\narea = 3")
    envs = gym.make_vec("SurgeTank-v0", 12, scenario=f"default+{tmp_path / 'wide.toml'}")
    envs.reset(seed=0)
    assert {envs.drawn(row)[1]["area"] for row in range(12)} == {1, 3}
    assert envs.task.remarks() == ["Controllers were told the parameters of default only."]
    (tmp_path / "real.toml").write_text("[data]\ninflow = 'flows.csv'")
    with pytest.raises(InputError, match="the same data"):
        gym.make("SurgeTank-v0", scenario=["default", tmp_path / "real.toml"])


@pytest.mark.parametrize(
    ("plant", "keywords", "message"),
    [
        ("SurgeTank", {"scenario": ["default", "nosy"]}, "Did you mean 'noisy'"),
        ("SurgeTank", {"scenario": "default+"}, "Unknown scenario ''"),
        ("SurgeTank", {"scenario": []}, "a list of those"),
        ("SurgeTank", {"scenario": [["default"]]}, "a list of those"),
        ("SurgeTank", {"scenario": ["default"] * 101}, "at most 100"),
        ("QuadrupleTank", {"scenario": "default+paper"}, r"differ in steps \(3000 and 12000\)"),
        ("SurgeTank", {"randomise": ["area"]}, "by name"),
        ("SurgeTank", {"randomise": {"aera": (1, 2)}}, "Did you mean 'area'"),
        ("SurgeTank", {"randomise": {"area": 1}}, "two numbers"),
        ("SurgeTank", {"randomise": {"area": "12"}}, "two numbers"),
        ("SurgeTank", {"randomise": {"area": (1, 2, 3)}}, "two numbers"),
        ("SurgeTank", {"randomise": {"area": (1, math.inf)}}, "finite"),
        ("SurgeTank", {"randomise": {"area": (2, 1)}}, "low end first"),
        ("SurgeTank", {"randomise": {"area": (0, 1)}}, "area = 0.*above 0"),
        ("SurgeTank", {"randomise": {"steps": (10, 20)}}, "share it"),
        ("SurgeTank", {"randomise": {"step": (0.1, 0.2)}}, "share it"),
        ("SurgeTank", {"randomise": {"setpoint": (0.4, 0.6)}}, "nothing varies"),
        ("SurgeTank", {"randomise": {"max_outflow": (1, 2)}}, "range or rules of an action"),
        (
            "SurgeTank",
            {"randomise": {"level_max": (0.8, 1), "height": (0.9, 2)}},
            "level_max = 1, height = 0.9.*must satisfy",
        ),
    ],
)
def test_a_bad_mixture_or_range_is_refused(plant, keywords, message):
    for make in (gym.make, gym.make_vec):
        with pytest.raises(InputError, match=message):
            make(f"{plant}-v0", **keywords)


def test_a_parameter_that_the_equations_need_as_one_number_is_refused():
    class Round(SurgeTank):
        def prepare(self, parameters):
            return {**super().prepare(parameters), "radius": math.sqrt(parameters.area / math.pi)}

    with pytest.raises(InputError, match="area cannot be randomised: the equations need it"):
        PlantEnv(Round, randomise={"area": (1, 2)})
