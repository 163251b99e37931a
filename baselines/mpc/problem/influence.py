"""What a parameter or a disturbance acts on, as the structure of a plant's equations shows."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from water_envs import Plant
from water_envs.core.trace.model import PlantModel
from water_envs.core.trace.step import (
    coefficients,
    column,
    process_trace,
    symbolic,
    trace_terminal_cost,
)


class Influence(NamedTuple):
    on_plans: bool
    """Whether it acts on the states or on the cost."""
    on_readings: bool
    """Whether it reaches an observed state or output, in any number of steps."""


def influence(plant: Plant, parameter: str) -> Influence:
    """A parameter that cannot vary, since the equations need it as one number, has none."""
    nominal = getattr(plant.parameters, parameter)
    if parameter == "step" or isinstance(nominal, int):
        return Influence(False, False)
    try:
        c, symbols = symbolic(coefficients(plant, {parameter: np.full(2, nominal)}))
        trace = process_trace(plant, c)
        (state, _, _, disturbance), moved = trace.inputs, trace.moved
        terminal = trace_terminal_cost(plant, state, disturbance, c)
    except (TypeError, ValueError, RuntimeError):
        return Influence(False, False)
    results, reached = column([moved.state, moved.outputs]), np.zeros(0, dtype=bool)
    sources = symbols
    while (more := np.array(ca.which_depends(results, sources, 1, True))).sum() > reached.sum():
        reached = more
        sources = column([symbols, *(state[i] for i in np.flatnonzero(more[: state.numel()]))])
    observed = np.isin((*plant.process_states.names, *plant.outputs.names), plant.observed)
    planned = column([moved.state, moved.cost, 0 if terminal is None else terminal])
    return Influence(bool(ca.depends_on(planned, symbols)), bool((more & observed).any()))


def set_points(plant: Plant) -> list[str]:
    """The observed disturbances that count in the cost, and do not act on the process."""
    process = PlantModel(plant).process
    moved, symbols = process.moved, ca.vertsplit(process.inputs[3])
    return [
        name
        for name, symbol in zip(plant.disturbances.names, symbols, strict=True)
        if name in plant.observed
        and ca.depends_on(moved.cost, symbol)
        and not ca.depends_on(column([moved.state, moved.outputs]), symbol)
    ]
