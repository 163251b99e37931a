"""The optimiser, as optax transformations: SOAP, on gradients clipped near their running norm."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

_WARM_UP = 30
_REFRESH = 10
"""The number of updates after which the principal axes are computed again."""
_MOMENTUM, _AVERAGING = 0.9, 0.99


def optimiser(gradient_clip: float) -> Any:
    """The optimiser, at a learning rate of 1. It skips a gradient that is not finite."""
    warming = optax.scale_by_schedule(lambda count: -jnp.minimum((count + 1) / _WARM_UP, 1))
    chain = optax.chain(clip_to_usual_norm(gradient_clip), scale_by_soap(), warming)
    return optax.apply_if_finite(chain, max_consecutive_errors=2**30)


def clip_to_usual_norm(times: float) -> Any:
    """Clip at a multiple of the running norm, which no fixed limit could follow as costs fall."""

    def update(gradients: Any, usual: Any, params: Any = None) -> tuple[Any, Any]:
        norm = optax.tree.norm(gradients)
        usual = jnp.where(usual > 0, usual, norm)
        kept = jnp.minimum(norm, times * usual)
        share = jnp.where(norm > kept, kept / norm, 1)
        return jax.tree.map(lambda g: share * g, gradients), 0.9 * usual + 0.1 * kept

    return optax.GradientTransformation(lambda _: jnp.zeros((), jnp.float32), update)


class _Moments(NamedTuple):
    """A matrix's gradient moments. `left` and `right` are the row and column covariances."""

    mean: Any
    square: Any
    left: Any
    right: Any
    left_axes: Any
    right_axes: Any


def scale_by_soap() -> Any:
    """Adam along the principal axes of each matrix's gradient (Vyas et al., 2024)."""

    def start(matrix: Any) -> _Moments:
        zero, axes = jnp.zeros_like(matrix), [jnp.eye(n, dtype=matrix.dtype) for n in matrix.shape]
        return _Moments(zero, zero, *(0 * each for each in axes), *axes)

    def step(count: Any, gradient: Any, m: _Moments) -> tuple[Any, _Moments]:
        turned = m.left_axes.T @ gradient @ m.right_axes
        m = m._replace(
            mean=optax.incremental_update(gradient, m.mean, 1 - _MOMENTUM),
            square=optax.incremental_update(turned**2, m.square, 1 - _AVERAGING),
            left=optax.incremental_update(gradient @ gradient.T, m.left, 1 - _AVERAGING),
            right=optax.incremental_update(gradient.T @ gradient, m.right, 1 - _AVERAGING),
        )
        mean = m.left_axes.T @ m.mean @ m.right_axes / (1 - _MOMENTUM**count)
        scaled = mean / (jnp.sqrt(m.square / (1 - _AVERAGING**count)) + 1e-8)
        change = m.left_axes @ scaled @ m.right_axes.T
        return change, jax.lax.cond(count % _REFRESH == 0, _with_new_axes, lambda same: same, m)

    def update(gradients: Any, state: Any, params: Any = None) -> tuple[Any, Any]:
        count = state[0] + 1
        matrices, structure = jax.tree.flatten(gradients)
        steps = [step(count, *pair) for pair in zip(matrices, state[1], strict=True)]
        changes = jax.tree.unflatten(structure, [change for change, _ in steps])
        return changes, (count, [m for _, m in steps])

    return optax.GradientTransformation(
        lambda weights: (jnp.zeros((), jnp.int32), list(map(start, jax.tree.leaves(weights)))),
        update,
    )


def _with_new_axes(m: _Moments) -> _Moments:
    """Find the principal axes again, and carry the mean squares over as if uncorrelated."""
    left, right = (jnp.linalg.eigh(covariance)[1] for covariance in (m.left, m.right))
    square = (left.T @ m.left_axes) ** 2 @ m.square @ (m.right_axes.T @ right) ** 2
    return m._replace(square=square, left_axes=left, right_axes=right)
