"""A feed-forward network in NumPy."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from water_envs import InputError
from water_envs.errors import refuse_unknown

Floats = NDArray[np.floating[Any]]

MOST_LAYERS = 1000
MOST_WEIGHTS = 20_000_000


def _linear(x: Floats, weight: Floats, bias: Floats) -> Floats:
    return x @ weight + bias


def _normalise(x: Floats, mean: Floats, deviation: Floats) -> Floats:
    return ((x - mean) / deviation).astype(np.float32)


def _layer_norm(x: Floats, weight: Floats, bias: Floats, epsilon: Floats) -> Floats:
    centred = x - x.mean(axis=-1, keepdims=True)
    variance = (centred * centred).mean(axis=-1, keepdims=True)
    return centred / np.sqrt(variance + epsilon) * weight + bias


def _clip(x: Floats, low: Floats, high: Floats) -> Floats:
    return np.minimum(np.maximum(x, low), high)


_LAYERS: dict[str, Callable[..., Floats]] = {
    "linear": _linear,
    "normalise": _normalise,
    "layer_norm": _layer_norm,
    "clip": _clip,
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0),
    "leaky_relu": lambda x, slope: np.where(x > 0, x, slope * x),
    "elu": lambda x, alpha: np.where(x > 0, x, alpha * np.expm1(np.minimum(x, 0))),
    "silu": lambda x: x * (1 + np.tanh(x / 2)) / 2,
}

Layer = tuple[str, Mapping[str, Floats]]
"""A layer's kind, and its arrays by name."""


class Network:
    """Layers that are applied in order."""

    def __init__(self, layers: Sequence[Layer]) -> None:
        refuse_unknown("kind of layer", (kind for kind, _ in layers), _LAYERS)
        self.layers = list(layers)
        self._calls = [partial(_LAYERS[kind], **arrays) for kind, arrays in layers]

    def __call__(self, x: Floats) -> Floats:
        for call in self._calls:
            x = call(x)
        return x

    def check(self, inputs: int, outputs: int) -> None:
        """Refuse arrays that are too large, are not finite, or do not fit one another."""
        weights = sum(array.size for _, arrays in self.layers for array in arrays.values())
        if weights > MOST_WEIGHTS or len(self.layers) > MOST_LAYERS:
            raise InputError(
                f"The network has {weights:,} weights in {len(self.layers):,} layers, and the "
                f"limits are {MOST_WEIGHTS:,} and {MOST_LAYERS:,}."
            )
        width = inputs
        for i, (kind, arrays) in enumerate(self.layers):
            for name, array in sorted(arrays.items(), reverse=True):  # The weight, then the bias.
                if (kind, name) == ("linear", "weight"):
                    fits = array.ndim == 2 and len(array) == width
                    width = array.shape[1] if fits else width
                else:
                    fits = array.shape in ((), (1,), (width,))
                if not fits:
                    raise InputError(
                        f"The {name} of layer {i} ({kind}) has shape {array.shape}, which does "
                        f"not fit the {width} values that reach it."
                    )
                is_bad = np.isnan if kind == "clip" else lambda values: ~np.isfinite(values)
                if array.dtype.kind != "f" or is_bad(array).any():
                    raise InputError(f"The {name} of layer {i} ({kind}) is not all finite numbers.")
        if width != outputs:
            raise InputError(f"The network gives {width} actions, and {outputs} are needed.")

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (self.layers,)
