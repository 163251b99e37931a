"""Fitting covariates' corrections, each shrunk or dropped by cross-validation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from water_envs.data.tables.samples import Indices
from water_envs.durations import DAY
from water_envs.forecasts.covariates import FORMS, Correcting, Correction
from water_envs.forecasts.history import Forecaster, Past, expected_departures, read_by_covariates
from water_envs.forecasts.layout import Layout
from water_envs.forecasts.profile import FLAT, Profile, fit_profile
from water_envs.plant.signals import Array

LEAST_DAYS = 10
"""With less history of both series than this, a covariate is not used."""
_FOLDS = 6
_MOST_SAMPLES = 9000
_PENALTIES = ((1e-3, 1e-3), (0.02, 0.02), (0.3, 0.3), (3e-3, 1e6), (0.1, 1e6), (2.0, 1e6))
"""The ridge penalties that are tried for each sample: on the plain terms, and on the others."""
_OWN_PENALTY = 1e-3
_LEAST_GAIN, _CHANCE_DAYS = 0.03, 1.5
"""A covariate must remove this share of the squared error at some lead, its best fold apart. To
that comes what chance may gain in a short history: the share of so many days in it."""


class CovariateHistory(NamedTuple):
    """A covariate's mean in each tick, and its forecast for the hours from each, if it has one.

    The forecast is (leads, ticks), and NaN where it was not to be had.
    """

    readings: Array
    coming: Array | None


def fit_corrections(
    layout: Layout,
    forecaster: Forecaster,
    values: Array,
    clock: Array,
    covariates: Sequence[CovariateHistory],
) -> tuple[Correction, ...]:
    """A correction for each covariate in turn, of the forecast that those before it leave."""
    known = np.flatnonzero(~np.isnan(values))
    if len(known) * layout.tick < LEAST_DAYS * DAY:
        return tuple(_unfitted(layout, each.readings, clock) for each in covariates)
    # As in an episode, a fold's departures are from a profile that has not seen them.
    folds = np.cumsum(~np.isnan(values)).clip(max=len(known) - 1) * _FOLDS // len(known)
    departures = values.copy()
    for fold, profile in enumerate(_profiles_without(values, clock, layout, folds)):
        departures[folds == fold] -= profile.mean(clock[folds == fold], layout.tick)
    padding = (layout.memory, layout.day_ticks + 1)
    past = Past(layout, np.pad(departures, padding, constant_values=np.nan)[:, None])
    now = known[:: len(known) // _MOST_SAMPLES | 1]
    features = past.features(now + layout.memory, forecaster.typical)
    expected = expected_departures(features, forecaster.weights[0, ..., None])
    own, outcomes = read_by_covariates(features), past.outcomes(now + layout.memory)
    clocks = np.pad(clock, (layout.memory, 0), "edge")[:, None]
    issued = clock[now] + layout.tick - layout.step
    ahead = (issued + layout.hour * np.arange(layout.leads)[:, None])[..., None]

    corrections = []
    for covariate in covariates:
        correction = _unfitted(layout, covariate.readings, clock)
        readings = np.pad(covariate.readings, (layout.memory, 0), constant_values=np.nan)[:, None]
        coming = None if covariate.coming is None else covariate.coming[:, now, None]
        correcting = Correcting(layout, correction, readings, clocks)
        usable = correcting.is_fresh(now)[:, 0] & (np.isnan(outcomes).mean(axis=(0, 2)) < 0.3)
        if (days := usable.mean() * len(known) * layout.tick / DAY) >= LEAST_DAYS:
            least = _LEAST_GAIN + _CHANCE_DAYS / days
            explained = _explained(correcting, departures, now[usable])
            imprints = [np.zeros(0)] * 3
            for fold, profile in enumerate(_profiles_without(explained, clock, layout, folds)):
                held_out = (folds[now] == fold)[:, None]
                imprints = [
                    np.where(held_out, new, old if old.size else 0.0)
                    for new, old in zip(
                        correcting.imprints(now, ahead, profile), imprints, strict=True
                    )
                ]
            shared, errors = [expected, *own, *imprints], np.nan_to_num(outcomes - expected)
            terms = correcting.terms(now, coming, ahead)
            of_past = len(terms) - (0 if coming is None else FORMS * layout.leads)
            from_past = _weights(shared, terms[:of_past], of_past, errors, usable, least)
            with_coming = None
            if coming is not None:
                usable &= np.isfinite(coming).all(axis=(0, 2))
                if usable.mean() * len(known) * layout.tick >= LEAST_DAYS * DAY / 2:
                    with_coming = _weights(shared, terms, of_past, errors, usable, least)
            imprint = fit_profile(explained, clock, layout.tick)
            correction = replace(
                correction, imprint=imprint, from_past=from_past, with_coming=with_coming
            )
            correcting = Correcting(layout, correction, readings, clocks)
            expected = correcting.corrected(now, expected, own, coming, ahead, imprints)
        corrections.append(correction)
    return tuple(corrections)


def _unfitted(layout: Layout, readings: Array, clock: Array) -> Correction:
    """A correction that changes nothing, with the covariate's profile and size."""
    known = readings[~np.isnan(readings)]
    # Showers keep no timetable.
    showery = not len(known) or np.mean(known == 0) > 0.3
    profile = FLAT if showery else fit_profile(readings, clock, layout.tick)
    departures = (readings - profile.mean(clock, layout.tick))[~np.isnan(readings)]
    moved = departures[np.abs(departures) > 1e-9 * np.abs(known).max(initial=0)]
    if not len(moved):
        return Correction(profile, 1.0, 1.0, FLAT)
    spread = float(np.quantile(np.abs(moved), 0.9))
    return Correction(profile, spread, float(departures.clip(0).mean() / spread) or 1.0, FLAT)


def _profiles_without(values: Array, clock: Array, layout: Layout, folds: Indices) -> list[Profile]:
    return [
        fit_profile(np.where(folds == fold, np.nan, values), clock, layout.tick)
        for fold in range(_FOLDS)
    ]


def _explained(correcting: Correcting, departures: Array, fitted: Indices) -> Array:
    """The part of each tick's departure that the covariate's past accounts for."""
    table = np.hstack(correcting.terms(fitted, None, np.zeros(0)))
    table -= table.mean(axis=0)
    products = table.T @ table
    ridge = np.diag(0.01 * products.diagonal() + 1e-9)
    weights = np.linalg.solve(products + ridge, table.T @ departures[fitted])
    explained = np.hstack(correcting.terms(np.arange(len(departures)), None, np.zeros(0))) @ weights
    return np.where(np.isnan(departures), np.nan, explained - explained[fitted].mean())


def _weights(
    shared: Sequence[Array],
    terms: Sequence[Array],
    of_past: int,
    errors: Array,
    usable: np.ndarray,
    least_gain: float,
) -> Array | None:
    """Weights of the `shared` terms and the covariate's, or None if the latter do not earn a place.

    Beyond the first `of_past`, the covariate's terms are of coming hours.
    """
    leads, blocks = len(errors), [*shared, *terms, errors]
    columns = [block[..., usable, 0].reshape(-1, usable.sum()) for block in blocks]
    firsts, widths = np.cumsum([0, *map(len, columns)])[:-1], np.array([*map(len, columns)])
    table = np.vstack(columns)
    sizes = np.sqrt(np.mean(table**2, axis=1))
    sizes[sizes < 1e-12] = np.inf
    table /= sizes[:, None]
    each_fold = np.array([part @ part.T for part in np.array_split(table, _FOLDS, axis=1)])

    plain = np.arange(len(terms)) % FORMS == 0
    tried = [(1e6, 1e6), *_PENALTIES]  # The first leaves the covariate out.
    penalties = table.shape[1] * np.array(
        [[*[_OWN_PENALTY] * len(shared), *np.where(plain, *pair)] for pair in tried]
    )
    losses = np.empty((leads, len(tried), _FOLDS))
    solutions = np.zeros((leads, len(tried), len(blocks) - 1))
    for lead in range(leads):
        count = len(shared) + min(len(terms), of_past + FORMS * (lead + 1))
        at = firsts + np.minimum(lead, widths - 1)
        x, y = at[:count], at[-1]
        products, aims = each_fold[:, x[:, None], x], each_fold[:, x, y]
        # Each fold is left out in turn, and last of all none is.
        fitted_products, fitted_aims = (
            z.sum(axis=0) - np.concatenate([z, np.zeros_like(z[:1])]) for z in (products, aims)
        )
        for i, penalty in enumerate(penalties[:, :count]):
            free = np.flatnonzero(penalty < 1e5 * table.shape[1])
            matrices = fitted_products[:, free[:, None], free] + np.diag(penalty[free])
            w = np.zeros((_FOLDS + 1, count))
            w[:, free] = np.linalg.solve(matrices, fitted_aims[:, free, None])[..., 0]
            fit = (products @ w[:-1, :, None])[..., 0] - 2 * aims
            losses[lead, i] = each_fold[:, y, y] + np.sum(w[:-1] * fit, axis=1)
            solutions[lead, i, :count] = w[-1] / sizes[x] * np.nan_to_num(sizes[y], posinf=0)

    # Neighbouring leads choose together, which steadies the choice and the forecast's shape.
    nearness = np.exp(-0.5 * np.subtract.outer(*[np.log(np.arange(leads) + 2)] * 2) ** 2 / 0.3**2)
    best = (nearness @ losses.sum(axis=2)).argmin(axis=1)
    without = losses[:, 0]
    gains = without - losses[np.arange(leads), best]
    earned = gains.sum(axis=1) - gains.max(axis=1) > least_gain * without.sum(axis=1)
    if not (earned & ((gains > 0).sum(axis=1) > _FOLDS / 2)).any():
        return None
    return np.asarray(solutions[np.arange(leads), best].T)
