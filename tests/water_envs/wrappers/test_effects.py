import gymnasium as gym
import pytest
from gymnasium import wrappers

import baselines
from water_envs import (
    ActionRepeat,
    ConstraintCost,
    IncrementalAction,
    InputError,
    ObservationFeatures,
)
from water_envs.wrappers.effects import changes_signals, may_change

BOTH = {"actions", "observations"}


class Blanking(gym.Wrapper):
    def step(self, action):
        observation, *rest = self.env.step(action)
        observation.fill(0)
        return observation, *rest


class Logger(gym.Wrapper):
    def step(self, action):
        self.last = self.env.step(action)
        return self.last


class DeclaredLogger(Logger):
    changes_signals = False


class HalfReward(gym.RewardWrapper):
    def reward(self, reward):
        return reward / 2


class HalfAction(wrappers.TimeLimit):
    def step(self, action):
        return super().step(action / 2)


class DoubledStart(HalfReward):
    def reset(self, **keywords):
        return self.env.reset(**keywords)[0] * 2, {}


@pytest.mark.parametrize(
    ("kind", "changed"),
    [
        *((kind, set()) for kind in (DeclaredLogger, HalfReward, ConstraintCost, gym.Wrapper)),
        *(
            (getattr(module, name), set())
            for module in (wrappers, wrappers.vector)
            for name in ("RecordEpisodeStatistics", "NormalizeReward", "ClipReward")
        ),
        (wrappers.RecordVideo, set()),
        (wrappers.RescaleAction, {"actions"}),
        (wrappers.StickyAction, {"actions"}),
        (wrappers.FrameStackObservation, {"observations"}),
        (wrappers.TimeAwareObservation, {"observations"}),
        (wrappers.vector.NormalizeObservation, {"observations"}),
        (DoubledStart, {"observations"}),
        *((kind, BOTH) for kind in (Blanking, Logger, HalfAction, ActionRepeat)),
        (wrappers.MaxAndSkipObservation, BOTH),
        (type("Declared", (gym.Wrapper,), {"changes_signals": True}), BOTH),
    ],
)
def test_a_wrapper_is_judged_by_its_class(kind, changed):
    wrapper = object.__new__(kind)
    assert may_change(wrapper) == changed
    assert changes_signals(wrapper) == bool(changed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "name", "changes"),
    [
        ("stable_baselines3.common.monitor", "Monitor", False),
        ("stable_baselines3.common.vec_env", "VecMonitor", False),
        ("stable_baselines3.common.vec_env", "VecCheckNan", False),
        ("stable_baselines3.common.vec_env", "VecVideoRecorder", False),
        ("stable_baselines3.common.vec_env", "VecNormalize", True),
        ("minari", "DataCollector", False),
    ],
)
def test_the_recorders_of_other_libraries_are_known(module, name, changes):
    kind = getattr(pytest.importorskip(module), name)
    unfinished = type(name, (kind,), {"__del__": lambda self: None})
    assert changes_signals(object.__new__(unfinished)) == changes


@pytest.mark.parametrize(
    "use",
    [
        IncrementalAction,
        lambda env: ObservationFeatures(env, [{"level": 1}]),
        lambda env: baselines.make("p", env),
    ],
)
def test_the_refusal_of_an_unknown_step_names_a_remedy_that_works(use):
    with pytest.raises(InputError, match=r"Logger may change.*changes_signals = False"):
        use(Logger(gym.make("SurgeTank-v0")))
    use(DeclaredLogger(HalfReward(gym.make("SurgeTank-v0"))))
