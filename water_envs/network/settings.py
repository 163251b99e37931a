"""The choices in a network's plant file: its links, tariff, limits and weights."""

from dataclasses import dataclass, field
from typing import Annotated

from water_envs.errors import InputError
from water_envs.schemas import Number, Table, number

FORMAT = 1
_PRICES_A_TARIFF = (24, 48, 168, 336)

_Weight = Annotated[float, number(at_least=0)]


@dataclass(frozen=True)
class Limits(Table):
    """The lowest levels and pressures that go unpunished.

    Attributes:
        floor: For each tank, as a share of the way from its lowest level to its highest.
        pressure: For each customer, m. One that gets less under the file's rules needs less.
        levels: For some tanks, by id, a level (m) in place of `floor`.
        pressures: For some customers, by id, a pressure (m) in place of `pressure`.
    """

    floor: Annotated[float, number(at_least=0, at_most=0.9)] = 0.1
    pressure: Annotated[float, number(at_least=0, at_most=200)] = 20.0
    levels: dict[str, Number] = field(default_factory=dict)
    pressures: dict[str, Number] = field(default_factory=dict)


@dataclass(frozen=True)
class Weights(Table):
    """The penalties, as shares of a usual day's bill.

    Attributes:
        level: For each hour in which a tank is its whole range below its floor.
        pressure: For each hour and metre by which the worst served customer falls short.
        switch: For each time that a scheduled link is opened or closed.
    """

    level: _Weight = 0.5
    pressure: _Weight = 0.01
    switch: _Weight = 0.002


@dataclass(frozen=True)
class Settings(Table):
    """A network and the choices for it.

    Attributes:
        name: The first part of the environment's id.
        network: In a plant file, the path of the `.inp`. In a plant's definition, its text.
        links: The ids of the links to schedule. By default the pumps, and the pipes and valves that
            the file closes according to a tank's level.
        tariff: The price of a kWh in each hour or half hour of a day or a week, from (Monday's)
            midnight. By default, the file's prices.
    """

    name: str
    network: str
    links: list[str] | None = None
    tariff: list[Number] | None = None
    limits: Limits = Limits()
    weights: Weights = Weights()

    def __post_init__(self) -> None:
        if self.tariff is not None and len(self.tariff) not in _PRICES_A_TARIFF:
            raise InputError(
                f"The tariff has {len(self.tariff):,} prices. Give one for each hour or half hour "
                "of a day (24 or 48), or of a week (168 or 336), with a decimal point in each."
            )
        if self.tariff is not None and sum(self.tariff) <= 0:
            raise InputError("The tariff's mean must be above 0, or there is no bill to lower.")
