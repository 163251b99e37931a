"""Noticing an actuator that is written with `where` or `clip`, which hides it from IPOPT."""

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from water_envs import Plant, Signal
from water_envs.core.trace.model import PlantModel
from water_envs.core.trace.step import TracedStep, column

_SWEEP = 41
_PLACES = np.array([0.3, 0.5, 0.7])
"""Where a sweep puts the last action and the state, as shares of their ranges."""


def flat_actions(plant: Plant) -> list[str]:
    """For each action whose effect has no slope over much of its range, what to declare instead.

    Each action is swept over its range, from a few states and a few last actions.
    """
    states, actions, model = plant.process_states, plant.actions, PlantModel(plant)
    x, u, last, _ = model.process.inputs
    moved = model.process(x, u, last, model.operating_point.disturbance)
    middle = (actions.low + actions.high) / 2
    messages = []
    for i, action in enumerate(actions):
        if action.levels:
            continue
        following, cost = _after_delay(moved, x, u[i], last[i], moved.applied[i])
        # A price on the request itself has a slope, but tells nothing of what the request does.
        effect = following if ca.depends_on(following, u[i]) else cost
        effect = column(z for z in ca.vertsplit(effect) if not z.is_leaf() or effect.is_scalar())
        slopes = ca.densify(ca.jacobian(effect, u[i]))
        sweep = ca.Function("sweep", [x, u, last], [effect, slopes, following]).map(_SWEEP)
        asked = np.tile(middle[:, None], _SWEEP)
        asked[i] = action.low + (action.high - action.low) * (np.arange(_SWEEP) + 0.5) / _SWEEP
        reached_by_action = ca.which_depends(following, u[i], 1, True)
        driven = [k for k in np.flatnonzero(reached_by_action) if not following[k].is_leaf()]
        live, spilling, matters = [], [], False
        for place in _PLACES:
            state = states.low + place * (states.high - states.low)
            for previous in actions.low + _PLACES[:, None] * (actions.high - actions.low):
                values, slope, reached = (z.full() for z in sweep(state, asked, previous))
                live.append((slope != 0).any(axis=0))
                # A tank that ends the step full or empty is flat through no fault of the actuator.
                ends = (reached == states.low[:, None]) | (reached == states.high[:, None])
                spilling.append(ends[driven].all(axis=0) & bool(driven))
                matters |= np.unique(values[:, ~spilling[-1]], axis=1).shape[1] > 1
        sweeps = np.logical_or(live, spilling) if np.any(live) else np.array(live)
        shape = (len(_PLACES), len(_PLACES), _SWEEP)
        if matters and (advice := _advice(action, sweeps.reshape(shape))):
            messages.append(
                f"The action {action.name!r} of {type(plant).__name__} reaches the cost only "
                f"through a flat `where` or `clip`, so an optimiser that follows slopes cannot "
                f"plan it. Use it directly in `step`, and declare {advice}."
            )
    return messages


def _after_delay(
    moved: TracedStep, x: ca.SX, action: ca.SX, last: ca.SX, applied: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """The next state and the cost, once a held action has passed any delay written in `step`.

    Such a delay is a chain of states that each only hand on the one before, or `previous`. The
    links themselves are left out of the result, since their slopes tell nothing.
    """
    reads = np.array(ca.DM(ca.jacobian_sparsity(moved.state, x), 1), dtype=bool)
    direct = np.array(ca.which_depends(moved.state, action, 1, True))
    late = np.array(ca.which_depends(moved.state, last, 1, True))
    if (direct & reads.any(axis=1)).any():
        return moved.state, moved.cost
    following, cost = moved.state, moved.cost
    if not direct.any() and late.any():
        following, cost = ca.substitute([following, cost], [last], [applied])
        direct = late
    links = np.zeros(len(direct), dtype=bool)
    symbols: list[int] = []
    values: list[ca.SX] = []
    layer = direct & ~reads.any(axis=1)
    while layer.any():
        for k in np.flatnonzero(layer).tolist():
            earlier = [symbols.index(j) for j in np.flatnonzero(reads[k]).tolist()]
            known = column(x[symbols[j]] for j in earlier), column(values[j] for j in earlier)
            symbols.append(k)
            values.append(ca.substitute(following[k], *known))
        links |= layer
        layer = ~links & reads[:, links].any(axis=1) & ~reads[:, ~links].any(axis=1)
    following, cost = ca.substitute(
        [following, cost], [column(x[k] for k in symbols)], [column(values)]
    )
    # The last link is the effect itself, unless it too is only a copy of the action.
    copies = np.array([ca.is_equal(z, action) for z in ca.vertsplit(following)])
    passing = copies | (links & reads.any(axis=0))
    return column(x[k] if passing[k] else following[k] for k in range(len(links))), cost


def _advice(action: Signal, live: NDArray[np.bool_]) -> str | None:
    """What to declare. `live` marks the slopes by state, last action and point of the sweep."""
    signal = f"Signal({action.name!r}, ..., {{}})"
    if not live.any():
        return "the values that it can take: " + signal.format("levels=(...)")
    follows_last = (live != live[:, :1]).any()
    window = live.any(axis=2) & ~live[:, :, 0] & ~live[:, :, -1]
    follows_state = (live != live[:1]).any()
    # A rate limit on a position that is a state leaves a window which moves with that state.
    if (follows_last or (follows_state and window[1].all())) and not action.max_move:
        return "its largest change in a step: " + signal.format("max_move=...")
    if not (follows_last or follows_state) and live.mean() < 0.75:
        return "the range in which it has an effect: " + signal.format("low=..., high=...")
    return None
