"""What an identification found, how it went about it, and how well the result predicts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from baselines.identification.limits import Limit
from baselines.identification.model import Coefficients, FeedbackLaw, Model
from baselines.identification.record import Record
from baselines.identification.slopes import Timing
from baselines.identification.terms import Term
from baselines.identification.validation import Prediction
from water_envs.core.signals import Array

Found = TypeVar("Found", Model, FeedbackLaw)


@dataclass(frozen=True)
class Method:
    """The choices made for this data, and the rows that they left."""

    terms: tuple[str, ...]
    threshold: float | None
    """None when the terms were chosen on scaled data."""
    timing: Timing
    window: int | None
    """Steps a window: 2 is central differences, more the weak form. None for a feedback law."""
    noise: dict[str, float]
    """Each state's estimated standard deviation, in its unit."""
    noise_share: float
    """The share of the slopes that is noise, after the window, for the worst state."""
    limits: tuple[Limit, ...]
    rows: int
    rows_at_limit: int
    rows_incomplete: int
    glitches: int = 0
    """Spikes and frozen readings that were taken as missing, in fitted and tested rows."""


@dataclass(frozen=True, eq=False)
class Identification(Generic[Found]):
    """Sparse equations, and linear ones fitted to the same rows in the same way."""

    model: Found
    linear: Found
    method: Method
    explained: dict[str, float]
    """The share of each left side's sum of squares that its equation explains, on fitted rows."""
    tested_on: Record
    held_out: bool
    """False when `tested_on` is the fitted record itself."""
    prediction: Prediction
    linear_prediction: Prediction


def named(subjects: Sequence[str], terms: Sequence[Term], table: Array) -> Coefficients:
    """The coefficients that are not zero, by name."""
    return {
        subject: {term.name: float(c) for term, c in zip(terms, row, strict=True) if c}
        for subject, row in zip(subjects, table, strict=True)
    }
