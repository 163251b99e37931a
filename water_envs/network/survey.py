"""A run of the file as it stands, from which the limits and the penalties are set."""

from dataclasses import dataclass

import numpy as np

from water_envs.durations import DAY, HOUR
from water_envs.errors import InputError
from water_envs.network.description import Network
from water_envs.network.stepper import CLOSED, Hour, Stepper
from water_envs.plant.signals import Array

_EMPTY = 1e-3  # m
_CUT_OFF = -100.0  # m
_LEAST_ENERGY = 1e-3  # kWh


@dataclass(frozen=True, eq=False)
class Survey:
    """One cycle of a network under its own rules. If those pump nothing, with every pump on.

    Attributes:
        positions: For each hour's start, the positions of the network's `links` under its rules.
        pumps_by_itself: Whether any pump runs under its rules.
        emptied: The ids of the tanks that its rules empty.
        pressures: Each customer's lowest pressure while it was supplied, m, by node.
        daily_energy: Of each pump, kWh.
    """

    positions: Array
    pumps_by_itself: bool
    emptied: tuple[str, ...]
    pressures: dict[int, float]
    daily_energy: Array


def surveyed(network: Network) -> Survey:
    own = run = _Run(Stepper(network))
    if own.energy.sum() < _LEAST_ENERGY:
        run = _Run(Stepper(network, network.pumps), pumps_on=True)
    if run.energy.sum() < _LEAST_ENERGY:
        raise InputError("Its pumps use no energy even when all are on, so none can be saved.")
    emptied = own.lowest_levels < [tank.low + _EMPTY for tank in network.tanks]
    return Survey(
        np.array(own.positions),
        run is own,
        tuple(tank.id for tank, empty in zip(network.tanks, emptied, strict=True) if empty),
        dict(zip(network.customers, run.pressures.tolist(), strict=True)),
        run.energy * DAY / network.cycle,
    )


class _Run:
    """One cycle from the file's start, with each customer's lowest pressure."""

    def __init__(self, stepper: Stepper, pumps_on: bool = False) -> None:
        self._network = network = stepper.network
        self._customers = np.array(list(network.customers)) - 1
        self._ground = np.array(list(network.customers.values()))
        self.pressures = np.full(len(self._ground), np.inf)
        self.positions: list[list[float]] = []

        levels, positions = [tank.start for tank in network.tanks], stepper.first_positions()
        if pumps_on:
            pumps = positions[: len(network.pumps)]
            positions[: len(pumps)] = [1.0 if speed == CLOSED else speed for speed in pumps]
        hours: list[Hour] = []
        for time in range(0, network.cycle, int(HOUR)):
            self.positions.append(positions)
            if hour := stepper.step(levels, positions, time, on_solved=self._record):
                levels, positions = hour.levels, hour.positions
                hours.append(hour)
        if 2 * len(hours) < len(self.positions):
            raise InputError(
                "EPANET fails on it in most hours. Run it in EPANET, and mend what that reports."
            )
        self.energy: Array = np.sum([hour.energy for hour in hours], axis=0)
        self.lowest_levels: Array = np.min([hour.levels for hour in hours], axis=0)

    def _record(self, heads: list[float]) -> None:
        pressures = np.take(heads, self._customers) * self._network.metres - self._ground
        np.minimum(self.pressures, pressures, out=self.pressures, where=pressures > _CUT_OFF)
