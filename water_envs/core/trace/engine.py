"""Running a traced function on every row of a batch, in place."""

from collections.abc import Callable
from ctypes import c_int64, c_void_p
from functools import lru_cache, partial
from importlib.util import find_spec
from typing import Any

import casadi as ca
import numpy as np

from water_envs.core.trace.instructions import flattened, operation_codes, program_of
from water_envs.core.trace.llvm_text import OPERATIONS, llvm_text
from water_envs.plant.signals import Array

COMPILED_FROM = 1000
"""Instructions times rows. CasADi runs fewer in about 3 µs, which is not worth loading LLVM for."""
_CACHE_LINE_BYTES = 64
_STAGGERED_FROM_ROWS = 128
_TEXTS_KEPT = 32


def aligned_zeros(values: int, rows: int) -> Array:
    """Zeros that start on a cache line, which halves an addition's time on some processors."""
    spare = np.zeros(values * rows + _CACHE_LINE_BYTES)
    first = -spare.ctypes.data % _CACHE_LINE_BYTES // spare.itemsize
    return spare[first : first + values * rows].reshape(values, rows)


def staggered_zeros(values: int, rows: int) -> Array:
    """Aligned zeros in which, for many rows, each value takes an odd number of cache lines.

    With 1,024 rows, say, all of one row's values would otherwise compete for one set of the cache.
    """
    if rows < _STAGGERED_FROM_ROWS:
        return aligned_zeros(values, rows)
    per_line = _CACHE_LINE_BYTES // 8
    return aligned_zeros(values, (-(-rows // per_line) | 1) * per_line)[:, :rows]


class Engine:
    """A CasADi function, made ready for a number of rows.

    It is compiled to the processor's vector instructions. CasADi runs it instead, with the same
    results, if the work is slight, if it calls another function, or if llvmlite is not installed.
    """

    def __init__(self, function: ca.Function, rows: int) -> None:
        self.function, self.rows = flattened(function), rows
        self.is_compiled = (
            rows * self.function.n_instructions() >= COMPILED_FROM
            and operation_codes(self.function) <= OPERATIONS
            and find_spec("llvmlite") is not None
        )
        if self.is_compiled:
            from water_envs.core.trace.machine_code import VECTOR_LANES, compiled

            lanes = min(VECTOR_LANES, 1 << rows.bit_length() - 1)
            code = compiled(_text(self.function.serialize(), lanes))
            self._run = code.function("run", c_void_p, c_int64, c_void_p, c_int64, c_int64)
        elif rows == 1:
            self._mapped = self.function
        else:
            table = ca.MX.sym("table", rows, self.function.numel_in())
            self._mapped = ca.Function("rows", [table], [self.function.map(rows)(table.T).T])

    def bind(self, inputs: Array, outputs: Array) -> Callable[[], None]:
        """A call that overwrites `outputs` with the results for whatever `inputs` then holds.

        They are separate float64 tables of shape (values, rows), with the function's arguments, or
        its results, one after another. Binding is quick, and can be done many times.
        """
        counts = self.function.numel_in(), self.function.numel_out()
        for table, count in zip((inputs, outputs), counts, strict=True):
            shape = count, self.rows
            if (table.shape, table.dtype) != (shape, np.float64) or not table[:1].flags.contiguous:
                raise ValueError(
                    f"The engine needs a float64 table of shape {shape}, in C's order."
                )
        if np.may_share_memory(inputs, outputs):
            raise ValueError("The engine's inputs and outputs must not overlap.")
        if self.is_compiled:
            return partial(self._run, *_located(inputs), *_located(outputs), c_int64(self.rows))
        given, results = np.ascontiguousarray(inputs), np.ascontiguousarray(outputs)
        buffer, trigger = self._mapped.buffer()
        buffer.set_arg(0, given.data)
        buffer.set_res(0, results.data)

        def through_copies() -> None:
            given[...] = inputs
            trigger()
            outputs[...] = results

        call: Any = partial(trigger if given is inputs and results is outputs else through_copies)
        call.keeps_alive = buffer, given, results
        return call

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.function, self.rows)


@lru_cache(_TEXTS_KEPT)
def _text(serialised: str, lanes: int) -> str:
    """A function as LLVM's text, which for a large one takes a tenth of a second to write."""
    return llvm_text(program_of(ca.Function.deserialize(serialised)), lanes)


def _located(table: Array) -> tuple[c_void_p, c_int64]:
    """A table's address, which keeps it alive, and its stride in doubles."""
    return table.ctypes.data_as(c_void_p), c_int64(table.strides[0] // table.itemsize)
