"""Tuning trigger levels on the twin, by an evolution strategy. The result is kept, as a twin is."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from baselines.baseline import Budget
from baselines.network.costs import TwinCosts, twin_budget
from baselines.network.trigger_levels import BANDS, HOURS_A_DAY, Levels, price_bands, switched
from water_envs.core.task.task import build_task
from water_envs.core.trace.model import PlantModel
from water_envs.network.plant import NetworkPlant
from water_envs.network.progress import Progress
from water_envs.network.store import file_name, kept
from water_envs.network.twin import twin_file
from water_envs.plant.scenario import values_at
from water_envs.plant.signals import Array

FORMAT = 2
"""Raise it with any change to the tuning, the cost or the stored arrays."""
_HOURS = 72
_EPISODES, _EPISODES_AT_ONCE = 256, 8
_GENERATIONS, _POPULATION, _PARENTS = 150, 64, 12
_FIRST_SPREAD, _LAST_SPREAD = 0.3, 0.01
_LEARNING_RATE = 0.15
_SHARES = (-0.1, 1.1)
"""Beyond 0 and 1, a level keeps a link off or on."""
_PRICE_SPREAD, _DEMAND_SPREAD = 0.3, 0.15
"""Of the logarithms of the factors on each hour's price, and on each episode's demand."""


class _Episodes(NamedTuple):
    """Training episodes, along the last axis. `bands` has each link's price band in each hour."""

    levels: Array
    previous: Array
    disturbances: Array
    bands: Any


def tuned(plant: NetworkPlant) -> Levels:
    arrays = _kept(plant)
    return Levels(*(arrays[name] for name in Levels._fields))


def tuning_budget(plant: NetworkPlant) -> Budget:
    """What it took to find the plant's trigger levels, the twin included."""
    arrays, twin = _kept(plant), twin_budget(plant)
    steps, seconds = int(arrays["steps"]), float(arrays["cpu_seconds"])
    return Budget(steps + twin.simulator_steps, seconds + twin.cpu_seconds, "default")


def _kept(plant: NetworkPlant) -> Mapping[str, Any]:
    return kept(triggers_file(plant), lambda: trigger_arrays(plant))


def triggers_file(plant: NetworkPlant) -> str:
    settings, parameters = plant.problem.settings, plant.parameters.as_dict()
    numbers = {name: float(value) for name, value in parameters.items() if name != "steps"}
    limits = settings.limits.floor, settings.limits.levels
    made_from = twin_file(plant), settings.tariff, limits, numbers, sorted(plant.forecasted)
    return file_name("triggers", FORMAT, made_from)


def trigger_arrays(plant: NetworkPlant) -> dict[str, Any]:
    costs = TwinCosts(plant, PlantModel(plant).coefficients)
    started, generator = time.process_time(), np.random.default_rng(0)
    episodes = _episodes(plant, generator)
    choices = [_effects(costs, episodes, generator)]
    # A bypass helps to fill a tank, and yet must close when that is low, for its pump to work.
    if not all(pumps := [link.is_pump for link in plant.problem.links]):
        choices.append(np.where(np.c_[pumps], choices[0], -choices[0]))
    found = [_search(plant, costs, episodes, effects, generator) for effects in choices]
    sets = Levels._make(map(np.array, zip(*found, strict=True)))
    levels = found[_mean_costs(plant, costs, sets, episodes).argmin()]
    steps = len(found) * (_GENERATIONS * _POPULATION * _EPISODES_AT_ONCE + _EPISODES) * _HOURS
    return {**levels._asdict(), "steps": steps, "cpu_seconds": time.process_time() - started}


def _search(
    plant: NetworkPlant, costs: TwinCosts, episodes: _Episodes, effects: Array,
    generator: np.random.Generator,
) -> Levels:  # fmt: skip
    """Each generation moves the levels, and the odds of each link's tank, towards its best."""
    links, odds = np.arange(len(effects)), effects**2 + 1e-12
    odds /= odds.sum(axis=1, keepdims=True)
    mean = np.array([0.4, 0.8])[:, None, None] * np.ones((len(links), BANDS))
    variance = np.full(mean.shape, _FIRST_SPREAD**2)
    progress = Progress(f"Tuning {plant.problem.settings.name}'s triggers", _GENERATIONS)

    def levels(tanks: Any, shares: Array) -> Levels:
        return Levels(tanks, effects[links, tanks] > 0, shares.min(axis=-3), shares.max(axis=-3))

    for least in np.geomspace(_FIRST_SPREAD / 3, _LAST_SPREAD, _GENERATIONS):
        noise = generator.standard_normal((_POPULATION // 2, *mean.shape))
        spread = np.maximum(np.sqrt(variance), least)
        shares = np.sort(np.clip(mean + spread * np.vstack([noise, -noise]), *_SHARES), axis=1)
        tanks = (np.log(odds) + generator.gumbel(size=(_POPULATION, *odds.shape))).argmax(axis=-1)
        rows = generator.choice(_EPISODES, _EPISODES_AT_ONCE, replace=False)
        some = _Episodes(*(table[..., rows] for table in episodes))
        best = _mean_costs(plant, costs, levels(tanks, shares), some).argsort()[:_PARENTS]
        variance += _LEARNING_RATE * (np.mean((shares[best] - mean) ** 2, axis=0) - variance)
        mean = shares[best].mean(axis=0)
        odds += _LEARNING_RATE * (np.eye(odds.shape[1])[tanks[best]].mean(axis=0) - odds)
        progress()
    return levels(odds.argmax(axis=1), mean)


def _mean_costs(plant: NetworkPlant, costs: TwinCosts, sets: Levels, episodes: _Episodes) -> Array:
    count = len(sets.tanks)

    def by_set(table: Array) -> Array:
        return table.reshape(len(table), count, -1).swapaxes(0, 1)

    levels, on, disturbances = (np.tile(table, count) for table in episodes[:3])
    total = np.zeros(levels.shape[1])
    for given, conditions, bands in zip(
        disturbances, costs.conditions(disturbances), episodes.bands, strict=True
    ):
        shares = (levels - plant.states.low[:, None]) / costs.level_ranges
        actions = switched(sets, by_set(shares), by_set(on) > 0, bands).swapaxes(0, 1)
        actions = actions.reshape(on.shape)
        results = costs.twin.step(levels, actions, conditions)
        total += costs.of_hours(levels, actions, results, on, given)
        levels, on = results[: len(levels)], actions
    return total.reshape(count, -1).mean(axis=1)


def _effects(costs: TwinCosts, episodes: _Episodes, generator: np.random.Generator) -> Array:
    """How far being on moves each tank (a column) for each link, as a share of the tank's range."""
    levels, conditions = episodes.levels, costs.conditions(episodes.disturbances)[0]
    others = generator.random(episodes.previous.shape) < 0.5
    moves = [
        costs.twin.step(levels, others | link, conditions)
        - costs.twin.step(levels, others & ~link, conditions)
        for link in np.eye(len(others), dtype=bool)[..., None]
    ]
    return np.mean(np.array(moves)[:, : len(levels)] / costs.level_ranges, axis=-1)


def _episodes(plant: NetworkPlant, generator: np.random.Generator) -> _Episodes:
    """Episodes of the default scenario, on the training part of any data that a track has.

    A controller is not told a user's data. Where that gives the price, the file's is varied.
    Recorded demand is varied too, since the levels must hold in seasons that they have not met.
    """
    parameters = {**plant.parameters.as_dict(), "steps": _HOURS + HOURS_A_DAY - 1}
    task = build_task(
        _without_users_data(plant), parameters=parameters, split="train" if plant.own_data else None
    )
    episode = task.draw(generator.integers(2**63, size=_EPISODES, dtype=np.uint64), {})
    hours = np.arange(_HOURS + HOURS_A_DAY - 1)[:, None]
    named = {
        name: np.broadcast_to(values_at(series, hours), (len(hours), _EPISODES))
        for name, series in episode.disturbances.items()
    }
    if "demand" in plant.forecasted:
        named["demand"] = named["demand"] * generator.lognormal(0, _DEMAND_SPREAD, _EPISODES)
    if "price" in plant.forecasted and not plant.own_data:
        prices = named["price"] * generator.lognormal(0, _PRICE_SPREAD, named["price"].shape)
        named["price"] = prices * plant.usual_price / np.abs(prices).mean()
        named |= {name: 0 * prices for name in named if name.startswith("surcharge_")}
    named |= {n: np.tile(mean, (len(hours), 1)) for n, mean in plant.means(named).items()}
    days = {
        n: np.moveaxis(sliding_window_view(z, HOURS_A_DAY, axis=0), -1, 0) for n, z in named.items()
    }
    return _Episodes(
        plant.states.stack(episode.state).T,
        plant.actions.stack(episode.action).T,
        plant.disturbances.stack(named)[:_HOURS].swapaxes(1, 2),
        price_bands(plant, days).swapaxes(0, 1),
    )


def _without_users_data(plant: NetworkPlant) -> type[NetworkPlant]:
    """The plant's class, or the one from which forecasts of a user's data derived it."""
    classes = (kind for kind in type(plant).__mro__ if issubclass(kind, NetworkPlant))
    return next(kind for kind in classes if set(kind.forecasted) <= set(kind.own_data))
