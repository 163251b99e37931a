"""What an engineer who knows the `default` scenario would expect of the influent."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from baselines.mpc.estimation.disturbances import DisturbanceModel
from water_envs import Plant, Values
from water_envs.memory import memory_record, remembers
from water_envs.nitrification.kinetics import steady_state
from water_envs.nitrification.scenarios import (
    INFLUENTS,
    MOST_SHOCKS,
    SHOCK_SECONDS,
    scaled,
    starting_steps,
    whole_steps,
)
from water_envs.plant.draws import Steps
from water_envs.plant.signals import Array

_SAME_LEVEL = 0.05  # µS/cm
_MEAN_SHOCKS = (1 + MOST_SHOCKS) / 2


@memory_record("shock")
@dataclass(frozen=True)
class _Shock:
    level: float
    start: int


@remembers(shocks="_shocks", count="_count", as_expected="_as_expected", now="_now")
class ShockForecast(DisturbanceModel):
    """Expects each shock to end, and gives `shock_chance`: that of a new one in each step.

    It knows how many shocks an episode has and how long they last, and nothing that was drawn.
    Once the influent has broken that pattern, as a user's data will, the present values hold and
    the chance is the average one.
    """

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        p = plant.parameters
        self._steady = steady_state(p, p.steady_airflow).influent
        self._tolerance = scaled(plant, _SAME_LEVEL)
        self._shortest, self._longest = (whole_steps(plant, s) for s in SHOCK_SECONDS)
        self._shocks: dict[str, list[_Shock]] = {name: [] for name in INFLUENTS}
        """At each inlet, the one that acts last, after those that it may be hiding."""
        self._count = 0
        self._as_expected = True

    def observe(self, observed: Values) -> None:
        super().observe(observed)
        self._now = int(self.plant.step_number(observed.elapsed))
        if not self._as_expected:
            return
        begun = [self._follow(shocks, observed[name]) for name, shocks in self._shocks.items()]
        self._count += any(begun)
        ages = [self._now - shocks[-1].start for shocks in self._shocks.values() if shocks]
        self._as_expected = self._count <= MOST_SHOCKS and max(ages, default=0) < self._longest

    def forecast(self, steps: int) -> Mapping[str, float | Array]:
        held = {name: self.observed[name] for name in INFLUENTS}
        if not self._as_expected or self._now >= self.plant.parameters.steps:
            return {**held, "shock_chance": _MEAN_SHOCKS / self.plant.parameters.steps}
        coming = self._now + np.arange(steps)
        for name, shocks in self._shocks.items():
            expected = np.full(steps, self._steady)
            for shock in shocks:
                lengths = self._possible_lengths(coming - shock.start)
                expected += (shock.level - expected) * lengths / max(1, lengths[0])
            held[name] = expected
        # A shock that begins after one step meets the state in which that step ends.
        left = starting_steps(self.plant) - self._now - 1
        chance = self._shocks_to_come(left) / left if left > 0 else 0.0
        return {**held, "shock_chance": np.where(np.arange(steps) < left, chance, 0.0)}

    def _follow(self, shocks: list[_Shock], level: float) -> bool:
        """Bring one inlet's shocks up to date, and say whether a new one has begun."""
        known = [self._steady, *(shock.level for shock in shocks)]
        for still_going, earlier in enumerate(known):
            if abs(level - earlier) <= self._tolerance:
                del shocks[still_going:]
                return False
        shocks.append(_Shock(level, self._now))
        return True

    def _possible_lengths(self, age: Steps) -> Steps:
        """How many of a shock's equally likely lengths exceed an age, in steps."""
        return np.clip(self._longest - age, 0, self._longest - self._shortest + 1)

    def _shocks_to_come(self, steps_left: int) -> float:
        """The expected number of further shocks, by Bayes' rule from the count so far."""
        share_left = steps_left / starting_steps(self.plant)
        totals = np.arange(max(1, self._count), MOST_SHOCKS + 1)
        odds = [math.comb(n, self._count) * share_left ** (n - self._count) for n in totals]
        return float(np.average(totals - self._count, weights=odds))
