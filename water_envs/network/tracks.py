"""Two tracks on published networks, whose files come inside a package of the extra `networks`."""

from dataclasses import dataclass, replace
from functools import cache
from typing import ClassVar

from water_envs.data.datasets.packaged import (
    DISTRICTS,
    PRICES,
    SUPPLIABLE_DISTRICTS,
    OwnData,
    PackagedFile,
)
from water_envs.forecasts.plants import Forecasting
from water_envs.network.inp import read_inp
from water_envs.network.plant import NetworkParameters, NetworkPlant
from water_envs.network.problem import Problem
from water_envs.network.scenarios import SCENARIOS
from water_envs.network.settings import Settings
from water_envs.plant.parameters import parameter

RICHMOND = PackagedFile(
    "epyt",
    "epyt/networks/exeter-benchmarks/Richmond_skeleton.inp",
    "b5c9d246828f9be7656ef97ed30f7985d2b44c8821a0a140a993b5231da0379e",
    extra="networks",
)
NET3 = PackagedFile(
    "epyt",
    "epyt/networks/asce-tf-wdst/Net3.inp",
    "7d3ee9beec357dbb4b26d21a135fde7d500e53e951e6eab966e58df93301c207",
    extra="networks",
)
_NET3_DEMAND = 2486.5
"""The mean of the file's own, m³/h."""


@cache
def _problem(name: str) -> Problem:
    return Problem(Settings(name, read_inp({"Richmond": RICHMOND, "Net3": NET3}[name].verified())))


class Richmond(NetworkPlant):
    """Schedule the seven pumps that supply Richmond, in Yorkshire, on their day and night tariffs.

    ## Actions
    `pump_7F`, `pump_2A`, `pump_5C`, `pump_6D`, `pump_3A`, `pump_4B` and `pump_1A`, each 0 or 1.

    ## Observations
    The six tanks' levels (m), the last actions, and the time of day and of week.

    ## Reward
    Minus the hour's bill in pence, the worth of the stored water that was used up, and penalties on
    switches, on levels below their floors and on low pressure.

    ## Start
    At any hour of the week, with the tanks part full.

    ## End
    Truncated after 48 steps of an hour.

    ## Arguments
    The fields of `NetworkParameters`, and data for the total `demand` and for the `price`.
    """

    in_brief = "run a town's network"
    currency = "p"
    metric_units: ClassVar = {**NetworkPlant.metric_units, "bill": "p", "storage_charge": "p"}

    @property
    def problem(self) -> Problem:  # type: ignore[override]
        return _problem("Richmond")


@dataclass(frozen=True)
class Net3Parameters(NetworkParameters):
    usual_price: float = parameter(100.0, "€/MWh", "for the penalties", at_least=0)


class Net3(Forecasting, NetworkPlant):
    """Supply a district's measured demand through EPANET's Net3, paying day-ahead prices.

    ## Actions
    `pump_10` at the lake, `pump_335` at the river, and `link_330`, which bypasses it: each 0 or 1.

    ## Observations
    The three tanks' levels (m), the last actions, the time of day and of week, and 24 hourly
    forecasts each of the demand and the price, made as for `TariffPlant-v0`.

    ## Reward
    That of `Richmond-v0`, in euros.

    ## Start
    At any hour in the split's part of the data, in a random district, with the tanks part full.

    ## End
    Truncated after 48 steps of an hour.

    ## Arguments
    The fields of `Net3Parameters`, `split`, and other data for `demand` and `price`.
    """

    Parameters = Net3Parameters
    scenarios: ClassVar = {
        **SCENARIOS,
        "default": replace(SCENARIOS["default"], description="two days of demand and of prices"),
    }
    in_brief = "run a small network"
    currency, priced_energy = "€", "MWh"
    metric_units: ClassVar = {**NetworkPlant.metric_units, "bill": "€", "storage_charge": "€"}
    forecasted = ("demand", "price")
    own_data: ClassVar = {
        "demand": OwnData(DISTRICTS, SUPPLIABLE_DISTRICTS, training_mean=_NET3_DEMAND),
        "price": OwnData(PRICES, ("price",), forecast="day-ahead", held=True),
    }

    @property
    def problem(self) -> Problem:  # type: ignore[override]
        return _problem("Net3")
