"""Fitting forecasters on the right part of a record, and caching them."""

import math
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from water_envs.data.datasets.dataset import Dataset, Record, Window
from water_envs.data.tables.samples import Indices
from water_envs.durations import DAY
from water_envs.forecasts.covariate_fit import CovariateHistory, fit_corrections
from water_envs.forecasts.history import LEAST_DAYS, Forecaster, fit_forecaster
from water_envs.forecasts.layout import Layout
from water_envs.forecasts.published import published
from water_envs.plant.signals import Array

_GROWTH = 1.25
"""Without a split, a forecaster is fitted anew each time that the history has grown this much."""
_FOLDS = 6
"""Training episodes fall into this many groups by date, each with a fit that leaves it out."""
_CHUNK_STEPS = 1 << 20

Steps = tuple[int, int]
"""A first step, and the step after the last."""

_fitted: WeakKeyDictionary[Record, dict[tuple[Steps, Steps], Forecaster]] = WeakKeyDictionary()


def forecaster_of(
    record: Record, layout: Layout, part: Steps, left_out: Steps = (0, 0)
) -> Forecaster:
    """The forecaster fitted on a part of a record, less the steps that are left out."""
    kept = _fitted.setdefault(record, {})
    if (part, left_out) not in kept:
        firsts = np.arange(part[0], part[1] - layout.tick_steps + 1, layout.tick_steps)
        means, clock = _tick_means(record, layout, firsts, left_out), record.clock(firsts)
        forecaster = fit_forecaster(layout, means, clock)
        if record.covariates:
            covariates = [_history(c.record, layout, part, left_out) for c in record.covariates]
            corrections = fit_corrections(layout, forecaster, means, clock, covariates)
            forecaster = replace(forecaster, corrections=corrections)
        kept[part, left_out] = forecaster
    return kept[part, left_out]


def _tick_means(record: Record, layout: Layout, firsts: Indices, left_out: Steps) -> Array:
    chunks = []
    for some in np.array_split(firsts, 1 + len(firsts) * layout.tick_steps // _CHUNK_STEPS):
        readings = record.readings(some[:, None] + np.arange(layout.tick_steps))
        chunks.append(np.ma.masked_invalid(readings).mean(axis=1).filled(np.nan))
    means: Array = np.concatenate(chunks)
    means[(firsts + layout.tick_steps > left_out[0]) & (firsts < left_out[1])] = np.nan
    return means


def _history(covariate: Record, layout: Layout, part: Steps, left_out: Steps) -> CovariateHistory:
    firsts = np.arange(part[0], part[1] - layout.tick_steps + 1, layout.tick_steps)
    if left_out[1]:  # A daily total is shown until two days after its rain.
        left_out = left_out[0], left_out[1] + round(DAY / layout.step)
    coming = None
    if covariate.issued is not None and len(firsts):
        issued = covariate.issued.copy()
        issued[slice(*left_out)] = np.nan
        whole = ((replace(covariate, part=part, issued=issued), slice(None)),)
        # A forecast is made in the last step of its tick.
        window = Window(whole, firsts[:1] + layout.tick_steps - 1, len(firsts) * layout.tick_steps)
        coming = published(window, layout)(np.arange(len(firsts)))[..., 0]
    return CovariateHistory(_tick_means(covariate, layout, firsts, left_out), coming)


def fit_every_site(dataset: Dataset, layout: Layout) -> None:
    """Fit every district's forecasters now, so that no later reset pauses or takes more memory."""
    for site in dataset.sites:
        for record in site.records.values():
            if record.training and (dataset.varied or record.forecast in ("history", "day-ahead")):
                for _, part, left_out in _fits(record, layout, dataset.steps):
                    forecaster_of(record, layout, part, left_out)


def forecasters_of(window: Window, layout: Layout) -> tuple[list[Forecaster], Indices]:
    """The forecasters of a batch, and which one each row has. None has seen its row's episode."""
    forecasters: list[Forecaster] = []
    which = np.empty(len(window.starts), np.intp)
    for record, rows in window.parts:
        fits = _fits(record, layout, window.last_step + 1)
        latest = np.searchsorted([first for first, *_ in fits], window.starts[rows], "right") - 1
        used, places = np.unique(latest, return_inverse=True)
        which[rows] = len(forecasters) + places
        forecasters += [forecaster_of(record, layout, *fits[i][1:]) for i in used]
    return forecasters, which


def _fits(record: Record, layout: Layout, steps: int) -> list[tuple[int, Steps, Steps]]:
    """For the episodes that start from each step on: the part to fit on, and what to leave out."""
    if record.training is None:
        least = math.ceil(LEAST_DAYS * DAY / layout.step)
        count = 1 + math.ceil(math.log(max(len(record.values) / least, 1), _GROWTH))
        stops = [0, *np.floor(least * _GROWTH ** np.arange(count)).astype(int).tolist()]
        return [(stop, (0, stop), (0, 0)) for stop in stops]
    if record.part[0] >= record.training[1]:
        return [(0, record.training, (0, 0))]
    first, last = record.part[0], record.part[1] - steps
    width = (last - first) // _FOLDS + 1
    # An episode's last forecast looks a day past its end.
    reach = width + steps + layout.leads * layout.hour_steps
    return [(at, record.training, (at, at + reach)) for at in range(first, last + 1, width)]
