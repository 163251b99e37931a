"""A small neural network in NumPy: two layers of rectifiers, beside a linear bypass."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]

UPDATES = 24_000
_BATCH = 192
_RATE = 8e-3
_MOMENTUM, _AVERAGING = 0.9, 0.999
_QUADRATIC_WITHIN = 0.02
"""Beyond this many standard deviations, an error counts only in proportion to its size."""


class Perceptron(NamedTuple):
    """The weights. A matrix has a row for each of its outputs, and a bias is a column."""

    first: Floats
    first_bias: Floats
    second: Floats
    second_bias: Floats
    last: Floats
    bypass: Floats
    last_bias: Floats

    def __call__(self, inputs: Any, maximum: Callable[..., Any] = np.maximum) -> Any:
        """The outputs, with a column for each column of `inputs`."""
        return self.layers(inputs, maximum)[-1]

    def layers(self, inputs: Any, maximum: Callable[..., Any] = np.maximum) -> tuple[Any, Any, Any]:
        first = maximum(self.first @ inputs + self.first_bias, 0)
        second = maximum(self.second @ first + self.second_bias, 0)
        return first, second, self.last @ second + self.bypass @ inputs + self.last_bias


class Examples(NamedTuple):
    """A column for each example. An output is right anywhere from `least` to `most`."""

    inputs: NDArray[Any]
    least: NDArray[Any]
    most: NDArray[Any]


def fitted(
    examples: Examples,
    units: int,
    generator: np.random.Generator,
    on_update: Callable[[], object],
) -> Perceptron:
    """Fit by Adam on standardised values. The result takes and gives the examples' own units."""
    centre, spread = _moments(examples.inputs, np.ones(examples.inputs.shape, bool))
    middle, size = _moments(examples.least, examples.least == examples.most)
    inputs = np.array(((examples.inputs - centre) / spread).T, np.float32, order="C")
    least, most = (np.array(((z - middle) / size).T, np.float32, order="C") for z in examples[1:])

    shapes = _shapes(inputs.shape[1], units, least.shape[1])
    flat, slope, mean, square = np.zeros((4, sum(a * b for a, b in shapes)), np.float32)
    net, slopes = (Perceptron(*_views(each, shapes)) for each in (flat, slope))
    for matrix in (net.first, net.second):
        matrix[...] = generator.standard_normal(matrix.shape) / np.sqrt(matrix.shape[1])
    for update in range(1, UPDATES + 1):
        rows = generator.integers(len(inputs), size=_BATCH)
        _back_propagate(net, Examples(inputs[rows].T, least[rows].T, most[rows].T), slopes)
        mean += (1 - _MOMENTUM) * (slope - mean)
        square += (1 - _AVERAGING) * (slope * slope - square)
        if update % 100 == 0:  # A dead unit's means would fade into subnormals, which are slow.
            mean[np.abs(mean) < 1e-20] = 0
        unbiased = (1 - _AVERAGING**update) ** 0.5 / (1 - _MOMENTUM**update)
        flat -= _RATE * (1 - update / UPDATES) * unbiased * mean / (np.sqrt(square) + 1e-6)
        on_update()

    first, bypass = net.first / spread.T, net.bypass / spread.T
    weights = net._replace(
        first=first,
        first_bias=net.first_bias - first @ centre,
        last=size * net.last,
        bypass=size * bypass,
        last_bias=size * (net.last_bias - bypass @ centre) + middle,
    )
    return Perceptron(*(each.astype(np.float32) for each in weights))


def _back_propagate(net: Perceptron, batch: Examples, slopes: Perceptron) -> None:
    """Write the gradient of the smoothed absolute error into `slopes`."""
    first, second, outputs = net.layers(batch.inputs)
    errors = outputs - np.clip(outputs, batch.least, batch.most)
    at_last = np.clip(errors / _QUADRATIC_WITHIN, -1, 1)
    at_second = (net.last.T @ at_last) * (second > 0)
    at_first = (net.second.T @ at_second) * (first > 0)
    np.matmul(at_last, batch.inputs.T, out=slopes.bypass)
    for matrix, bias, weight, given in (
        (slopes.first, slopes.first_bias, at_first, batch.inputs),
        (slopes.second, slopes.second_bias, at_second, first),
        (slopes.last, slopes.last_bias, at_last, second),
    ):
        np.matmul(weight, given.T, out=matrix)
        weight.sum(axis=1, keepdims=True, out=bias)


def _moments(values: NDArray[Any], counted: NDArray[np.bool_]) -> tuple[Any, Any]:
    """Each row's mean and spread. The spread of a row that hardly varies is a share of its size."""
    rows = [
        row[kept] if kept.any() else np.zeros(1) for row, kept in zip(values, counted, strict=True)
    ]
    mean, spread = np.array([[row.mean(), row.std()] for row in rows]).T[..., None]
    return mean, np.maximum(spread, 0.01 * np.abs(mean) + 1e-3)


def _shapes(inputs: int, units: int, outputs: int) -> list[tuple[int, int]]:
    hidden = [(units, inputs), (units, 1), (units, units), (units, 1)]
    return [*hidden, (outputs, units), (outputs, inputs), (outputs, 1)]


def _views(flat: Floats, shapes: list[tuple[int, int]]) -> Iterator[Floats]:
    for rows, columns in shapes:
        view, flat = np.split(flat, [rows * columns])
        yield view.reshape(rows, columns)
