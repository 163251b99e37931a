"""Sparse identification of nonlinear dynamics (SINDy) from a record."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from baselines.identification import checks
from baselines.identification.cautions import with_cautions
from baselines.identification.fit import Fit, Settings
from baselines.identification.glitches import without_glitches
from baselines.identification.limits import Limit, find_limits
from baselines.identification.model import Model
from baselines.identification.plainest import plainest
from baselines.identification.record import Record, Records, complete, joined, split
from baselines.identification.response import HeldInputs
from baselines.identification.result import Identification
from baselines.identification.slopes import CENTRAL, TIMINGS, Timing, step_inputs
from baselines.identification.validation import Prediction, free_run
from water_envs import InputError
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array
from water_envs.plant_file.terms import DEFAULT_TERMS, PAPER_TERMS, library


def identify(
    record: Records,
    test: Records | None = None,
    *,
    holdout: float = 0.25,
    terms: Collection[str] | None = None,
    threshold: float | None = None,
    window: int | None = None,
    timing: Timing | None = None,
    delays: Mapping[str, float] | float | None = None,
) -> Identification[Model]:
    """Find sparse equations for the states' rates, and judge them in free simulation.

    Args:
        record: The run to fit, or a list of runs of the same plant.
        test: Another run, or a list of them, to judge on. Without one, the end of each run is
            held out.
        holdout: The share of each run's rows to hold out. With 0, the fitted rows are judged.
        terms: The families of candidate terms. By default 1, x, u, sqrt(x), x*u and x^2. With a
            threshold the constant goes, as in the paper: it is too like the others for plain STLSQ.
        threshold: The smallest coefficient to keep, in the record's units. By default the terms
            are chosen in a way that does not depend on units.
        window: The steps that a slope spans: 2 for central differences, more for the weak form.
            By default it suits the noise.
        timing: When a row's input acts: "after" the row, "before" it, or "sampled" from a smooth
            signal. By default "after", unless another fits far better.
        delays: Dead times in the record's unit of time, by input, or one number for every input.
            Those that are not given are found from the data.

    Returns:
        The sparse model, a linear one, and how well each predicts.

    Warns:
        IdentificationWarning: For each reason not to trust the equations.
    """
    checks.refuse_bad_settings(terms, threshold, timing, TIMINGS)
    if terms is None:
        terms = DEFAULT_TERMS if threshold is None else PAPER_TERMS
    whole = joined(record)
    checks.refuse_oversized(len(whole), len(library(whole.states, whole.inputs, terms)))
    whole, glitches = without_glitches(whole)
    other = None
    if test is not None:
        other, more = without_glitches(joined(test))
        glitches += more
    fitted, held_out = split(whole, other, holdout)
    checks.refuse_few_rows(len(fitted), len(fitted), 1)
    checks.refuse_empty_columns(fitted)
    if window is not None:
        window = checked_number(
            "The window, in steps,", window, whole=True, at_least=CENTRAL, at_most=len(fitted)
        )
    settings = Settings(terms, threshold, window, timing, checks.checked_delays(delays, fitted))

    logged = whole if other is None else joined([whole, other])
    limits, plateaus = find_limits(logged.states, [logged.x[rows] for rows in logged.pieces()])
    if plateaus:
        limits += _plateaus_that_are_limits(plateaus, limits, fitted, logged, settings)
    fit = Fit(fitted, limits, settings)
    model, linear = plainest(fit)

    def predict(model: Model) -> Prediction:
        # Inputs from before the held-out rows are still on their way as those begin.
        parts = split(whole.delayed(model.delays), other and other.delayed(model.delays), holdout)
        rows = parts[0] if parts[1] is None else parts[1]
        return free_run(replace(model, delays={}), rows, fit.method.timing, limits)

    held = HeldInputs(model, logged, limits)
    return with_cautions(
        Identification(
            model=model,
            linear=linear,
            method=replace(fit.method, glitches=glitches),
            explained=fit.explained(model),
            tested_on=fitted if held_out is None else held_out,
            held_out=held_out is not None,
            prediction=predict(model),
            linear_prediction=predict(linear),
            logged=logged,
            responses=held.responses(),
            drift=held.drift(),
        )
    )


def _plateaus_that_are_limits(
    plateaus: Sequence[Limit],
    sure: Sequence[Limit],
    fitted: Record,
    logged: Record,
    settings: Settings,
) -> list[Limit]:
    """The plateaus that the states would rise or fall through, by models of the other rows."""
    try:
        trial = Fit(fitted, [*sure, *plateaus], settings)
    except InputError:
        # Too little lies off the plateaus to judge them by. The fit proper checks the rest.
        return []
    x = logged.x[:-1]

    def presses(model: Model, scatter: Array, plateau: Limit) -> bool:
        state = fitted.states.index(plateau.name)
        u = step_inputs(logged.delayed(model.delays), trial.method.timing)
        rows = complete(x, u) & plateau.holds(x[:, state])
        if not rows.any():
            return False
        rates = model.rates().map(int(rows.sum()))(x[rows].T, u[rows].T).full()
        push = plateau.outward * rates[state]
        least = max(3 * scatter[state], 0.05 * np.std(trial.slopes[:, state]))
        return bool(push.mean() > least and push.sum() * fitted.usual_step() > plateau.band)

    # Curved terms can go anywhere outside the rows that they fit, so the line has to agree.
    models = ((trial.model, trial.scatter), (trial.linear, trial.linear_scatter))
    return [p for p in plateaus if all(presses(*model, p) for model in models)]
