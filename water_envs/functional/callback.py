"""A traced function that JAX calls on the engine, with its reverse mode as the backward pass."""

from collections.abc import Callable
from functools import cache, lru_cache
from threading import Lock
from typing import Any

import casadi as ca
import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.buffer_callback import buffer_callback

from water_envs.core.trace.engine import Engine, aligned_zeros
from water_envs.core.trace.reverse_mode import reverse_mode

_BATCH_SIZES_KEPT = 4


def called(function: ca.Function) -> Callable[..., Any]:
    """The same function, from groups of JAX scalars to a vector. It computes in float64."""
    forward, backward = _on_engine(function), cache(lambda: _on_engine(reverse_mode(function)))
    run = jax.custom_vjp(lambda given: forward(given))
    run.defvjp(
        lambda given: (forward(given), given), lambda given, weights: (backward()(given, weights),)
    )
    return jax.jit(lambda *groups: run(jnp.concatenate([jnp.asarray(g) for g in groups if len(g)])))


def _on_engine(function: ca.Function) -> Callable[..., Any]:
    """From vectors that together are the function's inputs, to the vector of its outputs."""
    count, in_use = function.numel_out(), Lock()

    @lru_cache(_BATCH_SIZES_KEPT)
    def bound(rows: int) -> tuple[Callable[[], None], Any, Any]:
        tables = aligned_zeros(function.numel_in(), rows), aligned_zeros(count, rows)
        return Engine(function, rows).bind(*tables), *tables

    def fill(_: Any, results: Any, *parts: Any) -> None:
        """Under `vmap`, every buffer has the same leading axes."""
        results = np.asarray(results).reshape(-1, count)
        if len(results):
            with in_use:
                run, inputs, outputs = bound(len(results))
                np.concatenate([np.reshape(z, (len(results), -1)).T for z in parts], out=inputs)
                run()
                results[...] = outputs.T

    def copied(*parts: Any) -> Any:
        results = np.empty((*parts[0].shape[:-1], count), parts[0].dtype)
        fill(None, results, *map(np.asarray, parts))
        return results

    def call(*parts: Any) -> Any:
        shape = jax.ShapeDtypeStruct((count,), parts[0].dtype)
        return jax.lax.platform_dependent(
            *parts,
            cpu=buffer_callback(fill, shape, vmap_method="broadcast_all"),
            # Another device's buffers must be copied, which is slower.
            default=lambda *z: jax.pure_callback(copied, shape, *z, vmap_method="broadcast_all"),
        )

    return call
