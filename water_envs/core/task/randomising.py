"""Ranges from which each episode draws the true values of parameters."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import casadi as ca
import numpy as np

from water_envs.core.process import SimulatedPlant
from water_envs.core.trace.outside import trace_around
from water_envs.core.trace.step import (
    coefficients,
    column,
    step_trace,
    symbolic,
    trace_terminal_cost,
)
from water_envs.errors import InputError, refuse_unknown
from water_envs.plant.base import Plant
from water_envs.plant.draws import Draws
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

Ranges = Mapping[str, tuple[float, float]]

_MOST_CORNERS = 256


def checked_ranges(plant: Plant, given: Mapping[str, Any]) -> Ranges:
    """The ranges as numbers, if the plant can take every value in them."""
    refuse_unknown("parameter to randomise", given, plant.parameters.as_dict())
    ranges = {name: checked_range(name, ends) for name, ends in given.items()}
    for name in ranges:
        if name == "step" or isinstance(getattr(plant.parameters, name), int):
            raise _cannot_vary(name, "all the episodes of an environment share it")
    for corner in corners(ranges):
        try:
            true = type(plant)(plant.parameters.updated(corner))
            true.check()
            plant.check_step(corner)
        except InputError as error:
            values = ", ".join(f"{name} = {value:g}" for name, value in corner.items())
            raise InputError(f"`randomise` can draw {values}, which is refused. {error}") from error
        if true.actions != plant.actions:
            raise _cannot_vary(" or ".join(corner), "it sets the range or rules of an action")
    for name, ends in ranges.items():
        _check_effect(plant, name, ends)
    return ranges


def draw_parameters(ranges: Ranges, draws: Draws) -> dict[str, Array]:
    return {name: draws.uniform(f"randomised {name}", *ends) for name, ends in ranges.items()}


def corners(ranges: Ranges) -> Iterator[dict[str, float]]:
    """Each range's ends alone, and then the ends in combination: all, or a fixed sample."""
    for name, ends in ranges.items():
        yield from ({name: end} for end in ends)
    if len(ranges) < 2:
        return
    sides: Any = product((0, 1), repeat=len(ranges))
    if 2 ** len(ranges) > _MOST_CORNERS:
        sides = np.random.default_rng(0).integers(2, size=(_MOST_CORNERS, len(ranges)))
    for corner in sides:
        yield {name: ends[side] for (name, ends), side in zip(ranges.items(), corner, strict=True)}


def checked_range(name: str, ends: Any) -> tuple[float, float]:
    pair = ends.tolist() if isinstance(ends, np.ndarray) else ends
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise InputError(
            f"The range of {name!r} must be two numbers, the low one first, not {ends!r:.80}."
        )
    low, high = (checked_number(f"An end of the range of {name!r}", end) for end in pair)
    if low > high:
        raise InputError(f"The range of {name!r} is {low:g} to {high:g}. Give the low end first.")
    return low, high


def _check_effect(plant: Plant, name: str, ends: tuple[float, float]) -> None:
    """Trace the equations with the parameter as a symbol, to see that they take it and use it."""
    if isinstance(plant, SimulatedPlant) and name in plant.process_parameters:
        return
    try:
        c, varying = symbolic(coefficients(plant, {name: np.array(ends)}))
        trace = (
            trace_around(plant, c)[0] if isinstance(plant, SimulatedPlant) else step_trace(plant, c)
        )
        state, _, _, disturbance = trace.inputs
        terminal = trace_terminal_cost(plant, state, disturbance, c)
    except (TypeError, ValueError, RuntimeError) as error:
        raise _cannot_vary(name, f"the equations need it as one number ({error})") from error
    results = column([*vars(trace.moved).values(), 0 if terminal is None else terminal])
    if not ca.depends_on(results, varying):
        raise _cannot_vary(name, "the plant's step does not read its true value, so nothing varies")


def _cannot_vary(name: str, reason: str) -> InputError:
    return InputError(f"{name} cannot be randomised: {reason}. Set it in `parameters` instead.")
