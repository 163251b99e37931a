"""Fitting forecasters on the right part of a record, and caching them."""

import math
from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from water_envs.data.datasets.dataset import Dataset, Record, Window
from water_envs.data.tables.samples import Indices
from water_envs.forecasts.history import LEAST_DAYS, Forecaster, fit_forecaster
from water_envs.forecasts.layout import DAY, Layout

_GROWTH = 1.25
"""Without a split, a forecaster is fitted anew each time that the history has grown this much."""
_CHUNK_STEPS = 1 << 20

_fitted: WeakKeyDictionary[Record, dict[tuple[int, int], Forecaster]] = WeakKeyDictionary()


def forecaster_of(record: Record, layout: Layout, part: tuple[int, int]) -> Forecaster:
    """The forecaster fitted on a record's steps from `part[0]` up to `part[1]`."""
    kept = _fitted.setdefault(record, {})
    if part not in kept:
        firsts = np.arange(part[0], part[1] - layout.tick_steps + 1, layout.tick_steps)
        means = []
        for some in np.array_split(firsts, 1 + len(firsts) * layout.tick_steps // _CHUNK_STEPS):
            readings = record.readings(some[:, None] + np.arange(layout.tick_steps))
            means.append(np.ma.masked_invalid(readings).mean(axis=1).filled(np.nan))
        kept[part] = fit_forecaster(layout, np.concatenate(means), record.clock(firsts))
    return kept[part]


def fit_every_site(dataset: Dataset, layout: Layout) -> None:
    """Fit every district's forecasters now, so that no later reset pauses or takes more memory."""
    for site in dataset.sites:
        for record in site.records.values():
            if record.training and (dataset.varied or record.forecast in ("history", "day-ahead")):
                forecaster_of(record, layout, record.training)


def forecasters_of(window: Window, layout: Layout) -> Iterator[tuple[Forecaster, Indices]]:
    """Each forecaster with its rows: fitted on the training part, else on what precedes them."""
    every_row = np.arange(len(window.starts))
    for record, rows in window.parts:
        if record.training is not None:
            yield forecaster_of(record, layout, record.training), every_row[rows]
            continue
        least = math.ceil(LEAST_DAYS * DAY / layout.step)
        count = 1 + math.ceil(math.log(max(len(record.values) / least, 1), _GROWTH))
        stops = np.append(0, np.floor(least * _GROWTH ** np.arange(count))).astype(int)
        latest = stops[stops.searchsorted(window.starts[rows], "right") - 1]
        for stop in np.unique(latest).tolist():
            yield forecaster_of(record, layout, (0, stop)), every_row[rows][latest == stop]
