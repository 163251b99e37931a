"""The states that an actuator's delay adds, and their values at an episode's start.

A request becomes a command, which is on a level and within a move of the last command. After the
delay, the command arrives at the plant's `step`.
"""

from dataclasses import replace

import numpy as np

from water_envs.plant.scenario import Episode, PerRow
from water_envs.plant.signals import Signal, Signals


def pending_names(action: Signal) -> tuple[str, ...]:
    """The states that hold an action's pending commands. The first arrives in the coming step."""
    return tuple(f"{action.name}_pending_{i + 1}" for i in range(action.delay))


def arrived_name(action: Signal) -> str:
    """The state that holds the delayed command which took effect in the last step."""
    return f"{action.name}_arrived"


def delay_states(action: Signal) -> list[Signal]:
    """The states that an action's delay adds, the oldest command first."""
    if not action.delay:
        return []
    held = {arrived_name(action): f"the {action.name} that took effect in the last step"}
    for i, name in enumerate(pending_names(action), start=1):
        held[name] = f"the {action.name} that takes effect in step {i} from now"
    ends = (action.low, action.high)
    return [
        Signal(name, action.unit, *ends, what, ends, action.scaled) for name, what in held.items()
    ]


def at_rest(actions: Signals, episode: Episode) -> Episode:
    """The episode with each starting action on a level, and every delay full of that action."""
    start, state = dict(episode.action), dict(episode.state)
    for action in actions:
        if action.name in start:
            start[action.name] = value = _nearest_level(action, start[action.name])
            for held in delay_states(action):
                state.setdefault(held.name, value)
    return replace(episode, state=state, action=start)


def _nearest_level(action: Signal, value: PerRow) -> PerRow:
    if action.levels is None:
        return value
    levels = np.array(action.levels)
    return levels[np.searchsorted((levels[:-1] + levels[1:]) / 2, value)]
