"""Planning with no end in sight, as in service and on the tracks with data."""

import math

from water_envs import Plant
from water_envs.core.process import SimulatedPlant
from water_envs.durations import DAY
from water_envs.forecasts.plants import layout_of


def is_endless(plant: Plant) -> bool:
    """Whether an episode is only a sample of the plant's service, so that `elapsed` is not read.

    That is so on the tracks with data, wherever data is forecast, and on networks. On the other
    plants the episode is the task.
    """
    return bool(plant.own_data or plant.forecasted) or isinstance(plant, SimulatedPlant)


def day_steps(plant: Plant) -> int:
    """The steps in a day, or in as many days as hold a whole number of preview intervals."""
    return math.lcm(max(1, round(DAY / layout_of(plant).step)), plant.preview_interval)


def first_endless_step(plant: Plant) -> int:
    """The step number from which service is counted.

    It lies past an episode's end, so a planner looks its whole horizon ahead. Forecasts are renewed
    in it, as in an episode's first step.
    """
    period = math.lcm(day_steps(plant), layout_of(plant).tick_steps)
    return (plant.parameters.steps // period + 2) * period
