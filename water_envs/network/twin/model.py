"""The twin: a fitted model of an hour in a network, which planners use in place of EPANET."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from water_envs.forecasts.clock import CLOCK
from water_envs.network.plant import NetworkPlant
from water_envs.network.truth import LOWEST_PRESSURE, SPARE_PRESSURES, slices
from water_envs.network.twin.accuracy import Accuracy
from water_envs.network.twin.perceptron import Perceptron
from water_envs.plant.signals import Array


class Layout:
    """What a network's perceptron takes and gives. Tables have the shape (values, rows).

    It takes the levels, the actions and the `conditions`. It gives the *results*: each tank's next
    level (m), each pump's energy (kWh), and the spare and the lowest pressure (m). It gives a level
    as its change, and an energy as if the pump were on.

    Attributes:
        least: The lower bound of each result, as a column.
        most: The upper bound.
        scheduled: The places of the scheduled pumps' energies among the results.
        pump_actions: The place of each of those pumps among the actions.
    """

    def __init__(self, plant: NetworkPlant) -> None:
        network, links, names = plant.problem.network, plant.problem.links, plant.disturbances.names
        self.tanks, self.pumps = slices(len(network.tanks), len(network.pumps))
        self.pump_actions = [i for i, link in enumerate(links) if link.is_pump]
        self.scheduled = [self.pumps.start + network.pumps.index(p) for p in links if p.is_pump]
        idle = np.zeros(len(network.pumps))
        self.least = np.hstack([plant.states.low, idle, SPARE_PRESSURES[0], LOWEST_PRESSURE])[
            :, None
        ]
        self.most = np.hstack([plant.states.high, idle + np.inf, SPARE_PRESSURES[1], np.inf])[
            :, None
        ]
        self._demand = names.index("demand")
        self._shares = [names.index(f"share_{i + 1}") for i in range(len(network.groups))]
        # Links that stay under the file's rules may follow the clock.
        clock = [signal.name for signal in CLOCK] * (len(network.links) > len(links))
        self._others = [names.index(name) for name in (*network.source_names, *clock)]

    def conditions(self, disturbances: Any) -> list[Any]:
        """Each group's demand (m³/h), and the other disturbances that bear on the hydraulics."""
        demands = [disturbances[self._demand] * disturbances[i] for i in self._shares]
        return [*demands, *(disturbances[i] for i in self._others)]

    def of_truth(self, results: Array, actions: int) -> Array:
        """The twin's results among those of the plant's process, which has this many actions."""
        levels, rest = np.split(results, [self.tanks.stop])
        return np.vstack([levels, rest[actions : actions + len(self.least) - len(levels)]])

    def completed(self, outputs: Any, levels: Any, actions: Any, clip: Callable[..., Any]) -> Any:
        """The results, from the perceptron's outputs, which are overwritten."""
        outputs[self.tanks] += levels
        if self.scheduled:
            outputs[self.scheduled] *= actions[self.pump_actions]
        return clip(outputs, self.least, self.most)


@dataclass(frozen=True, eq=False)
class Model:
    """A perceptron as a network's hour."""

    layout: Layout
    perceptron: Perceptron

    def step(self, levels: Array, actions: Array, conditions: Array, offsets: Any = 0.0) -> Array:
        """The results of an hour in each row. The last two tables may be one column for all rows.

        `offsets` correct the results before these are bounded.
        """
        first, second = len(levels), len(levels) + len(actions)
        inputs = np.empty((second + len(conditions), actions.shape[1]), np.float32)
        inputs[:first], inputs[first:second], inputs[second:] = levels, actions, conditions
        outputs = self.perceptron(inputs)
        outputs += offsets
        return self.layout.completed(outputs, inputs[:first], inputs[first:second], _clip)

    def traced(self, levels: ca.SX, actions: ca.SX, disturbances: ca.SX) -> ca.SX:
        """The results on symbols. The perceptron is one call, so that it runs as matrices."""
        inputs = ca.vertcat(levels, actions, *self.layout.conditions(disturbances))
        outputs = self._function(inputs)
        return self.layout.completed(
            outputs, levels, actions, lambda z, least, most: ca.fmin(ca.fmax(z, least), most)
        )

    @cached_property
    def _function(self) -> ca.Function:
        inputs = ca.MX.sym("inputs", self.perceptron.first.shape[1])
        weights = Perceptron(*(ca.DM(each.astype(float)) for each in self.perceptron))
        return ca.Function("twin", [inputs], [weights(inputs, ca.fmax)], {"never_inline": True})


@dataclass(frozen=True, eq=False)
class Twin(Model):
    """A network's fitted model.

    Attributes:
        accuracy: How well it follows EPANET.
        hours: How many hours EPANET ran to make it.
        cpu_seconds: The processor time that making it took, s.
    """

    accuracy: Accuracy
    hours: int
    cpu_seconds: float


def _clip(values: Array, least: Array, most: Array) -> Array:
    """As `np.clip`, in a third of the time."""
    return np.minimum(np.maximum(values, least), most)
