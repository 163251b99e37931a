"""An hour of a network in EPANET, as a pure function of the state at the hour's start."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from operator import sub
from typing import NamedTuple

from water_envs.durations import HOUR, WEEK
from water_envs.network.description import WEEK_HOURS, Link, Network, Tank, rule_actions
from water_envs.network.toolkit import (
    FIRST_ERROR,
    Count,
    LinkKind,
    LinkValue,
    NodeValue,
    Option,
    Project,
    Time,
)

CLOSED, OPEN = -1.0, -2.0
"""A link's position is one of these, or else a pump's speed or a valve's setting."""

_STATE_CLOSED, _STATE_OPEN = 2, 3
_NO_SETTING = -1e10
_NEW_FLOWS = 10
_EXTRA_TRIALS = 10
_NEVER = 10**9  # s
_NEAR_A_BOUND = 0.2
"""In the file's unit of length. No tank moves further in a second."""
_ROUNDING = 1e-8  # m
_BRIEF, _MOST_BRIEF_STEPS = 30, 10  # s, and a count
"""Full tanks can take turns to open and fill, every second or two. After this many brief steps in
an hour, a tank that is a brief step from full counts as full, so that they close together."""
# Plain numbers, since looking up a member of an enumeration would slow each step.
_LEVEL, _HEAD, _POWER = int(NodeValue.LEVEL), int(NodeValue.HEAD), int(LinkValue.POWER)
_STATUS, _SETTING, _STATE = int(LinkValue.STATUS), int(LinkValue.SETTING), int(LinkValue.STATE)
_NOW, _HYDRAULIC_STEP = int(Time.NOW), int(Time.HYDRAULIC_STEP)
_PATTERN_START, _PUMP = int(Time.PATTERN_START), int(LinkKind.PUMP)


class Hour(NamedTuple):
    """What happened in an hour."""

    levels: list[float]
    """Of each tank at the end, m."""
    positions: list[float]
    """Of each of the network's `links` at the end."""
    switches: list[int]
    """How often the file's rules opened or closed each of them."""
    energy: list[float]
    """Of each pump, kWh."""
    spare_pressure: float
    """The least by which a customer's pressure was above that required, m."""
    pressure: float
    """The lowest at any customer, m."""


class _OpenTank(NamedTuple):
    """A tank's levels and heads, to the last bit as EPANET has them, in the file's unit."""

    node: int
    low: float
    high: float
    floor: float
    empty: float
    full: float
    empty_volume: float


class Stepper:
    """A network that is open in EPANET, ready to run an hour from any state.

    Args:
        network: The network.
        taken: The links that are taken away from the file's rules.
        required: The pressure (m) that each customer needs, by node. By default, none.
    """

    def __init__(
        self,
        network: Network,
        taken: Collection[Link] = (),
        required: Mapping[int, float] | None = None,
    ) -> None:
        self.network = network
        self.project = project = Project(network.text)
        _take_over(project, taken)
        project("settimeparam", Time.DURATION, _NEVER)
        project("settimeparam", Time.REPORT_STEP, _NEVER)
        project("setoption", Option.EXTRA_TRIALS, _EXTRA_TRIALS)
        # Where demand falls with the pressure, starving the customers would save money.
        project("setdemandmodel", 0, *project("getdemandmodel")[1:])
        self._tanks = [_opened(project, tank) for tank in network.tanks]
        self._ruled = [(i, link) for i, link in enumerate(network.links) if link not in taken]
        self._pumps = [pump.index for pump in network.pumps]
        self._patterns = _own_patterns(project, network)
        self._bases = [sum(pattern.base for pattern in group) for group in network.groups]
        hourly = network.demand.hourly(WEEK_HOURS).T.tolist()
        self._usual_demands = dict(zip(WEEK_HOURS.tolist(), hourly, strict=True))
        self._ground, self._needed = (
            [-math.inf] * len(project.numbered(Count.NODES)) for _ in range(2)
        )
        for node, elevation in network.customers.items():
            self._ground[node - 1] = elevation / network.metres
            self._needed[node - 1] = (elevation + (required or {}).get(node, 0.0)) / network.metres
        self._lengths = {
            link: project("getlinkvalue", link, LinkValue.LENGTH)
            for link in project.numbered(Count.LINKS)
            if project("getlinktype", link) < LinkKind.PUMP
        }
        self._friction = 1.0

    def first_positions(self) -> list[float]:
        """The positions that the file gives the network's `links` at its start."""
        self.project("initH", _NEW_FLOWS)
        return [self._position(link) for link in self.network.links]

    def step(
        self,
        levels: Sequence[float],
        positions: Sequence[float],
        time: int,
        demands: Sequence[float] | None = None,
        friction: float = 1.0,
        on_solved: Callable[[list[float]], None] | None = None,
    ) -> Hour | None:
        """Run an hour. The result is None if EPANET could not solve the network.

        Args:
            levels: Each tank's level, m.
            positions: The position of each of the network's `links`.
            time: The seconds since the file's start.
            demands: Each group's mean demand in the hour, m³/h. By default, the file's.
            friction: A factor on the pipes' loss of head.
            on_solved: Is called after each solution, with the nodes' heads in the file's unit.
        """
        network, toolkit, handle = self.network, self.project.toolkit, self.project.handle
        time %= int(WEEK)
        self._start(levels, positions, time, friction)
        factors = self._factors(time, demands)
        positions, switches = list(positions), [0] * len(positions)
        work, spare, lowest = [0.0] * len(self._pumps), math.inf, math.inf
        end, period, pattern_step = time + int(HOUR), -1, network.pattern_step
        brief_steps = 0
        while time < end:
            now, within = divmod(time + network.demand.offset, pattern_step)
            if now != period:
                period = now
                for pattern, group, multipliers in self._patterns:
                    factor, extra = factors[group]
                    toolkit.EN_setpatternvalue(
                        handle, pattern, 1, multipliers[now] * factor + extra
                    )
            if (heads := self._solve(1 if brief_steps < _MOST_BRIEF_STEPS else _BRIEF)) is None:
                return None
            spare = min(spare, min(map(sub, heads, self._needed)))
            lowest = min(lowest, min(map(sub, heads, self._ground)))
            powers = [toolkit.EN_getlinkvalue(handle, pump, _POWER)[1] for pump in self._pumps]
            self._follow_rules(positions, switches)
            to_report = network.report_step - time % network.report_step
            longest = min(network.hydraulic_step, end - time, pattern_step - within, to_report)
            toolkit.EN_settimeparam(handle, _HYDRAULIC_STEP, longest)
            code, seconds = toolkit.EN_nextH(handle)
            if code >= FIRST_ERROR or seconds <= 0:
                return None
            if on_solved is not None:
                on_solved(heads)
            work = [done + power * seconds for done, power in zip(work, powers, strict=True)]
            time, brief_steps = time + seconds, brief_steps + (seconds < min(longest, _BRIEF))
        self._follow_rules(positions, switches)
        metres = network.metres
        after = [
            (toolkit.EN_getnodevalue(handle, tank.node, _HEAD)[1] - tank.floor) * metres
            for tank in self._tanks
        ]
        if not math.isfinite(sum(after) + sum(work) + spare):
            return None
        after = [
            t.high if x >= t.high - _ROUNDING else t.low if x <= t.low + _ROUNDING else x
            for x, t in zip(after, network.tanks, strict=True)
        ]
        energy = [done / HOUR for done in work]
        return Hour(after, positions, switches, energy, spare * metres, lowest * metres)

    def _start(
        self, levels: Sequence[float], positions: Sequence[float], time: int, friction: float
    ) -> None:
        network, toolkit, handle = self.network, self.project.toolkit, self.project.handle
        if friction != self._friction:
            self._friction = friction
            for pipe, length in self._lengths.items():
                toolkit.EN_setlinkvalue(handle, pipe, LinkValue.LENGTH, length * friction)
        for level, tank, opened in zip(levels, network.tanks, self._tanks, strict=True):
            if level >= tank.high - _ROUNDING:
                own = opened.high
            else:
                own = opened.low if level <= tank.low + _ROUNDING else level / network.metres
            toolkit.EN_setnodevalue(handle, opened.node, _LEVEL, own)
        toolkit.EN_initH(handle, _NEW_FLOWS)
        # Rules that count from the start repeat with the cycle, while the patterns run on.
        in_cycle = time % network.cycle
        toolkit.EN_settimeparam(handle, _NOW, in_cycle)
        toolkit.EN_settimeparam(handle, _PATTERN_START, network.pattern_start + time - in_cycle)
        for link, position in zip(network.links, positions, strict=True):
            if position < 0:
                toolkit.EN_setlinkvalue(handle, link.index, _STATUS, float(position == OPEN))
            else:
                toolkit.EN_setlinkvalue(handle, link.index, _SETTING, position)

    def _factors(self, time: int, demands: Sequence[float] | None) -> list[tuple[float, float]]:
        """For each group, the factor on its patterns, and what to add where they are zero."""
        if demands is None:
            return [(1.0, 0.0)] * len(self._bases)
        usuals = self._usual_demands.get(time) or self.network.demand.hourly(time).tolist()
        return [
            (demand / usual, 0.0) if usual > _ROUNDING else (0.0, demand / base)
            for demand, usual, base in zip(demands, usuals, self._bases, strict=True)
        ]

    def _solve(self, seconds: int) -> list[float] | None:
        """The nodes' heads now. A tank that is within `seconds` of a bound is first put there."""
        toolkit, handle = self.project.toolkit, self.project.handle
        for _ in range(len(self._tanks) + 1):
            if toolkit.EN_runH(handle)[0] >= FIRST_ERROR:
                return None
            heads: list[float] = toolkit.EN_getnodevalues(handle, _HEAD)[1]
            moved = False
            for tank in self._tanks:
                head = heads[tank.node - 1]
                if 0 < tank.full - head < _NEAR_A_BOUND or 0 < head - tank.empty < _NEAR_A_BOUND:
                    moved |= self._reach_bound(tank, seconds)
            if not moved:
                break
        return heads

    def _reach_bound(self, tank: _OpenTank, seconds: int) -> bool:
        """Fill or empty a tank that is within some seconds of it.

        EPANET would take under a second for none, and pump water away for a whole step.
        """
        project, network = self.project, self.network
        inflow = project("getnodevalue", tank.node, NodeValue.INFLOW) * network.flow_unit / HOUR
        coming = seconds * inflow / network.metres**3
        volume = project("getnodevalue", tank.node, NodeValue.VOLUME) + coming
        if inflow > 0 and volume >= project("getnodevalue", tank.node, NodeValue.MAX_VOLUME):
            project("setnodevalue", tank.node, _LEVEL, tank.high)
        elif inflow < 0 and volume <= tank.empty_volume:
            project("setnodevalue", tank.node, _LEVEL, tank.low)
        else:
            return False
        return True

    def _follow_rules(self, positions: list[float], switches: list[int]) -> None:
        for i, link in self._ruled:
            position = self._position(link)
            switches[i] += (position == CLOSED) != (positions[i] == CLOSED)
            positions[i] = position

    def _position(self, link: Link) -> float:
        """What the link was last told. The flow may have shut it since, as at a full tank."""
        toolkit, handle = self.project.toolkit, self.project.handle
        state = toolkit.EN_getlinkvalue(handle, link.index, _STATE)[1]
        if link.kind >= _PUMP and link.kind != LinkKind.GENERAL_VALVE:
            setting: float = toolkit.EN_getlinkvalue(handle, link.index, _SETTING)[1]
            if link.kind == _PUMP:
                return CLOSED if state == _STATE_CLOSED or not setting else setting
            if setting or state > _STATE_OPEN:
                return setting
        return CLOSED if state == _STATE_CLOSED else OPEN


def _take_over(project: Project, taken: Collection[Link]) -> None:
    """Remove whatever switches these links. A rule keeps its actions on the others."""
    indices = {link.index for link in taken}
    for control in reversed(project.numbered(Count.CONTROLS)):
        if project("getcontrol", control)[1] in indices:
            project("deletecontrol", control)
    for rule in project.numbered(Count.RULES):
        for branch, number, index, _ in rule_actions(project, rule):
            if index in indices:
                project(f"set{branch}action", rule, number, index, 0, _NO_SETTING)
    for link in taken:
        if link.is_pump:
            project("setlinkvalue", link.index, LinkValue.SPEED_PATTERN, 0)


def _opened(project: Project, tank: Tank) -> _OpenTank:
    """Write a tank's bounds back through the toolkit, which then accepts exactly those levels."""
    node = tank.node
    low, high, floor = (
        project("getnodevalue", node, value)
        for value in (NodeValue.MIN_LEVEL, NodeValue.MAX_LEVEL, NodeValue.ELEVATION)
    )
    # Rounding may have put a bound just beyond the tank's volume curve.
    low, high = max(low, 0.0) + 1e-11, high - 1e-11
    project("setnodevalue", node, _LEVEL, (low + high) / 2)
    project("setnodevalue", node, NodeValue.MIN_LEVEL, low)
    project("setnodevalue", node, NodeValue.MAX_LEVEL, high)
    project("setnodevalue", node, _LEVEL, high)
    full = project("getnodevalue", node, _HEAD)
    project("setnodevalue", node, _LEVEL, low)
    empty, volume = (project("getnodevalue", node, v) for v in (_HEAD, NodeValue.VOLUME))
    return _OpenTank(node, low, high, floor, empty, full, volume)


def _own_patterns(project: Project, network: Network) -> list[tuple[int, int, list[float]]]:
    """Give the demands patterns of one value, which each step sets. The file's may be shared.

    Returns:
        For each new pattern: its index, its group, and the file's multiplier in each period.
    """
    patterns = []
    for group, members in enumerate(network.groups):
        for pattern in members:
            index = len(project.numbered(Count.PATTERNS)) + 1
            project("addpattern", f"water-envs-{index}")
            for node, demand in pattern.demands:
                project("setdemandpattern", node, demand, index)
            patterns.append((index, group, pattern.multipliers.tolist()))
    return patterns
