"""A plant file that was written by hand, against closed forms."""

import json
import pickle
import subprocess
import sys
import warnings

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import water_bench
import water_envs
from water_envs import InputError
from water_envs.core.registration import resolve
from water_envs.plant_file import register_definition

# level' = -0.1 level + 0.2 pump(t - 6) - 0.1 demand(t - 4), which rests at the start.
FILE = """
format = 1
kind = "plant"
time_unit = "min"
step = 2
steps = 60
hold = 40

[states.level]
unit = "m"
range = [0, 8]
logged = [1, 7]
start = 4
setpoint = 4.5
weight = 3
limits = [-inf, 5]
limit_weight = 7
rate = {level = -0.1, pump = 0.2, demand = -0.1}

[actions.pump]
range = [0, 6]
start = 3
delay = 6
controls = "level"
move_weight = 0.5

[disturbances.demand]
range = [0, 4]
start = 2
delay = 4
"""


@pytest.fixture
def file(tmp_path):
    def write(*changes):
        text = FILE
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new, 1)
        (tmp_path / "tank.toml").write_text(text, "utf-8")
        return tmp_path / "tank.toml"

    return write


def run(path, pump, seed=0, **keywords):
    def policy(_):
        return np.array([pump / 3 - 1], dtype=np.float32)

    return water_bench.evaluate(path, policy, 1, seed=seed, traces=True, **keywords).episodes[0]


def response(time, delay):
    return 1 - np.exp(-0.1 * np.maximum(time - delay, 0))


def test_the_response_and_its_cost(file):
    episode = run(file(), 3.75)
    level = 4 + 1.5 * response(episode.trace.time, 6)
    assert episode.trace.level == pytest.approx(level, abs=1e-4)
    excess = np.maximum(level - 5, 0).sum()
    cost = 3 * np.sum((level - 4.5) ** 2) + 0.5 * 0.75**2 + 7 * excess
    assert (episode.cost, episode.violation) == pytest.approx((cost, excess), rel=1e-4)
    assert episode.metrics["level_rmse"] == pytest.approx(
        np.sqrt(np.mean((level - 4.5) ** 2)), 1e-4
    )


def test_a_measured_disturbance_is_seen_before_it_arrives(file):
    trace = run(file(), 3, data={"demand": np.r_[np.full(5, 2.0), np.full(56, 3.0)]}).trace
    measured_at = trace.time[np.argmax(trace.demand == 3)] - 2  # The start of that step.
    assert 0 < measured_at <= 10
    assert trace.level == pytest.approx(4 - response(trace.time, measured_at + 4), abs=1e-4)


def test_parameters_scale_the_gain_and_the_speed(file):
    trace = run(file(), 3.75, parameters={"pump_gain": 0.5, "level_speed": 2, "step": 1}).trace
    assert trace.level == pytest.approx(4 + 0.75 * response(2 * trace.time, 12), abs=1e-4)


def test_a_state_needs_no_limits_and_a_product_no_order(file):
    path = file("limits = [-inf, 5]", "", "pump = 0.2", '"demand*pump" = 0.1')
    episode = run(path, 3.75)
    assert episode.trace.level == pytest.approx(4 + 1.5 * response(episode.trace.time, 6), abs=1e-4)
    assert episode.violation == 0


def test_a_state_stops_where_it_overflows(file):
    assert run(file("start = 4", "start = 4\nstops = [0, 5.2]"), 6).trace.level.max() == 5.2


def test_episodes_have_the_files_set_points_upsets_and_noise(file):
    path = file("setpoint = 4.5", "setpoint = [3, 5]\nnoise = 0.1\nupset = 0.02")
    envs = gym.make_vec(resolve(path), 300)
    names = envs.plant.observations.names
    assert "level_upset" not in names
    envs.reset(seed=0)
    steps = [envs.step(np.zeros((300, 1), dtype=np.float32)) for _ in range(59)]
    setpoints = np.array([info["level_setpoint"] for *_, info in steps])
    assert set(np.count_nonzero(np.diff(setpoints, axis=0), axis=0)) == {3}
    assert (setpoints.min(), setpoints.max()) == pytest.approx((3, 5), abs=0.03)
    observation, *_, info = steps[-1]
    measured = envs.plant.observations.decode(observation)[:, names.index("level")]
    assert np.std(measured - info["level"]) == pytest.approx(0.1, rel=0.15)
    assert np.std(info["level_upset"]) == pytest.approx(0.02, rel=0.15)


@pytest.mark.parametrize("scenario", ["default", "noisy", "mismatch"])
def test_it_is_a_gymnasium_environment(file, scenario):
    check_env(gym.make(resolve(file()), scenario=scenario).unwrapped, skip_render_check=True)


def test_a_run_outside_the_log_is_warned_of(file):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert run(file(), 4).metrics["outside_log"] == 0
    with pytest.warns(UserWarning, match="took level outside 1 to 7 m, the range that the log"):
        episode = run(file(), 6)
    assert episode.metrics["outside_log"] == np.mean(episode.trace.level > 7.06) > 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("setpoint = 4.5", "setpoint = 7.5", "set point of level goes outside 1 to 7 m"),
        ("start = 3", "start = 3\nlogged = [2, 4]", "range of pump goes outside 2 to 4,"),
        ("delay = 6", "delay = 2.9", "simulated as 2 min"),
    ],
)
def test_a_doubtful_edit_is_warned_of(file, old, new, message):
    with pytest.warns(UserWarning, match=message):
        resolve(file(old, new))


def test_the_id_follows_the_content_and_not_the_comments(file):
    first = resolve(file())
    assert resolve(file("hold = 40", "hold = 40  # min")) == first
    assert resolve(file("pump = 0.2", "pump = 0.21")) != first
    definition = gym.make(first).unwrapped.plant.definition
    assert register_definition(json.loads(json.dumps(definition, allow_nan=False))) == first


def test_it_can_be_registered_under_an_id_of_ones_own(file):
    water_envs.register("FromAFile-v0", file())
    try:
        assert gym.make("FromAFile-v0").unwrapped.plant.actions["pump"].delay == 3
    finally:
        del gym.registry["FromAFile-v0"]


@pytest.mark.slow
@pytest.mark.parametrize("module", [pickle, cloudpickle])
def test_a_pickled_environment_goes_on_in_a_process_that_never_read_the_file(file, module):
    env = gym.make(resolve(file()), parameters={"pump_gain": 2})
    env.reset(seed=1)
    script = (
        "import pickle, sys; env = pickle.load(sys.stdin.buffer);"
        "print([env.step([1.0])[1] for _ in range(9)])"
    )
    there = subprocess.check_output([sys.executable, "-c", script], input=module.dumps(env))
    assert json.loads(there) == [env.step([1.0])[1] for _ in range(9)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "Upgrade"),
        ('kind = "plant"', "", "goes after --scenario"),
        ('"min"', '"weeks"', "time_unit"),
        ("step = 2", 'step = "2"', "step must be one finite number"),
        ("step = 2", "step = 1e-6", "longer step"),
        ("step = 2", "step = 1e6", "step"),
        ("steps = 60", "steps = 1000000000", "steps"),
        ("hold = 40", "", "hold is missing"),
        ("weight = 3", "wieght = 3", "Did you mean 'weight'"),
        ("weight = 3", "weight = -3", "states.level.weight must be at least 0"),
        ("range = [0, 8]", "range = [8, 0]", "low one first"),
        ("range = [0, 8]", "range = [0, inf]", "finite"),
        ("setpoint = 4.5", "setpoint = 450", "setpoint is outside"),
        ("setpoint = 4.5", "setpoint = 2024-01-01", "finite number"),
        ("setpoint = 4.5", "", "not a state with a set point"),
        ("pump = 0.2", "pumps = 0.2", "Did you mean 'pump'"),
        ("pump = 0.2", "pump = nan", "finite number"),
        ("start = 3", "start = 9", "actions.pump.start must be at most 6"),
        ("start = 3", "start = 3\nlevels = [0, 9]", "level of 'pump'"),
        ("start = 3", "start = 3\nlevels = [[0], 2024-01-01]", "levels"),
        ('unit = "m"', "unit = 3", "text in quotes"),
        ("[actions.pump]", "[[actions]]", "must be a table"),
        (
            "[disturbances.demand]",
            '[disturbances."a b"]\nrange = [0, 1]\nstart = 0\n[disturbances.demand]',
            "cannot name",
        ),
    ],
)
def test_a_damaged_file_is_refused(file, old, new, message):
    with pytest.raises(InputError, match=message):
        gym.make(resolve(file(old, new))).reset(seed=0)
