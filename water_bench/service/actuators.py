"""What is sent to the actuators, and what is still on its way, as numbers or as symbols."""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from water_envs import Plant, Signal, ops
from water_envs.core.trace.commands import command
from water_envs.core.trace.model import PlantModel
from water_envs.core.trace.step import column
from water_envs.plant.actuators import arrived_name, delay_states, pending_names
from water_envs.plant.signals import Scalar

Positions = dict[str, Scalar]
"""The last command to each actuator, and each of the plant's `delay_states`, by name."""


def resting(plant: Plant, position: Mapping[str, Scalar]) -> Positions:
    """The positions of actuators that have stood still for longer than their delays."""
    return {
        signal.name: _nearest(action, position[action.name])
        for action in plant.actions
        for signal in (action, *delay_states(action))
    }


def corrected(plant: Plant, positions: Positions, actual: Mapping[str, Scalar]) -> Positions:
    """The positions, with what really took effect in place of the last commands."""
    result = dict(positions)
    for name, value in actual.items():
        for each in (name, *pending_names(plant.actions[name])[-1:]):
            result[each] = _nearest(plant.actions[name], value)
    return result


def sent(plant: Plant, positions: Positions, requests: Mapping[str, Scalar]) -> Positions:
    """The positions a step later, once the actuators' rules have made commands of the requests."""
    result = {}
    for action in plant.actions:
        request = ops.clip(requests[action.name], action.low, action.high)
        result[action.name] = new = command(action, request, positions[action.name])
        if pending := pending_names(action):
            queue = [*(positions[name] for name in pending), new]
            result |= zip((arrived_name(action), *pending), queue, strict=True)
    return result


def handed_over(position: Scalar, request: Scalar, share_left: Scalar) -> Scalar:
    """A request, faded in from the position at which the controller took over."""
    return share_left * position + (1 - share_left) * request


def steady_position(plant: Plant, known: Mapping[str, float]) -> dict[str, float]:
    """The actions, near those that episodes start with, under which the state changes least."""
    states, actions = plant.process_states, plant.actions
    values = {**dict.fromkeys(plant.disturbances.names, 0.0), **PlantModel(plant).start, **known}
    state, disturbance = (
        column(values[name] for name in group.names) for group in (states, plant.disturbances)
    )
    scaled = ca.SX.sym("action", len(actions))
    action = scaled * actions.half_range + actions.centre
    moved = PlantModel(plant).process(state, action, action, disturbance)
    drift = (moved.state - state) / states.half_range
    linearised = ca.Function("drift", [scaled], [ca.jacobian(drift, scaled), drift])
    guess = (
        np.array([values[name] for name in actions.names]) - actions.centre
    ) / actions.half_range
    for _ in range(5):
        slopes, rest = (np.nan_to_num(z.full()) for z in linearised(guess))
        guess = np.clip(guess - np.linalg.lstsq(slopes, rest[:, 0], rcond=1e-2)[0], -1, 1)
    return dict(zip(actions.names, actions.decode(guess).tolist(), strict=True))


def _nearest(action: Signal, value: Scalar) -> Scalar:
    within = ops.clip(value, action.low, action.high)
    return command(action, within, within) if action.levels else within
