"""What happens to the nitrification reactor.

Conductivities are written for the paper's set point and scale with the plant's. Durations are in
seconds, and are rounded to whole steps.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from water_envs import Draws, Episode, Plant, Scenario
from water_envs.nitrification.kinetics import steady_state
from water_envs.nitrification.transport import INLETS, ZONES
from water_envs.plant.draws import Series, Steps
from water_envs.plant.signals import Array

CONDUCTIVITIES = tuple(f"conductivity_{zone + 1}" for zone in range(ZONES))
MEASURED = CONDUCTIVITIES[:INLETS]
INFLUENTS = tuple(f"influent_{inlet + 1}" for inlet in range(INLETS))

SHOCK_LEVELS = (270.0, 350.0)  # µS/cm
SHOCK_SECONDS = (50.0, 300.0)
MOST_SHOCKS = 3
_SHOCKS_START_WITHIN = 0.9  # of the episode
_PAPER_SETPOINT = 280.0  # µS/cm
_PAPER_START, _PAPER_DURATION = 100.0, 150.0  # s
_CONDUCTIVITY_NOISE = 0.3  # µS/cm
_OXYGEN_NOISE = 0.01  # mg/L
_MISMATCH = {
    "max_rate": 0.25,
    "transfer_efficiency": 0.2,
    "exchange_1": 0.3,
    "exchange_2": 0.3,
    "exchange_3": 0.3,
}


def scaled(plant: Plant, conductivity: float) -> float:
    """A conductivity in the paper's reactor, scaled to this reactor."""
    return conductivity * (plant.parameters.setpoint / _PAPER_SETPOINT)


def whole_steps(plant: Plant, seconds: float) -> int:
    return max(1, round(seconds / plant.parameters.step))


def starting_steps(plant: Plant) -> int:
    """A random shock starts in one of this many first steps."""
    return math.ceil(_SHOCKS_START_WITHIN * plant.parameters.steps)


def shocked(plant: Plant, draws: Draws, starts: Steps, ends: Steps, levels: Array) -> Episode:
    """A steady start, then shocks, except at the inlets for which the user gave data.

    `starts` has shape (shocks, rows); `ends` and `levels` have one of those for each inlet. A shock
    that ends at step 0 misses that inlet. Where two overlap, the later one holds.
    """
    p = plant.parameters
    steady = steady_state(p, p.steady_airflow)

    def influent(inlet: int, steps: Steps) -> Array:
        values = np.full((len(steps), starts.shape[1]), steady.influent)
        for start, end, level in zip(starts, ends[inlet], levels[inlet], strict=True):
            np.copyto(values, level, where=(start <= steps) & (steps < end))
        return values

    everywhere = draws.recorded("influent")
    influents: dict[str, Series] = {
        name: draws.recorded(name) or everywhere or partial(influent, inlet)
        for inlet, name in enumerate(INFLUENTS)
    }
    return Episode(
        state={**dict.fromkeys(CONDUCTIVITIES, p.setpoint), "oxygen": steady.oxygen},
        action={"airflow": p.steady_airflow},
        disturbances=influents,
    )


def paper(plant: Plant, draws: Draws, levels: Sequence[float | None]) -> Episode:
    start = whole_steps(plant, _PAPER_START)
    end = start + whole_steps(plant, _PAPER_DURATION)
    return shocked(
        plant,
        draws,
        np.array([[start]]),
        np.array([[[0 if level is None else end]] for level in levels]),
        np.array([[[scaled(plant, level or 0.0)]] for level in levels]),
    )


def default(plant: Plant, draws: Draws) -> Episode:
    happens = np.arange(MOST_SHOCKS)[:, None] < draws.integers("shocks", 1, MOST_SHOCKS)
    times = draws.integers("shock times", 0, starting_steps(plant) - 1, MOST_SHOCKS)
    starts = np.sort(np.where(happens, times, plant.parameters.steps + 1), axis=0)
    shortest, longest = (whole_steps(plant, seconds) for seconds in SHOCK_SECONDS)
    ends = starts + draws.integers("shock lengths", shortest, longest, MOST_SHOCKS)
    # Each bit stands for an inlet, so every set of them but the empty one is as likely.
    sets = draws.integers("shock inlets", 1, 2**INLETS - 1, MOST_SHOCKS)
    hit = (sets >> np.arange(INLETS)[:, None, None]) & 1
    low, high = (scaled(plant, level) for level in SHOCK_LEVELS)
    levels = draws.uniform("shock levels", low, high, INLETS * MOST_SHOCKS)
    return shocked(plant, draws, starts, ends * hit, levels.reshape(hit.shape))


def noisy(plant: Plant, draws: Draws) -> Episode:
    deviation = scaled(plant, _CONDUCTIVITY_NOISE)
    errors = {name: draws.noise(f"{name} noise", deviation) for name in MEASURED}
    errors["oxygen"] = draws.noise("oxygen noise", _OXYGEN_NOISE)
    return replace(default(plant, draws), errors=errors)


def mismatch(plant: Plant, draws: Draws) -> Episode:
    shares = draws.uniform("mismatch", -1, 1, len(_MISMATCH))
    true = {
        name: getattr(plant.parameters, name) * (1 + most * share)
        for (name, most), share in zip(_MISMATCH.items(), shares, strict=True)
    }
    return replace(default(plant, draws), parameters=true)


def _paper_case(description: str, *levels: float | None) -> Scenario:
    return Scenario(f"the paper's shock of 150 s {description}", partial(paper, levels=levels))


SCENARIOS = {
    "default": Scenario("one to three random shocks, each at a random set of inlets", default),
    "noisy": Scenario("default, with noise on the zones' conductivities and the oxygen", noisy),
    "mismatch": Scenario("default, with the kinetics, aeration and mixing off", mismatch),
    "paper-high": _paper_case("at the high inlet", 320, None, None),
    "paper-middle": _paper_case("at the middle inlet", None, 320, None),
    "paper-low": _paper_case("at the low inlet", None, None, 320),
    "paper-multiple": _paper_case("at all three inlets", 300, 350, 270),
}
