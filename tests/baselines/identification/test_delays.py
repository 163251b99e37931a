import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from baselines.identification import Model, Record, identify

TRUTH = {"1": 0.05, "x": -0.05, "u": 0.1}


def lag(u, delay=0, time_constant=20):
    """The exact samples of a first-order lag that starts at rest, behind a whole delay."""
    pole = np.exp(-1 / time_constant)
    late = np.r_[np.full(delay, u[0]), u][: len(u)]
    return u[0] + lfilter([0, 1 - pole], [1, -pole], late - u[0])


def steps(seed, count=15, rows=80):
    return np.repeat(np.random.default_rng(seed).uniform(1, 5, count), rows)


def record(u, delay, noise=0.0, step=1.0):
    x = np.random.default_rng(0).normal(1 + 2 * lag(u, delay), noise)
    return Record({"x": x}, {"u": u}, step=step)


INPUTS = {
    "steps": steps(0),
    "square wave": 1.0 + 4 * (np.arange(1200) // 30 % 2),
    "fast switching": np.repeat(np.random.default_rng(1).choice([1.0, 5], 300), 4),
    "smooth": 3 + lag(lag(np.r_[0, np.random.default_rng(2).normal(0, 10, 1500)])),
    "one step": 1.0 + 4 * (np.arange(250) > 30),
}


@pytest.mark.slow
@pytest.mark.parametrize("shape", INPUTS)
@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("delay", [0, 20])
def test_the_true_model_and_dead_time_are_found(shape, noise, delay):
    result = identify(record(INPUTS[shape], delay, noise))
    assert result.model.delays == ({"u": 20} if delay else {})
    assert result.model.coefficients["x"] == pytest.approx(TRUTH, rel=0.1 if noise else 1e-4)
    assert result.prediction.rmse["x"] < 1e-4 + 2 * noise


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 90), st.integers(0, 90), st.sampled_from([0.1, 1, 15]))
def test_each_input_has_its_own_dead_time(first, second, step):
    a, b = steps(1), steps(2, 12, 100)
    run = Record({"x": 2 * lag(a, first) - lag(b, second)}, {"a": a, "b": b}, step=step)
    model = identify(run).model
    found = [model.delays.get(name, 0) / step for name in "ab"]
    assert found == pytest.approx([first, second])
    truth = {"x": -0.05 / step, "a": 0.1 / step, "b": -0.05 / step}
    assert model.coefficients["x"] == pytest.approx(truth, rel=1e-4)


def test_a_dead_time_between_two_rows():
    u = steps(0, rows=320)
    result = identify(Record({"x": 1 + 2 * lag(u, 29, 80)[::4]}, {"u": u[::4]}, step=1))
    assert result.model.delays["u"] == pytest.approx(7.25, abs=0.04)
    assert result.model.coefficients["x"] == pytest.approx(TRUTH, rel=0.01)


def test_inputs_logged_after_they_acted_beside_a_dead_time():
    a, b = steps(1), steps(2, 12, 100)
    x = 2 * lag(a, 12) - lag(b)
    result = identify(Record({"x": x[1:]}, {"a": a[:-1], "b": b[:-1]}, step=1))
    assert (result.method.timing, result.model.delays) == ("before", {"a": 12})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::baselines.identification.IdentificationWarning")
@pytest.mark.parametrize("seed", range(4))
def test_neither_a_drift_nor_an_idle_input_gets_a_dead_time(seed):
    generator, u = np.random.default_rng(seed), steps(seed)
    drift = lag(np.r_[0, generator.normal(0, 3, len(u) - 1)], time_constant=100)
    x = generator.normal(2 * lag(u) + drift, 0.03)
    assert not identify(Record({"x": x}, {"u": u, "idle": steps(9, 12, 100)}, step=1)).model.delays


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::baselines.identification.IdentificationWarning")
def test_a_given_dead_time_is_taken():
    run = record(steps(0), 20, step=0.5)
    assert identify(run, delays={"u": 10}).prediction.rmse["x"] < 1e-4
    assert identify(run, delays={"u": 4}).model.delays == {"u": 4}
    assert identify(run, delays=0).model.delays == {}


def test_gaps_and_a_log_that_starts_in_motion():
    run = record(steps(0), 20)[90:]
    run.u[[200, 500, 501]] = np.nan
    model = identify(run).model
    assert model.delays == {"u": 20}
    assert model.coefficients["x"] == pytest.approx(TRUTH, rel=1e-4)


def test_a_simulation_delays_the_inputs():
    u = steps(0, 4)
    model = Model(["x"], ["u"], {"x": TRUTH}, delays={"u": 20})
    path = model.simulate([1 + 2 * u[0]], u[:, None], np.arange(len(u)))
    assert path[:, 0] == pytest.approx(1 + 2 * lag(u, 20), rel=1e-8)


@pytest.mark.slow
def test_several_records_are_fitted_together():
    """Each holds one input still, so neither alone could give the model. Their steps differ."""
    u, still = steps(0, 8), np.full(640, 2.0)
    first = Record({"x": 2 * lag(u, 10) - still}, {"a": u, "b": still}, step=1)
    slow = 2 * still - lag(u, time_constant=2.5)
    second = Record({"x": slow}, {"b": u, "a": still}, step=8)
    result = identify([first, second])
    assert result.model.delays == {"a": 10}
    truth = {"x": -0.05, "a": 0.1, "b": -0.05}
    assert result.model.coefficients["x"] == pytest.approx(truth, rel=1e-3)
    assert len(result.tested_on) == 320
    assert result.prediction.rmse["x"] < 1e-3
    assert len(identify((first, second), [second, first]).tested_on) == 1280
