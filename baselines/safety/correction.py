"""The least change to an action that leaves a way to keep the limits."""

import math
from dataclasses import dataclass

import daqp
import numpy as np

from baselines.safety.prediction import Predictor, Situation
from water_envs import Plant, Signal
from water_envs.core.trace.commands import command
from water_envs.core.violations import bound_tolerances
from water_envs.plant.signals import MOVE_TOLERANCE, Array

_VIOLATION_WEIGHT = 1e7
"""The price of a whole range of violation in one step, where a change of half a range costs 1."""
_LATER_WEIGHT = 1e-4
"""The price of changing later actions, which only keeps each quadratic programme well posed."""
_SLACK_PRICE = 1e4
"""In a quadratic programme, the price of as much violation in one step as the steepest knot undoes
in half its range. So the programme's scale does not depend on how fast the plant is."""
_ITERATIONS = 8
_SETTLED = 1e-4
"""The search ends when the first action moves by less than this, in scaled units."""


@dataclass(frozen=True)
class _Attempt:
    knots: Array
    margins: Array
    violation: float
    change: float

    @property
    def merit(self) -> float:
        return _VIOLATION_WEIGHT * self.violation + self.change


class Corrector:
    """A plan has one scaled action for each step. Only its first is taken; the rest is a way out.

    The search is sequential quadratic programming over the predictor's knots. For an actuator with
    levels, the first action is put on a level, and later ones may lie between levels.
    """

    def __init__(self, plant: Plant, horizon: int, margin: float) -> None:
        self.predictor, self._actions = Predictor(plant, horizon), plant.actions
        self._margin = margin
        self._tolerance = bound_tolerances(plant) / 10 / plant.margin_signals.high
        knots, width = self.predictor.knots, len(plant.actions)
        moves = np.array([steady_move(action) for action in plant.actions])
        self._reach = np.diff(knots)[:, None] * moves / plant.actions.half_range
        limited = np.isfinite(self._reach).ravel()
        self._differences = np.kron(np.diff(np.eye(len(knots)), axis=0), np.eye(width))[limited]
        self._largest_differences = self._reach.ravel()[limited]
        self._weights = np.repeat([1.0, _LATER_WEIGHT], [width, width * (len(knots) - 1)])
        self._levelled = [i for i, action in enumerate(plant.actions) if action.levels]
        # A run of steps shares one slack for each limit. Runs begin where a knot takes effect.
        delays = np.array([0, *(action.delay for action in plant.actions)])
        starts = np.unique(knots[:, None] + delays)
        self._starts = starts[starts < horizon]
        self._lengths = np.diff(self._starts, append=horizon)
        limits = len(plant.margin_signals)
        runs = np.repeat(np.arange(len(self._starts)), self._lengths)
        self._slack_of = (runs[:, None] * limits + np.arange(limits)).ravel()

    def is_safe(self, now: Situation, plan: Array) -> bool:
        margins = self.predictor.margins(now, plan)
        return bool((margins >= self._margin - self._tolerance).all())

    def correct(self, now: Situation, plan: Array) -> Array:
        """The safe plan that starts nearest to this one, or else that which violates least."""
        asked = self.commanded(now, plan[0])
        ends = low, high = tuple(self.commanded(now, np.full_like(asked, end)) for end in (-1, 1))
        old = np.vstack([asked, plan[self.predictor.knots[1:]]])
        best = self._improved(now, asked, old, ends)
        if best.violation:  # The slopes may be flat here, as for a tank that is spilling.
            for end in (-1.0, 1.0):
                other = self._attempt(now, asked, self._feasible(np.full_like(old, end), ends))
                if other.merit < best.merit:
                    best = self._improved(now, asked, other.knots, ends)
        if self._levelled:
            relaxed, tried = best.knots, []
            for first in self._on_levels(now, asked, relaxed[0], ends):
                low, high = low.copy(), high.copy()
                low[self._levelled] = high[self._levelled] = first[self._levelled]
                tried.append(self._improved(now, asked, relaxed, (low, high)))
                if not tried[-1].violation:
                    break
            best = min(tried, key=lambda attempt: attempt.merit)
        return self.predictor.shares @ best.knots

    def commanded(self, now: Situation, action: Array) -> Array:
        """What the actuators make of a scaled action, scaled."""
        signals = self._actions
        requests = (action * signals.half_range + signals.centre).tolist()
        commands = list(map(command, signals, requests, now.previous.tolist()))
        return np.where(np.equal(commands, requests), action, self._scaled(np.array(commands)))

    def _scaled(self, physical: Array) -> Array:
        return (physical - self._actions.centre) / self._actions.half_range

    def _on_levels(
        self, now: Situation, asked: Array, relaxed: Array, ends: tuple[Array, ...]
    ) -> list[Array]:
        """First actions to try, the nearest to the one asked for first."""
        nearest = self.commanded(now, relaxed)
        further, choices = nearest.copy(), [nearest, asked]
        for i in self._levelled:
            levels = self._scaled(np.array(self._actions[i].levels)[:, None])[:, i]
            at = np.searchsorted(levels, relaxed[i])
            around = np.clip(levels[max(at - 1, 0) : at + 1], ends[0][i], ends[1][i])
            further[i] = around[np.abs(around - asked[i]).argmax()]
            for level in (*around, asked[i], ends[0][i], ends[1][i]):
                choices.append(np.where(np.arange(len(asked)) == i, level, nearest))
        distinct = np.unique([*choices, further], axis=0)
        return sorted(distinct, key=lambda first: np.sum((first - asked)[self._levelled] ** 2))

    def _feasible(self, knots: Array, ends: tuple[Array, ...]) -> Array:
        knots = np.clip(knots, -1, 1)
        knots[0] = np.clip(knots[0], *ends)
        for i, reach in enumerate(self._reach if len(self._differences) else ()):
            knots[i + 1] = np.clip(knots[i + 1], knots[i] - reach, knots[i] + reach)
        return knots

    def _attempt(self, now: Situation, asked: Array, knots: Array) -> _Attempt:
        plan = self.predictor.shares @ knots
        margins = self.predictor.margins(now, plan, relaxed=True) - self._margin
        worst = np.maximum.reduceat(np.maximum(-margins - self._tolerance, 0), self._starts)
        violation = float(self._lengths @ worst.sum(axis=1))
        change = float(np.sum((knots[0] - asked) ** 2))
        return _Attempt(knots, margins, math.inf if math.isnan(violation) else violation, change)

    def _improved(
        self, now: Situation, asked: Array, knots: Array, ends: tuple[Array, ...]
    ) -> _Attempt:
        best = self._attempt(now, asked, self._feasible(knots, ends))
        nearest = np.clip(asked, *ends)
        for _ in range(_ITERATIONS):
            if not best.violation and (best.knots[0] == nearest).all():
                break
            proposed = self._proposed(now, nearest, best, ends)
            if proposed is None:
                break
            for share in (1.0, 0.5, 0.125):
                trial = self._attempt(now, asked, proposed + (1 - share) * (best.knots - proposed))
                if trial.merit < best.merit:
                    break
            else:
                break
            moved = np.abs(trial.knots[0] - best.knots[0]).max()
            stalled = trial.violation >= 0.99 * best.violation
            best = trial
            if moved < _SETTLED and stalled:
                break
        return best

    def _proposed(
        self, now: Situation, asked: Array, present: _Attempt, ends: tuple[Array, ...]
    ) -> Array | None:
        """The knots that would be best if the margins were linear in them."""
        z, width = present.knots.ravel(), len(asked)
        slopes, margins = self.predictor.slopes(now, present.knots), present.margins.ravel()
        if not (np.isfinite(slopes).all() and np.isfinite(margins).all()):
            return None
        low, high = np.full_like(z, -1.0), np.ones_like(z)
        low[:width], high[:width] = ends
        down, up = slopes * (low - z), slopes * (high - z)
        movable = np.abs(up - down).sum(axis=1) > 1e-12
        at_risk = movable & (margins + np.minimum(down, up).sum(axis=1) < 0)
        steepest = np.abs(slopes[at_risk]).max(initial=0) or 1.0
        rows = slopes[at_risk] / steepest
        floors = rows @ z - margins[at_risk] / steepest
        aim = np.concatenate([asked, z[width:]])

        def solved(low: Array, high: Array, slacks: Array, prices: Array) -> Array | None:
            count, most = len(prices), self._largest_differences
            padded = np.hstack([self._differences, np.zeros((len(most), count))])
            solution, _, status, _ = daqp.solve(
                np.diag(np.concatenate([self._weights, np.ones(count)])),
                np.concatenate([-self._weights * aim, prices]),
                np.vstack([padded, np.hstack([rows, slacks])]),
                np.concatenate([high, np.full(count, np.inf), most, np.full(len(rows), np.inf)]),
                np.concatenate([low, np.zeros(count), -most, floors]),
                primal_tol=1e-9,
            )
            if status <= 0 or not np.isfinite(solution).all():
                return None
            return np.clip(solution[: len(z)], low, high).reshape(present.knots.shape)

        hard = np.zeros((len(rows), 0)), np.zeros(0)
        least, most = (np.concatenate([asked, end[width:]]) for end in (low, high))
        found = solved(least, most, *hard)  # With the first action left as it is.
        found = solved(low, high, *hard) if found is None else found
        if found is not None:
            return found
        used, which = np.unique(self._slack_of[at_risk], return_inverse=True)
        prices = _SLACK_PRICE * self._lengths[used // present.margins.shape[1]]
        return solved(low, high, np.eye(len(used))[which], prices)


def steady_move(action: Signal) -> float:
    """The move that an actuator can make in every step, in its unit."""
    if action.max_move is None:
        return math.inf
    if action.levels is None:
        return action.max_move
    gaps = np.diff(action.levels)
    return float(gaps.min() * (action.max_move * (1 + MOVE_TOLERANCE) // gaps.max()))
