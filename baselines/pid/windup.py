"""Noticing that an actuator did not do as it was asked, so that an integral can follow it.

An interlock, an operator, a power cut or the safety filter may be the cause. A controller keeps
its last requests in its memory, and compares them with the actions that it then observes.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from water_envs import Plant, Signal, Values
from water_envs.plant.actuators import arrived_name, pending_names

EXPECTED = " expected"
"""Ends the name under which a memory holds what an observation of an actuator should be next."""
_POSITION_ERROR = 0.02
"""The share of its range by which an actuator that obeys may still be found off its request."""


class Override(NamedTuple):
    """Whether something else took effect than was asked for, and where the actuator then stood."""

    active: Any
    position: Any

    def less(self, added: Any) -> "Override":
        """The override of a law to whose output something is added, such as feedforward."""
        return Override(self.active, self.position - added)


def first_requests(plant: Plant, observed: Values) -> Values:
    """The part of a starting memory that `override_of` reads."""
    watched = [name for action in plant.actions for name in _positions(action)]
    return Values({name + EXPECTED: observed[name] for name in watched if name in observed})


def note_requests(
    plant: Plant, requests: Mapping[str, Any], observed: Values, memory: Values
) -> None:
    """Note what the actuators will do if they obey, in a memory that has `first_requests`."""
    for action in plant.actions:
        if action.name + EXPECTED in memory:
            request, last = np.clip(requests[action.name], *_ends(action)), observed[action.name]
            if action.max_move is not None:
                request = np.clip(request, last - action.max_move, last + action.max_move)
            memory[action.name + EXPECTED] = request
        if action.delay and arrived_name(action) + EXPECTED in memory:
            memory[arrived_name(action) + EXPECTED] = observed[pending_names(action)[0]]


def override_of(action: Signal, observed: Values, memory: Values) -> Override:
    """Whether an actuator was overridden in the last step, before its delay or after it."""
    allowed = min(_POSITION_ERROR * (action.high - action.low), (action.max_move or np.inf) / 2)
    if action.levels:  # A request is rounded to a level.
        allowed = (1 + _POSITION_ERROR) * max(np.diff(action.levels)) / 2
    active: Any = False
    position: Any = 0.0
    for name in _positions(action):
        if name in observed:
            off = np.abs(observed[name] - memory[name + EXPECTED]) > allowed
            active, position = off | active, np.where(off, observed[name], position)
    return Override(active, position)


def _positions(action: Signal) -> tuple[str, ...]:
    return (arrived_name(action), action.name) if action.delay else (action.name,)


def _ends(action: Signal) -> tuple[float, float]:
    return (action.levels[0], action.levels[-1]) if action.levels else (action.low, action.high)
