"""Sparse identification of a feedback law, u = Ψ(x)·Ξ, from a closed-loop record."""

from collections.abc import Collection, Sequence

import numpy as np

from baselines.identification import checks, regression
from baselines.identification.cautions import with_cautions
from baselines.identification.limits import Limit, bounds, find_limits, rows_at
from baselines.identification.model import FeedbackLaw
from baselines.identification.record import Record, Records, complete, joined, split
from baselines.identification.result import Identification, Method, named
from baselines.identification.slopes import Timing
from baselines.identification.validation import Prediction
from water_envs import InputError
from water_envs.plant.signals import Array
from water_envs.plant_file.terms import DEFAULT_TERMS, LINEAR_TERMS, library, suited, tabulate

_TIMINGS: tuple[Timing, ...] = ("after", "before")


def identify_feedback(
    record: Records,
    test: Records | None = None,
    *,
    holdout: float = 0.25,
    terms: Collection[str] | None = None,
    threshold: float | None = None,
    timing: Timing | None = None,
) -> Identification[FeedbackLaw]:
    """Find each input as a sparse function of the states, among which a set point may be.

    Rows in which an input is saturated are left out.

    Args:
        record: A closed-loop run to fit, or a list of them.
        test: Another run, or a list of them, to judge on. Without one, the end of each run is
            held out.
        holdout: The share of each run's rows to hold out. With 0, the fitted rows are judged.
        terms: The families of candidate terms. By default 1, x, sqrt(x) and x^2.
        threshold: The smallest coefficient to keep, in the record's units. By default the terms
            are chosen in a way that does not depend on units.
        timing: "after" if an input follows from its own row's states, or "before" if from those
            of the row before. By default "after", unless the other fits far better.

    Returns:
        The sparse law, a linear one, and how well each predicts.

    Warns:
        IdentificationWarning: For each reason not to trust the law.
    """
    checks.refuse_bad_settings(terms, threshold, timing, _TIMINGS)
    record, test = joined(record), None if test is None else joined(test)
    states, inputs = record.states, record.inputs
    if not inputs:
        raise InputError("A feedback law needs an input to explain. Name at least one.")
    fitted, held_out = split(record, test, holdout)
    checks.refuse_few_rows(len(fitted), len(fitted), 1)
    checks.refuse_empty_columns(fitted)
    terms = DEFAULT_TERMS if terms is None else terms
    candidates = suited(library(states, (), terms), fitted.x)
    checks.refuse_oversized(len(fitted), len(candidates))
    logged = record if test is None else joined([record, test])
    limits, _ = find_limits(inputs, [logged.u[rows] for rows in logged.pieces()])
    at_limit = rows_at(limits, inputs, fitted.u)

    pairs, misfits = {}, {}
    for option in _TIMINGS if timing is None else (timing,):
        seen = _states_seen(fitted, option)
        usable = complete(seen, fitted.u) & ~at_limit
        checks.refuse_few_rows(int(usable.sum()), len(fitted), len(candidates))
        pairs[option] = x, u = seen[usable], fitted.u[usable]
        misfits[option] = regression.misfit(tabulate(candidates, x), u)
    timing = regression.clear_best(misfits)
    x, u = pairs[timing]
    checks.refuse_constant(inputs, u)
    checks.refuse_dependent(states, x, (), u[:, :0])

    table, straight = tabulate(candidates, x), library(states, (), LINEAR_TERMS)
    # An input moves little beside its mean, and it is the movement that must be explained.
    variation = np.linalg.norm(u - u.mean(axis=0), axis=0) / np.linalg.norm(u, axis=0)
    found = next(regression.sparse_fits(table, u, threshold, len(u), variation))
    explained = 1 - regression.residual_share(table, u, found) / variation**2
    law = FeedbackLaw(states, inputs, named(inputs, candidates, found))
    slopes = regression.least_squares(tabulate(straight, x), u)
    linear = FeedbackLaw(states, inputs, named(inputs, straight, slopes))
    tested_on = fitted if held_out is None else held_out
    result = Identification(
        model=law,
        linear=linear,
        method=Method(
            terms=tuple(terms),
            threshold=threshold,
            timing=timing,
            window=None,
            noise={},
            noise_share=0.0,
            limits=tuple(limits),
            rows=len(fitted),
            rows_at_limit=int(at_limit.sum()),
            rows_incomplete=int(np.sum(~fitted.complete_rows())),
        ),
        explained=dict(zip(inputs, explained.tolist(), strict=True)),
        tested_on=tested_on,
        held_out=held_out is not None,
        prediction=_predict(law, tested_on, timing, limits),
        linear_prediction=_predict(linear, tested_on, timing, limits),
        logged=logged,
    )
    return with_cautions(result)


def _states_seen(record: Record, timing: Timing) -> Array:
    """The states from which each row's input was worked out."""
    if timing == "after":
        return record.x
    seen = np.full_like(record.x, np.nan)
    seen[1:] = np.where(record.unbroken_steps()[:, None], record.x[:-1], np.nan)
    return seen


def _predict(
    law: FeedbackLaw, record: Record, timing: Timing, limits: Sequence[Limit]
) -> Prediction:
    seen = _states_seen(record, timing)
    rows = complete(seen)
    if not rows.any():
        raise InputError("The rows to test on hold no complete row. Give a fuller test record.")
    predicted = np.full_like(record.u, np.nan)
    predicted[rows] = law.function().map(int(rows.sum()))(seen[rows].T).full().T
    clipped = np.clip(predicted, *bounds(limits, record.inputs))
    return Prediction(record.inputs, record.time, record.u, clipped)
