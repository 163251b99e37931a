import pickle
import subprocess
import sys

import cloudpickle
import pytest

from water_envs.forecasts.plants import with_forecasts
from water_envs.surge_tank.plant import SurgeTank

Forecast = with_forecasts(SurgeTank, ["inflow"])


class Own(Forecast):
    pass


@pytest.mark.parametrize("kind", [SurgeTank, Forecast, Own])
def test_a_class_and_its_instances_are_unpickled_as_that_class(kind):
    assert pickle.loads(pickle.dumps(kind)) is kind
    assert type(pickle.loads(pickle.dumps(kind()))) is kind


@pytest.mark.slow
@pytest.mark.parametrize("module", [pickle, cloudpickle])
def test_a_fresh_process_takes_a_generated_plant_and_sends_it_back(module):
    script = "import pickle, sys; pickle.dump(pickle.load(sys.stdin.buffer), sys.stdout.buffer)"
    sent = Forecast(SurgeTank.Parameters().updated({"area": 3}))
    back = pickle.loads(
        subprocess.check_output([sys.executable, "-c", script], input=module.dumps(sent))
    )
    assert type(back) is Forecast
    assert (back.parameters, back.observations) == (sent.parameters, sent.observations)
