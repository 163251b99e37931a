"""The reactor's `tuned-mpc`, which aerates ahead of shocks as far as their chance warrants.

An MPC that plans on one forecast rests on the set point, where every shock costs most. A fixed
margin helps, but wastes air when no shock is likely. So the plan also pays the expected cost of
a shock that begins in each step.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from baselines.mpc.solvers.fatrop import fast_solver
from baselines.mpc.tuned import Design, TunedMpc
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
    return {"setpoint": plant.parameters.setpoint - scaled(plant, margin)}


def follow_duration(plant: Plant, defaults: Mapping[str, Any]) -> dict[str, float]:
    """Short steps can make an episode end before a shock has cost what it usually does."""
    p = plant.parameters
    if p.step >= NitrificationParameters.step:
        return {}
    return {"risk_weight": defaults["risk_weight"] * min(1.0, p.step * p.steps / _SHOCK_LASTS) ** 2}


def anticipating_mpc(
    plant: Plant,
    *,
    risk_weight: float = 1.1,
    margin: float = 0.5,
    move_weight: float = 0.1,
    horizon: int = 40,
    prediction_step: int = 4,
    first_step: int = 1,
    growth: float = 1.4,
    replan_interval: int = 2,
    surprise: float = 0.05,
    state_gain: float = 0.5,
    offset_gain: float = 0.05,
    **parts: Any,
) -> TunedMpc:
    """`risk_weight` multiplies the expected cost of coming shocks, and `margin` is in µS/cm.

    A swing over the whole range of airflow is priced as `move_weight` steps of full air. The
    other options are those of `TunedMpc`.
    """
    policy = TunedMpc(
        Design(ShockForecast, tighten=_lower_setpoint, solver=_SOLVER),
        AtRisk(
            plant,
            checked_number("risk_weight", risk_weight, at_least=0),
            checked_number("move_weight", move_weight, at_least=0),
        ),
        margin=margin,
        horizon=horizon,
        prediction_step=prediction_step,
        first_step=first_step,
        growth=growth,
        replan_interval=replan_interval,
        surprise=surprise,
        state_gain=state_gain,
        offset_gain=offset_gain,
        **parts,
    )
    policy.timing = "it expects shocks as often as an episode has them" if risk_weight else ""
    return policy
