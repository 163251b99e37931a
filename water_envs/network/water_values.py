"""The water value of each tank: what one more m³ drawn from it adds to the cheapest day's bill.

It is the shadow price of the tank's balance in a linear programme. That fills a repeating day with
mixtures of hours that EPANET has run, at the least cost. The mean cost of water would be too low
wherever the cheap hours, or the cheap source, are already used to the full.
"""

from typing import Any, NamedTuple

import numpy as np

from water_envs.durations import DAY, WEEK
from water_envs.errors import InputError
from water_envs.network.description import WEEK_HOURS
from water_envs.network.problem import ASSUMED_TARIFF, Problem
from water_envs.network.progress import Progress
from water_envs.network.stepper import CLOSED, Stepper
from water_envs.network.store import file_name, kept
from water_envs.network.truth import SPARE_PRESSURES
from water_envs.plant.signals import Array

FORMAT = 1
"""Raise it with any change to the truth or to this method. Then run tools/ship_twins.py."""
_MOST_RISES = 3
_ROUNDS, _HOURS_FOR_EACH_SETTING = 8, 10
_FULL_FROM = 0.85
"""A sampled level above this is a full tank, whose closed inlet sends the water elsewhere."""
_NEARLY_USED = 0.0005
"""An hour is kept if using it once would add less than this share of a usual day's bill."""
_MOST_LIFTING_ENERGY = 9.81 / 3600 / 0.25
"""For a m³ and a metre, by a pump whose efficiency is 25%, kWh."""


class _Hours(NamedTuple):
    """Sampled hours, a row for each. Volumes are shares of a tank's, from its floor to its top.

    Attributes:
        settings: Numbers from 0 to 1, which give the first levels and then the actions.
        volumes: Each tank's mean.
        gains: How much each tank gained.
        costs: At the prices of each period, as a share of a usual day's bill.
    """

    settings: Array
    volumes: Array
    gains: Array
    costs: Array


def water_values(problem: Problem, demand: float, priced: bool) -> Array:
    """For each tank, the worth of a m³ as so many kWh at the mean price.

    Args:
        problem: The network with its settings.
        demand: A factor on the file's demand.
        priced: Whether data gives the price. Its day is then taken to be like the assumed tariff's.
    """
    name = values_file(problem, demand, priced)
    return kept(name, lambda: value_arrays(problem, demand, priced))["values"]


def values_file(problem: Problem, demand: float, priced: bool) -> str:
    settings, links = problem.settings, [link.id for link in problem.links]
    given = vars(settings.limits), settings.weights.pressure, None if priced else settings.tariff
    return file_name("water", FORMAT, [problem.network.text, links, given, demand, priced])


def value_arrays(problem: Problem, demand: float, priced: bool) -> dict[str, Any]:
    """Each round runs variations of the hours that the cheapest day so far has a use for."""
    generator, day = np.random.default_rng(0), _Day(problem, demand, priced)
    size = len(problem.floors) + len(problem.links)
    settings = generator.random((_HOURS_FOR_EACH_SETTING * size, size))
    progress = Progress(f"Valuing {problem.settings.name}'s stored water", _ROUNDS)
    hours: list[_Hours] = []
    for _ in range(_ROUNDS):
        hours += filter(
            None, (day.run(each, int(generator.choice(WEEK_HOURS))) for each in settings)
        )
        if not hours:
            raise InputError(
                "EPANET cannot solve the network under most schedules. Schedule fewer `links`."
            )
        values, extra_costs = day.cheapest(_Hours(*map(np.array, zip(*hours, strict=True))))
        hours = [
            hour for hour, extra in zip(hours, extra_costs, strict=True) if extra < _NEARLY_USED
        ]
        parents = generator.choice([hour.settings for hour in hours], len(settings))
        changed = generator.random(settings.shape) < 2.5 / size
        settings = np.where(changed, generator.random(settings.shape), parents)
        progress()
    # Rounded, so that the last bits of another processor's arithmetic change no cost.
    return {"values": np.array([float(f"{value:.3g}") for value in values])}


class _Day:
    """A day of steady demand, whose periods have the week's prices in rising order."""

    def __init__(self, problem: Problem, demand: float, priced: bool) -> None:
        self._problem, network = problem, problem.network
        self._stepper = Stepper(network, problem.links, problem.required)
        self._demands = (demand * network.demand.hourly(WEEK_HOURS).mean(axis=1)).tolist()
        self._floors, self._tops = np.array(problem.floors), [t.high for t in network.tanks]
        self._reserves = self._volumes(self._floors)
        self._capacities = self._volumes(self._tops) - self._reserves
        self._energy = problem.survey.daily_energy.sum()
        prices = problem.prices.hourly(WEEK_HOURS) / problem.usual_price
        mean = problem.prices_at(WEEK_HOURS)[0] / problem.usual_price
        if priced:
            mean[:] = prices[:] = np.resize(ASSUMED_TARIFF, len(mean)) / np.mean(ASSUMED_TARIFF)
        periods = _periods(mean.round(6))
        self._prices = np.column_stack([prices[:, hours].mean(axis=1) for hours in periods])
        self._lengths = np.array([len(hours) for hours in periods]) * DAY / WEEK

    def run(self, settings: Array, time: int) -> _Hours | None:
        """One hour in EPANET, unless that fails. `time` (s) bears only on what is not scheduled."""
        problem = self._problem
        shares, actions = np.split(settings, [len(self._floors)])
        levels = self._floors + (self._tops - self._floors) * np.minimum(shares / _FULL_FROM, 1)
        positions = problem.positions_at(time).copy()
        positions[problem.places] = np.where(actions > 0.5, problem.on_positions, CLOSED)
        hour = self._stepper.step(levels.tolist(), positions.tolist(), time, self._demands)
        if hour is None:
            return None
        before, after = (
            (self._volumes(each) - self._reserves) / self._capacities
            for each in (levels, hour.levels)
        )
        short = -np.clip(hour.spare_pressure, SPARE_PRESSURES[0], 0)
        costs = (
            hour.energy @ self._prices / self._energy + problem.settings.weights.pressure * short
        )
        return _Hours(
            settings, *(z.round(6) for z in ((before + after) / 2, after - before, costs))
        )

    def cheapest(self, hours: _Hours) -> tuple[Array, Array]:
        """The tanks' values (kWh/m³), and the least that using each hour would add to the cost.

        The unknowns are each hour's share of each period, the volumes at the periods' starts, and
        four slacks: water that is bought or spilt, and volumes that the hours do not match.
        """
        from scipy import sparse
        from scipy.optimize import linprog

        (count, periods), tanks, lengths = hours.costs.shape, len(self._floors), self._lengths
        now, each, one = np.eye(periods), np.eye(tanks), sparse.eye_array(periods * tanks)
        then, kron = np.roll(now, 1, axis=1), sparse.kron
        balances = sparse.block_array([
            [kron(now * lengths, hours.gains.T), kron(now - then, each), one, -one, None, None],
            [kron(now, 2 * hours.volumes.T), kron(-now - then, each), None, None, one, -one],
            [kron(now, np.ones((1, count))), *[None] * 5],
        ])  # fmt: skip
        # Water that no pump can bring is worth no more than lifting it from the lowest ground.
        most = _MOST_LIFTING_ENERGY * self._problem.network.relief * self._prices.max()
        dear = np.tile(most * self._capacities / self._energy, periods)
        costs = np.hstack([(lengths * hours.costs).T.ravel(), 0 * dear, dear, 0 * dear, dear, dear])
        highest = np.repeat([np.inf, 1, np.inf], [periods * count, len(dear), 4 * len(dear)])
        totals = np.repeat([0, 1], [2 * len(dear), periods])
        best = linprog(costs, A_eq=balances, b_eq=totals, bounds=np.c_[0 * costs, highest])
        values = np.average(best.eqlin.marginals[: len(dear)].reshape(periods, tanks), 0, lengths)
        extra_costs = (
            best.lower.marginals[: periods * count].reshape(periods, count) / lengths[:, None]
        )
        return np.maximum(values, 0) * self._energy / self._capacities, extra_costs.min(axis=0)

    def _volumes(self, levels: Any) -> Array:
        pairs = zip(levels, self._problem.network.tanks, strict=True)
        return np.array([np.interp(level, tank.levels, tank.volumes) for level, tank in pairs])


def _periods(prices: Array) -> list[Any]:
    """The hours by rising price, cut into quarters and at the largest rises."""
    order = prices.argsort(kind="stable")
    rises = np.diff(prices[order])
    largest = [i + 1 for i in rises.argsort(kind="stable")[-_MOST_RISES:] if rises[i]]
    return np.split(order, np.union1d(largest, len(prices) // 4 * np.arange(1, 4)).astype(int))
