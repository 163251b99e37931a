"""The command that an actuator makes of a request, given its levels and its largest move."""

from itertools import pairwise

from water_envs.core import ops
from water_envs.plant.signals import MOVE_TOLERANCE, Scalar, Signal


def command(action: Signal, request: Scalar, last: Scalar) -> Scalar:
    """The value nearest to the request that the actuator can reach from its last command."""
    if action.levels is None:
        move = action.max_move
        return request if move is None else ops.clip(request, last - move, last + move)
    nearest: Scalar = action.levels[0]
    for below, level in pairwise(action.levels):
        nearest = ops.where(request > (below + level) / 2, level, nearest)
    if action.max_move is None:
        return nearest
    reach = action.max_move * (1 + MOVE_TOLERANCE)
    highest, lowest = action.levels[0], action.levels[-1]
    for up, down in zip(action.levels[1:], action.levels[-2::-1], strict=True):
        highest = ops.where(last >= up - reach, up, highest)
        lowest = ops.where(last <= down + reach, down, lowest)
    return ops.clip(nearest, lowest, highest)
