"""The two policies that any controller should beat."""

import hashlib

import numpy as np

from baselines.controller import Controller
from water_envs import Draws, Plant, Values
from water_envs.core.trace.model import PlantModel
from water_envs.plant.parameters import checked_number


class Constant(Controller):
    """Holds the starting input."""

    def start(self, observed: Values) -> Values:
        start = {**PlantModel(self.plant).start, **observed}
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
