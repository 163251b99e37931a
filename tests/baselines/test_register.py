"""Controllers that a user adds to a plant."""

import gymnasium as gym
import pytest

import baselines
import water_bench
import water_envs
from baselines import catalogue
from water_envs.surge_tank.plant import SurgeTank


class Gain(baselines.Controller):
    """Outflow in proportion to the level.

    More of the docstring.
    """

    def __init__(self, plant, *, gain=30.0):
        super().__init__(plant)
        self.gain = gain

    def act(self, observed, memory):
        return {"outflow": 0.5 + self.gain * (observed.level - observed.setpoint)}


@pytest.fixture(autouse=True)
def _forget_them():
    yield
    catalogue.REGISTERED.clear()


def test_it_is_listed_made_and_tuned_by_name(short):
    baselines.register(
        "SurgeTank-v0", "gain", Gain, tunable={"gain": baselines.Span(0.1, 30, True)}
    )
    assert "gain" in baselines.names("SurgeTank-v0")
    assert "gain" not in baselines.names("QuadrupleTank-v0")
    env = gym.make("SurgeTank-v0")
    assert baselines.make("gain", env, gain=2).gain == 2
    assert catalogue.entry("gain", env.unwrapped.plant).description.endswith("to the level.")
    tuned = water_bench.tune("SurgeTank-v0", "gain", trials=8, **short(100))
    assert tuned.costs_after < tuned.costs_before


def test_a_plant_of_ones_own_can_have_its_own_tuned_mpc():
    class Own(SurgeTank):
        family = None

    water_envs.register("Own-v0", Own)
    try:
        baselines.register("Own-v0", "tuned-mpc", baselines.tuned_mpc(horizon=7))
    finally:
        del gym.registry["Own-v0"]
    assert catalogue.entry("tuned-mpc", Own()).options["horizon"] == 7
    assert catalogue.entry("tuned-mpc", SurgeTank()).options["horizon"] != 7


@pytest.mark.parametrize(
    ("name", "controller", "keywords", "message"),
    [
        *((name, Gain, {}, "another name") for name in ("pipp", "tuned-mpc", "pid", "oracle")),
        ("a,b=1", Gain, {}, "cannot name"),
        ("gain", Gain(None), {}, "not an instance"),
        ("gain", Gain, {"tunable": {"gian": baselines.Span(0, 1)}}, "Did you mean 'gain'"),
    ],
)
def test_what_would_mislead_is_refused(name, controller, keywords, message):
    with pytest.raises(water_envs.InputError, match=message):
        baselines.register("SurgeTank-v0", name, controller, **keywords)
