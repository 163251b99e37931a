"""Refusing a step at which a plant's integration is unstable, if it gives no longest step itself.

`ops.rk4` is recognised by its calls, and Euler's method by a change in proportion to the step.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import casadi as ca
import numpy as np

from water_envs.core import ops
from water_envs.core.trace.step import (
    coefficients,
    column,
    in_order,
    process_trace,
    symbolic,
    varying,
)
from water_envs.plant.base import Plant
from water_envs.plant.checks import step_too_long
from water_envs.plant.scenario import Episode, PerRow, values_at
from water_envs.plant.signals import Array, Signals

# Each method damps a decaying mode whose rate, times the step, is no larger than this.
_RK4_RADIUS, _EULER_RADIUS = 2.6, 2.0
_MOST_INTEGRATIONS = 16
"""Later calls of `rk4` in one step are mostly substeps of the same equations."""


def check_stability(plant: Plant, episode: Episode, rows: int, true: Mapping[str, PerRow]) -> None:
    """Refuse a step that is unstable in any of the rows, with the true parameters given."""
    step = plant.parameters.step
    by_rk4, by_euler = _step_ratios(plant, episode, rows, true, step)
    if by_euler > 1:
        halved = _step_ratios(plant, episode, rows, true, step / 2)[1]
        by_euler = by_euler if math.isclose(2 * halved, by_euler, rel_tol=0.05) else 0.0
    if (worst := max(by_rk4, by_euler)) > 1:
        raise step_too_long(step, plant.time_unit, step / worst, true)


def _step_ratios(
    plant: Plant, episode: Episode, rows: int, true: Mapping[str, PerRow], step: float
) -> list[float]:
    """The step over the longest stable one: for `rk4`, and for the whole step as Euler's method.

    Rates can be steep in one corner, as a square root is near zero, and still be followed well. So
    each is the lesser of those at the episode's start and in the middle of the states' ranges.
    """
    states, actions = plant.process_states, plant.actions
    c = coefficients(plant, {"step": step, **{n: np.full(rows, v) for n, v in true.items()}})
    symbolic_c, own = symbolic(c)
    with ops.collect_integrations() as integrations:
        trace = process_trace(plant, symbolic_c)
    symbols, moved = trace.inputs, trace.moved
    inner = [_jacobian(*integration) for integration in integrations[:_MOST_INTEGRATIONS]]
    whole = ca.jacobian(moved.state - symbols[0], symbols[0])
    matrices = [whole / _EULER_RADIUS, *(each / _RK4_RADIUS for each in inner)]
    function = ca.Function("slopes", [*symbols, own], matrices)

    def at_start(values: Mapping[str, Any], signals: Signals, kind: str) -> Array:
        first = np.zeros((1, 1), dtype=np.int64)
        return _table([values_at(v, first) for v in in_order(values, signals, kind)], rows)

    start = at_start(episode.state, plant.states, "state")[:, : len(states)]
    action = at_start(episode.action, actions, "action")
    disturbance = at_start(episode.disturbances, plant.disturbances, "disturbance")
    own_values, worst = _table(varying(c), rows), np.zeros(2)
    for row, end in product(range(rows), (None, actions.low, actions.high)):
        u = action[row] if end is None else end
        ratios = [
            _ratios(
                *(z.full() for z in function.call([x, u, u, disturbance[row], own_values[row]]))
            )
            for x in (start[row], (states.low + states.high) / 2)
        ]
        worst = np.maximum(worst, np.min(ratios, axis=0))
    return list(worst)


def _ratios(whole: Array, *inner: Array) -> tuple[float, float]:
    """The two ratios at one point. That of `rk4` is exact only above 1, where it matters."""
    # No mode is faster than a matrix's norm, which spares a large plant most of the eigenvalues.
    suspects = [each for each in inner if np.abs(each).sum(axis=1).max(initial=0) > 1]
    if not all(np.isfinite(each).all() for each in inner):
        suspects = []
    by_rk4 = max((np.abs(_decaying_modes(each)).max(initial=0) for each in suspects), default=0.0)
    return by_rk4, -_decaying_modes(whole).real.min(initial=0)


def _jacobian(rates: ops.Rates, state: Sequence[ops.Scalar], step: ops.Scalar) -> ca.SX:
    """The Jacobian of the rates at the state, times the step."""
    z = ca.SX.sym("z", len(state))
    jacobian = ca.jacobian(column(rates(ca.vertsplit(z))), z)
    return step * ca.substitute(jacobian, z, column(state))


def _table(columns: Sequence[Array], rows: int) -> Array:
    return np.array([np.broadcast_to(v, (1, rows))[0] for v in columns]).reshape(-1, rows).T


def _decaying_modes(values: Array) -> Any:
    modes = np.linalg.eigvals(values) if np.isfinite(values).all() else np.zeros(0)
    return modes[modes.real <= 1e-9 * np.abs(modes)]
