"""What an identification found, how it went about it, and how well the result predicts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from baselines.identification.limits import Limit
from baselines.identification.model import Coefficients, FeedbackLaw, Model
from baselines.identification.record import Record
from baselines.identification.response import Response
from baselines.identification.slopes import Timing
from baselines.identification.validation import Prediction
from water_envs.plant.signals import Array
from water_envs.plant_file.terms import Term

Found = TypeVar("Found", Model, FeedbackLaw)


@dataclass(frozen=True)
class Method:
    """The choices made for this data, and the rows that they left.

    Attributes:
        terms: The families of candidate terms.
        threshold: The smallest coefficient kept, or None if terms were chosen on scaled data.
        timing: When a row's input acts.
        window: The steps that a slope spans, or None for a feedback law.
        noise: Each state's estimated standard deviation of noise, in its unit.
        noise_share: The share of the slopes that is still noise, for the worst state.
        limits: The values at which a signal was found to stop.
        rows: The number of rows to fit.
        rows_at_limit: How many of those were left out for being at a limit.
        rows_incomplete: How many lack a value.
        glitches: The spikes and frozen readings taken as missing, in fitted and tested rows.
    """

    terms: tuple[str, ...]
    threshold: float | None
    timing: Timing
    window: int | None
    noise: dict[str, float]
    noise_share: float
    limits: tuple[Limit, ...]
    rows: int
    rows_at_limit: int
    rows_incomplete: int
    glitches: int = 0


@dataclass(frozen=True, eq=False)
class Identification(Generic[Found]):
    """Sparse equations, and linear ones fitted to the same rows in the same way.

    Attributes:
        model: The sparse equations.
        linear: The linear equations, to compare them with.
        method: The choices that were made.
        explained: The share of each left side's sum of squares that its equation explains, on the
            fitted rows.
        tested_on: The rows on which both were judged.
        held_out: False if those are the fitted rows themselves.
        prediction: What the sparse equations predict there, with its `rmse` and `mape`.
        linear_prediction: The same for the linear equations.
        logged: All the rows, fitted and tested.
        responses: The sparse model's points of rest, gains and time constants.
        drift: How it fails to rest, or to rest where the log did. None if it does neither.
        warnings: Reasons not to trust the equations.
    """

    model: Found
    linear: Found
    method: Method
    explained: dict[str, float]
    tested_on: Record
    held_out: bool
    prediction: Prediction
    linear_prediction: Prediction
    logged: Record | None = None
    warnings: tuple[str, ...] = ()
    responses: tuple[Response, ...] = ()
    drift: str | None = None


def named(subjects: Sequence[str], terms: Sequence[Term], table: Array) -> Coefficients:
    """The coefficients that are not zero, by name."""
    return {
        subject: {term.name: float(c) for term, c in zip(terms, row, strict=True) if c}
        for subject, row in zip(subjects, table, strict=True)
    }


def tabled(model: Model, terms: Sequence[Term]) -> Array:
    """A model's coefficients, with a row for each state and a column for each term."""
    return np.array(
        [[rate.get(t.name, 0.0) for t in terms] for rate in model.coefficients.values()]
    )
