import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from baselines.identification import IdentificationWarning, Record, identify, write_plant
from water_envs import InputError
from water_envs.plant_file import read_plant


def steps(seed, count=15, rows=80):
    return np.repeat(np.random.default_rng(seed).uniform(1, 5, count), rows)


def lag(u, delay=0, time_constant=20):
    pole, late = np.exp(-1 / time_constant), np.r_[np.full(delay, u[0]), u][: len(u)]
    return u[0] + lfilter([0, 1 - pole], [1, -pole], late - u[0])


def written(result, folder, **options):
    write_plant(result, folder / "plant.toml", overwrite=True, **options)
    return tomllib.loads((folder / "plant.toml").read_text("utf-8")), read_plant(
        folder / "plant.toml"
    )()


@pytest.fixture(scope="module")
def result():
    pump, demand = steps(0), steps(1, 12, 100)
    level = np.random.default_rng(0).normal(3 + 2 * lag(pump, 20) - lag(demand), 0.02)
    return identify(Record({"level": level}, {"demand": demand, "pump": pump}, step=1))


@pytest.mark.slow
def test_the_file_follows_the_log(result, tmp_path):
    content, plant = written(result, tmp_path, disturbances=["demand"], units={"level": "m"})
    level, pump = content["states"]["level"], content["actions"]["pump"]
    demand = content["disturbances"]["demand"]
    truth = {"1": 0.15, "level": -0.05, "pump": 0.1, "demand": -0.05}
    assert level["rate"] == pytest.approx(truth, rel=0.02)
    assert (pump["delay"], demand["delay"], content["step"], level["unit"]) == (20, 0, 1, "m")
    assert level["noise"] == pytest.approx(0.02, rel=0.1)
    assert pump["range"] == pytest.approx([steps(0).min(), steps(0).max()], abs=1e-3)
    assert level["start"] == pytest.approx(3 + 2 * pump["start"] - demand["start"], rel=0.01)
    assert level["logged"][0] < level["setpoint"][0] < level["start"] < level["setpoint"][1]
    assert content["hold"] == pytest.approx(20 + 3 * 20, abs=2)
    assert [(loop.measure, loop.actuator) for loop in plant.loops] == [("level", "pump")]


@pytest.mark.slow
def test_a_plant_needs_an_action(result, tmp_path):
    with pytest.raises(InputError, match="No input that a controller could set"):
        written(result, tmp_path, disturbances=["demand", "pump"])
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_loops_are_paired_by_their_effects(either_point, tmp_path):
    content, _ = written(identify(either_point.squares(step=5)), tmp_path)
    paired = [content["actions"][pump]["controls"] for pump in ("voltage_1", "voltage_2")]
    direct = either_point.pumps[0, 0] > either_point.pumps[3, 0]
    assert paired == (["level_1", "level_2"] if direct else ["level_2", "level_1"])
    assert ["setpoint" in state for state in content["states"].values()] == [True] * 2 + [False] * 2


@pytest.mark.slow
def test_an_action_controls_a_state_that_it_moves_well(tmp_path):
    a, b = steps(0), steps(1, 12, 100)
    states = {"first": lag(a) + 0.05 * lag(b), "second": lag(b)}
    found = identify(Record(states, {"a": a, "b": b}, step=1))
    content, _ = written(found, tmp_path, disturbances=["a"])
    assert content["actions"]["b"]["controls"] == "second"


@pytest.mark.slow
def test_a_fast_log_gets_a_longer_step_that_suits_the_dead_time(tmp_path):
    pump = steps(0, 8, 600)
    content, plant = written(
        identify(Record({"x": lag(pump, 77, 200)}, {"u": pump}, step=0.1)), tmp_path
    )
    assert (content["step"], plant.actions["u"].delay) == (0.7, 11)


@pytest.mark.parametrize(
    ("step", "unit", "jitter", "figures"),
    [(1, "s", 0.004, 6), (1, "s", 0.0004, 3), (0.25, "min", 0.05, 6), (1 / 60, "h", 0.002, 9)],
)
def test_a_loggers_jitter_leaves_the_step_round(tmp_path, step, unit, jitter, figures):
    pump = steps(0, 4, 200)
    time = np.cumsum(np.random.default_rng(0).normal(1.0007, jitter, len(pump))) * step
    log = Record({"x": lag(pump, 0, 150)}, {"u": pump}, time=time.round(figures), time_unit=unit)
    content, _ = written(identify(log), tmp_path)
    assert content["step"] == pytest.approx(3 * step, rel=1e-8)


@pytest.mark.filterwarnings("ignore:The model has no point of rest")
def test_an_integrator_starts_in_balance(tmp_path):
    inflow = steps(0)
    outflow = np.roll(inflow, 120)
    level = 5 + 0.004 * np.r_[0, np.cumsum(inflow - outflow)[:-1]]
    found = identify(Record({"level": level}, {"inflow": inflow, "outflow": outflow}, step=1))
    with pytest.raises(InputError, match=r"drifts for ever.*allow_drift=True"):
        written(found, tmp_path, disturbances=["inflow"])
    assert not list(tmp_path.iterdir())
    content, _ = written(found, tmp_path, disturbances=["inflow"], allow_drift=True)
    inflow_at_start = content["disturbances"]["inflow"]["start"]
    assert content["actions"]["outflow"]["start"] == pytest.approx(inflow_at_start, rel=1e-3)


@pytest.mark.slow
def test_a_linear_model_that_predicts_better_is_written(tmp_path):
    pump = steps(0)
    with pytest.warns(IdentificationWarning):
        found = identify(
            Record({"x": 3 + lag(pump)}, {"u": pump}, step=1), terms=["bilinear", "square"]
        )
    with pytest.warns(IdentificationWarning, match="holds the linear model"):
        content, _ = written(found, tmp_path)
    assert content["states"]["x"]["rate"] == pytest.approx({"1": 0.15, "x": -0.05, "u": 0.05}, 1e-3)


AWKWARD = ['a"\n[states.b]\\', "x\u2028=\xa0#\x7f", "水位", "cost", "x_setpoint", "Füllstand (m)"]


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.lists(st.sampled_from(AWKWARD) | st.text(min_size=2), min_size=2, max_size=2, unique=True)
)
def test_any_column_name_stays_text(tmp_path_factory, names):
    pump, (state, driver) = steps(0, 6, 30), names
    found = identify(Record({state: lag(pump)}, {driver: pump}, step=1), terms=["linear"], delays=0)
    _, plant = written(found, tmp_path_factory.mktemp("names"), units={state: driver})
    assert [signal.description for signal in (*plant.states, *plant.actions)] == names
    assert plant.states[0].unit == driver
    assert all(name.isascii() and name.isidentifier() for name in plant.signals.names)
