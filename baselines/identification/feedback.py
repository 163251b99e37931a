"""Sparse identification of a feedback law, u = Ψ(x)·Ξ, from a closed-loop record."""

from collections.abc import Collection, Sequence

import numpy as np

from baselines.identification import checks, regression
from baselines.identification.limits import Limit, bounds, find_limits, rows_at
from baselines.identification.model import FeedbackLaw
from baselines.identification.record import Record, complete, split
from baselines.identification.result import Identification, Method, named
from baselines.identification.slopes import Timing
from baselines.identification.terms import DEFAULT_TERMS, LINEAR_TERMS, library, suited, tabulate
from baselines.identification.validation import Prediction
from water_envs.core.signals import Array
from water_envs.errors import InputError

_TIMINGS: tuple[Timing, ...] = ("after", "before")


def identify_feedback(
    record: Record,
    test: Record | None = None,
    *,
    holdout: float = 0.25,
    terms: Collection[str] | None = None,
    threshold: float | None = None,
    timing: Timing | None = None,
) -> Identification[FeedbackLaw]:
    """Find each input as a sparse function of the states, among which a set point may be.

    The arguments are those of `identify`. Rows with a saturated input are left out.
    """
    checks.refuse_bad_settings(threshold, timing, _TIMINGS)
    states, inputs = record.states, record.inputs
    if not inputs:
        raise InputError("A feedback law needs an input to explain. Name at least one.")
    fitted, held_out = split(record, test, holdout)
    checks.refuse_few_rows(len(fitted), len(fitted), 1)
    checks.refuse_empty_columns(fitted)
    terms = DEFAULT_TERMS if terms is None else terms
    candidates = suited(library(states, (), terms), fitted.x)
    limits, _ = find_limits(inputs, record.u if test is None else np.vstack([record.u, test.u]))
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
    return Identification(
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
    )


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
