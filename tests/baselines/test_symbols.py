import casadi as ca
import numpy as np
import pytest

from baselines.elementwise import as_written
from baselines.symbols import Symbols

TABLE = np.random.default_rng(0).normal(size=(4, 80))


def in_place(x):
    y = x.copy()
    view = y[..., 1:3]
    view -= 1
    y[0, 0] = 7
    return y


@pytest.mark.parametrize(
    "law",
    [
        lambda x: x % 0.75 + x // -0.4,
        lambda x: np.rint(x) + np.trunc(x) + np.round(x / 3, 1) + x.astype(int),
        lambda x: np.where((x > 0) & ~(x >= 2) | (x == -1.5), x, -(x**2)),
        lambda x: np.where(np.isnan(np.log(x)), 0, 1) + np.isfinite(1 / (x - 2.5)),
        lambda x: np.select([x < -1, x < 1], [x, 2 * x], 3),
        lambda x: np.interp(x, [-1, 0, 2], [3, 1, 2]),
        lambda x: x.std(axis=-1, keepdims=True) + x.max() + np.min(x, axis=0) + x.sum(),
        lambda x: np.maximum.reduce(x) + (x > 2).any(axis=0) + np.zeros_like(x),
        lambda x: np.concatenate([np.roll(x, 1, axis=1), np.ones((2, 1)), np.tile(x, 2)], axis=1),
        lambda x: x @ TABLE,
        lambda x: x @ (TABLE * (TABLE > 0)),
        lambda x: x @ TABLE[:, :3] + TABLE[:3, :4] @ x[0] + x[0] @ x[1],
        lambda x: ((x > 0) + (x > 1)) + 2 * (x > 0).sum(axis=0) + (x > 0) @ (x[0] > -1)[:, None],
        lambda x: np.minimum(np.sqrt(x), 1) + np.clip(np.log(x + 2), None, 1) + 1 // (0 * x + 0.1),
        lambda x: np.interp(np.sqrt(x + 1), [0, 1, 1, 2], [3, 1, -1, 2]),
        lambda x: np.sqrt(x + 1) @ (TABLE * (TABLE > 0)),
        in_place,
    ],
)
def test_a_traced_law_gives_what_numpy_gives(law):
    numbers = np.array([[-1.5, -0.2, 0.5, 2.5], [1.5, 0.7, -2.25, 1.1]])
    symbols = ca.SX.sym("x", numbers.size)
    with as_written():
        traced = law(Symbols.of(symbols).reshape(numbers.shape))
    given = ca.Function("law", [symbols], [traced.column()])(numbers.ravel()).full()
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(given.reshape(traced.shape), law(numbers), atol=1e-12)


@pytest.mark.parametrize(
    "law", [bool, float, np.array, np.sort, lambda x: x[x > 0], lambda x: max(x, 0)]
)
def test_what_needs_a_value_is_refused(law):
    with pytest.raises(TypeError):
        law(Symbols.of(ca.SX.sym("x")))
