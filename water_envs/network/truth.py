"""EPANET as the process of a network's plant."""

import math
from functools import cached_property

import numpy as np

from water_envs.core.process import Process
from water_envs.core.trace.kernel import slices
from water_envs.durations import WEEK
from water_envs.network.problem import Problem
from water_envs.network.stepper import CLOSED, Stepper
from water_envs.plant.signals import Array, Signals

SPARE_PRESSURES = (-5.0, 2.0)
"""The range to which the spare pressure is clipped, m. A node that is cut off reads −1e6."""
LOWEST_PRESSURE = -10.0
"""A vacuum, m."""
_MINUTE = 60  # s


class Truth(Process):
    """Steps each row in turn. Its memory is the position of each of the network's `links`.

    The results are the tanks' levels (m), the actions at the end, each pump's energy (kWh), the
    spare and the lowest pressure (m), the pump starts and the switches beyond those from the
    previous actions to these, and 1 if EPANET failed.
    """

    def __init__(self, problem: Problem, disturbances: Signals) -> None:
        self._problem, network = problem, problem.network
        self.memory_size = len(network.links)
        links = len(problem.links)
        self._parts = slices(len(network.tanks), links, links, len(disturbances), 2)
        self._demand, shares = disturbances.index("demand"), disturbances.index("share_1")
        self._shares = slice(shares, shares + len(network.groups))
        self._sine, self._cosine = disturbances.index("week_sin"), disturbances.index("week_cos")

    @cached_property
    def _scheduled(self) -> Stepper:
        return Stepper(self._problem.network, self._problem.links, self._problem.required)

    @cached_property
    def _ruled(self) -> Stepper:
        return Stepper(self._problem.network, (), self._problem.required)

    def run(self, requests: Array, memory: Array) -> Array:
        rows = map(self._row, requests.T.tolist(), memory.T.tolist())
        results, positions = zip(*rows, strict=True)
        memory.T[...] = positions
        return np.array(results).T

    def _row(self, request: list[float], positions: list[float]) -> tuple[list[float], list[float]]:
        problem = self._problem
        levels, actions, previous, given, (friction, ruled) = [request[p] for p in self._parts]
        clock = math.atan2(given[self._sine], given[self._cosine]) / math.tau * WEEK
        time = (round(clock / _MINUTE) * _MINUTE - problem.network.start_clock) % int(WEEK)
        if math.isnan(positions[0]):
            positions = problem.positions_at(time).tolist()
        wanted = previous if ruled else actions
        for place, on, action in zip(problem.places, problem.on_positions, wanted, strict=True):
            if action <= 0.5:
                positions[place] = CLOSED
            elif not ruled or positions[place] == CLOSED:
                positions[place] = on
        demands = [given[self._demand] * share for share in given[self._shares]]
        stepper = self._ruled if ruled else self._scheduled
        if (hour := stepper.step(levels, positions, time, demands, friction)) is None:
            idle = [0.0] * len(problem.network.pumps)
            return [
                *levels,
                *wanted,
                *idle,
                SPARE_PRESSURES[0],
                LOWEST_PRESSURE,
                0,
                0,
                1,
            ], positions
        starts = switches = 0.0
        if ruled:
            wanted = [float(hour.positions[place] != CLOSED) for place in problem.places]
            for link, place, a, b in zip(
                problem.links, problem.places, previous, wanted, strict=True
            ):
                unseen = hour.switches[place] - abs(a - b)
                switches, starts = switches + unseen, starts + unseen / 2 * link.is_pump
        spare = min(max(hour.spare_pressure, SPARE_PRESSURES[0]), SPARE_PRESSURES[1])
        pressures = spare, max(hour.pressure, LOWEST_PRESSURE)
        return [
            *hour.levels,
            *wanted,
            *hour.energy,
            *pressures,
            starts,
            switches,
            0,
        ], hour.positions
