"""Dissolved oxygen, and the oxidation of ammonium that it limits.

Where a function takes `p`, that is the parameters or anything with their names.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from water_envs import InputError, Values, ops
from water_envs.nitrification.parameters import NitrificationParameters
from water_envs.nitrification.transport import ZONES, dilution_rate
from water_envs.plant.signals import Scalar

# In one Runge-Kutta step, oxygen may be used and supplied by these multiples of `half_saturation`.
# It then stays positive up to twice the nominal rate.
_MOST_USED, _MOST_SUPPLIED = 0.6, 1.0
_MOST_FASTER = 2.0
_MOST_DILUTED = 0.25
_MOST_SUBSTEPS = 2000


def full_rate(p: Any) -> Any:
    """Oxidation when oxygen is plentiful, mg N/(L·s)."""
    return p.max_rate * p.biomass / 60


def aeration(p: Any) -> Any:
    """Oxygen that dissolves in water which has none, mg/L for each mg of air."""
    return p.oxygen_in_air * p.transfer_efficiency / p.volume


@dataclass(frozen=True)
class SteadyState:
    oxygen: float
    """mg/L."""
    influent: float
    """The conductivity at all three inlets that holds the zones at the set point, µS/cm."""


def steady_state(p: NitrificationParameters, airflow: float) -> SteadyState:
    supply, demand = aeration(p) * airflow, p.oxygen_demand * full_rate(p)
    # Supply equals use: a·O² + b·O − c = 0.
    a, c = supply / p.oxygen_saturation, supply * p.half_saturation
    b = demand - supply + a * p.half_saturation
    oxygen = 2 * c / (b + math.sqrt(b * b + 4 * a * c))
    removal = p.nitrogen_conductivity * full_rate(p) * oxygen / (p.half_saturation + oxygen)
    # The mixing zone has no inlet, so it rests a little below the others and draws on them.
    drawn = (p.exchange_1 + p.exchange_2 + p.exchange_3) / (9 * p.mixing_flow)
    return SteadyState(oxygen, p.setpoint + removal * (1 + drawn) * p.volume / ZONES / p.inlet_flow)


def _substeps_per_second(p: Any) -> Any:
    used = p.oxygen_demand * full_rate(p) / p.half_saturation / _MOST_USED
    scarce = np.minimum(p.half_saturation, p.oxygen_saturation)
    supplied = aeration(p) * p.max_airflow / scarce / _MOST_SUPPLIED
    return np.maximum(np.maximum(used, supplied), dilution_rate(p) / _MOST_DILUTED)


def longest_step(nominal: NitrificationParameters, true: Values) -> Any:
    """The longest step (s). For a true plant much faster than the nominal, it is one substep."""
    planned, needed = _substeps_per_second(nominal), _substeps_per_second(true)
    per_substep = nominal.step / math.ceil(planned * nominal.step)
    longest = _MOST_FASTER / needed
    return np.minimum(_MOST_SUBSTEPS / planned, np.where(per_substep <= longest, np.inf, longest))


def substeps(p: NitrificationParameters, step: Any) -> int:
    """How many Runge-Kutta steps the longest `step` needs: one, for the paper's plant."""
    per_second = _substeps_per_second(p)
    needed = per_second * float(np.max(step))
    if needed > _MOST_SUBSTEPS:
        raise InputError(
            f"A step of {np.max(step):g} s is too long for a reactor that changes this fast. "
            f"Set step below {_MOST_SUBSTEPS / per_second:.3g} s."
        )
    return math.ceil(needed)


def react(oxygen: Scalar, airflow: Scalar, c: Values) -> tuple[Scalar, Scalar]:
    """The oxygen after a step, and the time (s) at the full rate that the step's oxidation equals.

    Each moment of that time is discounted by the dilution that follows it within the step.
    """
    supply = c.aeration * airflow
    saturating = supply / c.oxygen_saturation

    def rates(state: Sequence[Scalar]) -> list[Scalar]:
        dissolved, active = state
        # The maximum never acts in an episode. It keeps an optimiser's trial points off the pole.
        share = dissolved / (c.half_saturation + ops.maximum(dissolved, 0.0))
        return [supply - saturating * dissolved - c.oxygen_use * share, share - c.dilution * active]

    state = [oxygen, 0.0]
    for _ in range(c.substeps):
        state = ops.rk4(rates, state, c.step / c.substeps)
    return state[0], state[1]
