"""A feed-forward network in NumPy."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from water_envs.errors import refuse_unknown

Floats = NDArray[np.floating[Any]]


def _linear(x: Floats, weight: Floats, bias: Floats) -> Floats:
    return x @ weight + bias


def _normalise(x: Floats, mean: Floats, deviation: Floats) -> Floats:
    return ((x - mean) / deviation).astype(np.float32)


def _clip(x: Floats, low: Floats, high: Floats) -> Floats:
    return np.minimum(np.maximum(x, low), high)


_LAYERS: dict[str, Callable[..., Floats]] = {
    "linear": _linear,
    "normalise": _normalise,
    "clip": _clip,
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0),
    "leaky_relu": lambda x, slope: np.where(x > 0, x, slope * x),
    "elu": lambda x, alpha: np.where(x > 0, x, alpha * np.expm1(np.minimum(x, 0))),
    "silu": lambda x: x * (1 + np.tanh(x / 2)) / 2,
}

Layer = tuple[str, Mapping[str, Floats]]
"""A kind of layer, and its arrays by name."""


class Network:
    def __init__(self, layers: Sequence[Layer]) -> None:
        refuse_unknown("kind of layer", (kind for kind, _ in layers), _LAYERS)
        self.layers = list(layers)
        self._calls = [partial(_LAYERS[kind], **arrays) for kind, arrays in layers]

    def __call__(self, x: Floats) -> Floats:
        for call in self._calls:
            x = call(x)
        return x

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (self.layers,)
