"""The margins that a plan leaves to a plant's limits, by the nominal equations."""

from dataclasses import dataclass
from itertools import pairwise

import casadi as ca
import numpy as np

from water_envs import Plant
from water_envs.core.trace.buffered import Buffered
from water_envs.core.trace.model import PlantModel
from water_envs.core.trace.step import column
from water_envs.plant.actuators import pending_names
from water_envs.plant.signals import Array


@dataclass(frozen=True)
class Situation:
    """Where a plan starts and what it meets, in physical units.

    Attributes:
        state: Every state, with what the delays hold.
        previous: The last action.
        disturbances: One row for each step of the horizon.
    """

    state: Array
    previous: Array
    disturbances: Array


class Predictor:
    """Predicts the margins that a plan leaves, and their slopes.

    Actions are scaled, and margins are shares of their signals' ranges, one row for each step.
    An optimiser does not choose every step's action. It chooses those at a few `knots`, which lie
    ever further apart, and the actions run in straight lines between them.
    """

    def __init__(self, plant: Plant, horizon: int) -> None:
        self.knots = np.array([0, *(2**i for i in range((horizon - 1).bit_length()))])
        self.shares = np.column_stack(
            [np.interp(np.arange(horizon), self.knots, unit) for unit in np.eye(len(self.knots))]
        )
        """The share of each knot in each step's action."""
        actions, model = plant.actions, PlantModel(plant)
        x, action, last, d = model.step.inputs
        carry, u = column([x, last]), ca.SX.sym("scaled", len(actions))

        def step(relaxed: bool) -> tuple[ca.SX, ca.SX]:
            moved = model.relaxed_step(x, action, last, d) if relaxed else model.step.moved
            results = column(
                [moved.state, moved.applied, moved.margins / plant.margin_signals.high]
            )
            if relaxed:
                results = _between_levels(plant, results, x, action)
            results = ca.substitute(results, action, u * actions.half_range + actions.centre)
            return results[: carry.numel()], results[carry.numel() :]

        def function(inputs: list[ca.SX], outputs: list[ca.SX]) -> ca.Function:
            return ca.Function("step", inputs, list(map(ca.densify, outputs)), {"cse": True})

        exact = function([carry, column([u, d])], list(step(relaxed=False)))
        self._step, self._exact = Buffered(exact), _margins_over(exact, horizon)
        following, margins = step(relaxed=True)
        self._relaxed = _margins_over(
            function([carry, column([u, d])], [following, margins]), horizon
        )

        # The slopes with respect to the knots are carried along with the state.
        shares = ca.SX.sym("shares", len(self.knots))
        slopes = ca.SX.sym("slopes", carry.numel(), len(self.knots) * len(actions))
        chain = ca.vertcat(slopes, ca.kron(shares.T, ca.SX.eye(len(actions))))
        next_slopes, margin_slopes = (
            ca.jacobian(z, column([carry, u])) @ chain for z in (following, margins)
        )
        sloped = function(
            [column([carry, ca.vec(slopes)]), column([u, d, shares])],
            [column([following, ca.vec(next_slopes)]), ca.vec(margin_slopes.T)],
        )
        self._slopes, self._no_slopes = _margins_over(sloped, horizon), np.zeros(slopes.numel())

    def following(self, now: Situation, action: Array) -> Array:
        """The state after one step, and then the action that took effect in it."""
        given = np.concatenate([action, now.disturbances[0]])
        return self._step(np.concatenate([now.state, now.previous]), given)[0].copy()

    def margins(self, now: Situation, plan: Array, *, relaxed: bool = False) -> Array:
        """The margins in each step. `relaxed` lets actuators take any value at once."""
        (margins,) = (self._relaxed if relaxed else self._exact)(
            np.concatenate([now.state, now.previous]),
            np.concatenate([plan, now.disturbances], axis=1).ravel(),
        )
        return margins.reshape(len(plan), -1).copy()

    def slopes(self, now: Situation, knots: Array) -> Array:
        """The Jacobian of the relaxed margins with respect to the entries of `knots`."""
        (slopes,) = self._slopes(
            np.concatenate([now.state, now.previous, self._no_slopes]),
            np.concatenate([self.shares @ knots, now.disturbances, self.shares], axis=1).ravel(),
        )
        return slopes.reshape(-1, knots.size).copy()


def _between_levels(plant: Plant, results: ca.SX, state: ca.SX, action: ca.SX) -> ca.SX:
    """Between two levels, a blend of the results at both, as if the actuator took them in turn.

    The equations may mean nothing there, or have no slope that leads from one to the other.
    """
    arriving, below, above = [], [], []
    for i, signal in enumerate(plant.actions):
        if signal.levels:
            waiting = pending_names(signal)
            arriving.append(state[plant.states.index(waiting[0])] if waiting else action[i])
            pair = ca.SX(signal.levels[:2])
            for ends in pairwise(signal.levels[1:]):
                pair = ca.if_else(arriving[-1] > ends[0], ca.SX(ends), pair)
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
