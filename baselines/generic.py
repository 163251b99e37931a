"""The policies that any controller should beat."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baselines.controller import Controller, Policy
from water_envs import Draws, Plant, Values
from water_envs.core.process import OWN_RULES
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
            for row in self.plant.observations.stack({**observed, "elapsed": 0.0})
        ]
        return Values(key=np.frombuffer(b"".join(digests), dtype="<u8"))

    def act(self, observed: Values, memory: Values) -> Values:
        memory.key = memory.key + np.uint64(1)
        actions = self.plant.actions
        drawn = Draws(memory.key).uniform(
            "action", actions.low[:, None], actions.high[:, None], len(actions)
        )
        return actions.named(drawn.T)


class OwnRules(Policy):
    """Hands every step to the rules inside a simulated plant's process."""

    def _has_memory(self) -> bool:
        return False

    def _clear(self, batch: NDArray[Any], rows: NDArray[np.intp] | None) -> None:
        pass

    def _decide(self, batch: NDArray[Any]) -> NDArray[np.float32]:
        return np.full((len(batch), len(self.plant.actions)), OWN_RULES, np.float32)
