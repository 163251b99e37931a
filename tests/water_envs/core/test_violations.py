import gymnasium as gym
import numpy as np

from water_envs import Limit, Plant, Signal, Signals
from water_envs.core.violations import violating_steps


class Mixed(Plant):
    states = Signals(Signal("trace", "-", 0, 4e-5), Signal("volume", "L", 0, 1e7))
    limits = (Limit("trace", high=2e-5), Limit("volume", low=1e6))

    def step(self, *_):
        raise NotImplementedError


def test_each_limit_is_judged_by_its_own_range():
    # Rounding in the volume, a violation by the trace, both, and a violation by the volume.
    trace = 2e-5 + np.array([0, 1e-6, 1e-6, 0])
    volume = 1e6 - np.array([0.5, 0, 0.5, 1e4])
    violation = (trace - 2e-5) + (1e6 - volume)
    trajectory = {"trace": trace, "volume": volume, "violation": violation}
    counts = [
        violating_steps(Mixed(), {name: values[[k]] for name, values in trajectory.items()})
        for k in range(4)
    ]
    assert counts == [0, 1, 1, 1]


def test_built_in_plants_keep_their_published_tolerance(env_id):
    assert gym.make(env_id).unwrapped.plant.violation_tolerance == 1e-4
