"""A network's scheduling problem: which links to switch, at what prices, within what limits."""

import math
import statistics
from collections.abc import Iterator

import numpy as np

from water_envs.durations import DAY, HOUR, WEEK
from water_envs.errors import InputError, refuse_unknown
from water_envs.network.description import WEEK_HOURS, Link, Network, Weekly
from water_envs.network.settings import Settings
from water_envs.network.stepper import CLOSED, OPEN
from water_envs.network.survey import surveyed
from water_envs.network.toolkit import LinkKind
from water_envs.plant.signals import Array

ASSUMED_TARIFF = [0.1] * 7 + [0.2] * 16 + [0.1]
"""For a file with no prices: a kWh costs half as much from 23:00 to 07:00."""
MOST_LINKS = 32
_PRESSURE_ALLOWANCE = 1.0  # m
_LONG_STORAGE = 3  # days


class Problem:
    """A network with its settings applied. It is made once for a plant's class, and never changed.

    Attributes:
        network: What the file says.
        survey: How it runs under its own rules.
        links: The links that are scheduled, in the order of the actions.
        places: The place of each among the network's `links`.
        has_working_rules: Whether the file has rules, under which any pump runs.
        on_positions: The position that each takes when it is on.
        floors: Each tank's lowest unpunished level, m.
        required: Each customer's lowest unpunished pressure, m, by node.
        prices: Each pump's price, for a kWh.
        tariffs: For each different tariff, one of the pumps that pays it.
        tariff_of: For each pump, its place among `tariffs`.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.network = network = Network(settings.network, settings.links or ())
        self.links = self._chosen_links()
        self.places = [network.links.index(link) for link in self.links]
        self.floors = self._floors()
        self.survey = surveyed(network)
        self.has_working_rules = network.has_rules and self.survey.pumps_by_itself
        self.on_positions = [self._on_position(place) for place in self.places]
        self.required = self._required_pressures()

        self.assumes_a_tariff = settings.tariff is None and not network.prices.values.any()
        tariff = ASSUMED_TARIFF if self.assumes_a_tariff else settings.tariff
        self.prices = network.prices if tariff is None else self._from_midnight(tariff)
        _, first, inverse = np.unique(self.prices.values, True, True, axis=0)
        self.tariffs: list[int] = first.tolist()
        self.tariff_of: list[int] = inverse.ravel().tolist()
        self._energy_shares = self.survey.daily_energy / self.survey.daily_energy.sum()
        self.usual_price = float(np.abs(self.prices_at(WEEK_HOURS)[0]).mean())
        if not self.usual_price:
            raise InputError("The pumps that run have no price. Give each one, or a Global Price.")

    def prices_at(self, time: Array) -> tuple[Array, Array]:
        """The pumps' mean price in the hours from these times, and each tariff's surcharge."""
        prices = self.prices.hourly(time)
        mean = sum(share * each for share, each in zip(self._energy_shares, prices, strict=True))
        return np.asarray(mean), prices[self.tariffs] - mean

    def positions_at(self, time: Array | int) -> Array:
        """The positions that the file's rules gave its links at these times, on the last axis."""
        return self.survey.positions[(np.asarray(time) % self.network.cycle // HOUR).astype(int)]

    def cautions(self) -> Iterator[str]:
        """What may make a ranking mean less than it seems to."""
        network, survey = self.network, self.survey
        if not self.has_working_rules:
            yield "It has no rules that run its pumps, so a ranking has no row `rules`."
        elif survey.emptied:
            yield (
                f"Its own rules empty {_listed('tank', survey.emptied)}, so any saving against "
                "`rules` is mostly in penalties."
            )
        demand = network.mean_demand * DAY / HOUR
        if (days := sum(tank.capacity for tank in network.tanks) / demand) > _LONG_STORAGE:
            yield (
                f"Its tanks hold {days:.0f} days of demand, so the charge for stored water "
                "outweighs the bill of an episode. Give more `steps`."
            )
        if network.constant_power_pumps:
            yield (
                f"A long run in EPANET can leave {_listed('pump', network.constant_power_pumps)} "
                "stuck at no flow, for want of a head curve. Here each hour is solved afresh, so "
                "levels may differ from such a run's."
            )
        if network.is_pressure_driven:
            yield "Its demands are met in full at any pressure, or starving customers would pay."
        if network.demand_charge:
            yield "Its demand charge is left out of the bill."

    def price_remarks(self) -> Iterator[str]:
        """What a reader should know about the prices, unless data gives them."""
        if self.assumes_a_tariff:
            yield (
                "The file has no prices, so a kWh was taken to cost 0.10 from 23:00 to 07:00, and "
                "0.20 otherwise. `water-bench network` writes a plant file for your own tariff."
            )
        elif not np.ptp(self.prices.values, axis=1).any():
            yield (
                "The price is the same at all hours, so only energy can be saved. "
                "`water-bench network` writes a plant file for another tariff."
            )

    def _chosen_links(self) -> tuple[Link, ...]:
        known, names = {link.id: link for link in self.network.links}, self.settings.links
        if names is None:
            names = [link.id for link in known.values() if link.is_pump or link.follows_a_level]
        refuse_unknown("link", names, known)
        if not 1 <= len(set(names)) <= MOST_LINKS:
            raise InputError(
                f"From 1 to {MOST_LINKS} links can be scheduled, not {len(set(names))}. Choose "
                "them as `links` in a plant file."
            )
        for name in names:
            if known[name].kind == LinkKind.CHECK_VALVE:
                raise InputError(f"The pipe {name!r} is a check valve, which cannot be switched.")
        return tuple(known[name] for name in dict.fromkeys(names))

    def _on_position(self, place: int) -> float:
        link = self.network.links[place]
        seen = [
            position for position in self.survey.positions[:, place].tolist() if position != CLOSED
        ]
        if link.is_pump:
            return max(seen, default=link.setting or 1.0)
        if link.kind in (LinkKind.PIPE, LinkKind.GENERAL_VALVE):
            return OPEN
        return statistics.mode(seen) if seen else link.setting or OPEN

    def _floors(self) -> list[float]:
        limits, tanks = self.settings.limits, self.network.tanks
        refuse_unknown("tank", limits.levels, [tank.id for tank in tanks])
        floors = [limits.levels.get(t.id, t.low + limits.floor * (t.high - t.low)) for t in tanks]
        for floor, tank in zip(floors, tanks, strict=True):
            if not tank.low <= floor < tank.high:
                raise InputError(
                    f"The lowest level of tank {tank.id!r} must be from {tank.low:.4g} m to under "
                    f"{tank.high:.4g} m, not {floor:g}. Levels are in metres, whatever the file's."
                )
        return floors

    def _required_pressures(self) -> dict[int, float]:
        limits, ids = self.settings.limits, self.network.customer_ids
        if unknown := limits.pressures.keys() - ids.values():
            raise InputError(f"There is no junction {min(unknown)!r} with a demand. Check its id.")
        # A customer whom the file never supplies cannot be held against a schedule.
        usual = {
            node: min(limits.pressure, lowest - _PRESSURE_ALLOWANCE) if lowest < math.inf else -1e12
            for node, lowest in self.survey.pressures.items()
        }
        return {node: limits.pressures.get(ids[node], usual[node]) for node in usual}

    def _from_midnight(self, tariff: list[float]) -> Weekly:
        period = int(HOUR if len(tariff) in (24, 168) else HOUR / 2)
        first, offset = divmod(self.network.start_clock, period)
        prices = np.take(tariff, (first + np.arange(int(WEEK + HOUR) // period + 2)) % len(tariff))
        return Weekly(np.tile(prices, (len(self.network.pumps), 1)), period, offset)


def _listed(kind: str, ids: tuple[str, ...]) -> str:
    return f"the {kind}{'s' * (len(ids) > 1)} {', '.join(map(repr, ids))}"
