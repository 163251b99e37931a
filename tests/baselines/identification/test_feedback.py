import numpy as np
import pytest

from baselines.identification import FeedbackLaw, Model, Record, identify_feedback
from water_envs import InputError


@pytest.fixture(scope="module")
def loop():
    """A tank whose pump follows a proportional law with feedforward, between 0 and 5."""
    setpoint = np.repeat([4.0, 9, 3, 6, 2, 8, 5, 10], 150)
    level, pump = [5.0], []
    for target in setpoint:
        pump.append(np.clip(0.8 * target**0.5 + 1.5 * (target - level[-1]), 0, 5))
        level.append(level[-1] + 0.05 * pump[-1] - 0.04 * level[-1] ** 0.5)
    return np.float32(level), setpoint, np.float32(pump)


LAW = {"level": -1.5, "setpoint": 1.5, "sqrt(setpoint)": 0.8}


@pytest.mark.parametrize("threshold", [None, 0.01])
def test_a_saturating_law_is_recovered(loop, threshold):
    level, setpoint, pump = loop
    record = Record({"level": level[:-1], "setpoint": setpoint}, {"pump": pump}, step=1)
    result = identify_feedback(record, threshold=threshold)
    assert result.model.coefficients["pump"] == pytest.approx(LAW, rel=1e-4)
    assert [limit.value for limit in result.method.limits] == [0, 5]
    assert result.prediction.rmse["pump"] < 1e-5 < result.linear_prediction.rmse["pump"]


def test_a_law_that_acts_a_row_later_is_recognised(loop):
    level, setpoint, pump = loop
    record = Record({"level": level[1:-1], "setpoint": setpoint[1:]}, {"pump": pump[:-1]}, step=1)
    result = identify_feedback(record)
    assert result.method.timing == "before"
    assert result.model.coefficients["pump"] == pytest.approx(LAW, rel=1e-4)


def test_a_law_is_saved_and_is_no_model(tmp_path):
    FeedbackLaw(["level"], ["pump"], {"pump": {"1": 7, "level": -0.5}}).save(tmp_path / "law.json")
    law = FeedbackLaw.load(tmp_path / "law.json")
    assert (law.equations(), float(law.function()(4))) == (["pump = 7 - 0.5 level"], 5)
    with pytest.raises(InputError, match="its kind is 'feedback law'"):
        Model.load(tmp_path / "law.json")


def test_a_constant_input_is_refused(loop):
    with pytest.raises(InputError, match="'pump' is constant"):
        identify_feedback(Record({"level": loop[0]}, {"pump": 0 * loop[0]}, step=1))
