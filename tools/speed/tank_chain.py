"""A made-up plant of any size: cone-shaped tanks in a row, each draining into the next."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from water_envs import (
    Draws,
    Episode,
    Limit,
    Plant,
    Scenario,
    Signal,
    Signals,
    Transition,
    Values,
    ops,
)
from water_envs.plant.generated import class_factory


@class_factory
def chain(tanks: int) -> type[Plant]:
    """A pump feeds the first tank against a varying leak, to keep every level at 1 m."""
    names = [f"level_{i}" for i in range(tanks)]

    def leaking(plant: Plant, draws: Draws) -> Episode:
        levels, phase = draws.uniform("levels", 0.8, 1.2, tanks), draws.uniform("phase", 0, 6)
        return Episode(
            state=dict(zip(names, levels, strict=True)),
            action={"feed": 0.4},
            disturbances={"leak": lambda steps: 0.1 + 0.05 * np.sin(0.1 * steps + phase)},
        )

    class TankChain(Plant):
        states = Signals(*(Signal(name, "m", 0, 2) for name in names))
        actions = Signals(Signal("feed", "m³/s", 0, 1))
        disturbances = Signals(Signal("leak", "m³/s", 0, 0.2))
        limits = (Limit(names[0], high=1.8),)
        scenarios: ClassVar = {"default": Scenario("a leak that swells and ebbs", leaking)}

        def step(
            self, state: Values, action: Values, previous: Values, disturbance: Values, c: Values
        ) -> Transition:
            def rates(levels: Sequence[ops.Scalar]) -> list[ops.Scalar]:
                flows = [action.feed - disturbance.leak, *(0.3 * ops.sqrt(h) for h in levels)]
                return [(flows[i] - flows[i + 1]) / (1 + 0.1 * h**2) for i, h in enumerate(levels)]

            levels = ops.rk4(rates, [state[name] for name in names], c.step)
            cost = sum((h - 1) ** 2 for h in levels) + (action.feed - previous.feed) ** 2
            return Transition(dict(zip(names, levels, strict=True)), cost)

    return TankChain
