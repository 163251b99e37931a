"""A network run through a schedule of settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from water_envs.errors import InputError
from water_envs.hydraulics.network import ROUNDING, Network, check_names, dry_tank
from water_envs.hydraulics.parts import Tank
from water_envs.hydraulics.ranges import NOT_NEGATIVE, Range, is_symbol
from water_envs.plant.signals import Array

_RECORDED = ("tanks", "chlorine", "pressure", "flow", "outlet_chlorine", "spill", "pump_power")


@dataclass(frozen=True, eq=False)
class Run:
    """The fields of `Step`, as arrays with one value for each step.

    Attributes:
        minutes: The length of a step.
        time: Minutes from the start to the end of each step.
        tanks: Each tank's pressure after the step, psi.
        chlorine: Each tank's chlorine after the step, mg/gal.
        pressure: Each node's pressure during the step, psi.
        flow: Each link's and demand's flow, GPM.
        outlet_chlorine: The chlorine of the water that leaves each node, mg/gal (0 with no flow).
        spill: Each tank's overflow, GPM.
        pump_power: Each pump's flow × pressure rise, psi·GPM, or 0 if that is negative.
        kilowatts: The power of all pumps.
    """

    minutes: float
    time: Array
    tanks: dict[str, Array]
    chlorine: dict[str, Array]
    pressure: dict[str, Array]
    flow: dict[str, Array]
    outlet_chlorine: dict[str, Array]
    spill: dict[str, Array]
    pump_power: dict[str, Array]
    kilowatts: Array

    def emissions(self, carbon: ArrayLike) -> Array:
        """Each step's emissions in kg.

        Args:
            carbon: The carbon intensity (g/kWh): one value, or one for each step.
        """
        intensity = _schedule("The carbon intensity", carbon, len(self.time), NOT_NEGATIVE)
        return self.kilowatts * intensity * (self.minutes / 60 / 1000)


def simulate(
    network: Network,
    tanks: Mapping[str, float],
    settings: Mapping[str, ArrayLike],
    *,
    minutes: float,
    steps: int,
    chlorine: Mapping[str, float] | None = None,
) -> Run:
    """Run a network through a schedule of settings.

    A run is refused if a tank runs dry, or if the step is so long that a tank overshoots the level
    toward which it is settling.

    Args:
        network: The network to run.
        tanks: Each tank's starting pressure (psi), by name.
        settings: For each name in `network.settings`, one value or one for each step.
        minutes: The length of a step.
        steps: How many steps to take.
        chlorine: Each tank's starting chlorine (mg/gal). A tank that is left out has none.
    """
    if not isinstance(steps, Integral) or steps < 1:
        raise InputError(f"steps must be a whole number, 1 or more, not {steps!r}.")
    pressures, held, minutes = network._checked_state(tanks, chlorine, minutes)
    start = [*pressures.values(), *held.values()]
    sizes = [getattr(part, quantity) for part in network.parts for quantity in part.ranges]
    if any(map(is_symbol, [*sizes, *start, minutes])):
        raise InputError("simulate takes numbers only. For symbols, use Network.step.")
    tank_parts = [part for part in network.parts if isinstance(part, Tank)]
    for tank in tank_parts:
        top = np.inf if tank.top is None else tank.top
        within = Range(
            f"from its floor to its top, {tank.floor:g} to {top:g} psi", tank.floor - ROUNDING, top
        )
        within.check(f"The starting pressure of {tank.name!r}", pressures[tank.name])
    check_names("setting", settings, network.settings)
    schedules = [
        _schedule(f"The setting of {name!r}", settings[name], steps, valid)
        for name, valid in network._setting_ranges.items()
    ]

    function, labels = _trace(network, minutes)
    results = function.mapaccum(int(steps))(start, np.reshape(schedules, (-1, steps)))
    _, rows, kilowatts, jacobians = (result.full() for result in results)
    series: dict[str, dict[str, Array]] = {quantity: {} for quantity in _RECORDED}
    for (quantity, name), row in zip(labels, rows, strict=True):
        series[quantity][name] = row
    if tank_parts:
        _check_run(tank_parts, series["tanks"], jacobians, minutes)
    return Run(minutes, minutes * np.arange(1.0, steps + 1), kilowatts=kilowatts[0], **series)


def _schedule(what: str, values: ArrayLike, steps: int, valid: Range) -> Array:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a number, or one for each step.") from error
    if array.shape not in ((), (steps,)):
        raise InputError(f"{what} has shape {array.shape}. Give one value, or {steps}: one a step.")
    array = np.broadcast_to(array, steps)
    for index in array.argmin(), array.argmax():  # Both find the first NaN, if there is one.
        valid.check(f"{what} at step {index}", float(array[index]))
    return array


def _trace(network: Network, minutes: float) -> tuple[ca.Function, list[tuple[str, str]]]:
    """(state, settings) -> (next state, recorded values, kW, Jacobian of the tank pressures)."""
    names = network.tanks
    pressures, held = ca.SX.sym("pressure", len(names)), ca.SX.sym("chlorine", len(names))
    settings = ca.SX.sym("setting", len(network.settings))
    step = network.step(
        {name: pressures[i] for i, name in enumerate(names)},
        {name: settings[i] for i, name in enumerate(network.settings)},
        minutes=minutes,
        chlorine={name: held[i] for i, name in enumerate(names)},
    )
    labels = [(quantity, name) for quantity in _RECORDED for name in getattr(step, quantity)]
    recorded = ca.SX(ca.vcat([getattr(step, quantity)[name] for quantity, name in labels]))
    state = recorded[: 2 * len(names), 0]
    jacobian = ca.jacobian(state[: len(names), 0], pressures)
    outputs = [state, recorded, ca.SX(step.kilowatts), jacobian]
    return ca.Function("step", [ca.vertcat(pressures, held), settings], outputs), labels


def _check_run(
    tanks: list[Tank], levels: dict[str, Array], jacobians: Array, minutes: float
) -> None:
    """Raise for the first thing that went wrong."""
    count = len(tanks)
    dry = np.array([levels[tank.name] < tank.floor - ROUNDING for tank in tanks])
    first_dry = int(dry.any(axis=0).argmax()) if dry.any() else dry.shape[1]
    by_step = jacobians.reshape(count, -1, count).swapaxes(0, 1)[: first_dry + 1]
    # A step multiplies each mode by 1 − minutes / its time constant.
    factors, modes = np.linalg.eig(np.unique(by_step, axis=0))
    which, mode = np.unravel_index(factors.real.argmin(), factors.shape)
    if (factor := factors[which, mode].real) < -1e-6:
        name = tanks[np.abs(modes[which, :, mode]).argmax()].name
        raise InputError(
            f"A step of {minutes:g} min makes {name!r} overshoot. Use one well under its time "
            f"constant, which is {minutes / (1 - factor):.3g} min."
        )
    if dry.any():
        when = f"at step {first_dry}, by {(first_dry + 1) * minutes:g} min"
        raise dry_tank(tanks[dry[:, first_dry].argmax()], when)
