"""How a covariate corrects a forecast from history: a regression for each hour ahead.

It reads the covariate's means over spans of the past that grow with their age, and its hourly means
to come if they are forecast. Each enters plainly, saturated, and times the wetness that earlier
values have left. Arrays are laid out as in `history`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from water_envs.data.tables.samples import Indices
from water_envs.durations import HOUR
from water_envs.forecasts.layout import Layout
from water_envs.forecasts.profile import Profile
from water_envs.plant.signals import Array

_AGES = (1, 1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 24, 36, 48, 72, 108, 168)  # h
_DRYING = 48 * HOUR
"""The time constant of the wetness."""
FORMS = 3
"""Plain, saturated, and times the wetness."""


@dataclass(frozen=True, eq=False)
class Correction:
    """What one covariate adds to a forecast.

    Attributes:
        profile: The covariate's own weekly profile, from which its departures are taken.
        spread: The size of a large departure.
        wetness: The mean of the positive departures, in units of `spread`.
        imprint: The part of the forecast series' profile that the covariate put there by chance,
            such as a few storms on Tuesdays.
        from_past: Weights as (terms, leads), or None if the covariate's past is of no use.
        with_coming: Those for when its coming hours are forecast, or None if that is no better.
    """

    profile: Profile
    spread: float
    wetness: float
    imprint: Profile
    from_past: Array | None = None
    with_coming: Array | None = None

    @property
    def is_used(self) -> bool:
        return self.from_past is not None or self.with_coming is not None


class Correcting:
    """A correction on some episodes, prepared so that any tick's terms are quick to get.

    Args:
        readings: The covariate's mean in each tick, from `layout.memory` ticks before tick 0.
        clock: The clock (s) at the start of each of those ticks.
    """

    def __init__(self, layout: Layout, correction: Correction, readings: Array, clock: Array):
        self._layout, self._correction, self._clock = layout, correction, clock
        departures = (readings - correction.profile.mean(clock, layout.tick)) / correction.spread
        known, start = ~np.isnan(departures), np.zeros_like(departures[:1])
        self._sums = np.cumsum(np.vstack([start, np.where(known, departures, 0.0)]), axis=0)
        self._counts = np.cumsum(np.vstack([start, known]), axis=0)
        ages = np.rint(np.array(_AGES) * HOUR / layout.tick).clip(max=layout.memory).astype(int)
        self._ages = np.unique([*range(layout.hour_ticks + 1), *ages]).tolist()

    def is_fresh(self, now: Indices) -> np.ndarray:
        """Whether the covariate has been read within the hour, as (ticks, episodes)."""
        after = now + self._layout.memory + 1
        return np.asarray(self._counts[after] > self._counts[after - self._layout.hour_ticks])

    def terms(self, now: Indices, coming: Array | None, ahead: Array) -> list[Array]:
        """The `FORMS` of each span, oldest first, and then of each `coming` hour, if given.

        `ahead` is the clock at the start of each coming hour.
        """
        layout, correction, after = self._layout, self._correction, now + self._layout.memory + 1
        spans = []
        for young, old in reversed(list(pairwise(self._ages))):
            sums, counts = (z[after - young] - z[after - old] for z in (self._sums, self._counts))
            spans.append((sums / np.maximum(counts, 1), (old - young) * layout.tick))
        if coming is not None:
            departures = (coming - correction.profile.mean(ahead, layout.hour)) / correction.spread
            spans += [(mean, layout.hour) for mean in np.nan_to_num(departures)]
        terms, wetness = [], np.zeros(1)
        for mean, length in spans:
            positive, kept = np.maximum(mean, 0), np.exp(-length / _DRYING)
            wetness = kept * wetness + (1 - kept) / correction.wetness * positive
            terms += [mean, positive / (1 + positive), mean * wetness / (3 + wetness)]
        return terms

    def imprints(self, now: Indices, ahead: Array, imprint: Profile) -> list[Array]:
        """An imprint in the last tick, in the last hour, and in each coming hour."""
        layout, at = self._layout, now + self._layout.memory
        return [
            imprint.mean(self._clock[at], layout.tick),
            imprint.mean(self._clock[at + 1 - layout.hour_ticks], layout.hour),
            imprint.mean(ahead, layout.hour),
        ]

    def corrected(
        self,
        now: Indices,
        expected: Array,
        own: Sequence[Array],
        coming: Array | None,
        ahead: Array,
        imprints: Sequence[Array] = (),
    ) -> Array:
        """The `expected` departures, as (leads, ticks, episodes), with the correction.

        `own` are the series' features that it reads. An hour is corrected from the past alone if
        `coming` is NaN at or before it, and not at all while the covariate is not read.
        """
        correction, change = self._correction, np.zeros(1)
        if correction.with_coming is None:
            coming = None
        imprints = imprints or self.imprints(now, ahead, correction.imprint)
        terms = [expected, *own, *imprints, *self.terms(now, coming, ahead)]
        foreseen = np.zeros(1, bool) if coming is None else np.isfinite(coming).cumprod(0) > 0
        if correction.from_past is not None and not foreseen.all():
            change = _weighted(terms, correction.from_past, expected.shape)
        if correction.with_coming is not None and foreseen.any():
            better = _weighted(terms, correction.with_coming, expected.shape)
            change = np.where(foreseen, better, change)
        return expected + np.where(self.is_fresh(now), change, 0.0)


def _weighted(terms: Sequence[Array], weights: Array, shape: tuple[int, ...]) -> Array:
    # Term by term, since a matrix product's last bits would depend on the batch's size.
    total = np.zeros(shape)
    for term, weight in zip(terms, weights, strict=False):
        if len(used := np.flatnonzero(weight)):
            leads = slice(used[0], used[-1] + 1)
            total[leads] += weight[leads, None, None] * (term[leads] if term.ndim == 3 else term)
    return total
