"""The treatment plant's signals, cost, forecasts and metrics. Its equations are its network's."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from water_envs import Episode, Limit, Panel, Plant, Signal, Signals, Transition, Values, ops
from water_envs.hydraulics import Step
from water_envs.hydraulics.network import KILOWATTS_PER_PSI_GPM
from water_envs.plant.signals import Array
from water_envs.treatment_plant.hourly import FORECAST_HOURS, forecast_names, time_of_day
from water_envs.treatment_plant.network import network_of
from water_envs.treatment_plant.parameters import (
    REFERENCE_CARBON,
    VALVE_TO_FILTER_RESISTANCE,
    TreatmentPlantParameters,
)
from water_envs.treatment_plant.scenarios import SCENARIOS

TANKS = ("tank_1", "tank_2")
_ACTIONS = ("booster", "pump_1", "pump_2", "valve_1", "valve_2")
_MEASURED = (*TANKS, "chlorine", "pressure", "demand")
CARBON = Signal(
    "carbon",
    "g/kWh",
    0,
    2 * REFERENCE_CARBON,
    "of the grid",
    (0, math.inf),
    # As Electricity Maps and Great Britain's grid operator name it.
    columns=(
        "carbon intensity life cycle",
        "carbon intensity lca",
        "actual carbon intensity",
        "intensity actual",
        "actual",
        "carbon intensity",
    ),
)


class TreatmentPlant(Plant):
    """Hold the distribution pressure and the chlorine, and pump when electricity is clean.

    ## Actions
    `booster` (psi), `pump_1` and `pump_2` (GPM), which fill the tanks, and `valve_1` and
    `valve_2` (0 to 1), which drain them.

    ## Observations
    `tank_1` and `tank_2` (psi), `chlorine` (mg/gal), the last `pressure` (psi), the coming step's
    `demand` (GPM) and `carbon` (g/kWh), the last action that took effect, the time of day, 24
    hourly forecasts each of demand and carbon, and what the settlement depends on.

    ## Reward
    Minus the weighted squares of the errors in pressure and chlorine, the weighted emissions, and
    a penalty on the distance outside the limits.

    ## Start
    At midnight, with the tanks part full, their pumps off and their valves shut.

    ## End
    Terminated after 1,440 steps of 5 min. The last step pays for storage that was not replaced.

    ## Arguments
    The fields of `TreatmentPlantParameters`, and data for `demand` and `carbon`.
    """

    Parameters = TreatmentPlantParameters
    in_brief = "pump on clean power"
    scenarios = SCENARIOS
    time_unit = "min"
    family = "treatment_plant"
    metric_units: ClassVar = {
        "energy": "kWh",
        "emissions": "kg",
        "pressure_sd": "psi",
        "min_chlorine": "mg/gal",
    }
    main_metrics = ("energy", "emissions")
    starts_at_midnight = True
    grid: ClassVar[Signal] = CARBON
    """The grid's signal that weights the cost of pumping: carbon intensity, or price."""
    grid_reference: ClassVar[float] = REFERENCE_CARBON
    """The value of that signal at which `emission_weight` is the weight on the pumps' power."""
    limits = (
        Limit("chlorine", low="chlorine_min", weight="violation_weight"),
        *(Limit(name, "tank_min", "tank_max", "violation_weight") for name in TANKS),
    )

    def __init__(self, parameters: TreatmentPlantParameters | None = None) -> None:
        super().__init__(parameters)
        p, not_negative = self.parameters, (0, math.inf)
        held = (p.source_pressure, p.tank_top)
        self.states = Signals(
            Signal("tank_1", "psi", *held, "pressure of the raw water tank", held),
            Signal("tank_2", "psi", *held, "pressure of the treated water tank", held),
            Signal("chlorine", "mg/gal", 0, p.dose, "chlorine in tank 2", (0, p.dose)),
        )
        self.actions = Signals(
            Signal("booster", "psi", 0, p.max_booster, "the booster's pressure rise"),
            Signal("pump_1", "GPM", 0, p.max_pump, "flow into tank 1"),
            Signal("pump_2", "GPM", 0, p.max_pump, "flow into tank 2"),
            Signal("valve_1", "-", 0, 1, "opening of tank 1's outlet"),
            Signal("valve_2", "-", 0, 1, "opening of tank 2's outlet"),
        )
        usual = p.pressure_setpoint + np.array([-1, 1]) * p.max_booster / 3
        most = p.nominal_demand * (p.source_pressure + p.max_booster) + 2 * p.max_pump * p.tank_top
        self.outputs = Signals(
            Signal("pressure", "psi", float(usual[0]), float(usual[1]), "distribution pressure"),
            Signal("power", "kW", 0, KILOWATTS_PER_PSI_GPM * most, "of all the pumps"),
        )
        demand = Signal("demand", "GPM", 0, 2 * p.nominal_demand, "water drawn", not_negative)
        grid, causal = self.grid, self.grid.name in self.forecasted
        mean = "the episode's mean so far" if causal else "the episode's mean"
        self.disturbances = Signals(
            demand,
            grid,
            Signal("outage", "-", 0, 1, "1 while pumps 1 and 2 are out"),
            Signal("time_sin", "-", -1, 1, "sine of the time of day"),
            Signal("time_cos", "-", -1, 1, "cosine of the time of day"),
            Signal("tank_1_start", "psi", *held, "where tank 1 started"),
            Signal("tank_2_start", "psi", *held, "where tank 2 started"),
            replace(grid, name=f"mean_{grid.name}", description=mean),
        )
        self.running_means = {f"mean_{grid.name}": grid.name}
        self.previews = Signals(*(
            replace(signal, name=name, description=f"mean in the clock hour {lead} h from this one")
            for signal in (demand, grid)
            for lead, name in enumerate(forecast_names(signal.name))
        ))  # fmt: skip
        self.preview_interval = p.steps_per_hour

    def longest_step(self, parameters: Values) -> Array:
        """The shortest true time constant. The nominal parameters allow half of theirs."""
        p = parameters
        draining = VALVE_TO_FILTER_RESISTANCE * p.resistance * p.capacitance  # min
        return 1 / np.maximum(1 / draining, p.decay)

    def step(
        self, state: Values, action: Values, previous: Values, disturbance: Values, c: Values
    ) -> Transition:
        pumps = {name: action[name] * (1 - disturbance.outage) for name in ("pump_1", "pump_2")}
        moved = network_of(c).step(
            {name: state[name] for name in TANKS},
            {**action, **pumps, "demand": disturbance.demand},
            minutes=c.step,
            chlorine={"tank_2": state.chlorine},
        )
        chlorine, pressure = moved.chlorine["tank_2"], moved.pressure["distribution"]
        cost = (
            c.pressure_weight * (pressure - c.pressure_setpoint) ** 2
            + self.pumping_cost(moved, disturbance[self.grid.name], c)
            + c.chlorine_weight * (chlorine - c.chlorine_setpoint) ** 2
        )
        outputs = {"pressure": pressure, "power": moved.kilowatts}
        return Transition(
            {**moved.tanks, "chlorine": chlorine}, cost, outputs=outputs, applied=pumps
        )

    def pumping_cost(self, moved: Step, rate: ops.Scalar, c: Values) -> ops.Scalar:
        """The cost of a step's pumping, when the signal `grid` stands at `rate`."""
        return c.emission_weight / self.grid_reference * moved.total_pump_power * rate

    def terminal_cost(self, state: Values, disturbance: Values, c: Values) -> ops.Scalar:
        """The settlement: the cost of pumping back what the tanks lost, and a surcharge."""
        lost = sum(ops.excess(disturbance[f"{n}_start"] ** 2 - state[n] ** 2) for n in TANKS)
        price = c.emission_weight * disturbance[f"mean_{self.grid.name}"] / self.grid_reference
        return c.settlement_factor * price * lost * c.capacitance / (2 * c.step)

    def forecast(self, observed: Values, steps: int) -> Mapping[str, float | Array]:
        """The present values to the end of the hour, then the forecasts, whose day repeats."""
        now = self.step_number(observed.elapsed)
        coming = now + np.arange(steps)
        lead = coming // self.preview_interval - now // self.preview_interval
        known = dict(super().forecast(observed, steps))
        for signal in ("demand", self.grid.name) if lead[-1] else ():
            means = np.array([observed[name] for name in forecast_names(signal)])
            known[signal] = np.where(lead, means[lead % FORECAST_HOURS], observed[signal])
        return known | {name: at(coming) for name, at in time_of_day(self.parameters).items()}

    def restarted(self, episode: Episode, state: Mapping[str, float]) -> Episode:
        starts = {f"{name}_start": state[name] for name in TANKS if name in state}
        settled = replace(episode, disturbances={**episode.disturbances, **starts})
        return super().restarted(settled, state)

    def metrics(self, trace: Values) -> dict[str, float]:
        energy = trace.power * self.parameters.step / 60  # kWh
        return {
            "energy": energy.sum(),
            **self.grid_metrics(energy, trace),
            "pressure_sd": trace.pressure.std(),
            "min_chlorine": trace.chlorine.min(),
            "settlement": trace.terminal_cost,
        }

    def grid_metrics(self, energy: Array, trajectory: Values) -> dict[str, float]:
        """The metrics of each step's energy (kWh): here the emissions (kg)."""
        return {"emissions": energy @ trajectory.carbon / 1000}

    @property
    def observed(self) -> tuple[str, ...]:
        grid = self.grid.name
        settled = ("tank_1_start", "tank_2_start", f"mean_{grid}")
        forecasts = (*forecast_names("demand"), *forecast_names(grid))
        return (*_MEASURED, grid, *_ACTIONS, "time_sin", "time_cos", *forecasts, *settled)

    @property
    def reported(self) -> tuple[str, ...]:
        return (*_ACTIONS, *_MEASURED, self.grid.name, "power")

    @property
    def data(self) -> Signals:
        return Signals(self.disturbances["demand"], self.grid)

    @property
    def panels(self) -> tuple[Panel, ...]:
        return (
            Panel("pressure", ("pressure",)),
            Panel("tanks", TANKS, limits=self.limit_values(*TANKS)),
            Panel("chlorine", ("chlorine",), limits=self.limit_values("chlorine")),
            Panel("flow", ("pump_1", "pump_2"), ("demand",)),
            Panel("valves", ("valve_1", "valve_2")),
            Panel(self.grid.name, (self.grid.name,)),
        )
