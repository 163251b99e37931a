"""Early stopping: when a learning curve shows that more training will not help."""

from collections.abc import Sequence

_CLEAR_RISE = 0.1
"""A cost that keeps rising, to this share above the best, shows data being learnt by heart."""
_LEAST_IN_HALF = 3


class StalledError(Exception):
    """Ends a learner's loop, once the checkpoint that showed the stall is saved."""


def has_stalled(curve: Sequence[Sequence[float]], steps: int, patience: float) -> bool:
    """Whether validation has not improved for the share `patience` of a run of `steps`.

    A healthy run can wait long for its next gain, until its learning rate has fallen, so the usual
    patience is great. Half of it is enough where the cost is clearly rising.
    """
    if patience >= 1 or not curve:
        return False
    best = min(range(len(curve)), key=lambda i: curve[i][1])
    waited = (curve[-1][0] - curve[best][0]) / steps
    since = [cost for _, cost in curve[best + 1 :]]
    half, clearly_worse = len(since) // 2, curve[best][1] + _CLEAR_RISE * abs(curve[best][1])
    is_rising = half >= _LEAST_IN_HALF and min(since[-half:]) > max(*since[:half], clearly_worse)
    return waited >= (patience / 2 if is_rising else patience)
