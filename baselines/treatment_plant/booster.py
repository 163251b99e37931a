"""Holding the distribution pressure with the booster. Everything here takes a batch of rows.

At a distribution pressure P, the network gives

    P = source_pressure + booster + relief − resistance·(demand + pump_2),

where the relief, valve_2/4 · (tank_2 − P), is the drop over the filter that tank 2's outflow
saves. So the booster follows from the demand and the resistance. The measured pressure is fed
back by correcting those two, which unlike an integrator stays right when the flow jumps.
"""

import numpy as np

from water_envs import Plant, Values
from water_envs.plant.signals import Array
from water_envs.treatment_plant.parameters import (
    VALVE_TO_FILTER_RESISTANCE,
    TreatmentPlantParameters,
)

_MEMORY_HOURS = 12.0
_DRIFT, _RECORDED_DRIFT = 0.02, 0.08
"""How far a made-up and a recorded demand wander in an hour, as shares of the nominal."""
_METER_SHARE = 0.75
"""Of the disagreement between the meter and the gauge, the variance that is the meter's."""
_JUMP = 4.0
"""A change of more standard deviations than this is believed at once."""
_SLOPE_GAIN = 0.12
"""The share of each correction of the demand that is taken for a trend."""
_PROBE = 1e-5
"""The share of its range that pump 1 is always asked for, so that an outage and its end show."""
_TINY = 1e-6  # GPM²


def relief(valve_2: Array | float, tank_2: Array, pressure: Array | float) -> Array:
    return valve_2 / VALVE_TO_FILTER_RESISTANCE * np.maximum(tank_2 - pressure, 0)


def holding_booster(
    p: TreatmentPlantParameters, estimate: Values, action: Values, tank_2: Array
) -> Array:
    """The rise (psi) that gives the set point, whether or not the booster can make it."""
    drop = estimate.resistance * (estimate.demand + action.pump_2)
    saved = relief(action.valve_2, tank_2, p.pressure_setpoint)
    return p.pressure_setpoint - p.source_pressure + drop - saved


def holding_pressure(plant: Plant, estimate: Values, action: Values, tank_2: Array) -> Values:
    """The action with its booster.

    Pump 2 and valve 2 give way where the booster would saturate. Give pump 2 as 0 in an outage:
    if it were asked for more, its return would upset the pressure. A demand that is forecast from
    data can peak beyond the booster's reach, and tank 2 then helps while it has water to spare.
    """
    p = plant.parameters
    rise = holding_booster(p, estimate, action, tank_2)
    full_relief = np.maximum(relief(1.0, tank_2, p.pressure_setpoint), 1e-9)
    over, under = np.maximum(rise - p.max_booster, 0), np.maximum(-rise, 0)
    less_pumping = np.minimum(over / estimate.resistance, action.pump_2)
    valve_2 = np.maximum(action.valve_2 - under / full_relief, 0)
    if "demand" in plant.forecasted:
        helping = np.maximum(over - less_pumping * estimate.resistance, 0) / full_relief
        valve_2 = np.minimum(valve_2 + helping * np.clip(tank_2 - p.tank_min, 0, 1), 1)
    return Values(
        action,
        booster=rise,
        pump_1=np.maximum(action.pump_1, _PROBE * p.max_pump),
        pump_2=action.pump_2 - less_pumping,
        valve_2=valve_2,
    )


def start_estimate(p: TreatmentPlantParameters, observed: Values) -> Values:
    """The memory for `update_estimate`, which is then called on this observation too."""
    return Values(
        resistance=p.resistance,
        demand=observed.demand,
        outage=0.0,
        slope=0.0,
        variance=0.0,
        metered=observed.demand,
        tank_2=observed.tank_2,
        flow_squares=0.0,
        noise=0.0,
        samples=0.0,
        jumped=False,
        started=False,
    )


def update_estimate(plant: Plant, observed: Values, memory: Values) -> None:
    """Update `outage`, `resistance` (by least squares) and `demand` (by a Kalman filter).

    The last pressure is a second reading of the last demand. How far the two readings disagree
    sets the filter's noise, so with exact sensors it passes the metered demand as it is.
    """
    p, drift = plant.parameters, _RECORDED_DRIFT if "demand" in plant.forecasted else _DRIFT
    memory.outage = 1.0 * memory.started * (observed.pump_1 < _PROBE * p.max_pump / 2)
    kept = 1 - 1 / (_MEMORY_HOURS * p.steps_per_hour)
    saved = relief(observed.valve_2, memory.tank_2, observed.pressure)
    drop = p.source_pressure + observed.booster + saved - observed.pressure
    flow = memory.metered + observed.pump_2
    # On its heel, tank 2 gives less than its valve would pass, and the pressure tells nothing.
    valid = (observed.valve_2 == 0) | (observed.tank_2 > p.source_pressure + 2 * p.heel)
    surplus = valid * (drop / memory.resistance - flow)  # GPM

    weight = np.maximum(1 / np.maximum(memory.samples, 1), 1 - kept) * (memory.samples > 0)
    memory.noise = memory.noise + valid * weight * (surplus**2 - memory.noise)
    memory.samples = memory.samples + valid
    memory.flow_squares = kept * memory.flow_squares + valid * flow**2
    change = flow * surplus / (memory.flow_squares + _TINY)
    memory.resistance = memory.resistance * np.maximum(1 + change, 0.5)

    gauged = np.where(valid, drop / memory.resistance - observed.pump_2, memory.demand)
    gain = memory.variance / (memory.variance + (1 - _METER_SHARE) * memory.noise + _TINY)
    last = memory.demand + gain * (gauged - memory.demand)
    wander = (drift * p.nominal_demand / p.steps_per_hour) ** 2
    variance, meter = (1 - gain) * memory.variance + wander, _METER_SHARE * memory.noise
    news = observed.demand - (last + memory.slope)
    jumped = news**2 > _JUMP**2 * (variance + meter)
    gain = np.where(jumped, 1.0, variance / (variance + meter))
    demand = last + memory.slope + gain * news
    # After a jump the estimate is one noisy reading, whose correction is no trend.
    trend = np.where(jumped | memory.jumped, memory.slope, demand - memory.demand)
    memory.slope = memory.slope + _SLOPE_GAIN * (trend - memory.slope)
    memory.demand, memory.variance, memory.jumped = demand, gain * meter, jumped
    memory.metered, memory.tank_2, memory.started = observed.demand, observed.tank_2, True
