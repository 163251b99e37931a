import numpy as np
import pytest

from baselines.identification import Model, Record
from baselines.identification.response import HeldInputs

TRUTH = {"1": 1 / 3, "y": -1 / 60, "u": 1 / 120}


def held(rate, truth=TRUTH, start=20, u=None):
    u = np.repeat([0.0, 40], [40, 360]) if u is None else u
    y = Model(["y"], ["u"], {"y": truth}).simulate([start], u[:, None], np.arange(len(u)))[:, 0]
    return HeldInputs(Model(["y"], ["u"], {"y": rate}), Record({"y": y}, {"u": u}, step=1), ())


def test_a_lag_has_one_gain_and_time_constant():
    (response,) = held(TRUTH).responses()
    figures = [response.rest["y"], response.gains["y"]["u"], *response.time_constants]
    assert figures == pytest.approx([20, 0.5, 60])
    assert held(TRUTH).drift() is None


def test_a_draining_tank_rests_empty_and_has_its_gain_at_the_mean_inflow():
    rate = {"u": 0.05, "sqrt(y)": -0.04}
    tank = held(rate, rate, 3, np.repeat([0.0, 2], [40, 40]))
    empty, usual = tank.responses()
    assert (empty.rest, tank.drift()) == ({"y": 0}, None)
    figures = [usual.rest["y"], usual.gains["y"]["u"], *usual.time_constants]
    assert figures == pytest.approx([1.25**2, 2 * 1.25**2, 2 * 1.25 / 0.04])


@pytest.mark.parametrize(
    "rate",
    [
        {"u": 1 / 60, "y*u": -1 / 2400},
        {"1": -60, "y": 3, "u": 1.517, "y*u": -0.07542},
        {"1": -0.1, "u": 0.01},
        {"1": 1 / 3, "y": -1 / 60, "y*u": 1 / 1000},
    ],
    ids=["never falls", "unstable", "integrates", "unstable at one input"],
)
def test_a_model_that_never_rests_is_told(rate):
    assert "drifts for ever" in held(rate).drift()


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ({"1": 28 / 60, "y": -1 / 60, "u": 0.3 / 60}, "u = 0: y at 28, and not at 20"),
        ({"1": 20 / 60, "y": -1 / 60, "u": 0.8 / 60}, "u = 40: y at 52, and not at 39"),
    ],
)
def test_a_model_that_rests_elsewhere_is_told(rate, message):
    assert message in held(rate).drift()
