"""Refusing a step at which `ops.rk4` would be unstable, for a plant that gives no longest step."""

from collections.abc import Mapping, Sequence
from itertools import product

import casadi as ca
import numpy as np

from water_envs.core import ops
from water_envs.core.plant import Plant, step_too_long
from water_envs.core.scenario import Episode, values_at
from water_envs.core.signals import Array, Signals
from water_envs.core.tracing import (
    coefficients,
    column,
    in_order,
    step_symbols,
    symbolic,
    trace_process,
    varying,
)

_STABLE_RADIUS = 2.6
"""RK4 damps every decaying mode whose rate, times the step, is no larger than this."""
_MOST_INTEGRATIONS = 16
"""Later calls of `rk4` in one step are mostly substeps of the same equations."""


def uses_rk4(plant: Plant) -> bool:
    with ops.collect_integrations() as integrations:
        trace_process(plant, *step_symbols(plant, plant.process_states), coefficients(plant))
    return bool(integrations)


def check_stability(
    plant: Plant, episode: Episode, rows: int, true: Mapping[str, float | Array]
) -> None:
    """Refuse a step that is unstable both at the episodes' start and in the middle of the ranges.

    Rates can be steep in one corner, as a square root is near zero, and still be followed well.
    """
    states = plant.process_states
    c = coefficients(plant, {name: np.full(rows, value) for name, value in true.items()})
    symbols, (symbolic_c, own) = step_symbols(plant, states), symbolic(c)
    with ops.collect_integrations() as integrations:
        trace_process(plant, *symbols, symbolic_c)
    slopes = [_slopes(*integration) for integration in integrations[:_MOST_INTEGRATIONS]]
    function = ca.Function("slopes", [*symbols, own], [ca.diagcat(*slopes)])

    def at_start(values: Mapping[str, object], signals: Signals, kind: str) -> Array:
        first = np.zeros((1, 1), dtype=np.int64)
        return _table([values_at(v, first) for v in in_order(values, signals, kind)], rows)

    start = at_start(episode.state, plant.states, "state")[:, : len(states)]
    action = at_start(episode.action, plant.actions, "action")
    disturbance = at_start(episode.disturbances, plant.disturbances, "disturbance")
    own_values = _table(varying(c), rows)
    worst = 0.0
    for row, end in product(range(rows), (None, plant.actions.low, plant.actions.high)):
        u = action[row] if end is None else end
        matrices = (
            function(x, u, u, disturbance[row], own_values[row]).full()
            for x in (start[row], (states.low + states.high) / 2)
        )
        worst = max(worst, min(map(_fastest_decay, matrices)))
    if worst > _STABLE_RADIUS:
        raise step_too_long(plant, plant.parameters.step * _STABLE_RADIUS / worst, true)


def _slopes(rates: ops.Rates, state: Sequence[ops.Scalar], step: ops.Scalar) -> ca.SX:
    """The Jacobian of the rates at the state, times the step."""
    z = ca.SX.sym("z", len(state))
    jacobian = ca.jacobian(column(rates(ca.vertsplit(z))), z)
    return step * ca.substitute(jacobian, z, column(state))


def _table(columns: Sequence[Array], rows: int) -> Array:
    return np.array([np.broadcast_to(v, (1, rows))[0] for v in columns]).reshape(-1, rows).T


def _fastest_decay(matrix: Array) -> float:
    if not np.isfinite(matrix).all():
        return 0.0
    modes = np.linalg.eigvals(matrix)
    return float(np.abs(modes[modes.real <= 1e-9 * np.abs(modes)]).max(initial=0.0))
