"""The nitrification reactor's equations, cost and metrics."""

import math
from collections.abc import Mapping
from operator import mul
from typing import Any, ClassVar

import numpy as np

from water_envs import Limit, Panel, Plant, Signal, Signals, Transition, Values
from water_envs.nitrification import kinetics
from water_envs.nitrification.parameters import NitrificationParameters
from water_envs.nitrification.scenarios import (
    CONDUCTIVITIES,
    INFLUENTS,
    MEASURED,
    SCENARIOS,
    SHOCK_LEVELS,
    scaled,
)
from water_envs.nitrification.transport import INLETS, dilution_rate, exact_step
from water_envs.plant.signals import Array

_PLACES = ("high", "middle", "low", "mixing")
_USUAL_SPREAD = 20.0  # µS/cm below the paper's set point, and twice that above it
_NOT_NEGATIVE = (0.0, math.inf)


class Nitrification(Plant):
    """Aerate a poorly mixed reactor so that ammonium shocks do not get through, on little air.

    ## Actions
    `airflow`, from 0 to `max_airflow` (mg/s).

    ## Observations
    `conductivity_1` to `_3` (µS/cm), `oxygen` (mg/L), the coming step's `influent_1` to `_3`
    (µS/cm) and the last `airflow` (mg/s). The mixing zone's `conductivity_4` is only in `info`.

    ## Reward
    Minus the squares of the three zones' excess over the set point, and a price on the airflow.

    ## Start
    At rest, with every zone at the set point.

    ## End
    Truncated after 200 steps of 10 s.

    ## Arguments
    The fields of `NitrificationParameters`, and data for `influent` (all inlets) or for any of
    `influent_1` to `_3`.
    """

    Parameters = NitrificationParameters
    in_brief = "aerate a reactor"
    scenarios = SCENARIOS
    family = "nitrification"
    metric_units: ClassVar = {"discharge": "µS·s/cm", "air": "mg"}
    observed = (*MEASURED, "oxygen", *INFLUENTS, "airflow")
    reported = (*CONDUCTIVITIES, "oxygen", *INFLUENTS, "airflow")
    limits = tuple(
        Limit(name, high="setpoint", weight="discharge_weight", squared=True) for name in MEASURED
    )

    def __init__(self, parameters: NitrificationParameters | None = None) -> None:
        super().__init__(parameters)
        p = self.parameters
        full_air = kinetics.steady_state(p, p.max_airflow)
        spread = max(scaled(self, _USUAL_SPREAD), full_air.influent - p.setpoint)
        usual = (p.setpoint - spread, p.setpoint + 2 * spread)
        self.states = Signals(
            *(
                Signal(name, "µS/cm", *usual, f"in the {place} zone", _NOT_NEGATIVE)
                for name, place in zip(CONDUCTIVITIES, _PLACES, strict=True)
            ),
            Signal(
                "oxygen",
                "mg/L",
                0,
                # Where oxygen is scarce, a slower true rate leaves several times as much of it.
                max(full_air.oxygen, p.oxygen_saturation / 2),
                "dissolved oxygen",
                (0, p.oxygen_saturation),
            ),
        )
        self.actions = Signals(Signal("airflow", "mg/s", 0, p.max_airflow, "air blown in"))
        low, high = (scaled(self, level) for level in SHOCK_LEVELS)
        usual = (low, max(high, full_air.influent))
        self.disturbances = Signals(*(
            Signal(name, "µS/cm", *usual, f"conductivity at the {place} inlet", _NOT_NEGATIVE)
            for name, place in zip(INFLUENTS, _PLACES, strict=False)
        ))  # fmt: skip

    def prepare(self, parameters: Values) -> Mapping[str, Any]:
        carried, integral = exact_step(parameters)
        dilution, rate = dilution_rate(parameters), kinetics.full_rate(parameters)
        # Scaled so that the step is exact for a steady rate, which is active for this long.
        active_throughout = -np.expm1(-dilution * parameters.step) / dilution
        removal = parameters.nitrogen_conductivity * rate / active_throughout
        return {
            "carried": [list(row) for row in carried],
            "fed": [[dilution * entry for entry in row[:INLETS]] for row in integral],
            "removed": [removal * total for total in integral.sum(axis=1)],
            "dilution": dilution,
            "aeration": kinetics.aeration(parameters),
            "oxygen_use": parameters.oxygen_demand * rate,
            # From the nominal plant, so that no row's result depends on what the others drew.
            "substeps": kinetics.substeps(self.parameters, parameters.step),
        }

    def longest_step(self, parameters: Values) -> Array:
        return kinetics.longest_step(self.parameters, parameters)

    def step(
        self, state: Values, action: Values, previous: Values, disturbance: Values, c: Values
    ) -> Transition:
        oxygen, active = kinetics.react(state.oxygen, action.airflow, c)
        known = [*(state[n] for n in CONDUCTIVITIES), *(disturbance[n] for n in INFLUENTS)]
        zones = {
            name: sum(map(mul, [*carried, *fed], known)) - removed * active
            for name, carried, fed, removed in zip(
                CONDUCTIVITIES, c.carried, c.fed, c.removed, strict=True
            )
        }
        return Transition({**zones, "oxygen": oxygen}, c.air_weight * action.airflow)

    def metrics(self, trace: Values) -> dict[str, float]:
        step = self.parameters.step
        return {"discharge": step * trace.violation.sum(), "air": step * trace.airflow.sum()}

    @property
    def data(self) -> Signals:
        one = self.disturbances[0]
        every = Signal("influent", one.unit, one.low, one.high, "at all three inlets", one.valid)
        return Signals(every, *self.disturbances)

    @property
    def panels(self) -> tuple[Panel, ...]:
        return (
            Panel("conductivity", MEASURED, limits=self.limit_values(*MEASURED)),
            Panel("influent", INFLUENTS),
            Panel("oxygen", ("oxygen",)),
            Panel("airflow", ("airflow",)),
        )
