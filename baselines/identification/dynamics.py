"""Sparse identification of nonlinear dynamics (SINDy) from a record."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from baselines.identification import checks, regression
from baselines.identification.glitches import without_glitches
from baselines.identification.limits import Limit, find_limits, rows_at
from baselines.identification.model import Model
from baselines.identification.record import Record, complete, split
from baselines.identification.result import Identification, Method, named
from baselines.identification.slopes import (
    CENTRAL,
    TIMINGS,
    Timing,
    Windows,
    noise,
    quiet_width,
    step_inputs,
)
from baselines.identification.terms import (
    DEFAULT_TERMS,
    LINEAR_TERMS,
    PAPER_TERMS,
    Term,
    library,
    suited,
)
from baselines.identification.validation import free_run
from water_envs.core.signals import Array
from water_envs.errors import InputError

_ROUGH_FIT = 0.02
_TERM_PENALTY = 1.05


@dataclass(frozen=True)
class _Settings:
    terms: Collection[str]
    threshold: float | None
    window: int | None
    timing: Timing | None


def identify(
    record: Record,
    test: Record | None = None,
    *,
    holdout: float = 0.25,
    terms: Collection[str] | None = None,
    threshold: float | None = None,
    window: int | None = None,
    timing: Timing | None = None,
) -> Identification[Model]:
    """Find sparse equations for the states' rates, and judge them in free simulation.

    Args:
        record: The run to fit.
        test: A second run to judge on. Without one, the first run's tail is held out.
        holdout: That tail's share of the rows. With 0, the fitted rows are judged.
        terms: The families of candidate terms. By default 1, x, u, sqrt(x), x*u and x^2. With a
            threshold the constant goes, as in the paper: it is too like the others for plain STLSQ.
        threshold: The smallest coefficient to keep, in the record's units. By default the terms
            are chosen in a way that does not depend on units.
        window: The steps that a slope spans: 2 for central differences, more for the weak form.
            By default it suits the noise.
        timing: When a row's input acts. By default "after" it, unless another fits far better.
    """
    checks.refuse_bad_settings(threshold, timing, TIMINGS)
    if window is not None and not (isinstance(window, Integral) and window >= CENTRAL):
        raise InputError(f"The window is {window}. Give a whole number of steps, 2 or more.")
    if terms is None:
        terms = DEFAULT_TERMS if threshold is None else PAPER_TERMS
    settings = _Settings(terms, threshold, window, timing)
    record, glitches = without_glitches(record)
    if test is not None:
        test, more = without_glitches(test)
        glitches += more
    fitted, held_out = split(record, test, holdout)
    checks.refuse_few_rows(len(fitted), len(fitted), 1)
    checks.refuse_empty_columns(fitted)

    records = [record] if test is None else [record, test]
    limits, plateaus = find_limits(record.states, np.vstack([each.x for each in records]))
    if plateaus:
        limits += _pressed_against(plateaus, limits, fitted, records, settings)
    fit = _Fit(fitted, limits, settings)
    tested_on = fitted if held_out is None else held_out
    return Identification(
        model=fit.model,
        linear=fit.linear,
        method=replace(fit.method, glitches=glitches),
        explained=dict(zip(record.states, fit.explained.tolist(), strict=True)),
        tested_on=tested_on,
        held_out=held_out is not None,
        prediction=free_run(fit.model, tested_on, fit.method.timing, limits),
        linear_prediction=free_run(fit.linear, tested_on, fit.method.timing, limits),
    )


class _Fit:
    """One regression, on the rows that are complete and clear of the limits."""

    def __init__(self, record: Record, limits: Sequence[Limit], settings: _Settings) -> None:
        states, inputs = record.states, record.inputs
        terms = suited(library(states, inputs, settings.terms), np.hstack([record.x, record.u]))
        at_limit = rows_at(limits, states, record.x)
        usable = record.complete_rows() & ~at_limit
        deviations = np.array([noise(np.where(at_limit, np.nan, x)) for x in record.x.T])

        # One missing value would cost a wide window all its rows, and noise hides a bridge.
        bridged = record.bridged()
        spanned = bridged.complete_rows() & ~rows_at(limits, states, bridged.x)
        width = settings.window or quiet_width(bridged, spanned, deviations)
        windows = Windows(*((record, usable) if width == CENTRAL else (bridged, spanned)), width)
        checks.refuse_few_rows(min(len(windows), usable.sum()), len(record), len(terms))
        checks.refuse_dependent(states, record.x[usable], inputs, record.u[usable])

        self.slopes = slopes = windows.slopes()
        timings = TIMINGS if settings.timing is None else (settings.timing,)
        tables = {timing: windows.terms(terms, timing) for timing in timings}
        timing = regression.clear_best({t: regression.misfit(tables[t], slopes) for t in tables})
        table = tables[timing]

        def model(coefficients: Array, terms: Sequence[Term] = terms) -> Model:
            return Model(states, inputs, named(states, terms, coefficients), record.time_unit)

        def drift(coefficients: Array) -> float:
            errors = free_run(model(coefficients), record, timing, limits).rmse.values()
            total = np.linalg.norm(list(errors) / np.nanstd(record.x, axis=0))
            return float(total) if np.isfinite(total) else np.inf

        fits = regression.sparse_fits(table, slopes, settings.threshold, 2 * windows.separate)
        found = next(fits)
        noise_share = windows.noise_share(deviations)
        unexplained = regression.residual_share(table, slopes, found).max()
        if unexplained > _ROUGH_FIT + 2 * noise_share**2:
            # The library does not hold the truth, and the best slopes may then simulate badly.
            found = min(
                [found, *fits], key=lambda c: drift(c) * _TERM_PENALTY ** np.count_nonzero(c)
            )
        straight = library(states, inputs, LINEAR_TERMS)
        linear = regression.least_squares(windows.terms(straight, timing), slopes)

        self.model = model(found)
        self.linear = model(linear, straight)
        self.explained = 1 - regression.residual_share(table, slopes, found)
        self.scatter = np.std(slopes - table @ found.T, axis=0)
        self.method = Method(
            terms=tuple(settings.terms),
            threshold=settings.threshold,
            timing=timing,
            window=int(width),
            noise=dict(zip(states, deviations.tolist(), strict=True)),
            noise_share=noise_share,
            limits=tuple(limits),
            rows=len(record),
            rows_at_limit=int(at_limit.sum()),
            rows_incomplete=int(np.sum(~record.complete_rows())),
        )


def _pressed_against(
    plateaus: Sequence[Limit],
    sure: Sequence[Limit],
    fitted: Record,
    records: Sequence[Record],
    settings: _Settings,
) -> list[Limit]:
    """The plateaus that the states would rise or fall through, by a model of the other rows."""
    try:
        trial = _Fit(fitted, [*sure, *plateaus], settings)
    except InputError:
        # Too little lies off the plateaus to judge them by. The fit proper checks the rest.
        return []
    rates = trial.model.rates()
    x = np.vstack([each.x[:-1] for each in records])
    u = np.vstack([step_inputs(each, trial.method.timing) for each in records])
    step = np.median(np.diff(fitted.time))
    limits = []
    for plateau in plateaus:
        state = fitted.states.index(plateau.name)
        rows = complete(x, u) & plateau.holds(x[:, state])
        if rows.any():
            push = plateau.outward * rates.map(int(rows.sum()))(x[rows].T, u[rows].T).full()[state]
            usual = np.std(trial.slopes[:, state])
            drift = push.mean() * step * rows.sum()
            if push.mean() > max(3 * trial.scatter[state], 0.05 * usual) and drift > plateau.band:
                limits.append(plateau)
    return limits
