"""A network with memory, and the agent that runs it in NumPy.

The network is defined once, in functions that take the array library as `xp`. Training gives them
JAX. An agent gives them NumPy, which C export runs on symbols.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.runtime.agent import Agent, Rows
from agents.runtime.network import MOST_WEIGHTS, Floats, Layer
from water_envs import InputError, Plant
from water_envs.memory import remembers
from water_envs.plant.parameters import checked_number
from water_envs.wrappers.transforms import within_bounds

KIND = "recurrent"
MOST_STRIDE = 100

Arrays = Mapping[str, Any]
_ONE, _HALF = np.float32(1), np.float32(0.5)  # NumPy is slower with Python's own numbers.


def inputs(xp: Any, a: Arrays, observation: Any, before: Any) -> Any:
    """The network's inputs: whitened signals, their squashed changes, and waves of time."""
    changes = (observation - before) @ a["differencing"]
    parts = (
        observation @ a["whitening"] + a["shift"],
        changes / xp.sqrt(xp.sqrt(_ONE + changes * changes)),
        xp.sin(observation[..., -1:] * a["frequencies"] + a["phases"]),
    )
    return xp.concatenate(parts, axis=-1)


def remember(xp: Any, a: Arrays, shown: Any, memory: Any) -> Any:
    """The next hidden state: each unit moves towards a new value, as far as its gate allows."""
    units = memory.shape[-1]
    both = xp.tanh(xp.concatenate((shown, memory), axis=-1) @ a["cell"])
    return memory + (_HALF + _HALF * both[..., :units]) * (both[..., units:] - memory)


def respond(xp: Any, a: Arrays, shown: Any, memory: Any) -> Any:
    """Two SiLU layers, and an output that also reads the inputs and the memory directly."""
    hidden = known = xp.concatenate((shown, memory), axis=-1)
    for layer in ("first", "second"):
        hidden = hidden @ a[layer]
        hidden = hidden + hidden * xp.tanh(hidden)
    return xp.concatenate((known, hidden), axis=-1) @ a["output"]


def request(a: Arrays, observation: Any, response: Any) -> Any:
    """The action before it is clipped: an offset on the last action, or on a resting one."""
    return observation @ a["last_action"] + a["rest"] + a["scale"] * response


def weight_shapes(shown: int, units: int, outputs: int) -> dict[str, tuple[int, int]]:
    """The arrays that are learnt. There are no biases, since the first input is always 1."""
    return {
        "cell": (shown + units, 2 * units),
        "first": (shown + units, units),
        "second": (units, units),
        "output": (shown + 2 * units, outputs),
    }


class RecurrentNetwork:
    """A recurrent network's arrays, which are stored as one layer."""

    def __init__(self, arrays: Mapping[str, Floats]) -> None:
        self.arrays = dict(arrays)

    @property
    def layers(self) -> list[Layer]:
        return [(KIND, self.arrays)]

    def check(self, observations: int, actions: int) -> None:
        """Refuse arrays that are too large, are not finite, or do not fit one another."""
        a = self.arrays
        if (weights := sum(array.size for array in a.values())) > MOST_WEIGHTS:
            raise InputError(
                f"The network has {weights:,} weights, and the limit is {MOST_WEIGHTS:,}."
            )
        signals, changes, waves = len(a["shift"]), a["differencing"].shape[-1], len(a["phases"])
        shapes = {
            "whitening": (observations, signals),
            "shift": (signals,),
            "differencing": (observations, changes),
            **dict.fromkeys(("frequencies", "phases"), (waves,)),
            **weight_shapes(signals + changes + waves, len(a["second"]), actions),
            "last_action": (observations, actions),
            **dict.fromkeys(("rest", "scale"), (actions,)),
            "stride": (),
        }
        for name, shape in shapes.items():
            if a[name].shape != shape:
                raise InputError(f"The network's {name} has shape {a[name].shape}, not {shape}.")
            if a[name].dtype.kind != "f" or not np.isfinite(a[name]).all():
                raise InputError(f"The network's {name} is not all finite numbers.")
        stride = float(a["stride"])
        checked_number("Its stride", stride, whole=True, at_least=1, at_most=MOST_STRIDE)


@remembers(memories="_memories")
class RecurrentAgent(Agent):
    """An exported agent with memory.

    A network that was trained to decide once in every `stride` steps still decides in each step.
    It has that many memories, and uses them in turn.
    """

    def __init__(
        self, env_id: str, plant: Plant, network: RecurrentNetwork, training: Mapping[str, Any]
    ) -> None:
        super().__init__(env_id, plant, (), network, training)

    def _has_memory(self) -> bool:
        return True

    def _clear(self, batch: NDArray[Any], rows: NDArray[np.intp] | None) -> None:
        a = self.network.arrays
        if rows is None:
            blank = np.zeros((len(batch), len(a["second"])), dtype=np.float32)
            turns = range(int(a["stride"]))
            self._memories = [(batch.astype(np.float32), blank.copy()) for _ in turns]
            return
        for before, memory in self._memories:
            before[rows], memory[rows] = batch[rows], 0

    def _decide(self, batch: NDArray[Any]) -> NDArray[np.float32]:
        return self._choose(batch.astype(np.float32), None)  # A copy, since it is remembered.

    def _choose(self, seen: NDArray[Any], asked: Rows | None) -> NDArray[Any]:
        a, (before, memory) = self.network.arrays, self._memories.pop(0)
        shown = inputs(np, a, seen, before)
        memory = remember(np, a, shown, memory)
        self._memories.append((seen, memory))
        return within_bounds(request(a, seen, respond(np, a, shown, memory)))
