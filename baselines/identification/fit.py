"""One regression of a record's slopes on the library, with the choices that it takes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from baselines.identification import checks, regression
from baselines.identification.delays import find_delays, with_inputs_filled
from baselines.identification.limits import Limit, rows_at
from baselines.identification.model import Model
from baselines.identification.record import Record
from baselines.identification.result import Method, named, tabled
from baselines.identification.slopes import (
    CENTRAL,
    EARLINESS,
    TIMINGS,
    Timing,
    Windows,
    noise,
    quiet_width,
)
from baselines.identification.validation import free_run
from water_envs.plant.signals import Array
from water_envs.plant_file.terms import LINEAR_TERMS, Term, library, suited

_ROUGH_FIT = 0.02
_TERM_PENALTY = 1.05


@dataclass(frozen=True)
class Settings:
    """What the user asked of `identify`. `delays` holds only the dead times that were given."""

    terms: Collection[str]
    threshold: float | None
    window: int | None
    timing: Timing | None
    delays: Mapping[str, float]


class Fit:
    """A sparse and a linear model of the rows that are complete and clear of the limits."""

    def __init__(self, record: Record, limits: Sequence[Limit], settings: Settings) -> None:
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

        timing, delays, windows, table = _aligned(windows, terms, settings)
        self.record, self.settings, self.terms = record, settings, terms
        self._windows = windows
        self.slopes = slopes = windows.slopes()

        def drift(coefficients: Array) -> float:
            model = self.equations(coefficients, delays)
            errors = free_run(model, record, timing, limits).rmse.values()
            total = np.linalg.norm(list(errors) / np.nanstd(record.x, axis=0))
            return float(total) if np.isfinite(total) else np.inf

        lines = sum(term.family in LINEAR_TERMS for term in terms)
        fits = regression.sparse_fits(
            table, slopes, settings.threshold, 2 * windows.separate, straight=lines
        )
        found = next(fits)
        noise_share = windows.noise_share(deviations)
        unexplained = regression.residual_share(table, slopes, found).max()
        if unexplained > _ROUGH_FIT + 2 * noise_share**2:
            # The library does not hold the truth, and the best slopes may then simulate badly.
            found = min(
                [found, *fits], key=lambda c: drift(c) * _TERM_PENALTY ** np.count_nonzero(c)
            )
        straight = library(states, inputs, LINEAR_TERMS)
        table_of_straight = windows.terms(straight, timing, windows.record.delayed(delays))

        self.model = self.equations(found, delays)
        linear = regression.least_squares(table_of_straight, slopes)
        self.linear = self.equations(linear, delays, straight)
        self.linear_scatter = np.std(slopes - table_of_straight @ linear.T, axis=0)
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

    def explained(self, model: Model) -> dict[str, float]:
        """The share of each state's slopes that the model explains."""
        late = with_inputs_filled(self._windows.record).delayed(model.delays, hold_first=True)
        table = self._windows.terms(self.terms, self.method.timing, late)
        left = regression.residual_share(table, self.slopes, tabled(model, self.terms))
        return dict(zip(model.states, (1 - left).tolist(), strict=True))

    def equations(
        self, coefficients: Array, delays: Mapping[str, float], terms: Sequence[Term] = ()
    ) -> Model:
        """The model with these coefficients of the terms, by default the whole library's."""
        record, terms = self.record, terms or self.terms
        used = {
            i for t, c in zip(terms, coefficients.T, strict=True) if c.any() for i in t.positions
        }
        felt = {n: delays[n] for i, n in enumerate(record.inputs, len(record.states)) if i in used}
        rates = named(record.states, terms, coefficients)
        return Model(record.states, record.inputs, rates, record.time_unit, felt)


def _aligned(
    windows: Windows, terms: Sequence[Term], settings: Settings
) -> tuple[Timing, dict[str, float], Windows, Array]:
    """The timing and dead times that fit best, the windows that they leave, and their terms."""
    record = windows.record
    timings = TIMINGS if settings.timing is None else (settings.timing,)
    found = find_delays(windows, terms, timings[0], settings.delays)

    def delays_under(timing: Timing) -> dict[str, float]:
        """The dead times under a timing. Found ones grow by as much as its inputs act early."""
        extra = (EARLINESS[timing] - EARLINESS[timings[0]]) * record.usual_step()
        return {n: d + extra if d and n not in settings.delays else d for n, d in found.items()}

    searched = any(found[name] for name in found if name not in settings.delays)
    if searched and all(found.values()):
        timings = timings[:1]  # Any other timing is only other dead times.
    delayed = {timing: record.delayed(delays_under(timing)) for timing in timings}
    if any(found.values()):
        known = np.all([each.complete_rows() for each in delayed.values()], axis=0)
        windows = Windows(record, windows.usable & known, windows.width)
        checks.refuse_few_rows(len(windows), len(record), len(terms))
        checks.refuse_constant(record.inputs, delayed[timings[0]].u[windows.usable])
    slopes = windows.slopes()
    tables = {timing: windows.terms(terms, timing, delayed[timing]) for timing in timings}
    timing = regression.clear_best({t: regression.misfit(tables[t], slopes) for t in tables})
    return timing, delays_under(timing), windows, tables[timing]
