"""Tracing a simulated plant's step around its process, whose results come from outside."""

import copy

import casadi as ca

from water_envs.core.process import OWN_RULES, SimulatedPlant
from water_envs.core.trace.commands import command
from water_envs.core.trace.step import Trace, column, step_trace
from water_envs.plant.signals import Values


def trace_around(plant: SimulatedPlant, c: Values) -> tuple[Trace, ca.SX]:
    """The step with free symbols for the results in place of the model, and those symbols."""
    results, stand_in = ca.SX.sym("result", plant.result_count), copy.copy(plant)
    vars(stand_in)["predict"] = lambda *_: ca.vertsplit(results)
    return step_trace(stand_in, c), results


def request(
    plant: SimulatedPlant,
    state: ca.SX,
    asked: ca.SX,
    previous: ca.SX,
    disturbance: ca.SX,
    c: Values,
    scaled_action: ca.SX | float = 0.0,
) -> ca.SX:
    """What the process is asked, with the actions as its actuators take them."""
    actions = (command(signal, asked[i], previous[i]) for i, signal in enumerate(plant.actions))
    parameters = (c[name] for name in plant.process_parameters)
    own_rules = ca.mmin(ca.SX(scaled_action) == OWN_RULES)
    return column([state, *actions, previous, disturbance, *parameters, own_rules])
