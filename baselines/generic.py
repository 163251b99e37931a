"""The two policies that any controller should beat."""

import hashlib

import numpy as np

from baselines.controller import Controller
from water_envs import Draws, Plant, Values
from water_envs.plant.actuators import at_rest
from water_envs.plant.parameters import checked_number


def nominal_start(plant: Plant) -> Values:
    """A typical starting state and input: the guess for those that are not observed."""
    episode = plant.scenarios["default"].draw(plant, Draws(np.zeros(1, dtype=np.uint64)))
    episode = at_rest(plant.actions, episode)
    return Values({n: float(np.mean(v)) for n, v in {**episode.state, **episode.action}.items()})


class Constant(Controller):
    """Holds the starting input."""

    def start(self, observed: Values) -> Values:
        start = {**nominal_start(self.plant), **observed}
        return Values({name: start[name] for name in self.plant.actions.names})

    def act(self, observed: Values, memory: Values) -> Values:
        return memory


class Random(Controller):
    """Draws each action uniformly, from a stream set by the seed and the first observation."""

    def __init__(self, plant: Plant, *, seed: int = 0) -> None:
        super().__init__(plant)
        self._seed = checked_number("seed", seed, whole=True, at_least=0)

    def start(self, observed: Values) -> Values:
        salt = str(self._seed).encode()
        digests = [
            hashlib.blake2b(salt + row.tobytes(), digest_size=8).digest()
            for row in self.plant.observations.stack(observed)
        ]
        return Values(key=np.frombuffer(b"".join(digests), dtype="<u8"))

    def act(self, observed: Values, memory: Values) -> Values:
        memory.key = memory.key + np.uint64(1)
        actions = self.plant.actions
        drawn = Draws(memory.key).uniform(
            "action", actions.low[:, None], actions.high[:, None], len(actions)
        )
        return actions.named(drawn.T)
