"""The margins that a plan leaves to a plant's limits, by the nominal equations."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import casadi as ca
import numpy as np

from baselines.mpc.problem.offsets import with_offsets
from water_envs import Plant, Signals
from water_envs.core.trace.buffered import Buffered
from water_envs.core.trace.commands import command
from water_envs.core.trace.model import PlantModel
from water_envs.core.trace.step import column
from water_envs.plant.signals import Array


@dataclass(frozen=True)
class Situation:
    """Where a plan starts and what it meets, in physical units.

    Attributes:
        state: The process states.
        offset: What each step adds to each state, for whatever the equations lack.
        arrived: The actions that took effect in the last step.
        previous: The last commands, which differ from `arrived` behind a delay.
        pending: The actions that arrive in each step of the horizon, and NaN where undecided.
        disturbances: One row for each step of the horizon.
    """

    state: Array
    offset: Array
    arrived: Array
    previous: Array
    pending: Array
    disturbances: Array

    @cached_property
    def start(self) -> Array:
        return np.concatenate([self.state, self.offset, self.arrived, self.previous])

    @cached_property
    def given(self) -> Array:
        """For each step: which actions are decided, their values, and the disturbances."""
        return np.hstack([~np.isnan(self.pending), np.nan_to_num(self.pending), self.disturbances])


class Predictor:
    """Predicts the margins that a plan leaves, and their slopes.

    Actions are scaled, and margins are shares of their signals' ranges, one row for each step.
    An optimiser does not choose every step's action. It chooses those at a few `knots`, which lie
    ever further apart, and the actions run in straight lines between them. A delay only shifts
    the plan, and so adds no states.
    """

    def __init__(self, plant: Plant, horizon: int) -> None:
        actions, delays = plant.actions, np.array([action.delay for action in plant.actions])
        free_steps = int(horizon - delays.min())
        self.knots = np.array([0, *(2**i for i in range((free_steps - 1).bit_length()))])
        self.shares = np.column_stack(
            [np.interp(np.arange(horizon), self.knots, unit) for unit in np.eye(len(self.knots))]
        )
        """The share of each knot in each step's action."""
        self._sent = np.maximum(np.arange(horizon)[:, None] - delays, 0)
        """The step of the plan that arrives in each step, for each action."""
        self._arriving_shares = self.shares[self._sent].reshape(horizon, -1)

        def function(inputs: list[ca.SX], outputs: list[ca.SX]) -> Buffered:
            step = ca.Function("step", inputs, list(map(ca.densify, outputs)), {"cse": True})
            return _margins_over(step, horizon)

        carry, u, given, following, margins = _step(plant, relaxed=False)
        self._exact = function([carry, column([u, given])], [following, margins])
        carry, u, given, following, margins = _step(plant, relaxed=True)
        self._relaxed = function([carry, column([u, given])], [following, margins])

        # The slopes with respect to the knots are carried along with the state.
        shares = ca.SX.sym("shares", len(self.knots), len(actions))
        slopes = ca.SX.sym("slopes", carry.numel(), shares.numel())
        of_action = ca.horzcat(*(ca.diag(shares[k, :]) for k in range(len(self.knots))))
        next_slopes, margin_slopes = (
            ca.jtimes(z, column([carry, u]), ca.vertcat(slopes, of_action))
            for z in (following, margins)
        )
        self._slopes = function(
            [column([carry, ca.vec(slopes)]), column([u, given, ca.vec(shares)])],
            [column([following, ca.vec(next_slopes)]), ca.vec(margin_slopes.T)],
        )
        self._no_slopes = np.zeros(slopes.numel())

    def margins(self, now: Situation, plan: Array, *, relaxed: bool = False) -> Array:
        """The margins in each step. `relaxed` lets actuators take any value at once."""
        (margins,) = (self._relaxed if relaxed else self._exact)(
            now.start, np.hstack([self._arriving(plan), now.given]).ravel()
        )
        return margins.reshape(len(plan), -1).copy()

    def slopes(self, now: Situation, knots: Array) -> Array:
        """The Jacobian of the relaxed margins with respect to the entries of `knots`."""
        arriving = self._arriving(self.shares @ knots)
        (slopes,) = self._slopes(
            np.concatenate([now.start, self._no_slopes]),
            np.hstack([arriving, now.given, self._arriving_shares]).ravel(),
        )
        return slopes.reshape(-1, knots.size).copy()

    def _arriving(self, plan: Array) -> Array:
        return np.take_along_axis(plan, self._sent, axis=0)


def _step(plant: Plant, *, relaxed: bool) -> tuple[ca.SX, ...]:
    """Symbols for `Situation.start`, the scaled requests that are due and a row of `given`.

    Then what they lead to: the next step's start, and the margins.
    """
    actions, trace = plant.actions, PlantModel(plant).process
    (x, action, arrived, d), moved = trace.inputs, trace.moved
    offset = ca.SX.sym("offset", x.numel())
    u, last, decided, pending = (ca.SX.sym("z", len(actions)) for _ in range(4))
    state, margins = with_offsets(moved.state, offset, [moved.margins])
    results = column([state, moved.applied, margins / plant.margin_signals.high])
    if relaxed:
        results = _between_levels(actions, results, action)
    commands = u * actions.half_range + actions.centre
    if not relaxed:
        commands = column(command(a, commands[i], last[i]) for i, a in enumerate(actions))
    results = ca.substitute(results, action, ca.if_else(decided, pending, commands))
    ends = np.cumsum([0, x.numel(), len(actions), margins.numel()]).tolist()
    state, applied, margins = ca.vertsplit(results, ends)
    sent = ca.if_else(decided, last, commands)
    latest = (sent[i] if a.delay else applied[i] for i, a in enumerate(actions))
    following = column([state, offset, applied, *latest])
    return column([x, offset, arrived, last]), u, column([decided, pending, d]), following, margins


def _between_levels(actions: Signals, results: ca.SX, action: ca.SX) -> ca.SX:
    """Between two levels, a blend of the results at both, as if the actuator took them in turn.

    The equations may mean nothing there, or have no slope that leads from one to the other.
    """
    arriving, below, above = [], [], []
    for i, signal in enumerate(actions):
        if signal.levels:
            arriving.append(action[i])
            pair = ca.SX(signal.levels[:2])
            for ends in pairwise(signal.levels[1:]):
                pair = ca.if_else(action[i] > ends[0], ca.SX(ends), pair)
            below.append(pair[0])
            above.append(pair[1])
    blend = base = ca.substitute(results, column(arriving), column(below))
    for i, value in enumerate(arriving):
        raised = column([*below[:i], above[i], *below[i + 1 :]])
        share = (value - below[i]) / (above[i] - below[i])
        blend = blend + share * (ca.substitute(results, column(arriving), raised) - base)
    return blend


def _margins_over(step: ca.Function, horizon: int) -> Buffered:
    start = ca.MX.sym("start", step.numel_in(0))
    given = ca.MX.sym("given", step.numel_in(1) * horizon)
    _, results = step.mapaccum(horizon)(start, ca.reshape(given, -1, horizon))
    return Buffered(ca.Function("margins", [start, given], [ca.vec(results)]))
