"""A user's cost on where a plan ends."""

import inspect
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from water_envs import InputError, Values
from water_envs.core.trace.step import column, has_constant_nan

TerminalCost = Callable[..., Any]
"""From the state, and optionally the disturbance and the coefficients, to one number."""

_FORM = "terminal_cost must be a function of (state) or of (state, disturbance, c)"
_SYMBOLS = (
    "It runs on symbols, so use arithmetic and water_envs.ops, not `if`, `min`, `max` or `math`."
)


def traced_cost(cost: TerminalCost, state: Values, disturbance: Values, c: Values) -> ca.SX:
    """The cost as one symbol. `state` holds the last actions too."""
    if not callable(cost):
        raise InputError(f"{_FORM}, not {cost!r:.60}.")
    arguments = inspect.signature(cost).parameters.values()
    needed = sum(a.default is a.empty and a.kind is not a.VAR_KEYWORD for a in arguments)
    try:
        result = cost(*(state, disturbance, c)[: max(needed, 1)])
        traced = column(np.ravel(result) if isinstance(result, np.ndarray) else [ca.SX(result)])
    except (AttributeError, KeyError) as error:
        raise InputError(f"terminal_cost failed: {error} {_FORM}, by name.") from error
    except (TypeError, RuntimeError) as error:
        raise InputError(f"{_FORM} that gives one number. {_SYMBOLS}") from error
    if traced.numel() != 1 or has_constant_nan(traced):
        raise InputError(f"terminal_cost must give one finite number. {_SYMBOLS}")
    return traced
