"""The plainest equations that the log allows: linear ones, unless it shows a curve.

After one step of an input, many curved equations fit as well as the linear one. Curved terms also
mimic a lag that is not measured, such as a slow sensor's. Either kind goes wrong as soon as the
input does something new, so curved terms have to beat both rivals in free simulation.
"""

from dataclasses import replace

import numpy as np

from baselines.identification.delays import with_inputs_filled
from baselines.identification.fit import Fit
from baselines.identification.model import Model
from baselines.identification.output_error import Candidate, Free, Simulator
from baselines.identification.record import Record
from baselines.identification.result import tabled
from baselines.identification.validation import free_run
from water_envs import InputError
from water_envs.plant.signals import Array
from water_envs.plant_file.terms import LINEAR_TERMS

_MOST_LINEAR_TERMS = 48
_EXACT = 1e-3  # of a state's standard deviation
_SLIGHT = 0.01  # likewise
_POOR = 0.1  # likewise
_FAINT = 1e-6
_CLEAR_GAIN = np.log(1.5)
_LASTING = 0.2  # of the errors are independent
_QUIET = 0.05  # of the slopes is noise
_TRUST_IN_REST = 3
"""A test usually starts at rest, so it takes this many times the usual evidence to deny it."""


def plainest(fit: Fit) -> tuple[Model, Model]:
    """The equations to report, and the linear ones to compare them with."""
    record, settings = fit.record, fit.settings
    families = [family for family in LINEAR_TERMS if family in settings.terms]
    size = len(record.states) * (1 + len(record.states) + len(record.inputs))
    if settings.threshold is not None or "linear" not in families or size > _MOST_LINEAR_TERMS:
        return fit.model, fit.linear
    errors = free_run(fit.model, record, fit.method.timing, fit.method.limits).rmse.values()
    exact = (list(errors) < _EXACT * np.nanstd(record.x, axis=0)).all()
    search = _Search(fit)
    if not search.simulator.covers_log or (exact and not search.curves(search.guess(fit.model))):
        return fit.model, fit.linear
    try:
        straight = Fit(record, fit.method.limits, replace(settings, terms=families))
    except InputError:
        straight = fit
    return search.choose(straight, exact)


class _Search:
    def __init__(self, fit: Fit) -> None:
        self._slopes, record = fit, fit.record
        self._curved = np.array([term.family not in LINEAR_TERMS for term in fit.terms])
        self._given = [record.inputs.index(name) for name in fit.settings.delays]
        own = [
            [rate.get(x, 0.0) for x in record.states] for rate in fit.linear.coefficients.values()
        ]
        self._fastest = max(np.abs(np.linalg.eigvals(own)).max(), 1 / np.ptp(record.time))
        self._stepped_once = bool(record.inputs) and all(map(_is_one_step, record.u.T))
        wait = max(fit.model.delays.values(), default=0.0)
        self.simulator = Simulator(
            record, fit.terms, fit.method.timing, fit.method.limits, self._fastest, wait
        )

    def choose(self, straight: Fit, exact: bool) -> tuple[Model, Model]:
        """The best of the slopes' equations, linear ones, and curved ones behind a lag."""
        found = self._slopes
        as_found = self._fit(self.guess(found.model))
        sparse = as_found if exact else self._fit(as_found, "coefficients")
        line = self._line(straight.linear)
        lagged = self._fit(self._with_lags(line), "coefficients", "delays", "lags")
        chance = lagged.chance_gain()
        allowed = exact or self._may_curve(sparse)
        if allowed and self._shows_curves(sparse, line, lagged):
            if sparse.loss() < as_found.loss() - _CLEAR_GAIN:
                return self._model(sparse), self._model(line)
            return found.model, found.linear

        lasting = line.independent_share() < _LASTING
        curve = self._curve_behind(lagged) if lasting else None
        behind = lagged.loss() < line.loss() - chance * max(len(line.lags), 1)
        if behind:
            line = self._without_lags(self._pruned(lagged, "delays", "lags"))
        if curve and curve.loss() < line.loss() - chance:
            return self._model(curve), self._model(line)
        if not behind:
            upset = lasting and straight.method.noise_share < _QUIET and not self._stepped_once
            if upset and straight is not found:
                # Unmeasured upsets add up along a path, and so mislead it more than the slopes.
                return straight.model, straight.linear
            line = self._in_whole_rows(self._pruned(line, "delays"), "coefficients")
        return self._model(line), self._model(line)

    def _line(self, first: Model) -> Candidate:
        """The linear rival. Noisy slopes can give a guess so bad that another one is needed."""
        line = self._fit(self.guess(first), "coefficients", "delays")
        poor = line.loss() > len(first.states) * np.log(_POOR**2)
        if not poor or line.independent_share() > _LASTING:
            return line
        means = np.nanmean(self._slopes.record.x, axis=0)
        settling = {
            name: {term: _FAINT * c for term, c in rate.items()}
            | {"1": self._fastest * mean, name: -self._fastest}
            for (name, rate), mean in zip(first.coefficients.items(), means, strict=True)
        }
        start = self.guess(replace(first, coefficients=settling, delays={}))
        return min(line, self._fit(start, "coefficients", "delays"), key=Candidate.loss)

    def _may_curve(self, candidate: Candidate) -> bool:
        """Whether it has curved terms. After one step those fit any upset, so must leave none."""
        counts = np.count_nonzero(candidate.coefficients, axis=1)
        few = (counts <= np.count_nonzero(~self._curved)).all()
        slight = candidate.loss() < len(counts) * np.log(_SLIGHT**2)
        whole = slight or candidate.independent_share() > _LASTING
        return bool(self.curves(candidate) and (not self._stepped_once or (few and whole)))

    def _shows_curves(self, curve: Candidate, line: Candidate, lagged: Candidate) -> bool:
        """Whether curved terms beat a line, and do not merely stand in for a lag."""
        extra = max(self._size(curve) - self._size(lagged), -1)
        chance = max(lagged.chance_gain(), curve.chance_gain())
        return curve.loss() < line.loss() - curve.chance_gain() and curve.loss(
            _SLIGHT
        ) + extra * chance < lagged.loss(_SLIGHT)

    def _curve_behind(self, lagged: Candidate) -> Candidate | None:
        """Curved equations, if the slopes call for them even once the lags are allowed for."""
        found = self._slopes
        settings = replace(found.settings, delays=dict.fromkeys(found.record.inputs, 0.0))
        try:
            model = Fit(_behind(found.record, lagged), found.method.limits, settings).model
        except InputError:
            return None
        start = replace(lagged, coefficients=self.guess(model).coefficients)
        if not self.curves(start):
            return None
        curve = self._pruned(self._fit(start, "coefficients", "delays", "lags"), "delays", "lags")
        extra = max(self._size(curve) - self._size(lagged), 1)
        needed = max(_CLEAR_GAIN * len(curve.coefficients), extra * curve.chance_gain())
        shown = self._may_curve(curve) and curve.loss(_SLIGHT) < lagged.loss(_SLIGHT) - needed
        return self._without_lags(curve) if shown else None

    def _pruned(self, full: Candidate, *free: Free) -> Candidate:
        """The candidate started from rest, and less its idle terms, as far as the log allows."""
        chance = full.chance_gain()
        rested = self._fit(replace(full, at_rest=True), "coefficients", *free)
        allowed = _TRUST_IN_REST * chance * len(full.coefficients)
        best = rested if rested.loss() < full.loss() + allowed else full
        while np.count_nonzero(best.coefficients) > 1:
            assert best.worth is not None
            coefficients = best.coefficients.copy()
            coefficients.flat[np.argmin(best.worth)] = 0
            fewer = self._fit(replace(best, coefficients=coefficients), "coefficients", *free)
            if fewer.loss() > best.loss() + chance:
                break
            best = fewer
        return best

    def _with_lags(self, line: Candidate) -> Candidate:
        lags = np.maximum(np.minimum(line.delays / 2, 0.25 / self._fastest), self.simulator.row)
        return replace(self._delayed(line, line.delays - lags), lags=lags)

    def _without_lags(self, lagged: Candidate) -> Candidate:
        """Dead times and slower states in place of the lags, with the gains and the rest kept."""
        start = self._delayed(lagged, lagged.delays + lagged.lags / 2)
        start = replace(start, lags=0 * lagged.lags, at_rest=False)
        return self._in_whole_rows(self._fit(start, "speeds", "delays"), "speeds")

    def _in_whole_rows(self, exact: Candidate, free: Free) -> Candidate:
        """The candidate with no dead times, or whole rows, where the log allows."""
        row, best, chance = self.simulator.row, exact, exact.chance_gain()
        for i, delay in enumerate(exact.delays):
            for rounded in dict.fromkeys([0.0, round(delay / row) * row]):
                delays = np.where(np.arange(len(best.delays)) == i, rounded, best.delays)
                trial = self._fit(self._delayed(best, delays), free)
                if trial.loss(_EXACT) < best.loss(_EXACT) + chance:
                    best = trial
                    break
        return best

    def _delayed(self, candidate: Candidate, delays: Array) -> Candidate:
        delays = np.maximum(delays, 0)
        delays[self._given] = candidate.delays[self._given]
        return replace(candidate, delays=delays)

    def _fit(self, start: Candidate, *free: Free) -> Candidate:
        return self.simulator.fit(start, *free, fixed=self._given)

    def curves(self, candidate: Candidate) -> int:
        return int(np.count_nonzero(candidate.coefficients[:, self._curved]))

    def _size(self, candidate: Candidate) -> int:
        """How many numbers the candidate has, with each curved term counted twice."""
        numbers = (candidate.coefficients, candidate.delays, candidate.lags)
        return sum(map(np.count_nonzero, numbers)) + self.curves(candidate)

    def guess(self, model: Model) -> Candidate:
        delays = {**model.delays, **self._slopes.settings.delays}
        times = np.array([delays.get(name, 0.0) for name in model.inputs])
        return Candidate(tabled(model, self._slopes.terms), times, 0 * times)

    def _model(self, candidate: Candidate) -> Model:
        delays = (float(f"{delay:.9g}") for delay in candidate.delays)
        names = self._slopes.record.inputs
        return self._slopes.equations(candidate.coefficients, dict(zip(names, delays, strict=True)))


def _is_one_step(values: Array) -> bool:
    """Whether an input goes from one value to another, and at most back again."""
    values = values[np.isfinite(values)]
    shares = (values - values.min()) / np.ptp(values)
    between = np.mean(np.abs(shares - 0.5) < 0.3)
    return bool(between < 0.05 and np.count_nonzero(np.diff(shares > 0.5)) <= 2)


def _behind(record: Record, candidate: Candidate) -> Record:
    """The record with its inputs as they come out of the candidate's dead times and lags."""
    from scipy.signal import lfilter

    delays = dict(zip(record.inputs, candidate.delays, strict=True))
    late = with_inputs_filled(record).delayed(delays, hold_first=True)
    for rows in late.pieces():
        for column, lag in zip(late.u[rows].T, candidate.lags, strict=True):
            if lag:
                pole = np.exp(-record.usual_step() / lag)
                mean = (1 - pole) * lag / record.usual_step()
                moves = lfilter([1 - mean, mean - pole], [1, -pole], column - column[0])
                column[:] = column[0] + moves
    late.u[np.isnan(record.u)] = np.nan
    return late
