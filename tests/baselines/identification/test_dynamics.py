import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import odeint

from baselines.identification import IdentificationWarning, Model, Record, identify
from baselines.identification.validation import free_run
from water_envs import InputError

ONE_TANK = {"level": {"inflow": 0.05, "sqrt(level)": -0.04}}


def assert_terms(model, truth, tolerance):
    assert model.coefficients.keys() == truth.keys()
    for state, terms in truth.items():
        assert model.coefficients[state] == pytest.approx(terms, rel=tolerance)


def tank(brim=np.inf, holds=(1, 3, 0.6, 2, 3.2, 1.2, 2.5, 0.8, 3, 1.5), rows=200, time=None):
    """The level and the inflow of one tank, which overflows at `brim`."""
    inflow = np.repeat(holds, rows).astype(float)
    time = np.arange(len(inflow)) if time is None else time
    level = [4.0]
    for flow, step in zip(inflow, np.diff(time), strict=False):
        path = odeint(lambda h, _, q: 0.05 * q - 0.04 * np.sqrt(h), level[-1], [0, step], (flow,))
        level.append(min(path[-1, 0], brim))
    return np.float32(level).astype(float), inflow


def record(level, inflow, step=1.0):
    return Record({"level": level}, {"inflow": inflow}, step=step)


@pytest.fixture(scope="module")
def log():
    return tank()


@pytest.mark.slow
@pytest.mark.parametrize("threshold", [None, 0.01])
def test_the_papers_experiment_gives_the_ten_true_terms(either_point, threshold):
    result = identify(either_point.triangles(), either_point.validation(), threshold=threshold)
    assert_terms(result.model, either_point.coefficients, 0.005)
    assert (
        max(result.prediction.mape.values()) <= 0.02 < max(result.linear_prediction.mape.values())
    )
    assert (result.method.window, result.method.limits, result.method.glitches) == (2, (), 0)


@pytest.mark.slow
@pytest.mark.parametrize("size", [2e-16, 1e-7], ids=["a processor's rounding", "a logger's"])
def test_the_terms_do_not_depend_on_rounding(tanks, size):
    run = tanks.triangles()
    for seed in range(5):
        rounded = run[:]
        rounded.x = run.x * np.random.default_rng(seed).normal(1, size, run.x.shape)
        found = identify(rounded, holdout=0, threshold=0.01).model
        assert_terms(found, tanks.coefficients, 0.005)


@pytest.mark.parametrize("threshold", [None, 0.01])
def test_of_two_terms_that_are_the_same_on_the_data_the_simpler_is_kept(threshold):
    level, pump = tank(holds=(1, 0, 1, 1, 0, 1, 0, 1), rows=30)
    result = identify(
        record(level, pump), terms=["linear", "sqrt", "products"], threshold=threshold
    )
    assert_terms(result.model, ONE_TANK, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_noise_calls_for_the_weak_form(either_point, seed):
    noisy = either_point.with_noise(either_point.squares(), seed)
    result = identify(noisy, either_point.validation())
    assert result.method.window > 100
    assert result.method.glitches == 0
    assert list(result.method.noise.values()) == pytest.approx([0.05] * 4, rel=0.1)
    assert_terms(result.model, either_point.coefficients, 0.01)
    assert max(result.prediction.mape.values()) < 0.2


@pytest.mark.slow
def test_a_coarse_log_gains_no_false_terms(tanks):
    assert_terms(identify(tanks.squares(step=5)).model, tanks.coefficients, 0.001)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(-6, 6), st.integers(-6, 6), st.integers(-3, 4))
def test_the_terms_do_not_depend_on_units(log, level_power, inflow_power, time_power):
    a, b, step = 10.0**level_power, 10.0**inflow_power, 10.0**time_power
    truth = {"inflow": 0.05 * a / b / step, "sqrt(level)": -0.04 * a**0.5 / step}
    found = identify(record(a * log[0], b * log[1], step)).model.coefficients["level"]
    assert found == pytest.approx(truth, rel=1e-4, abs=0)


@pytest.mark.slow
def test_the_tail_is_held_out(log):
    level = log[0].copy()
    level[1600:] += 1
    result = identify(record(level, log[1]))
    assert_terms(result.model, ONE_TANK, 1e-4)
    assert (result.held_out, len(result.tested_on)) == (True, 500)
    assert result.prediction.rmse["level"] == pytest.approx(np.sqrt(400 / 500), rel=1e-3)
    assert not identify(record(*log), holdout=0).held_out


def test_rows_at_a_limit_are_left_out():
    level, inflow = tank(brim=8)
    result = identify(record(level, inflow))
    assert_terms(result.model, ONE_TANK, 1e-4)
    assert [(limit.side, limit.value) for limit in result.method.limits] == [("upper", 8)]
    assert result.method.rows_at_limit == np.sum(level[:1500] == 8) > 100
    assert result.prediction.rmse["level"] < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_limit_is_found_under_noise(seed):
    level, inflow = tank(brim=8)
    result = identify(record(np.random.default_rng(seed).normal(level, 0.02), inflow))
    assert [limit.value for limit in result.method.limits] == pytest.approx([8], abs=0.01)
    assert_terms(result.model, ONE_TANK, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("deviation", [0, 0.02])
def test_a_state_at_rest_is_not_at_a_limit(deviation):
    level, inflow = tank(holds=(1.6, 2.5, 2.5, 2, 1.6, 2.2), rows=1200)
    result = identify(record(np.random.default_rng(0).normal(level, deviation), inflow))
    assert result.method.limits == ()


def test_spikes_and_a_frozen_sensor_are_taken_as_missing(log):
    level = log[0].copy()
    level[[0, 777, 1200, 1201, 1800]] = [0, 50, -999, -999, 0]
    level[250:350] = level[249]
    result = identify(record(level, log[1]))
    assert result.method.glitches == 105
    assert_terms(result.model, ONE_TANK, 1e-4)
    assert result.prediction.rmse["level"] < 1e-3


def test_a_coarse_sensor_counts_as_noise(log):
    result = identify(record(log[0].round(1), log[1]))
    assert result.method.limits == ()
    assert_terms(result.model, ONE_TANK, 0.02)


def test_inputs_logged_after_they_acted_are_recognised(log):
    result = identify(record(log[0][1:], log[1][:-1]))
    assert result.method.timing == "before"
    assert_terms(result.model, ONE_TANK, 1e-4)


def test_uneven_steps_gaps_and_a_pause():
    generator = np.random.default_rng(0)
    time = np.cumsum(generator.uniform(0.5, 1.5, 2000))
    level, inflow = tank(time=time)
    level[generator.choice(2000, 100)] = np.nan
    inflow[1700:1720] = np.nan
    kept = np.r_[:550, 700:2000]
    result = identify(Record({"level": level[kept]}, {"inflow": inflow[kept]}, time=time[kept]))
    assert_terms(result.model, ONE_TANK, 1e-4)
    assert result.prediction.rmse["level"] < 1e-3


@pytest.mark.slow
def test_a_pendulum_needs_trigonometric_terms_and_no_input():
    time = np.arange(0, 20, 0.01)
    angle, speed = odeint(lambda x, _: [x[1], -4 * np.sin(x[0]) - 0.2 * x[1]], [2.5, 0], time).T
    swing = Record({"angle": angle, "speed": speed}, time=time)
    model = identify(swing, terms=["linear", "sqrt", "square", "exp", "trig"]).model
    assert_terms(model, {"angle": {"speed": 1}, "speed": {"speed": -0.2, "sin(angle)": -4}}, 1e-4)


def test_a_diverging_model_is_reported():
    """x' = x² from 1 reaches infinity at time 1."""
    run = free_run(Model(["x"], [], {"x": {"x^2": 1}}), Record({"x": np.ones(500)}, step=0.01))
    assert run.diverged_at == pytest.approx(1, abs=0.02)
    assert np.isnan(run.rmse["x"])


@pytest.mark.slow
def test_warnings_reach_the_caller(log):
    noisy = record(np.random.default_rng(0).normal(log[0], 3), log[1])
    with pytest.warns(IdentificationWarning) as caught:
        result = identify(noisy)
    assert result.warnings == tuple(str(warning.message) for warning in caught)
    assert "Log a longer run" in result.warnings[0]
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("given", "message"),
    [(None, "not a record"), ("log.csv", "not a record"), ([1], "not a record"), ([], "No record")],
)
def test_what_is_no_record_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        identify(given)


@pytest.mark.parametrize(
    ("states", "rows", "message"),
    [(120, 50, "at most 100"), (80, 50, "at most 300"), (40, 250_000, "allow at most")],
)
def test_oversized_data_is_refused(states, rows, message):
    column = np.linspace(1, 2, rows)
    with pytest.raises(InputError, match=message):
        identify(Record({f"x{i}": column for i in range(states)}, {"u": column}, step=1))


def test_data_that_cannot_determine_the_model_is_refused(log):
    level, inflow = log
    for states, inputs, message in [
        ({"level": level}, {"a": 0 * inflow + 2}, "'a' is constant at 2"),
        ({"level": 0 * level}, {"a": inflow}, "'level' is constant"),
        ({"level": level}, {"a": inflow, "b": inflow}, "'b' is identical to.*'a'"),
        ({"level": level}, {"a": inflow, "b": 5 - 2 * inflow}, "in step with, 'a'"),
        ({"level": level}, {"a": 3 - 0.2 * level}, "'a' follows exactly from 'level'.*feedback"),
        ({"level": level, "copy": level}, {"a": inflow}, "'copy' follows exactly"),
        ({"level": level}, {"a": np.nan * inflow}, "'a' has no values"),
        *(({"level": level[:n]}, {"a": level[:n] ** 3}, "Too few rows") for n in (0, 1, 4, 20)),
    ]:
        with pytest.raises(InputError, match=message):
            identify(Record(states, inputs, step=1))


@pytest.mark.parametrize(
    "setting",
    [
        {"holdout": 1},
        {"holdout": 0.0005},
        {"threshold": -1},
        {"threshold": np.nan},
        {"window": 1},
        {"window": 5000},
        {"timing": "soon"},
        {"terms": ["cubic"]},
        {"terms": []},
        {"terms": "linear"},
        {"terms": 3},
        {"holdout": "0.2"},
        {"threshold": "0.1"},
        {"window": 10**12},
        {"window": 2.5},
        {"delays": -1},
        {"delays": 1e9},
        {"delays": 1490},
        {"delays": [3]},
        {"delays": {"level": 3}},
        {"delays": {"inflow": "3"}},
        {"test": "test.csv"},
        {"test": []},
        {"test": Record({"other": [1, 2]}, step=1)},
    ],
)
def test_bad_settings_are_refused(log, setting):
    with pytest.raises(InputError):
        identify(record(*log), **setting)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": {"u": [1, 2]}, "step": 1}, "differ in length"),
        ({"inputs": {"x": [1, 2, 3]}, "step": 1}, "both a state and an input"),
        ({"inputs": {"u": [1, np.inf, 3]}, "step": 1}, "infinite"),
        ({"time": [0, 1, 1]}, "does not rise at row 3"),
        ({"step": 0}, "above zero"),
        ({"step": "1"}, "above zero"),
        ({"inputs": [[1, 2, 3]], "step": 1}, "by name"),
        ({"inputs": {0: [1, 2, 3]}, "step": 1}, "by name"),
        ({"inputs": {"u": [1, 1e200, 3]}, "step": 1}, "above 1e"),
        ({"time": np.arange(3).astype("datetime64[h]")}, "dates or durations"),
    ],
)
def test_bad_records_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Record({"x": [1, 2, 3]}, **arguments)
