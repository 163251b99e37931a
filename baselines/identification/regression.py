"""Choosing a few of the library's terms, by sequentially thresholded least squares (STLSQ)."""

import warnings
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import TypeVar

import numpy as np

from water_envs.plant.signals import Array

Support = frozenset[int]
Option = TypeVar("Option")

_RELATIVE_THRESHOLDS = np.geomspace(1e-3, 10, 9)
_NEGLIGIBLE_RESIDUAL = 1e-3
_LEAST_GAIN = 0.1
_DISCOUNTS = (1.0, 0.3, 0.1, 0.03, 0.01)
_DENSEST_START = 24
_DEPENDENT = 1e-9
_ROUNDING = 1e-6


def least_squares(table: Array, targets: Array) -> Array:
    """Coefficients (a row a target), found on scaled columns so that units do not matter."""
    scale = _norms(table)
    return np.linalg.lstsq(table / scale, targets)[0].T / scale


def residual_share(table: Array, targets: Array, coefficients: Array) -> Array:
    """The part of each target's sum of squares that the coefficients leave unexplained."""
    return np.sum((targets - table @ coefficients.T) ** 2, axis=0) / _norms(targets) ** 2


def misfit(table: Array, targets: Array) -> float:
    """The geometric mean of the shares that all the terms together leave unexplained."""
    shares = residual_share(table, targets, least_squares(table, targets))
    return float(np.exp(np.mean(np.log(shares + 1e-14))))


def log_residuals(table: Array, candidates: Array, targets: Array) -> Array:
    """With each candidate column added in turn, the sum of the log shares left unexplained."""
    scaled = table / _norms(table)
    basis = np.linalg.qr(scaled[:, sorted(_independent(scaled))])[0]
    left, fresh = (z / _norms(z) for z in (targets, candidates))
    left, fresh = (z - basis @ (basis.T @ z) for z in (left, fresh))
    lengths = np.linalg.norm(fresh, axis=0)
    gains = (left.T @ fresh / np.where(lengths > _ROUNDING, lengths, np.inf)) ** 2
    shares = np.sum(left**2, axis=0)[:, None] - gains
    return np.log(np.maximum(shares, 0) + _NEGLIGIBLE_RESIDUAL**2).sum(axis=0)


def clear_best(misfits: Mapping[Option, float]) -> Option:
    """The first option, unless another has less than half its misfit."""
    first, best = next(iter(misfits)), min(misfits, key=misfits.__getitem__)
    return best if misfits[best] < misfits[first] / 2 else first


def sparse_fits(
    table: Array,
    targets: Array,
    threshold: float | None,
    samples: float,
    variation: Array | float = 1.0,
    *,
    straight: int = 0,
) -> Iterator[Array]:
    """Sparse coefficients, a row a target: the best fit first, then ever fuller ones.

    A threshold applies to the coefficients as they are, in the data's units, and gives one fit.
    Without one the columns are scaled, STLSQ runs at a range of thresholds, each result is improved
    by exchanging terms, and an information criterion picks among them. `samples` counts the rows
    that are independent, and `variation` is the share of each target's size that needs explaining.
    The first `straight` columns are linear terms, which are preferred where they do about as well.
    """
    # The triangular factor poses the same problem in far fewer rows.
    both = np.hstack([table, targets])
    columns, goals = np.hsplit(np.linalg.qr(both / _norms(both), mode="r"), [table.shape[1]])
    chance = chance_gain(samples)
    if threshold is not None:
        supports = [
            _support_above(threshold, columns, _norms(table) / size, goal, chance)
            for goal, size in zip(goals.T, _norms(targets), strict=True)
        ]
        yield _refitted(table, targets, supports)
        return
    distinct = _independent(columns)
    proposals = [_thresholded(columns, goals, level, distinct) for level in _RELATIVE_THRESHOLDS]
    floors = np.broadcast_to(_NEGLIGIBLE_RESIDUAL * variation, targets.shape[1]) ** 2
    full_penalty = max(_LEAST_GAIN, chance)
    for discount in _DISCOUNTS:
        supports = [
            _best_support(
                columns, goal, full_penalty * discount, floor, {frozenset(), *starts}, straight
            )
            for goal, floor, *starts in zip(goals.T, floors, *proposals, strict=True)
        ]
        yield _refitted(table, targets, supports)


def _best_support(
    columns: Array, goal: Array, penalty: float, floor: float, starts: set[Support], straight: int
) -> Support:
    """The best terms, or linear ones if they do about as well.

    Under noise a curve often fits a line's data a little better, and then extrapolates badly.
    """
    search = _TermExchange(columns, goal, penalty, floor)
    best = search.best(starts)
    if not straight:
        return best
    lines = columns[:, :straight]
    line = _TermExchange(lines, goal, penalty, floor).best({_independent(lines)})
    as_good = len(line) <= len(best) and search.score(line) < search.score(best) + penalty
    return line if as_good else best


def chance_gain(samples: float) -> float:
    """The fall in the logarithm of a squared residual that a useless term hardly ever brings."""
    samples = max(samples, np.e)
    return float(2 * np.log(samples) / samples)


def _support_above(
    threshold: float, columns: Array, sizes: Array, goal: Array, penalty: float
) -> Support:
    """The terms that STLSQ keeps, unless fewer do as well. `sizes` restores the data's units.

    Nearly dependent columns can fit the data's last digits with large coefficients that cancel.
    No threshold removes those, and which of them appear depends on rounding.
    """

    def kept(among: Support) -> Support:
        return _thresholded(columns * sizes, goal[:, None], threshold, among)[0]

    found = kept(_independent(columns))
    if not threshold:
        return found
    search = _TermExchange(columns, goal, penalty, _ROUNDING**2)
    rival = kept(search.best({frozenset(), found}))
    return (
        rival if len(rival) <= len(found) and search.score(rival) < search.score(found) else found
    )


def _independent(columns: Array) -> Support:
    """The columns, of unit length, that are not combinations of earlier and so simpler ones."""
    basis, found = columns[:, :0], []
    for position, column in enumerate(columns.T):
        for _ in range(2):  # One projection leaves a nearly dependent column far from orthogonal.
            column = column - basis @ (basis.T @ column)
        if (length := np.linalg.norm(column)) > _DEPENDENT:
            basis = np.column_stack([basis, column / length])
            found.append(position)
    return frozenset(found)


def _refitted(table: Array, targets: Array, supports: list[Support]) -> Array:
    coefficients = np.zeros((targets.shape[1], table.shape[1]))
    for row, support in enumerate(map(sorted, supports)):
        coefficients[row, support] = least_squares(table[:, support], targets[:, [row]])[0]
    return coefficients


def _norms(table: Array) -> Array:
    norms = np.linalg.norm(table, axis=0)
    return np.where(norms > 0, norms, 1.0)


def _thresholded(table: Array, targets: Array, threshold: float, among: Support) -> list[Support]:
    if not among:
        return [among] * targets.shape[1]
    chosen = np.array(sorted(among))
    with warnings.catch_warnings():
        # An empty equation and nearly dependent columns are expected, and judged afterwards.
        warnings.simplefilter("ignore")
        from pysindy import STLSQ

        # The default ridge term would shrink true terms below the threshold. The default solver
        # squares the condition number, which leaves no correct digit where that is 1e8.
        optimizer = STLSQ(threshold=threshold, alpha=0.0, unbias=False, ridge_kw={"solver": "svd"})
        optimizer.fit(table[:, chosen], targets)
    return [frozenset(chosen[row != 0].tolist()) for row in np.asarray(optimizer.coef_)]


class _TermExchange:
    """Local search on log(residual + floor) + penalty × terms. Columns and goal have length 1.

    Over a narrow range x, sqrt(x) and x² look alike, and thresholding often keeps two wrong ones
    for the right one. So a move drops up to two terms and adds up to one.
    """

    def __init__(self, columns: Array, goal: Array, penalty: float, floor: float) -> None:
        self._columns, self._goal, self._penalty, self._floor = columns, goal, penalty, floor
        self._known: dict[Support, list[tuple[float, Support]]] = {}

    def best(self, starts: set[Support]) -> Support:
        ends = [self._descend(self._thinned(start)) for start in sorted(starts, key=sorted)]
        return min(ends, key=lambda end: end[0])[1]

    def score(self, support: Support) -> float:
        return self._with_one_more(support)[0][0]

    def _thinned(self, support: Support) -> Support:
        """The support less its least useful terms, since exchanges on a dense one take hours."""
        kept = sorted(support)
        while len(kept) > _DENSEST_START:
            basis, triangle = np.linalg.qr(self._columns[:, kept])
            inverse = np.linalg.inv(triangle)
            losses = (inverse @ (basis.T @ self._goal)) ** 2 / np.sum(inverse**2, axis=1)
            del kept[int(np.argmin(losses))]
        return frozenset(kept)

    def _descend(self, support: Support) -> tuple[float, Support]:
        score = self.score(support)
        while True:
            lowest, found = min(self._moves(support), key=lambda move: move[0])
            if lowest > score - 1e-9:
                return score, support
            score, support = lowest, found

    def _moves(self, support: Support) -> Iterator[tuple[float, Support]]:
        # Pairs grow with the square of the size, and a dense start sheds terms singly anyway.
        for count in range(3 if len(support) <= 10 else 2):
            for dropped in combinations(sorted(support), count):
                yield from self._with_one_more(support.difference(dropped))

    def _with_one_more(self, support: Support) -> list[tuple[float, Support]]:
        """The scores of the support as it is, and with the best term added."""
        if support not in self._known:
            basis = np.linalg.qr(self._columns[:, sorted(support)])[0]
            left = self._goal - basis @ (basis.T @ self._goal)
            fresh = self._columns - basis @ (basis.T @ self._columns)
            lengths = np.linalg.norm(fresh, axis=0)
            gains = (left @ fresh / np.where(lengths > _DEPENDENT, lengths, np.inf)) ** 2
            # Of terms that the data cannot tell apart, the first in the library is the simplest.
            term = int(np.argmax(gains >= gains.max() * (1 - 1e-12)))
            options = [(left @ left, support), (left @ left - gains[term], support | {term})]
            self._known[support] = [
                (np.log(max(residual, 0.0) + self._floor) + self._penalty * len(terms), terms)
                for residual, terms in options
            ]
        return self._known[support]
