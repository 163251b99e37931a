"""Calling a CasADi function with little overhead."""

from typing import Any

import casadi as ca
import numpy as np

from water_envs.core.trace.interrupts import raise_if_interrupt
from water_envs.plant.signals import Array


class Buffered:
    """A function with dense arguments, called on NumPy arrays. Unlike a buffer, it can be copied.

    Matrices are transposed, going in and coming out, since CasADi stores them by columns. The
    results are overwritten by the next call.
    """

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self._buffer, self._trigger = function.buffer()
        self._arguments = [_zeros(function.size_in(i)) for i in range(function.n_in())]
        self._results = [_zeros(function.size_out(i)) for i in range(function.n_out())]
        for bind, arrays in (
            (self._buffer.set_arg, self._arguments),
            (self._buffer.set_res, self._results),
        ):
            for i, array in enumerate(arrays):
                if array.size:
                    bind(i, array.data)

    def __call__(self, *arguments: Any) -> list[Array]:
        for target, argument in zip(self._arguments, arguments, strict=False):
            target[...] = argument
        try:
            self._trigger()
        except Exception as error:
            raise_if_interrupt(error)
            raise
        return self._results

    def stats(self) -> dict[str, Any]:
        return self._buffer.stats()

    def __reduce__(self) -> tuple[Any, ...]:
        return Buffered, (self.function,)


def _zeros(size: tuple[int, int]) -> Array:
    return np.zeros(size[0] if size[1] == 1 else size[::-1])
