"""What happens to a network: when an episode starts, and how its demand strays from the file's."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from water_envs.durations import HOUR, WEEK
from water_envs.errors import InputError
from water_envs.network.stepper import CLOSED
from water_envs.plant.draws import Draws, Series
from water_envs.plant.scenario import Episode, PerRow, Scenario
from water_envs.plant.signals import Array

_PERSISTENCE = 0.8
"""The correlation of a demand's error with that of the hour before."""
_START_SHARES = (0.3, 0.9)
"""Of the way from a tank's floor to its highest level."""
_LEVEL_NOISE = 0.02  # m
_MOST_HOURS = 2_000_000
"""Over all the rows of a batch. Whole episodes are held, in a few hundred bytes an hour."""


def _check_size(plant: Any, draws: Draws) -> None:
    if (hours := draws.rows * plant.parameters.steps) > _MOST_HOURS:
        raise InputError(
            f"On a network, the episodes of a batch have at most {_MOST_HOURS:,} steps in all, not "
            f"{hours:,}. Run fewer or shorter ones at a time."
        )


def _clock(plant: Any, start: PerRow, recordings: Mapping[str, Any]) -> Array:
    """Each step's time of week (s): from `start`, or else on the clock of any recordings."""
    steps = np.arange(plant.parameters.steps + 1)[:, None]
    if not recordings:
        return start + HOUR * steps
    return max(recordings.values(), key=lambda window: window.parts[0][0].dated).clock(steps)


def _episode(
    plant: Any,
    clock: Array,
    levels: list[PerRow],
    recordings: Mapping[str, Series],
    factors: Array | float = 1.0,
) -> Episode:
    """`factors` scale each group's demand, and have the shape (groups, steps + 1, rows)."""
    tables = plant.usual_disturbances(clock, factors, priced="price" in recordings)
    steps = np.arange(plant.parameters.steps)[:, None]
    hours = {n: recordings.get(n, _series(tables[n]))(steps) for n in plant.forecasted}
    tables |= {name: mean[None] for name, mean in plant.means(hours).items()}
    positions = plant.problem.positions_at((clock[0] - plant.problem.network.start_clock) % WEEK)
    running = 1.0 * (positions[:, plant.problem.places] != CLOSED)
    return Episode(
        state=dict(zip(plant.states.names, levels, strict=True)),
        action=dict(zip(plant.actions.names, running.T, strict=True)),
        disturbances={**{name: _series(table) for name, table in tables.items()}, **recordings},
    )


def _series(table: Array) -> Series:
    return lambda steps: table.take(steps[:, 0], axis=0, mode="clip")


def _recordings(plant: Any, draws: Draws) -> dict[str, Series]:
    return {name: found for name in plant.data.names if (found := draws.recorded(name))}


def _demand_factors(plant: Any, draws: Draws) -> Array:
    """An error that all groups share, and one of each group's own, both of which persist."""
    groups, steps = len(plant.problem.network.groups), plant.parameters.steps + 1
    positions = np.arange(steps * (1 + groups))[:, None]
    errors = draws.noise("demand errors")(positions).reshape(steps, 1 + groups, -1)
    errors[1:] *= np.sqrt(1 - _PERSISTENCE**2)
    for earlier, later in pairwise(errors):
        later += _PERSISTENCE * earlier
    factors = np.maximum(1 + plant.parameters.demand_error * errors.swapaxes(0, 1), 0.01)
    return factors[0] * factors[1:]


def default(plant: Any, draws: Draws) -> Episode:
    _check_size(plant, draws)
    problem, network = plant.problem, plant.problem.network
    start = network.start_clock + HOUR * draws.integers("start", 0, int(WEEK / HOUR) - 1)
    shares = draws.uniform("levels", *_START_SHARES, len(network.tanks))
    levels = [
        floor + (tank.high - floor) * share
        for tank, floor, share in zip(network.tanks, problem.floors, shares, strict=True)
    ]
    factors = _demand_factors(plant, draws)
    recordings = _recordings(plant, draws)
    return _episode(plant, _clock(plant, start, recordings), levels, recordings, factors)


def noisy(plant: Any, draws: Draws) -> Episode:
    errors = {name: draws.noise(f"{name} noise", _LEVEL_NOISE) for name in plant.states.names}
    return replace(default(plant, draws), errors=errors)


def mismatch(plant: Any, draws: Draws) -> Episode:
    p = plant.parameters
    parameters = {
        "friction": p.friction * draws.uniform("friction", 1.0, 1.3),
        "pump_efficiency": p.pump_efficiency * draws.uniform("pump efficiency", 0.9, 1.0),
    }
    return replace(default(plant, draws), parameters=parameters)


def nominal(plant: Any, draws: Draws) -> Episode:
    _check_size(plant, draws)
    network, recordings = plant.problem.network, _recordings(plant, draws)
    clock = _clock(plant, network.start_clock, recordings)
    episode = _episode(plant, clock, [tank.start for tank in network.tanks], recordings)
    # A track observes forecasts even here, where it leaves its own data aside.
    previews = {
        name: _series(plant.usual_disturbances(clock + lead * HOUR)[signal])
        for signal in set(plant.forecasted) - set(recordings)
        for lead, name in enumerate(plant.hourly[signal])
    }
    return replace(episode, previews=previews)


SCENARIOS = {
    "default": Scenario("two days from a random hour and levels, with errors in demand", default),
    "noisy": Scenario("default, with noise on the levels", noisy),
    "mismatch": Scenario("default, with rougher pipes and worn pumps", mismatch),
    "nominal": Scenario(
        "a day from the file's own start, with no errors",
        nominal,
        {"steps": 24},
        uses_own_data=False,
    ),
}
