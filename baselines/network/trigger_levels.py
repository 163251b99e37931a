"""Trigger levels: each link follows one tank, between two levels that depend on the price band."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from water_envs.network.plant import NetworkPlant
from water_envs.plant.signals import Array

BANDS = 4
HOURS_A_DAY = 24


class Levels(NamedTuple):
    """Trigger levels. Any leading axes are for several sets of them.

    Attributes:
        tanks: For each link, the place of the tank that it follows.
        fills: For each link, whether being on fills that tank. If not, it is on when that is high.
        low: For each link and band, the share of the tank's range below which filling starts.
        high: The share at which it stops.
    """

    tanks: NDArray[np.intp]
    fills: NDArray[np.bool_]
    low: Array
    high: Array


def switched(levels: Levels, shares: Array, previous: np.ndarray, bands: NDArray[np.intp]) -> Any:
    """Whether each link is on, for each set of `levels` and each row.

    Args:
        levels: The sets, along a first axis.
        shares: How full the tanks are, of shape (sets, tanks, rows).
        previous: Whether the links were on, of shape (sets, links, rows).
        bands: The band of each link's price, of shape (links, rows).
    """
    sets, links = np.arange(len(shares))[:, None], np.arange(len(bands))[:, None]
    share, fills = shares[sets, levels.tanks], levels.fills[..., None]
    low, high = levels.low[:, links, bands], levels.high[:, links, bands]
    return ((share < low) | ((previous == fills) & (share < high))) == fills


def price_bands(plant: NetworkPlant, day: Any) -> NDArray[np.intp]:
    """For each link, the band of the first hour's price among a day's. The cheapest is 0.

    A tariff with few rates has a band for each. Other prices are split into equal shares of the
    hours. A pipe or a valve goes by the pumps' mean price.

    Args:
        plant: The nominal plant.
        day: The disturbances by name, each with the coming 24 hours along its first axis.
    """
    problem = plant.problem
    tariffs = dict(zip(problem.network.pumps, problem.tariff_of, strict=True))
    surcharges = (day[f"surcharge_{tariffs[k] + 1}"] if k.is_pump else 0 for k in problem.links)
    prices = np.array([day["price"] + surcharge for surcharge in surcharges])
    rounding, ordered = 1e-4 * plant.usual_price, np.sort(prices, axis=1)
    cheaper = ordered < prices[:, :1] - rounding
    rises = np.diff(ordered, axis=1) > rounding
    by_rate = (rises & cheaper[:, :-1]).sum(axis=1)
    by_rank = cheaper.sum(axis=1) * BANDS // HOURS_A_DAY
    return np.where(rises.sum(axis=1) < BANDS, by_rate, by_rank)
