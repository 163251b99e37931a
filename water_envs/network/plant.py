"""The plant of a network: its signals, and the cost of what happened in an hour."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar

import casadi as ca
import numpy as np
from gymnasium.envs.registration import load_env_creator

from water_envs.core import ops
from water_envs.core.process import SimulatedPlant
from water_envs.core.trace.kernel import slices
from water_envs.core.trace.step import column
from water_envs.durations import HOUR, WEEK
from water_envs.errors import InputError
from water_envs.forecasts.clock import CLOCK, clock_signals
from water_envs.network.description import WEEK_HOURS, Tank
from water_envs.network.problem import Problem
from water_envs.network.scenarios import SCENARIOS
from water_envs.network.settings import Weights
from water_envs.network.truth import SPARE_PRESSURES, Truth
from water_envs.network.water_values import water_values
from water_envs.plant.base import Panel, Transition
from water_envs.plant.limits import Limit
from water_envs.plant.parameters import Parameters, parameter
from water_envs.plant.signals import Array, Scalar, Signal, Signals, Values

_BILL = "a usual day's bill"
_MOST_LEVEL_PANELS = 3
_COUNTS = 3
"""The last results, which count what a model never does: switch within the hour, or fail."""


@dataclass(frozen=True)
class NetworkParameters(Parameters):
    step: float = parameter(1.0, "h", "length of a step")
    steps: int = parameter(48, "-", "length of an episode", at_least=1)
    friction: float = parameter(1.0, "-", "factor on the pipes' loss of head", above=0, at_most=10)
    pump_efficiency: float = parameter(1.0, "-", "factor on the pumps' efficiency", above=0)
    demand_error: float = parameter(
        0.1, "-", "of all demand, and of each pattern's", at_least=0, at_most=0.5
    )
    usual_price: float = parameter(0.0, "that of price", "for penalties; 0 is the mean", at_least=0)
    water_value: float = parameter(1.0, "-", "factor on the worth of stored water", at_least=0)
    level_weight: float = parameter(Weights.level, _BILL, "an hour, a whole range low", at_least=0)
    pressure_weight: float = parameter(Weights.pressure, _BILL, "an hour, a metre low", at_least=0)
    switch_weight: float = parameter(Weights.switch, _BILL, "on each switch", at_least=0)

    def check(self) -> None:
        if self.step != 1:
            raise InputError(
                f"A network's step is 1 h, not {self.step:g}. Within it, EPANET takes the file's "
                "own hydraulic steps."
            )


class NetworkPlant(SimulatedPlant):
    """Schedule the pumps of a water network, which EPANET simulates.

    ## Actions
    `pump_ID` and `link_ID`, each 0 (off, or closed) or 1 for an hour.

    ## Observations
    Each tank's `level_ID` (m), the last actions, and the time of day and of week. With data, also
    24 hourly forecasts of the demand or the price.

    ## Reward
    Minus the hour's bill, the worth of the stored water that was used up, and penalties on
    switches, on levels below their floors and on low pressure.

    ## Start
    At any hour of the week, with the tanks part full. The file's own start is on a Monday.

    ## End
    Truncated after 48 steps of an hour.

    ## Arguments
    The fields of `NetworkParameters`, and data for the total `demand` and for the `price`.
    """

    Parameters = NetworkParameters
    scenarios: ClassVar = SCENARIOS
    time_unit = "h"
    family, simulator = "network", "EPANET"
    main_metrics = ("bill", "energy", "pump_starts", "lowest_pressure")
    process_parameters = ("friction",)
    metric_units: ClassVar = {"energy": "kWh", "lowest_pressure": "m"}
    currency: ClassVar[str] = "money"
    priced_energy: ClassVar[str] = "kWh"
    problem: Problem
    hourly: Mapping[str, tuple[str, ...]]
    """The observed forecasts of each signal that data gives."""

    def __init__(self, parameters: Any = None) -> None:
        super().__init__(parameters)
        problem, network = self.problem, self.problem.network
        self.states = Signals(*(
            Signal(f"level_{t.id}", "m", t.low, t.high, "above its floor", (t.low, t.high))
            for t in network.tanks
        ))  # fmt: skip
        names = (f"{'pump' if link.is_pump else 'link'}_{link.id}" for link in problem.links)
        self.actions = Signals(*(Signal(n, "-", 0, 1, "1 is on", levels=(0, 1)) for n in names))
        self.disturbances = self._disturbances()
        self.outputs = self._outputs()
        self.limits = (
            *(
                Limit(name, low=floor, weight=f"weight of {name}")
                for name, floor in zip(self.states.names, problem.floors, strict=True)
            ),
            Limit("spare_pressure", low=0.0, weight="weight of pressure"),
        )
        self.result_count = len(self.states) + len(self.actions) + len(network.pumps) + 2 + _COUNTS

    @property
    def usual_price(self) -> float:
        """The price at which penalties are reckoned, in the unit of `price`."""
        return float(self.parameters.usual_price or self.problem.usual_price * self._priced_kwh)

    @property
    def valued_demands(self) -> tuple[float, ...]:
        """The multiples of the file's mean demand at which water is valued."""
        return (0.6, 0.8, 1.0, 1.2, 1.4) if "demand" in self.forecasted else (1.0,)

    @property
    def twin(self) -> Any:
        """The fitted model. It is fitted, or read from a cache, when it is first asked for."""
        twin_of: Any = load_env_creator("water_envs.network.twin:twin_of")
        return twin_of(self)

    @property
    def observed(self) -> tuple[str, ...]:
        return (*self.states.names, *self.actions.names, *(signal.name for signal in CLOCK))

    @property
    def reported(self) -> tuple[str, ...]:
        return (*self.states.names, *self.outputs.names, "demand", "price", *self.actions.names)

    @property
    def data(self) -> Signals:
        return Signals(self.disturbances["demand"], self.disturbances["price"])

    @property
    def panels(self) -> tuple[Panel, ...]:
        each = math.ceil(len(self.states) / _MOST_LEVEL_PANELS)
        return (
            Panel("price", ("price",)),
            Panel("schedule", self.actions.names),
            *(
                Panel("level", self.states.names[i:][:each])
                for i in range(0, len(self.states), each)
            ),
            Panel("pressure", ("pressure",)),
        )

    def process(self) -> Truth:
        return Truth(self.problem, self.disturbances)

    def predict(self, state: Values, action: Values, disturbance: Values) -> list[Scalar]:
        given = (column(each.values()) for each in (state, action, disturbance))
        moved, tanks = ca.vertsplit(self.twin.traced(*given)), len(self.states)
        return [*moved[:tanks], *action.values(), *moved[tanks:], *[0.0] * _COUNTS]

    def model_warning(self) -> str | None:
        return self.twin.accuracy.warning

    def prepare(self, parameters: Values) -> dict[str, Any]:
        p, survey = parameters, self.problem.survey
        price = np.where(p.usual_price, p.usual_price / self._priced_kwh, self.problem.usual_price)
        bill = price * survey.daily_energy.sum()
        return {
            "switch_cost": p.switch_weight * bill,
            "failure_cost": bill,
            "weight of pressure": p.pressure_weight * bill,
            **{
                f"weight of {s.name}": p.level_weight * bill / (s.high - s.low) for s in self.states
            },
        }

    def settle(
        self,
        state: Values,
        results: Sequence[Scalar],
        previous: Values,
        disturbance: Values,
        c: Values,
    ) -> Transition:
        problem, network = self.problem, self.problem.network
        parts = slices(len(self.states), len(self.actions), len(network.pumps), 2 + _COUNTS)
        levels, actions, energies, rest = (results[part] for part in parts)
        spare_pressure, pressure, starts, switches, failed = rest
        prices = (disturbance.price + disturbance[f"surcharge_{k + 1}"] for k in problem.tariff_of)
        bill = sum(energy * price for energy, price in zip(energies, prices, strict=True))
        values = self.water_values(disturbance.mean_demand)
        tanks = zip(network.tanks, values, state.values(), levels, strict=True)
        drawn = sum(value * (_volume(t, old) - _volume(t, new)) for t, value, old, new in tanks)
        drawn *= c.water_value * ops.maximum(disturbance.mean_price, 0) / self._priced_kwh
        for link, now, before in zip(problem.links, actions, previous.values(), strict=True):
            switches += now * (1 - before) + before * (1 - now)
            starts += now * (1 - before) * link.is_pump
        outputs = Values(
            bill=bill / (self._priced_kwh * c.pump_efficiency),
            energy=sum(energies) / c.pump_efficiency,
            storage_charge=drawn,
            pump_starts=starts,
            pressure=pressure,
            spare_pressure=spare_pressure,
            failed=failed,
        )
        return Transition(
            state=dict(zip(self.states.names, levels, strict=True)),
            cost=outputs.bill + drawn + c.switch_cost * switches + c.failure_cost * failed,
            outputs=outputs,
            applied=dict(zip(self.actions.names, actions, strict=True)),
        )

    def water_values(self, mean_demand: Scalar) -> list[Scalar]:
        """Each tank's, in kWh at the mean price for a m³. They follow a recorded demand (m³/h)."""
        problem, priced = self.problem, "price" in self.forecasted
        table = np.array([water_values(problem, factor, priced) for factor in self.valued_demands])
        factor = mean_demand / problem.network.mean_demand
        return [_interpolated(factor, self.valued_demands, each) for each in table.T.tolist()]

    def means(self, hours: Mapping[str, Any]) -> dict[str, Any]:
        """The means by which water is valued, from any data's values along a first axis.

        They stay the same through an episode or a plan, so that moving water about earns nothing.
        """
        return {f"mean_{name}": sum(hours[name]) / len(hours[name]) for name in self.forecasted}

    def usual_disturbances(
        self, clock: Array, factors: Array | float = 1.0, priced: bool = False
    ) -> dict[str, Array]:
        """Every disturbance as the file has it, in the hours that start at some times.

        Args:
            clock: The seconds since a Monday's midnight, in an array of any shape.
            factors: On each group's demand, along a first axis.
            priced: Whether data gives the price, which all pumps then pay.
        """
        network, time = self.problem.network, clock - self.problem.network.start_clock
        demands = network.demand.hourly(time) * factors
        price, surcharges = (self._priced_kwh * each for each in self.problem.prices_at(time))
        spread = demands + 1e-12  # In an hour with no demand, the shares are equal.
        means = network.mean_demand, self._priced_kwh * self.problem.usual_price
        columns = (
            *(demands.sum(axis=0), *spread / spread.sum(axis=0)),
            *(price, *surcharges * (not priced)),
            *network.sources.hourly(time),
            *clock_signals(clock).values(),
            *(np.full(np.shape(clock), mean) for mean in means),
        )
        return dict(zip(self.disturbances.names, columns, strict=True))

    def forecast(self, observed: Values, steps: int) -> Mapping[str, float | Array]:
        turns = np.arctan2(observed.week_sin, observed.week_cos) / (2 * np.pi)
        clock = np.rint(turns * WEEK / 60) * 60 + HOUR * np.arange(steps)
        day = {n: [observed[each] for each in self.hourly[n]] for n in self.forecasted}
        return self.usual_disturbances(clock, priced="price" in self.forecasted) | self.means(day)

    def with_defaults(self, name: str, source: Any) -> Any:
        """Data is always forecast, or planners would go by the file's patterns and prices."""
        given = dict(source) if isinstance(source, Mapping) else {"file": source}
        if given.get("file") is None:  # It chooses among a track's own data.
            return source
        if not (given.get("forecast") or given.get("forecast_column")):
            given["forecast"] = "day-ahead" if name == "price" else "history"
        return {"between": "hold", **given} if name == "price" else given

    def parameters_from(self, recorded: Mapping[str, Array]) -> dict[str, float]:
        if self.parameters.usual_price or "price" not in recorded:
            return {}
        return {"usual_price": float(f"{np.nanmean(np.abs(recorded['price'])):.3g}")}

    def remarks(self) -> list[str]:
        prices = [] if "price" in self.forecasted else self.problem.price_remarks()
        return [*prices, *self.problem.cautions()]

    def metrics(self, trace: Values) -> dict[str, float]:
        return {
            "bill": trace.bill.sum(),
            "energy": trace.energy.sum(),
            "pump_starts": trace.pump_starts.sum(),
            "lowest_pressure": trace.pressure.min(),
            "storage_charge": trace.storage_charge.sum(),
            "failed_hours": trace.failed.sum(),
        }

    @property
    def _priced_kwh(self) -> float:
        return 1000.0 if self.priced_energy == "MWh" else 1.0

    def _disturbances(self) -> Signals:
        problem, network = self.problem, self.problem.network
        demand, sources = (each.hourly(WEEK_HOURS) for each in (network.demand, network.sources))
        most = max(1.5 * demand.sum(axis=0).max(), 2.2 * network.mean_demand)
        unit, dear = f"{self.currency}/{self.priced_energy}", 2 * self.usual_price
        return Signals(
            Signal("demand", "m³/h", 0, most, "of all customers", (0, np.inf), columns=("flow",)),
            *(Signal(f"share_{i + 1}", "-", 0, 1, "of the demand") for i in range(len(demand))),
            Signal("price", unit, 0, dear, "of electricity", columns=("day ahead price", "tariff")),
            *(
                Signal(f"surcharge_{i + 1}", unit, -dear, dear, "on the price, in one tariff")
                for i in range(len(problem.tariffs))
            ),
            *(
                Signal(name, "m³/h" if name == "inflow" else "m", each.min() - 1, each.max() + 1)
                for name, each in zip(network.source_names, sources, strict=True)
            ),
            *CLOCK,
            Signal("mean_demand", "m³/h", 0, most, "at which stored water is valued"),
            Signal("mean_price", unit, 0, dear, "at which stored water is valued"),
        )

    def _outputs(self) -> Signals:
        energy = float(self.problem.survey.daily_energy.sum()) / 8
        bill = energy * self.usual_price / self._priced_kwh
        return Signals(
            Signal("bill", self.currency, 0, bill, "for the step's electricity"),
            Signal("energy", "kWh", 0, energy, "used by all pumps in the step"),
            Signal("storage_charge", self.currency, -bill, bill, "for the fall in stored water"),
            Signal("pump_starts", "-", 0, len(self.actions), "of scheduled pumps in the step"),
            Signal("pressure", "m", 0, 60, "the lowest at any customer in the step"),
            Signal("spare_pressure", "m", *SPARE_PRESSURES, "the least above what is required"),
            Signal("failed", "-", 0, 1, "1 if EPANET found no solution, and the levels were held"),
        )


def _volume(tank: Tank, level: Scalar) -> Scalar:
    """The volume above that at the tank's first listed level, m³."""
    if len(tank.levels) == 2:
        return (level - tank.levels[0]) * np.ptp(tank.volumes) / np.ptp(tank.levels)
    return _interpolated(level, tank.levels, tank.volumes) - tank.volumes[0]


def _interpolated(at: Scalar, points: Sequence[float], values: Sequence[float]) -> Scalar:
    """As `np.interp`, on a symbol."""
    return values[0] + sum(
        (ops.clip(at, low, high) - low) * (more - less) / (high - low)
        for (low, less), (high, more) in pairwise(zip(points, values, strict=True))
    )
