"""Plain tests of plain plants, against exact responses."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.signal import lfilter

from baselines.identification import Record, identify

pytestmark = pytest.mark.filterwarnings("ignore::baselines.identification.IdentificationWarning")

FILES = Path(__file__).parent / "files"
SENSORS = {
    "clean": lambda y: y.round(4),
    "noisy": lambda y: np.random.default_rng(0).normal(y, 0.01 * np.ptp(y)),
    "coarse": lambda y: np.round(y / np.ptp(y) * 60) * np.ptp(y) / 60,
}


def step(before, after, at=40, rows=400):
    return np.where(np.arange(rows) < at, before, after).astype(float)


def lag(u, time_constant, delay=0):
    pole, late = np.exp(-1 / time_constant), np.r_[np.full(delay, u[0]), u][: len(u)]
    return u[0] + lfilter([0, 1 - pole], [1, -pole], late - u[0])


def two_lags(u, slow, fast):
    return (slow * lag(u, slow) - fast * lag(u, fast)) / (slow - fast)


def found(y, u):
    return identify(Record({"y": y}, {"u": u}, step=1))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["one_step.csv", "one_step_noisy.csv"])
def test_one_step_gives_a_first_order_lag(name):
    _, y, u = np.loadtxt(FILES / name, delimiter=",", skiprows=1).T
    result = found(y, u)
    truth = {"1": 1 / 3, "y": -1 / 60, "u": 1 / 120}
    assert result.model.coefficients["y"] == pytest.approx(truth, rel=1e-3)
    assert (result.model.delays, result.warnings) == ({"u": 5}, ())


@pytest.mark.parametrize(
    ("u", "offset", "delay", "sensor"),
    [
        (step(0, 40), 20, 0, "coarse"),
        (step(60, 30), 20, 0, "noisy"),
        (step(0, 40, at=1), 20, 0, "noisy"),
        (step(0, 40, at=10), 20, 25, "clean"),
        (step(50, 55), 1000, 0, "noisy"),
        (step(0, 40) - step(0, 40, at=100), 20, 10, "coarse"),
    ],
    ids=["up", "down", "at once", "late", "far from zero", "pulse"],
)
def test_any_step_gives_a_first_order_lag(u, offset, delay, sensor):
    model = found(SENSORS[sensor](offset + 0.5 * lag(u, 60, delay)), u).model
    truth = {"1": offset / 60, "y": -1 / 60, "u": 0.5 / 60}
    assert model.coefficients["y"] == pytest.approx(truth, rel=0.03)
    assert model.delays.get("u", 0) == pytest.approx(delay, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("u", "sensor"),
    [(step(0, 40), "clean"), (step(70, 40), "noisy"), (np.arange(400) // 50 % 2 * 40.0, "coarse")],
    ids=["up", "down", "on and off"],
)
def test_a_second_lag_becomes_a_dead_time_and_no_curve(u, sensor):
    result = found(SENSORS[sensor](20 + 0.5 * two_lags(u, 60, 15)), u)
    (response,) = result.responses
    assert set(result.model.coefficients["y"]) == {"1", "y", "u"}
    assert response.gains["y"]["u"] == pytest.approx(0.5, rel=0.02)
    assert response.rest["y"] == pytest.approx(20 + 0.5 * u[0], abs=0.1)
    assert response.time_constants[0] + result.model.delays["u"] == pytest.approx(75, rel=0.15)


@pytest.mark.slow
def test_one_step_late_in_a_long_log():
    u = step(0, 40, at=9000, rows=14_000)
    model = found(SENSORS["noisy"](20 + 0.5 * lag(u, 10)), u).model
    assert model.coefficients["y"] == pytest.approx({"1": 2, "y": -0.1, "u": 0.05}, rel=0.03)


def test_an_integrator_behind_a_lag_stays_an_integrator():
    u = step(2, 3)
    result = found(SENSORS["noisy"](5 + 0.01 * np.cumsum(lag(u, 15) - 2)), u)
    assert result.model.coefficients["y"] == pytest.approx({"1": -0.02, "u": 0.01}, rel=0.03)
    assert "drifts for ever" in result.drift


@pytest.mark.slow
def test_two_inputs_stepped_once_each():
    a, b = step(0, 40, 30, 600), step(10, 5, 220, 600)
    y = SENSORS["noisy"](40 + 0.5 * lag(a, 60) - 2 * lag(b, 60))
    (response,) = identify(Record({"y": y}, {"a": a, "b": b}, step=1)).responses
    assert response.gains["y"] == pytest.approx({"a": 0.5, "b": -2}, rel=0.02)


@pytest.mark.slow
def test_an_upset_during_one_step_is_no_curve():
    u, upset = step(0, 40), lag(np.r_[0, np.random.default_rng(0).normal(0, 28, 399)], 100)
    assert set(found(20 + 0.5 * lag(u + upset, 60), u).model.coefficients["y"]) == {"1", "y", "u"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("u", "pump_lag"),
    [(step(1, 2, rows=600), 1e-3), (np.repeat([1, 3, 0.6, 2, 3.2, 1.2], 150), 10)],
    ids=["one step", "behind a lag"],
)
def test_a_root_that_the_log_shows_is_found(u, pump_lag):
    def rates(state, time):
        level, flow = state
        return [0.05 * flow - 0.04 * level**0.5, (u[min(int(time), len(u) - 1)] - flow) / pump_lag]

    level = odeint(rates, [1.25**2, 1], np.arange(len(u)), hmax=1)[:, 0]
    truth = {"u": 0.05, "sqrt(y)": -0.04}
    assert found(level.round(4), u).model.coefficients["y"] == pytest.approx(truth, rel=0.03)


@pytest.mark.slow
def test_two_heaters_warm_each_other_and_cool_to_the_room():
    time, q1, q2, t1, t2 = np.loadtxt(FILES / "heaters.csv", delimiter=",", skiprows=1).T
    result = identify(Record({"T1": t1, "T2": t2}, {"Q1": q1, "Q2": q2}, time=time))
    (response,) = result.responses
    assert response.rest == pytest.approx({"T1": t1[0], "T2": t2[0]}, abs=0.3)
    assert response.gains["T1"]["Q1"] > 3 * response.gains["T2"]["Q1"] > 0
    assert response.gains["T2"]["Q2"] > 3 * response.gains["T1"]["Q2"] > 0
    assert max(result.prediction.rmse.values()) < 1
    assert result.drift is None
