"""Fitting equations so that their free simulation follows the log: the output-error method.

Slopes say little where a log is short or noisy. The path itself says much more, but fitting it
takes a search from a fair first guess.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from baselines.identification import regression
from baselines.identification.limits import Limit, bounds
from baselines.identification.record import Mask, Record, complete, runs
from baselines.identification.slopes import Timing, noise, step_inputs
from water_envs import ops
from water_envs.core.trace.buffered import Buffered
from water_envs.plant.signals import Array
from water_envs.plant_file.terms import Term, tabulate

Free = Literal["coefficients", "speeds", "delays", "lags"]

_ENOUGH_STEPS = 1200
_MOST_STEPS = 4000
_MOST_STRETCHES = 6
_LONGEST_STEP_IN_TIME_CONSTANTS = 0.1
_REACH_IN_RANGES = 10
_BLOCKS = 20
_MOST_ITERATIONS = 30
_NEGLIGIBLE_ERROR = 1e-4  # of a state's standard deviation


@dataclass(frozen=True, eq=False)
class Candidate:
    """Equations to simulate, and after a fit how well they do.

    Attributes:
        coefficients: A row for each state and a column for each term. Zeros stay zero.
        delays: Each input's dead time.
        lags: The time constant of an unmeasured lag behind each input, or 0.
        at_rest: Whether the log is taken to start at rest.
        offsets: How far the start of each stretch is from its first reading, in deviations.
        errors: The simulation's errors, in each state's standard deviations.
        worth: For each coefficient, about how much the squared errors would grow without it.
    """

    coefficients: Array
    delays: Array
    lags: Array
    at_rest: bool = False
    offsets: Array | None = None
    errors: Array | None = None
    worth: Array | None = None

    def loss(self, floor: float = _NEGLIGIBLE_ERROR) -> float:
        """The sum of the states' log mean squared errors. Errors below `floor` hardly count."""
        assert self.errors is not None
        return float(np.log(np.mean(self.errors**2, axis=0) + floor**2).sum())

    def independent_share(self) -> float:
        """About what share of the errors are independent: all for noise, and few if they last."""
        assert self.errors is not None
        blocks = np.array_split(self.errors, min(_BLOCKS, len(self.errors)))
        means = np.array([block.mean(axis=0) for block in blocks])
        size = np.mean(self.errors**2, axis=0) + _NEGLIGIBLE_ERROR**2
        in_block = np.mean(means**2, axis=0) / size
        alike = np.clip(np.mean(means[1:] * means[:-1], axis=0) / size, 0, 0.9)
        lasting = np.max(in_block * (1 + alike) / (1 - alike))
        return 1 / max(float(lasting) * len(self.errors) / len(blocks), 1.0)

    def chance_gain(self) -> float:
        """The fall in `loss` that a useless number hardly ever brings."""
        assert self.errors is not None
        return regression.chance_gain(self.independent_share() * len(self.errors))


class Simulator:
    """Free simulation over the longest unbroken stretches of a log, in as few steps as will do.

    Args:
        record: The rows to fit.
        terms: The library that a candidate's coefficients are for.
        timing: When a row's input acts.
        limits: Where the states stop.
        fastest: The reciprocal of the shortest time constant.
        wait: The longest dead time, for which inputs from before the log still act.
    """

    def __init__(
        self,
        record: Record,
        terms: Sequence[Term],
        timing: Timing,
        limits: Sequence[Limit],
        fastest: float,
        wait: float,
    ) -> None:
        from scipy.ndimage import uniform_filter1d

        self.row = record.usual_step()
        self._sizes = np.nanstd(record.x, axis=0)
        longest = _LONGEST_STEP_IN_TIME_CONSTANTS / max(fastest * self.row, 1e-9)
        stride = int(min(len(record) / _ENOUGH_STEPS, longest)) // 2 * 2 + 1
        record = record.bridged()
        inputs = step_inputs(record, timing)
        found = runs(complete(inputs) & record.unbroken_steps())
        self._stretches: list[_Stretch] = []
        room, used = _MOST_STEPS, np.zeros(len(record), dtype=bool)
        for start, end in sorted(sorted(found, key=lambda r: r[0] - r[1])[:_MOST_STRETCHES]):
            if end - start > room * stride:
                # Skip most of a long wait for the first move of an input.
                moved = (abs(inputs[start:end] - inputs[start]) > np.nanstd(record.u, 0)).any(1)
                start += max(0, int(np.argmax(moved)) - room * stride // 4)
            time, x = record.time[start : end + 1], record.x[start : end + 1]
            known = complete(x)
            filled = uniform_filter1d(np.nan_to_num(x), stride, axis=0, mode="nearest")
            whole = uniform_filter1d(known * 1.0, stride, mode="nearest") > 1 - 1e-9
            means = np.where(whole[:, None], filled, np.nan)
            early = known & (time < time[0] + wait)
            if early.any() and _moves(x[early], record.x):
                whole &= ~early
            rows = np.arange(np.argmax(whole), len(time) - stride // 2, stride)[:room]
            if whole.any() and len(rows) > 1:
                self._stretches.append(_Stretch(time, inputs[start:end], rows, means[rows]))
                room -= len(rows)
                used[start : start + rows[-1] + 1] = True
        table = np.hstack([record.x, record.u])
        self.covers_log = bool(
            self._stretches and (np.nanstd(table[used], 0) > np.nanstd(table, 0) / 2).all()
        )
        """Whether the simulated rows show every signal moving about as the whole log does."""
        self._span = float(np.ptp(record.time))
        self._table = tabulate(terms, table[complete(table)])
        rates, advance = _functions(record, terms, limits)
        self._rates = Buffered(rates)
        self._paths = [Buffered(advance.mapaccum(len(each.time) - 1)) for each in self._stretches]
        self._slopes = self._sizes * max(fastest, 10 / self._span)

    def fit(self, start: Candidate, *free: Free, fixed: Collection[int] = ()) -> Candidate:
        """The candidate with its starts, and what is `free`, fitted. `fixed` dead times stay.

        A speed scales a whole equation, and so leaves the gains and the points of rest alone.
        """
        from scipy.optimize import least_squares

        states, inputs = len(self._sizes), len(start.delays)
        kept = start.coefficients != 0
        mixing = np.zeros((kept.sum(), 0))
        if "coefficients" in free:
            mixing = self._whitening(kept)
        elif "speeds" in free:
            mixing = np.eye(states)[np.nonzero(kept)[0]] * start.coefficients[kept][:, None]
        acting = np.r_[["delays" in free and i not in fixed for i in range(inputs)]].astype(bool)
        timed = np.append(acting, np.full(inputs, "lags" in free))
        times = np.append(start.delays, start.lags)
        offsets = np.zeros(states * len(self._paths)) if start.offsets is None else start.offsets

        def moved(changes: Array) -> Candidate:
            mixed, shifts, later = np.split(changes, np.cumsum([mixing.shape[1], len(offsets)]))
            coefficients, new = start.coefficients.copy(), times.copy()
            coefficients[kept] += mixing @ mixed
            new[timed] = np.maximum(new[timed] + later * self.row, 0)
            return Candidate(
                coefficients, new[:inputs], new[inputs:], start.at_rest, offsets + shifts
            )

        def residuals(changes: Array) -> Array:
            candidate = moved(changes)
            errors = self._errors(candidate)
            return np.append(errors, self._unrest(candidate) * len(errors) ** 0.5)

        unbounded = np.full(mixing.shape[1] + len(offsets), np.inf)
        low = np.append(-unbounded, -times[timed] / self.row - 1e-3)
        high = np.append(unbounded, np.full(timed.sum(), self._span / self.row / 2))
        found = least_squares(
            residuals,
            np.zeros(len(low)),
            _differences(residuals),
            (low, high),
            x_scale="jac",
            ftol=1e-4,
            max_nfev=_MOST_ITERATIONS,
        )
        best, worth = moved(found.x), np.full(kept.shape, np.inf)
        if "coefficients" in free:
            spread = mixing @ np.linalg.pinv(found.jac, rcond=1e-12)[: mixing.shape[1]]
            worth[kept] = best.coefficients[kept] ** 2 / (np.sum(spread**2, axis=1) + 1e-300)
        return replace(best, errors=self._errors(best), worth=worth)

    def _whitening(self, kept: Mask) -> Array:
        """Mixtures of terms that are unlike each other, as 1 and a level far from zero are not."""
        from scipy.linalg import block_diag

        blocks = []
        for row, slope in zip(kept, self._slopes, strict=True):
            sizes = np.sqrt(np.mean(self._table[:, row] ** 2, axis=0))
            _, values, mixtures = np.linalg.svd(self._table[:, row] / sizes, full_matrices=False)
            values = np.maximum(values / len(self._table) ** 0.5, 1e-7)
            blocks.append(slope * mixtures.T / values / sizes[:, None])
        return np.asarray(block_diag(*blocks))

    def _starts(self, candidate: Candidate) -> Array:
        assert candidate.offsets is not None
        first = [stretch.measured[0] for stretch in self._stretches]
        return np.asarray(first + candidate.offsets.reshape(len(first), -1) * self._sizes)

    def _errors(self, candidate: Candidate) -> Array:
        constants = np.append(candidate.coefficients.T, np.maximum(candidate.lags, self.row / 1e9))
        errors = []
        for x, stretch, path in zip(
            self._starts(candidate), self._stretches, self._paths, strict=True
        ):
            steps = stretch.steps(candidate.delays)
            (later,) = path(np.append(x, steps[0, :-1]), steps, constants)
            simulated = np.vstack([x, later.reshape(len(steps), -1)[:, : len(x)]])
            errors.append((simulated - stretch.measured)[stretch.known] / self._sizes)
        return np.nan_to_num(np.vstack(errors), nan=_REACH_IN_RANGES)

    def _unrest(self, candidate: Candidate) -> Array:
        """The rates as the log starts, if they are to be zero, in units that weigh heavily."""
        if not candidate.at_rest:
            return np.zeros(0)
        x, u = self._starts(candidate)[0], self._stretches[0].inputs[0]
        (rates,) = self._rates(x, u, candidate.coefficients.T.ravel())
        return np.asarray(10 * rates / self._slopes)


class _Stretch:
    """Unbroken rows of a log, of which `rows` are simulated."""

    def __init__(self, time: Array, inputs: Array, rows: NDArray[np.int_], measured: Array) -> None:
        self.time, self.inputs, self.measured = time[rows], inputs, measured
        self.known, self._knots = complete(measured), time
        changes = (inputs - inputs[0]) * np.diff(time)[:, None]
        self._integrals = np.vstack([0 * inputs[:1], np.cumsum(changes, axis=0)]).T

    def steps(self, delays: Array) -> Array:
        """A row for each step: the inputs' means as they arrive, and then its length."""
        lengths = np.diff(self.time)
        means = [
            first + np.diff(np.interp(self.time - delay, self._knots, integral)) / lengths
            for first, integral, delay in zip(self.inputs[0], self._integrals, delays, strict=True)
        ]
        return np.column_stack([*means, lengths])


def _functions(
    record: Record, terms: Sequence[Term], limits: Sequence[Limit]
) -> tuple[ca.Function, ca.Function]:
    """The rates for any coefficients, and one step of the states and the unmeasured lags."""
    states, inputs = len(record.states), len(record.inputs)
    x, step = ca.SX.sym("x", states), ca.SX.sym("step")
    u, behind, lags = (ca.SX.sym(name, inputs) for name in ("u", "behind", "lags"))
    coefficients = ca.SX.sym("coefficients", states, len(terms))
    values = ca.vertcat(*(term.symbol(ca.vertcat(x, u)) for term in terms))
    rates = ca.Function("rates", [x, u, ca.vec(coefficients)], [coefficients @ values])

    left = ca.exp(-step / lags)
    felt = u + (behind - u) * (1 - left) * lags / step
    (moved,) = ops.rk4(lambda at: [rates(at[0], felt, ca.vec(coefficients))], [x], step)
    least, most = np.nanmin(record.x, axis=0), np.nanmax(record.x, axis=0)
    reach, (low, high) = _REACH_IN_RANGES * (most - least), bounds(limits, record.states)
    moved = ca.fmin(ca.fmax(moved, np.fmax(low, least - reach)), np.fmin(high, most + reach))
    arguments = [ca.vertcat(x, behind), ca.vertcat(u, step), ca.vertcat(ca.vec(coefficients), lags)]
    return rates, ca.Function("advance", arguments, [ca.vertcat(moved, u + (behind - u) * left)])


def _differences(residuals: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """The Jacobian by forward differences, with a step far above the simulation's rounding."""

    def jacobian(at: Array) -> Array:
        here = residuals(at)
        return np.column_stack([residuals(at + h) - here for h in 1e-6 * np.eye(len(at))]) / 1e-6

    return jacobian


def _moves(early: Array, whole: Array) -> bool:
    """Whether the first readings move by more than noise does."""
    allowed = [0.05 * np.nanstd(column) + 6 * noise(column) for column in whole.T]
    return bool((np.ptp(early, axis=0) > allowed).any())
