"""Dead time, a rate limit, a hidden disturbance and lost readings, with made-up figures.

From this folder: water-bench leaderboard chlorine_dosing:ChlorineDosing-v0
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

import water_bench
import water_envs
from water_envs import (
    Draws,
    Episode,
    Limit,
    Loop,
    Scenario,
    Signal,
    Signals,
    Transition,
    Values,
    ops,
    parameter,
)


@dataclass(frozen=True)
class DosingParameters(water_envs.Parameters):
    step: float = parameter(5.0, "min", "length of a step")
    steps: int = parameter(288, "-", "length of an episode")
    volume: float = parameter(300.0, "m³", "mixed part of the tank", above=0)
    dead_time: float = parameter(40.0, "min", "from the dosing point to that part", at_least=0)
    dose_rate: float = parameter(0.1, "g/min²", "fastest change of the dose", above=0)
    decay: float = parameter(0.005, "1/min", "decay rate of chlorine", above=0)
    target: float = parameter(1.0, "mg/L", "desired residual")


class ChlorineDosing(water_envs.Plant):
    """Hold the residual at a contact tank's outlet, against a demand that nobody measures."""

    Parameters = DosingParameters
    time_unit = "min"
    states = Signals(Signal("residual", "mg/L", 0, 3, "chlorine at the outlet"))
    disturbances = Signals(
        Signal("flow", "m³/min", 0, 20, "flow through the tank", valid=(0, np.inf)),
        Signal("demand", "mg/L", 0, 2, "chlorine that the water uses up", valid=(0, np.inf)),
    )
    observed = ("residual", "flow", "dose")
    limits = (Limit("residual", low=0.5, weight=10),)
    loops = (Loop("residual", "dose", setpoint="target", feedforward="flow"),)

    def __init__(self, parameters: DosingParameters | None = None) -> None:
        super().__init__(parameters)
        p = self.parameters
        move, delay = p.dose_rate * p.step, round(p.dead_time / p.step)
        self.actions = Signals(Signal("dose", "g/min", 0, 40, max_move=move, delay=delay))

    def step(
        self, state: Values, action: Values, previous: Values, disturbance: Values, c: Values
    ) -> Transition:
        rate = disturbance.flow / c.volume + c.decay  # 1/min
        steady = (action.dose - disturbance.flow * disturbance.demand) / c.volume / rate
        residual = steady + (state.residual - steady) * ops.exp(-rate * c.step)
        cost = (residual - c.target) ** 2 + 0.01 * (action.dose - previous.dose) ** 2
        return Transition({"residual": residual}, cost)

    def upset(self, draws: Draws) -> Episode:
        p = self.parameters
        mean, phase = draws.uniform("mean", 7, 11), draws.uniform("phase", 0, 2 * np.pi)
        before, after = draws.uniform("demand", 0.3, 1.0, 2)
        change, dropout = (draws.integers(name, 0, p.steps) for name in ("change", "dropout"))
        noise = draws.noise("probe", 0.01)

        def flow(k: np.ndarray) -> np.ndarray:
            return mean * (1 + 0.2 * np.sin(2 * np.pi * k * p.step / 1440 + phase))

        def probe(k: np.ndarray) -> np.ndarray:
            """NaN is a lost reading. The probe drops out for an hour."""
            return np.where((dropout <= k) & (k < dropout + 60 / p.step), np.nan, noise(k))

        balanced = mean * (1 + 0.2 * np.sin(phase)) * (p.target + before)
        return Episode(
            state={"residual": p.target},
            action={"dose": balanced + p.decay * p.volume * p.target},
            disturbances={"flow": flow, "demand": lambda k: np.where(k < change, before, after)},
            errors={"residual": probe},
        )

    scenarios: ClassVar = {"default": Scenario("the demand changes; the probe drops out", upset)}


water_envs.register("ChlorineDosing-v0", ChlorineDosing)

if __name__ == "__main__":
    pid = water_bench.tune("ChlorineDosing-v0", "pid").policy
    print(pid)
    results = {}
    for policy in ("constant", pid, "tuned-mpc", "oracle"):
        name = policy.partition(",")[0]
        results[name] = water_bench.evaluate("ChlorineDosing-v0", policy, episodes=2)
        print(f"{name}: mean cost {results[name].mean_cost:.4f}")
