"""Approximating functions of a positive rate λ, with an error bound that holds for every λ.

The basis is G₀ = 1, Gₖ₊₁ = Gₖ · (λ − sₖ) / (λ + sₖ). Each step is one bilinear equation for a
solver, also when λ is a matrix, and a few steps replace the exponentials of any number of times.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from baselines.calibration.program import Expression, Program
from water_envs.plant.signals import Array

_MOST_POLES = 40

# Each interval is cut into pieces, at most 1 wide in log λ, and sampled at 48 Chebyshev nodes.
# A function that is analytic and at most B for Re λ > 0 lies within 2·6.4⁻¹⁶/5.4 · B of a
# polynomial of degree 16 there (Bernstein), and such a polynomial exceeds its largest value at
# the nodes by the factor 1 / cos(16π / 96) at most (Ehlich and Zeller).
_NODES = 48
_BETWEEN_NODES = 1 / math.cos(16 * math.pi / (2 * _NODES))
_TAIL = 1e-11  # times B, with room for a division by λ and for rounding


@dataclass(frozen=True)
class Approximation:
    poles: list[float]
    basis: Array
    """The functions (rows) are about `basis @ G(λ)`."""
    sizes: Array
    """For each k, a bound on |Gₖ(λ)| / λ^power."""
    error: float
    """A bound on the Euclidean norm of the functions' errors, over λ^power."""

    def add_terms(self, program: Program, rate: Expression) -> list[Expression]:
        """G(rate) as variables of the solver, for an approximation of `power` 0."""
        terms: list[Expression] = [1.0]
        for pole, size in zip(self.poles, self.sizes[1:].tolist(), strict=True):
            factor = 1 - 2 * pole * (rate + pole) ** -1
            terms.append(program.define(terms[-1] * factor, -size, size))
        return terms


def slices(lower: float, upper: float, ratio: float) -> list[tuple[float, float]]:
    """Cut a positive range into equal parts on a log scale, none wider than `ratio`."""
    count = max(1, math.ceil(math.log(upper / lower, ratio)))
    inner = [lower * (upper / lower) ** (index / count) for index in range(1, count)]
    return list(pairwise([lower, *inner, upper]))


def approximate(
    functions: Callable[[Array], Array],
    intervals: Sequence[tuple[float, float]],
    tolerance: float,
    *,
    power: int = 0,
) -> Approximation:
    """Add poles until the error is within `tolerance` for every λ in the `intervals`.

    `functions` gives a row for each λ. Each must be analytic, and at most 2 in size, for
    Re λ > 0, as a difference of two decaying exponentials is. `power` is 0 or 1.
    """
    rates = np.concatenate([_nodes(*interval) for interval in intervals])
    weights = rates[:, None] ** -float(power)
    targets = functions(rates) * weights
    tail = _TAIL * weights.max()
    columns = weights
    poles: list[float] = []
    while True:
        peaks = np.maximum(np.abs(columns).max(axis=0), tail)
        basis = np.linalg.lstsq(columns / peaks, targets, rcond=1e-12)[0].T / peaks
        misses = targets - columns @ basis.T
        error = _BETWEEN_NODES * np.linalg.norm(misses, axis=1).max()
        error += tail * np.linalg.norm(2 + np.abs(basis).sum(axis=1))
        if error <= tolerance or len(poles) == _MOST_POLES or peaks[-1] == tail:
            return Approximation(poles, basis, _BETWEEN_NODES * peaks + tail, float(error))
        pole = _best_pole(rates, columns / peaks, misses)
        poles.append(pole)
        columns = np.column_stack([columns, columns[:, -1] * (rates - pole) / (rates + pole)])


def _nodes(lower: float, upper: float) -> Array:
    pieces = max(1, math.ceil(math.log(upper / lower)))
    within = (1 + np.polynomial.chebyshev.chebpts1(_NODES)) / 2
    return lower * (upper / lower) ** ((np.arange(pieces)[:, None] + within).ravel() / pieces)


def _best_pole(rates: Array, columns: Array, misses: Array) -> float:
    """The pole whose new column would remove the most of what is still missed."""
    poles = rates[:: _NODES // 8]
    new = columns[:, -1:] * (rates[:, None] - poles) / (rates[:, None] + poles)
    span = np.linalg.qr(columns)[0]
    new -= span @ (span.T @ new)
    gains = np.linalg.norm(misses.T @ new, axis=0) / (np.linalg.norm(new, axis=0) + 1e-14)
    return float(poles[np.argmax(gains)])
