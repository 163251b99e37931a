"""Fitting a network's twin to runs of EPANET, and checking it on others."""

import time

import numpy as np

from water_envs.durations import HOUR
from water_envs.errors import InputError
from water_envs.network.plant import NetworkPlant
from water_envs.network.progress import Progress
from water_envs.network.twin.accuracy import Accuracy, compared
from water_envs.network.twin.model import Layout, Model, Twin
from water_envs.network.twin.perceptron import UPDATES, Examples, fitted
from water_envs.network.twin.sampling import Hours, Sampler

_RUN_HOURS = 12
_CHECKED_DAYS = 24
_HOURS_FOR_EACH_SIGNAL = 3000
_FEWEST_HOURS, _MOST_HOURS = 6_000, 48_000
_MOST_WORK = 4e7
"""Hours, times customers, times solutions an hour. EPANET takes about a minute over this."""


def fit(plant: NetworkPlant) -> Twin:
    """Fit the twin. The same network and settings give the same one, on one kind of processor."""
    started, layout, name = time.process_time(), Layout(plant), plant.problem.settings.name
    generator, runs = np.random.default_rng(0), 2 * _hours_to_run(plant) // (3 * _RUN_HOURS)
    singles = runs * _RUN_HOURS // 2
    hours = singles + runs * _RUN_HOURS + 24 * _CHECKED_DAYS
    sampler = Sampler(plant, generator, Progress(f"Running {name} in EPANET for its twin", hours))
    first = sampler.single_hours(singles)
    effects = sampler.effects(first)
    examples = _examples(layout, [first, *sampler.runs(_RUN_HOURS, runs, effects)])
    days = list(sampler.runs(24, _CHECKED_DAYS, effects))
    units = 64 if len(layout.least) <= 24 else 128
    perceptron = fitted(examples, units, generator, Progress(f"Fitting {name}'s twin", UPDATES))
    accuracy = checked(plant, Model(layout, perceptron), days)
    return Twin(layout, perceptron, accuracy, hours, time.process_time() - started)


def checked(plant: NetworkPlant, model: Model, runs: list[Hours]) -> Accuracy:
    """Compare a model with the hours of some runs, from their first levels on."""
    layout, levels, results = model.layout, runs[0].levels, []
    for hour in runs:
        moved = model.step(levels, hour.actions, hour.conditions)
        results.append(moved)
        levels = moved[layout.tanks]
    own, true = np.array(results), np.array([hour.results for hour in runs])
    energies = (each[:, layout.pumps].sum(axis=(0, 1)) for each in (own, true))
    return compared(plant.states, (own - true)[:, layout.tanks], *energies)


def _hours_to_run(plant: NetworkPlant) -> int:
    network = plant.problem.network
    wanted = _HOURS_FOR_EACH_SIGNAL * (len(plant.states) + len(plant.actions) + 3)
    affordable = _MOST_WORK * min(network.hydraulic_step / HOUR, 1) / len(network.customers)
    return int(max(min(wanted, affordable, _MOST_HOURS), _FEWEST_HOURS))


def _examples(layout: Layout, parts: list[Hours]) -> Examples:
    """A result at its bound could as well be beyond it, and a pump that is off tells nothing."""
    *tables, solved = map(np.hstack, zip(*parts, strict=True))
    if solved.mean() < 0.5:
        raise InputError(
            "EPANET cannot solve the network under most schedules, so no twin can be fitted. "
            "Schedule fewer `links`, in a plant file that `water-bench network` writes."
        )
    levels, actions, conditions, results = (table[:, solved] for table in tables)
    least = np.where(results <= layout.least + 1e-6, -np.inf, results)
    most = np.where(results >= layout.most - 1e-6, np.inf, results)
    least[layout.tanks] -= levels
    most[layout.tanks] -= levels
    most[layout.scheduled] += np.where(actions[layout.pump_actions], 0, np.inf)
    return Examples(np.vstack([levels, actions, conditions]), least, most)
