from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import linregress

from baselines.calibration import fit
from water_envs import InputError
from water_envs.nitrification.mixing import make_model
from water_envs.nitrification.mixing.experiments import simulate_experiment

TIME = np.linspace(0, 10, 40)
NOISE = np.random.default_rng(0).normal(0, 0.1, (40, 1))


def curve(function, **bounds):
    return SimpleNamespace(
        parameters=[SimpleNamespace(name=name, bounds=ends) for name, ends in bounds.items()],
        predict=lambda time, values: function(time, **values)[:, None],
    )


def line(**bounds):
    return curve(lambda t, a, b: a * t + b, **({"a": (0.1, 10), "b": (-5, 5)} | bounds))


@pytest.mark.parametrize(
    ("quantity", "injection", "noise", "determined"),
    [
        ("conductivity", "high", None, {"k1", "k2", "k3", "Cv"}),
        ("conductivity", "middle", None, {"k1", "k2", "k3", "Cv"}),
        ("conductivity", "low", None, {"k1", "k3", "Cv"}),
        ("ph", "high", None, {"v1", "kappa1", "kappa2", "kappa3", "Hv"}),
        ("ph", "middle", None, {"Hv"}),
        ("ph", "low", None, {"Hv"}),
        ("ph", "middle", 0.001, {"kappa1", "kappa2", "kappa3", "Hv"}),
        ("ph", "low", 0.001, {"kappa1", "kappa2", "kappa3", "Hv"}),
        ("temperature", None, None, {"U", "Tc"}),
    ],
)
def test_recovers_what_the_data_determine(quantity, injection, noise, determined):
    model = make_model(quantity, injection)
    time, readings = simulate_experiment(model, noise=noise, seed=1)
    result = fit(model, time, readings, starts=4)
    assert result.squared_error <= np.sum((model.predict(time) - readings) ** 2)
    assert {name for name, each in result.estimates.items() if each.determined} == determined
    for name in determined:
        estimate = result.estimates[name]
        assert estimate.value == pytest.approx(model.values[name], abs=3 * estimate.standard_error)
        assert estimate.value == pytest.approx(model.values[name], rel=0.3)


def test_a_curved_valley_is_not_taken_for_a_determined_fit():
    model = make_model("ph", "middle")
    result = fit(model.with_wide_bounds(), *simulate_experiment(model, seed=1), starts=4)
    estimate = result.estimates["kappa2"]
    assert abs(estimate.value - model.values["kappa2"]) > 5 * estimate.standard_error
    assert not estimate.determined


def test_standard_errors_are_those_of_linear_regression():
    readings = 2 * TIME[:, None] - 1 + NOISE
    readings[7] = np.nan
    truth = linregress(np.delete(TIME, 7), np.delete(readings, 7))
    a, b = fit(line(), TIME, readings, starts=2).estimates.values()
    assert (a.value, b.value) == pytest.approx((truth.slope, truth.intercept))
    errors = (truth.stderr, truth.intercept_stderr)
    assert (a.standard_error, b.standard_error) == pytest.approx(errors)
    assert (a.on_bound, a.determined, b.on_bound, b.determined) == (None, True, None, True)


@pytest.mark.parametrize(("bounds", "side"), [((0.1, 1.9), "upper"), ((2.1, 5), "lower")])
def test_flags_a_parameter_on_its_bound(bounds, side):
    result = fit(line(a=bounds), TIME, 2 * TIME[:, None] + NOISE, starts=2)
    assert [each.on_bound for each in result.estimates.values()] == [side, None]


@pytest.mark.parametrize("noise", [0, 1])
def test_flags_parameters_that_only_act_together_or_not_at_all(noise):
    model = curve(lambda t, a, b, c, d: a * b * t + c, a=(1, 3), b=(1, 3), c=(1, 9), d=(1, 2))
    result = fit(model, TIME, 4 * TIME[:, None] + 5 + noise * NOISE, starts=1)
    assert [name for name, each in result.estimates.items() if each.determined] == ["c"]


def test_flags_two_equally_good_valleys():
    model = curve(lambda t, a: a**2 * t, a=(-3, 3))
    estimate = fit(model, TIME, 4 * TIME[:, None] + NOISE, starts=4).estimates["a"]
    assert estimate.standard_error < 0.01
    assert not estimate.determined


@pytest.mark.slow
def test_several_starts_escape_local_minima_and_follow_the_seed():
    model = curve(lambda t, w: np.sin(w * t), w=(0.5, 5))
    readings = np.sin(3 * TIME[:, None]) + NOISE
    result = fit(model, TIME, readings)
    assert result.parameters["w"] == pytest.approx(3, abs=0.02)
    assert result.agreeing_starts < result.starts
    assert fit(model, TIME, readings) == result


def test_equal_bounds_fix_a_parameter():
    result = fit(line(b=(1, 1)), TIME, 2 * TIME[:, None] + 1, starts=1)
    assert result.parameters == pytest.approx({"a": 2, "b": 1})
    assert list(result.estimates) == ["a"]


@pytest.mark.parametrize(
    ("model", "time", "readings", "options", "message"),
    [
        (line(), TIME, np.ones((40, 2)), {}, "shape"),
        (line(), TIME * np.nan, NOISE, {}, "finite"),
        (line(), TIME, NOISE * np.inf, {}, "infinite"),
        (line(), TIME[:2], NOISE[:2], {}, "cannot determine"),
        (line(a=(1, 1), b=(0, 0)), TIME, NOISE, {}, "nothing to fit"),
        (line(), TIME, NOISE, {"starts": 0}, "at least one"),
        (line(), TIME, NOISE, {"seed": -1}, "from zero up"),
    ],
)
def test_bad_input_is_refused(model, time, readings, options, message):
    with pytest.raises(InputError, match=message):
        fit(model, time, readings, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "ph"}, "not a model"),
        ({"time": ["noon"]}, "not a table of numbers"),
        ({"readings": [[1, 2, 3], [1]]}, "not a table of numbers"),
        ({"time": np.arange(100_001)}, "at most 100,000"),
        ({"readings": np.full((9, 3), 1e100)}, "overflows"),
        ({"starts": 10**9}, "at most 1000"),
        ({"starts": "4"}, "number"),
        ({"seed": 0.5}, "whole"),
    ],
)
def test_bad_or_oversized_arguments_are_refused(change, message):
    arguments = {"model": make_model("ph"), "time": np.arange(9), "readings": np.ones((9, 3))}
    with pytest.raises(InputError, match=message):
        fit(**(arguments | change))
