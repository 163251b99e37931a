"""The state in which an episode finds the plant: that left by the default loops up to its day."""

import functools
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from water_envs import Plant, ops
from water_envs.bsm1.contents import OPEN_LOOP_STEADY_STATE
from water_envs.bsm1.default_loops import DEFAULT_LOOPS, OPEN_LOOP
from water_envs.bsm1.influent import CONSTANT_INFLUENT
from water_envs.core.trace.engine import Engine
from water_envs.core.trace.model import PlantModel
from water_envs.data.datasets.dataset import Record, Window
from water_envs.plant.signals import Array


def closed_loop(plant: Plant) -> ca.Function:
    """A step under the default loops, from what they carry and the influent.

    They carry the state, the last actions and the last errors, in one column.
    """
    state, last, influent = (
        ca.SX.sym("z", len(group)) for group in (plant.states, plant.actions, plant.disturbances)
    )
    last_errors, errors, action = ca.SX.sym("error", len(DEFAULT_LOOPS)), [], ca.vertsplit(last)
    for k, (name, loop) in enumerate(DEFAULT_LOOPS.items()):
        i, actuator = plant.actions.index(name), plant.actions[name]
        errors.append(loop.setpoint - state[plant.states.index(loop.measure)])
        moved = last[i] + loop.move(errors[k], last_errors[k], plant.parameters.step)
        action[i] = ops.clip(moved, actuator.low, actuator.high)
    following = PlantModel(plant).transition(state, ca.vertcat(*action), influent)
    carried = ca.vertcat(state, last, last_errors)
    return ca.Function(
        "loops", [carried, influent], [ca.cse(ca.vertcat(following, *action, *errors))]
    )


def first_carried(plant: Plant, state: Mapping[str, float]) -> Array:
    """What `closed_loop` starts from, at a state and the open-loop settings."""
    held = [plant.states.stack(state), plant.actions.stack(OPEN_LOOP)]
    return np.concatenate([*held, np.zeros(len(DEFAULT_LOOPS))])


class _History:
    """One run through an influent from the open-loop steady state, as far as it is asked for."""

    def __init__(self, plant: Plant, influent: Array) -> None:
        self._day = max(1, round(1 / plant.parameters.step))  # steps
        self._influent, self._engine = influent, Engine(closed_loop(plant), 1)
        self._midnights = [first_carried(plant, OPEN_LOOP_STEADY_STATE)]

    def at(self, steps: Any) -> Array:
        """What is carried at the midnight nearest to each step, with a column for each."""
        days = np.rint(steps / self._day).astype(int)
        while len(self._midnights) <= days.max():
            self._midnights.append(self._after_day(len(self._midnights) - 1))
        return np.stack([self._midnights[day] for day in days], axis=1)

    def _after_day(self, day: int) -> Array:
        carried = self._midnights[day][:, None].copy()
        inputs = np.empty((len(carried) + self._influent.shape[1], 1))
        step = self._engine.bind(inputs, carried)
        for influent in self._influent[day * self._day : (day + 1) * self._day, :, None]:
            np.concatenate([carried, influent], out=inputs)
            step()
        return carried[:, 0]


def start_of(plant: Plant, windows: Mapping[str, Window]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The state and the last actions at the start of each row's window."""
    records = tuple(windows[name].parts[0][0] for name in CONSTANT_INFLUENT)
    history = _history_of(type(plant), plant.parameters.updated({"steps": 1}), records)
    carried, count = history.at(windows["inflow"].starts), len(plant.states)
    return (
        dict(zip(plant.states.names, carried, strict=False)),
        dict(zip(plant.actions.names, carried[count:], strict=False)),
    )


@functools.lru_cache(maxsize=8)
def _history_of(kind: type[Plant], parameters: Any, records: tuple[Record, ...]) -> _History:
    """Gaps, and series that are not on the flow's times, count as the constant influent."""
    usual, flow = np.array([*CONSTANT_INFLUENT.values()]), records[0]
    influent, ends = np.full((len(flow.values), len(usual)), np.nan), np.array([0])
    for column, record in zip(influent.T, records, strict=True):
        if len(record.values) == len(column) and record.local_time(ends) == flow.local_time(ends):
            column[:] = record.values
    return _shared(kind, parameters, np.where(np.isnan(influent), usual, influent).tobytes())


@functools.lru_cache(maxsize=4)
def _shared(kind: type[Plant], parameters: Any, influent: bytes) -> _History:
    """Every split and length of episode has records of its own, with the same values."""
    return _History(kind(parameters), np.frombuffer(influent).reshape(-1, len(CONSTANT_INFLUENT)))
