"""A network of parts, and one step of it."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from water_envs.core import ops
from water_envs.errors import InputError, refuse_unknown
from water_envs.hydraulics.chlorine import mix_chlorine
from water_envs.hydraulics.flows import Scalars, net_inflow, solve_flows
from water_envs.hydraulics.layout import Layout, listed
from water_envs.hydraulics.parts import Part, Tank
from water_envs.hydraulics.ranges import FINITE, FRACTION, NOT_NEGATIVE, POSITIVE, Range, is_symbol
from water_envs.plant.signals import Scalar

KILOWATTS_PER_PSI_GPM = 0.435e-3
ROUNDING = 1e-9
"""How far (psi) a tank may be under its floor before it counts as dry."""


@dataclass(frozen=True, eq=False)
class Step:
    """The results of one step, and the tanks after it. Dictionaries are by part name.

    Attributes:
        minutes: The length of the step.
        tanks: Each tank's pressure after the step, psi.
        chlorine: Each tank's chlorine after the step, mg/gal.
        pressure: Each node's pressure during the step, psi.
        flow: Each link's and demand's flow, GPM.
        outlet_chlorine: The chlorine of the water that leaves each node, mg/gal (0 with no flow).
        spill: Each tank's overflow, GPM.
        pump_power: Each pump's flow × pressure rise, psi·GPM, or 0 if that is negative.
        pump_work: The same product before it is limited. It is negative where water runs back.
    """

    minutes: Scalar
    tanks: dict[str, Scalar]
    chlorine: dict[str, Scalar]
    pressure: dict[str, Scalar]
    flow: dict[str, Scalar]
    outlet_chlorine: dict[str, Scalar]
    spill: dict[str, Scalar]
    pump_power: dict[str, Scalar]
    pump_work: dict[str, Scalar] = field(default_factory=dict)

    @property
    def total_pump_power(self) -> Scalar:
        """The power of all pumps, psi·GPM."""
        return sum(self.pump_power.values(), 0.0)

    @property
    def kilowatts(self) -> Scalar:
        """The power of all pumps, kW."""
        return KILOWATTS_PER_PSI_GPM * self.total_pump_power

    def emissions(self, carbon: Scalar) -> Scalar:
        """The step's emissions in kg.

        Args:
            carbon: The carbon intensity, in g/kWh.
        """
        carbon = NOT_NEGATIVE.check("The carbon intensity", carbon)
        return self.kilowatts * carbon * (self.minutes / 60 / 1000)


class Network:
    """Parts joined by name. One that would have no solution at some setting is refused.

    Args:
        parts: Its nodes, links and demands.
    """

    def __init__(self, parts: Iterable[Part]) -> None:
        self.parts = tuple(parts)
        self._layout = Layout(self.parts)
        self._fixed_settings: Scalars = {}
        self._setting_ranges: dict[str, Range] = {}
        for part in self.parts:
            if part.setting and getattr(part, part.setting) is None:
                self._setting_ranges[part.name] = part.ranges[part.setting]
            elif part.setting:
                self._fixed_settings[part.name] = getattr(part, part.setting)

    @property
    def tanks(self) -> tuple[str, ...]:
        """The names of the tanks, whose pressures and chlorine are the state."""
        return tuple(tank.name for tank in self._layout.tanks)

    @property
    def settings(self) -> tuple[str, ...]:
        """The names of the pumps, valves and demands that need a value at each step."""
        return tuple(self._setting_ranges)

    def step(
        self,
        tanks: Mapping[str, Scalar],
        settings: Mapping[str, Scalar],
        *,
        minutes: Scalar,
        chlorine: Mapping[str, Scalar] | None = None,
    ) -> Step:
        """Solve the network, and move its tanks on by one explicit Euler step.

        Any value may be a CasADi SX scalar. Only numbers can be checked.

        Args:
            tanks: Each tank's pressure (psi), by name.
            settings: A value for each name in `settings`.
            minutes: The length of the step.
            chlorine: Each tank's chlorine (mg/gal). A tank that is left out has none.
        """
        layout = self._layout
        before, held, minutes = self._checked_state(tanks, chlorine, minutes)
        given = _checked("setting", settings, self._setting_ranges) | self._fixed_settings
        pressure, flow = solve_flows(layout, before, given, minutes)

        unspilled, after, spill = {}, {}, {}
        for tank in layout.tanks:
            name, psi_per_gpm = tank.name, minutes / tank.capacitance
            level = before[name] + net_inflow(layout, flow, name) * psi_per_gpm
            if not is_symbol(level - tank.floor) and level < min(
                before[name], tank.floor - ROUNDING
            ):
                raise dry_tank(tank, "in this step")
            unspilled[name] = level
            after[name] = level if tank.top is None else ops.minimum(level, tank.top)
            spill[name] = (level - after[name]) / psi_per_gpm
        outlet, mixed = mix_chlorine(layout, flow, before, unspilled, held, minutes)

        rise = {pump.name: given[pump.name] for pump in layout.pressure_pumps}
        rise |= {pump.name: pressure[pump.end] - pressure[pump.start] for pump in layout.flow_pumps}
        work = {name: flow[name] * rise[name] for name in rise}
        power = {name: ops.excess(work[name]) for name in rise}
        return Step(minutes, after, mixed, pressure, flow, outlet, spill, power, work)

    def _checked_state(
        self, tanks: Mapping[str, Scalar], chlorine: Mapping[str, Scalar] | None, minutes: Scalar
    ) -> tuple[Scalars, Scalars, Scalar]:
        minutes = POSITIVE.check("The step in minutes", minutes)
        for tank in self._layout.tanks:
            if not is_symbol(minutes) and not is_symbol(tank.decay):
                FRACTION.check(f"The decay × minutes of {tank.name!r}", tank.decay * minutes)
        check_names("tank", tanks, self.tanks)
        pressures = _checked("pressure", tanks, dict.fromkeys(self.tanks, FINITE))
        held = {} if chlorine is None else chlorine
        if isinstance(held, Mapping):
            held = dict.fromkeys(self.tanks, 0.0) | dict(held)
        check_names("tank", held, self.tanks)
        return pressures, _checked("chlorine", held, dict.fromkeys(held, NOT_NEGATIVE)), minutes


def dry_tank(tank: Tank, when: str) -> InputError:
    return InputError(
        f"{tank.name!r} runs dry {when}: it falls under its floor of {tank.floor:g} psi. "
        "Draw less from it, or drain it by a non-return valve and give it a heel."
    )


def check_names(kind: str, given: Mapping[str, object], needed: Collection[str]) -> None:
    if not isinstance(given, Mapping):
        raise InputError(f"Give each {kind} by name, in a dictionary with keys {listed(needed)}.")
    refuse_unknown(kind, given, needed)
    if missing := [name for name in needed if name not in given]:
        raise InputError(f"Every {kind} needs a value. Add {listed(missing)}.")


def _checked(kind: str, given: Mapping[str, Scalar], ranges: Mapping[str, Range]) -> Scalars:
    check_names(kind, given, ranges)
    return {name: ranges[name].check(f"The {kind} of {name!r}", given[name]) for name in ranges}
