"""A traced function with its own arrays, run in place by the environments' engine."""

from typing import Any

import casadi as ca
import numpy as np

from water_envs.core.trace.engine import Engine, aligned_zeros
from water_envs.core.trace.step import column
from water_envs.plant.signals import Array

_MOST_SYMBOLIC_SLOPES = 60_000
"""Instructions times variables. At ten times as many, IPOPT's derivatives took over 5 GB."""


def is_large(function: ca.Function, variables: int) -> bool:
    """Whether a step's Jacobian and Hessian in so many variables are too large to write out."""
    return function.n_instructions() * variables > _MOST_SYMBOLIC_SLOPES


class Batched:
    """A function of vectors, on many rows at once. It can be copied.

    `run()` reads `inputs` and overwrites `outputs`, which have a column for each row of the batch.
    `arguments` and `results` are their parts, one for each of the function's inputs and outputs.
    """

    def __init__(self, function: ca.Function, rows: int = 1) -> None:
        self._made_from = function, rows
        symbols = function.sx_in()
        results = function.call(symbols)
        joined = ca.Function("rows", [column(symbols)], [ca.cse(column(results))])
        self.inputs = aligned_zeros(joined.numel_in(), rows)
        self.outputs = aligned_zeros(joined.numel_out(), rows)
        self.arguments, self.results = (
            np.split(table, np.cumsum([part.numel() for part in parts[:-1]], dtype=int))
            for table, parts in ((self.inputs, symbols), (self.outputs, results))
        )
        self.run = Engine(joined, rows).bind(self.inputs, self.outputs)

    def __reduce__(self) -> tuple[Any, ...]:
        return Batched, self._made_from


class Linearised:
    """Gives `values` and the Jacobian of `scaled` in `unknowns`, each column times its `scales`.

    Each row of a batch takes one column of the Jacobian, which is never written out as symbols.
    """

    def __init__(
        self, arguments: list[ca.SX], values: ca.SX, scaled: ca.SX, unknowns: ca.SX, scales: Array
    ) -> None:
        direction = ca.SX.sym("direction", len(scales))
        results = [values, ca.jtimes(scaled, unknowns, direction)]
        self._batch = Batched(ca.Function("slopes", [*arguments, direction], results), len(scales))
        self._scales = scales

    def __call__(self, *arguments: Any) -> list[Array]:
        *given, direction = self._batch.arguments
        for target, argument in zip(given, arguments, strict=True):
            target[...] = np.reshape(argument, (-1, 1))
        np.fill_diagonal(direction, self._scales)
        self._batch.run()
        values, slopes = self._batch.results
        return [values[:, 0], slopes]
