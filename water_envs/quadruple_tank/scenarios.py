"""What happens to the quadruple tank.

Levels are written for a limit of 15 cm and scale with `level_max`, and times are shares of the
episode, so that the scenarios suit a rig of any size.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from water_envs import Draws, Episode, Plant, Scenario
from water_envs.plant.draws import Series, Steps
from water_envs.plant.scenario import staircase
from water_envs.plant.signals import Array
from water_envs.quadruple_tank.parameters import NON_MINIMUM_PHASE
from water_envs.quadruple_tank.signals import LEVELS, SETPOINTS, VOLTAGES
from water_envs.quadruple_tank.steady_states import (
    Point,
    level_scale,
    operating_point,
    steady_states,
)

LOWER_LEVELS = (8.0, 14.0)  # cm
_PAPER_LOWER_LEVELS = ((10.0, 12.0, 8.0), (12.0, 14.0, 10.0))  # cm; tank 1, then tank 2
_LEVEL_NOISE = 0.05  # cm
_SPREADS = {
    **dict.fromkeys(("outlet_1", "outlet_2", "outlet_3", "outlet_4"), 0.15),
    **dict.fromkeys(("pump_gain_1", "pump_gain_2"), 0.10),
}


def tracking(plant: Plant, draws: Draws, start: Point, targets: Array, changes: Steps) -> Episode:
    """Each tank's set point steps through its `targets`, unless the user's data gives it."""
    series = [staircase(levels, changes) for levels in targets]
    recorded = [draws.recorded(name) for name in SETPOINTS[:2]]
    if any(recorded):
        lower = [given or drawn for given, drawn in zip(recorded, series, strict=False)]
        series = [*lower, *(partial(_upper_setpoint, plant, lower, tank) for tank in (0, 1))]
    return Episode(
        state=dict(zip(LEVELS, start.levels, strict=True)),
        action=dict(zip(VOLTAGES, start.voltages, strict=True)),
        disturbances=dict(zip(SETPOINTS, series, strict=True)),
    )


def _upper_setpoint(plant: Plant, lower: list[Series], tank: int, steps: Steps) -> Array:
    levels = np.array(np.broadcast_arrays(*(series(steps) for series in lower)))
    return steady_states(plant.parameters).upper_levels(levels)[tank]


def paper(plant: Plant, draws: Draws) -> Episode:
    p = plant.parameters
    levels = steady_states(p).near(level_scale(p) * np.array(_PAPER_LOWER_LEVELS)).levels
    # The paper's Table 5 gives these steady states to three figures.
    printed = np.array([[float(f"{level:.3g}") for level in tank] for tank in levels])
    changes = np.array([p.steps // 3, 2 * p.steps // 3])
    return tracking(plant, draws, operating_point(p), printed, changes)


def change_window(plant: Plant) -> tuple[int, int]:
    """The first and the last step at which the second set point of `default` can come."""
    steps = plant.parameters.steps
    return max(1, steps // 3), max(1, 2 * steps // 3)


def default(plant: Plant, draws: Draws) -> Episode:
    p = plant.parameters
    start, first, second = (
        steady_states(p).near(level_scale(p) * draws.uniform(name, *LOWER_LEVELS, 2))
        for name in ("start", "first set point", "second set point")
    )
    change = draws.integers("change", *change_window(plant), 1)
    return tracking(plant, draws, start, np.stack([first.levels, second.levels], axis=1), change)


def noisy(plant: Plant, draws: Draws) -> Episode:
    deviation = _LEVEL_NOISE * level_scale(plant.parameters)
    errors = {name: draws.noise(f"{name} noise", deviation) for name in LEVELS}
    return replace(default(plant, draws), errors=errors)


def mismatch(plant: Plant, draws: Draws) -> Episode:
    drawn = {
        name: getattr(plant.parameters, name) * draws.uniform(name, 1 - spread, 1 + spread)
        for name, spread in _SPREADS.items()
    }
    return replace(default(plant, draws), parameters=drawn)


SCENARIOS = {
    "default": Scenario("from a random steady state to another, and then a third", default),
    "noisy": Scenario("default, with noise on the levels", noisy),
    "mismatch": Scenario("default, with the outlets and the pumps' gains off", mismatch),
    "paper": Scenario("the paper's three set points, 400 s each", paper, {"steps": 12_000}),
    "non-minimum-phase": Scenario(
        "default, with most of the water sent through the upper tanks", default, NON_MINIMUM_PHASE
    ),
}
