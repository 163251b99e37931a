"""Plants that have no limit. Those that have one are in test_dynamics.py."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from baselines.identification import Record, identify

pytestmark = pytest.mark.filterwarnings("ignore::baselines.identification.IdentificationWarning")


def lag(u, time_constant):
    pole = np.exp(-1 / time_constant)
    return u[0] + lfilter([0, 1 - pole], [1, -pole], u - u[0])


@pytest.mark.slow
def test_two_heaters_have_no_limit():
    path = Path(__file__).parent / "files" / "heaters.csv"
    time, q1, q2, t1, t2 = np.loadtxt(path, delimiter=",", skiprows=1).T
    method = identify(Record({"T1": t1, "T2": t2}, {"Q1": q1, "Q2": q2}, time=time)).method
    assert (method.limits, method.rows_at_limit) == ((), 0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("time_constant", [5, 20, 100])
def test_a_state_behind_a_slow_sensor_comes_to_rest_at_no_limit(seed, time_constant):
    generator = np.random.default_rng(seed)
    power = np.r_[np.zeros(60), np.repeat(generator.uniform(0, 100, 5), 150)]
    temperature = generator.normal(21 + lag(lag(0.4 * power, time_constant), 12), 0.1)
    assert identify(Record({"T": temperature}, {"Q": power}, step=1)).method.limits == ()


def test_a_reading_that_is_held_for_a_few_rows_is_no_limit():
    power = np.repeat([0.0, 80, 10, 60, 0, 90, 30, 70], 60)
    held = np.repeat(lag(power, 40)[::5], 5)
    assert identify(Record({"T": held}, {"Q": power}, step=1)).method.limits == ()
