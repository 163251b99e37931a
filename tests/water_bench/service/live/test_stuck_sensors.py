"""A basin in 15-minute steps, simulated here, whose sensors stick or are merely poor."""

import math

import numpy as np
import pytest

from water_bench import live
from water_envs import InputError

BASIN = {"step": 15, "area": 1500, "height": 4, "max_outflow": 30, "setpoint": 2}
BASIN |= {"level_min": 0.4, "level_max": 3.6}
pytestmark = pytest.mark.filterwarnings("ignore:The reading")


def daily(k):
    return 12 + 6 * math.sin(2 * math.pi * k / 96)


def basin():
    return live("SurgeTank-v0", "p", parameters=BASIN, patience=2)


def first_alarm(sense, inflow=daily, area=1500, restart=None):
    controller, level = basin(), 2.0
    for k in range(300):
        if restart:
            controller = restart(k, controller)
        readings = sense(k, {"level": level, "inflow": inflow(k)})
        outflow = controller.step(**readings, setpoint=2)["outflow"]
        if controller.held:
            return k, controller, readings
        level = min(max(level + 15 / area * (inflow(k) - outflow), 0), 4)
    return None


def stuck(name, at=None):
    kept = {}

    def sense(k, true):
        if k <= 192:
            kept[name] = true[name] if at is None or k < 192 else at
        return true | kept

    return sense


@pytest.mark.parametrize(
    ("name", "at", "delay"),
    [
        ("level", None, 16),
        ("inflow", None, 16),
        ("level", 4.0, 0),
        ("level", 0.0, 0),
        ("inflow", 0.0, 4),
    ],
)
def test_a_stuck_reading_is_bad_until_it_moves(name, at, delay):
    k, controller, readings = first_alarm(stuck(name, at))
    assert 192 <= k <= 192 + delay
    assert controller.held == {name: 1}
    controller.step(**readings, setpoint=2)
    assert controller.held == {name: 2}
    if name in controller.needs:
        with pytest.raises(InputError, match=r"level has (stayed|jumped).*no good reading"):
            controller.step(**readings, setpoint=2)
    controller.step(level=2.1, inflow=13, setpoint=2)
    assert not controller.held


def test_the_evidence_survives_a_restart(tmp_path):
    def restart(k, controller):
        if k == 196:
            controller.save(tmp_path / "memory")
            controller = basin()
            controller.restore(tmp_path / "memory")
        return controller

    assert first_alarm(stuck("inflow"), restart=restart)[0] == first_alarm(stuck("inflow"))[0] > 196


def coarse(k, true):
    return {"level": round(true["level"] * 5) / 5, "inflow": round(true["inflow"])}


def noisy(k, true):
    return {name: x * np.random.default_rng(k).normal(1, 0.003) for name, x in true.items()}


def meter_off(k, true):
    return coarse(k, true | {"inflow": 1.15 * true["inflow"]})


@pytest.mark.parametrize("sense", [lambda k, true: true, coarse, noisy, meter_off])
@pytest.mark.parametrize(
    "inflow",
    [daily, lambda k: 12.0, lambda k: 40.0 if 100 < k < 200 else 10.0],
    ids=["daily", "quiet", "overflowing"],
)
def test_poor_sensors_and_a_wrong_model_raise_no_alarm(sense, inflow):
    assert first_alarm(sense, inflow, area=1150) is None
