"""The reactor's `tuned-mpc`, which aerates ahead of shocks as far as their chance warrants.

An MPC that plans on one forecast rests on the set point, where every shock costs most. A fixed
margin helps, but wastes air when no shock is likely. So the plan also pays the expected cost of
a shock that begins in each step.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from baselines.baseline import EQUATIONS, FORECASTS, PATTERN, Budget, Span
from baselines.mpc.declaration import tuned_mpc
from baselines.mpc.defaults import FollowStep
from baselines.mpc.solvers.fatrop import fast_solver
from baselines.mpc.tuned import Design
from baselines.nitrification.shocks import ShockForecast
from water_envs import Plant, Signal, Signals, Transition, Values
from water_envs.nitrification.parameters import NitrificationParameters
from water_envs.nitrification.scenarios import MEASURED, SCENARIOS, scaled
from water_envs.plant.parameters import checked_number

# Simulated shocks cost a constant, and 85·(mean conductivity − set point + 14 − 0.83·oxygen)²
# divided by the step in seconds.
_SHOCK_COST = 85.0  # s
_SHOCK_REACH = 14.0  # µS/cm
_OXYGEN_WORTH = 0.83  # µS/cm for each mg/L
_SHOCK_LASTS = 600.0  # s, with its aftermath
_SOLVER = fast_solver(cost_unit=10, tolerance=1e-3, first_barrier=1e-3)


class AtRisk(Plant):
    """The reactor as the plan sees it: each step also pays for the shock that may follow it."""

    scenarios = SCENARIOS

    def __init__(self, reactor: Plant, risk_weight: float, move_weight: float) -> None:
        super().__init__(reactor.parameters)
        self._reactor, self._move_weight = reactor, move_weight
        self._weight = risk_weight * _SHOCK_COST / reactor.parameters.step
        self.states, self.actions = reactor.process_states, reactor.actions
        self.limits, self.previews = reactor.limits, reactor.previews
        chance = Signal("shock_chance", "-", 0, 1, "that a shock begins after this step")
        self.disturbances = Signals(*reactor.disturbances, chance)

    @property
    def observed(self) -> tuple[str, ...]:
        return self._reactor.observed

    def prepare(self, parameters: Values) -> Mapping[str, Any]:
        return self._reactor.prepare(parameters)

    def step(
        self, state: Values, action: Values, previous: Values, disturbance: Values, c: Values
    ) -> Transition:
        moved = self._reactor.step(state, action, previous, disturbance, c)
        mean = sum(moved.state[name] for name in MEASURED) / len(MEASURED)
        reach = scaled(self, _SHOCK_REACH) - _OXYGEN_WORTH * moved.state["oxygen"]
        # No `excess` here: its slack would have no price, and so no optimum, at a chance of zero.
        shock_cost = self._weight * c.discharge_weight * (mean + reach - c.setpoint) ** 2
        # The cost is linear in the airflow, so uneven stages would make it swing at every step.
        move = action.airflow - previous.airflow
        move_cost = self._move_weight * c.air_weight / c.max_airflow * move**2
        return replace(moved, cost=moved.cost + disturbance.shock_chance * shock_cost + move_cost)


def _lower_setpoint(plant: Plant, margin: float) -> dict[str, float]:
    """The set point lowered by the margin, which is in µS/cm."""
    return {"setpoint": plant.parameters.setpoint - scaled(plant, margin)}


def _follow_duration(plant: Plant, defaults: Mapping[str, Any]) -> dict[str, float]:
    """A lower `risk_weight` where short steps end an episode before a shock has run its course."""
    p = plant.parameters
    if p.step >= NitrificationParameters.step:
        return {}
    return {"risk_weight": defaults["risk_weight"] * min(1.0, p.step * p.steps / _SHOCK_LASTS) ** 2}


def _design(plant: Plant, *, risk_weight: float = 1.1, move_weight: float = 0.1) -> Design:
    """The reactor's design, with the options that only it has.

    `risk_weight` multiplies the expected cost of coming shocks. A swing over the whole range of
    airflow is priced as `move_weight` steps of full air.
    """
    priced = AtRisk(
        plant,
        checked_number("risk_weight", risk_weight, at_least=0),
        checked_number("move_weight", move_weight, at_least=0),
    )
    return Design(
        ShockForecast,
        tighten=_lower_setpoint,
        solver=_SOLVER,
        planned_on=priced,
        timing="it expects shocks as often as an episode has them" if risk_weight else "",
    )


TUNED_MPC = replace(
    tuned_mpc(
        _design,
        {
            "risk_weight": Span(0.3, 3, log=True),
            "margin": Span(-1, 8),
            "state_gain": Span(0.05, 1, log=True),
            "offset_gain": Span(1e-3, 0.3, log=True),
        },
        Budget(simulator_steps=5_175_300, cpu_seconds=2180, scenarios="default+noisy+mismatch"),
        adaptations=(FollowStep(NitrificationParameters.step), _follow_duration),
        margin=0.5,
        horizon=40,
        prediction_step=4,
        growth=1.4,
        replan_interval=2,
        surprise=0.05,
    ),
    given=(EQUATIONS, PATTERN, FORECASTS),
)
