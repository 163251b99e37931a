"""What happens to the surge tank.

Flows are shares of `max_outflow`, levels shares of `height` and times numbers of steps, so that
the scenarios suit a tank of any size.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from water_envs import Draws, Episode, Plant, Scenario
from water_envs.plant.draws import Series, Steps
from water_envs.plant.scenario import PerRow, staircase
from water_envs.plant.signals import Array

FREQUENCIES = (0.05, 0.25)  # rad/step
_LEVEL_NOISE = 0.0085
_INFLOW_NOISE = 0.01
_MOST_SURGES = 6
_SETPOINT_CHANGES = 3


def surging(
    plant: Plant, draws: Draws, steady: Series, amplitude: PerRow, frequency: PerRow, phase: PerRow
) -> Episode:
    """A steady inflow with a sinusoid on it, unless the user's data takes their place."""

    def waving(steps: Steps) -> Array:
        return steady(steps) + amplitude * np.sin(frequency * steps + phase)

    p, recorded = plant.parameters, draws.recorded("inflow")
    inflow, base = (waving, steady) if recorded is None else (recorded, recorded)
    first = base(np.zeros((1, 1), dtype=np.int64))[0]
    return Episode(
        state={"level": p.setpoint},
        action={"outflow": np.minimum(first, p.max_outflow)},
        disturbances={"setpoint": p.setpoint, "inflow": inflow, "steady_inflow": base},
    )


def paper(plant: Plant, draws: Draws, frequency: float = 0.0) -> Episode:
    flow = plant.parameters.max_outflow
    steady = staircase(np.array([0.5, 0.7, 0.9, 0.95]) * flow, np.array([500, 1000, 1500]))
    return surging(plant, draws, steady, 0.05 * flow, frequency, 0.0)


def paper_with_noise(plant: Plant, draws: Draws) -> Episode:
    noise = draws.noise("level noise", _LEVEL_NOISE * plant.parameters.height)
    return replace(paper(plant, draws), errors={"level": noise})


def default(plant: Plant, draws: Draws) -> Episode:
    p = plant.parameters
    happens = np.arange(_MOST_SURGES)[:, None] < draws.integers("surges", 3, _MOST_SURGES)
    times = draws.integers("surge times", 1, max(1, p.steps - 1), _MOST_SURGES)
    levels = [draws.uniform("first inflow", 0.3, 0.7)]
    for size in draws.uniform("surge sizes", -0.25, 0.25, _MOST_SURGES):
        levels.append(np.clip(levels[-1] + size, 0.1, 0.9))
    changes = np.sort(np.where(happens, times, p.steps + 1), axis=0)
    return surging(
        plant,
        draws,
        staircase(np.array(levels) * p.max_outflow, changes),
        draws.uniform("amplitude", 0, 0.05 * p.max_outflow),
        draws.uniform("frequency", *FREQUENCIES),
        draws.uniform("phase", 0, 2 * np.pi),
    )


def noisy(plant: Plant, draws: Draws) -> Episode:
    p = plant.parameters
    errors = {
        "level": draws.noise("level noise", _LEVEL_NOISE * p.height),
        "inflow": draws.noise("inflow noise", _INFLOW_NOISE * p.max_outflow),
    }
    return replace(default(plant, draws), errors=errors)


def mismatch(plant: Plant, draws: Draws) -> Episode:
    p = plant.parameters
    return replace(
        default(plant, draws),
        parameters={"area": p.area * draws.uniform("area", 0.7, 1.3)},
        errors={"inflow": p.max_outflow * draws.uniform("inflow bias", -0.02, 0.02)},
    )


def setpoint_changes(plant: Plant, draws: Draws) -> Episode:
    p, episode = plant.parameters, default(plant, draws)
    quarter = (p.level_max - p.level_min) / 4
    later = draws.uniform(
        "set points", p.level_min + quarter, p.level_max - quarter, _SETPOINT_CHANGES
    )
    times = draws.integers("set point times", 1, max(1, p.steps - 1), _SETPOINT_CHANGES)
    levels = np.vstack([np.full(draws.rows, p.setpoint), later])
    setpoint = staircase(levels, np.sort(times, axis=0))
    return replace(episode, disturbances={**episode.disturbances, "setpoint": setpoint})


SCENARIOS = {
    "default": Scenario("three to six random steps in the inflow, and a sinusoid", default),
    "noisy": Scenario("default, with noise on the level and the inflow", noisy),
    "mismatch": Scenario("default, with the area and the inflow meter off", mismatch),
    "paper-1": Scenario("the paper's three steps in the inflow", paper),
    "paper-2": Scenario("paper-1, with noise on the level", paper_with_noise),
    "paper-3": Scenario("paper-1, with a sinusoid of 1 rad/min", partial(paper, frequency=0.1)),
    "paper-4": Scenario("paper-1, with a sinusoid of 2 rad/min", partial(paper, frequency=0.2)),
    "setpoint-changes": Scenario("default, and the set point moves three times", setpoint_changes),
}
