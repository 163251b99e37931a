"""What an EPANET file says of its tanks, links, demands and prices, in SI units."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from water_envs.durations import DAY, HOUR, WEEK
from water_envs.errors import InputError
from water_envs.network.inp import refuse_over
from water_envs.network.toolkit import (
    Count,
    LinkKind,
    LinkValue,
    NodeKind,
    NodeValue,
    Option,
    Project,
    Time,
)
from water_envs.plant.signals import Array

MOST_TANKS, MOST_PUMPS = 40, 64
MOST_NODE_SOLUTIONS = 250_000
"""Nodes times hydraulic steps in an hour. That many take about 0.2 s."""
MOST_GROUPS = 8
WEEK_HOURS = np.arange(0.0, WEEK, HOUR)
"""The start of each hour of a week, s."""
_SHORTEST_STEP = 10  # s
_FOOT = 0.3048  # m
_FLOW_UNITS = (
    *(_FOOT**3 * HOUR, 0.22712471, 157.725491, 189.420417, 51.395077),  # CFS to AFD, with feet
    *(3.6, 0.06, 1000 / 24, 1.0, 1 / 24, HOUR),  # LPS to CMS, with metres
)
"""In m³/h, by the toolkit's code."""
_FIRST_METRIC_UNIT = 5
_RULE_ON_NODE, _RULE_OPENS, _SET_OPEN = 6, 1, 1e10


@dataclass(frozen=True)
class Tank:
    """A tank, whose levels (m) count from its floor, and its volume (m³) at some rising levels."""

    id: str
    node: int
    low: float
    high: float
    start: float
    levels: tuple[float, ...]
    volumes: tuple[float, ...]

    @property
    def capacity(self) -> float:
        """The volume between its lowest and highest levels, m³."""
        return float(np.ptp(np.interp([self.low, self.high], self.levels, self.volumes)))


@dataclass(frozen=True)
class Link:
    """A pump, or a pipe or valve that something switches."""

    id: str
    index: int
    kind: int
    follows_a_level: bool
    """Whether the file's rules close it according to a tank's level."""
    setting: float | None
    """The highest speed or setting that the file's rules give it, if any."""

    @property
    def is_pump(self) -> bool:
        return self.kind == LinkKind.PUMP


@dataclass(frozen=True, eq=False)
class Weekly:
    """Some series that are constant in each period of a pattern, and repeat after a week.

    Times are in seconds from the file's start. `values` has a row for each series, and a column for
    each period. The first period began `offset` seconds before the start.
    """

    values: Array
    period: int
    offset: int = 0

    def hourly(self, time: Array | float) -> Array:
        """Each series' mean in the hours that start at these times, along a new first axis."""
        edges, sums = self._integrals
        start = np.asarray(time) % WEEK
        means = [np.interp(start + HOUR, edges, s) - np.interp(start, edges, s) for s in sums]
        return np.reshape(means, (len(sums), *start.shape))

    @cached_property
    def _integrals(self) -> tuple[Array, Array]:
        edges = np.arange(self.values.shape[1] + 1.0) * self.period - self.offset
        sums = np.cumsum(self.values, axis=1) * (self.period / HOUR)
        return edges, np.pad(sums, ((0, 0), (1, 0)))


@dataclass(frozen=True, eq=False)
class DemandPattern:
    """The demands that follow one pattern, as (node, number of the demand at that node)."""

    id: str
    demands: tuple[tuple[int, int], ...]
    base: float
    """Their sum, m³/h."""
    multipliers: Array


class Network:
    """The description of a network. It is read once from the file's text, and never changed.

    Times are in seconds from the file's start, which is taken to be on a Monday.

    Attributes:
        metres: The length of the file's unit of length, m.
        flow_unit: The size of the file's unit of flow, m³/h.
        start_clock: The time of day at the start, s.
        cycle: The file's duration in whole days, s. Its timed rules repeat after that.
        relief: The height from the lowest node to the top of the highest tank, m.
        links: The pumps, then the links that the file's rules switch, or that are in `also`.
        customers: The elevation (m) of each junction that has a demand, by node.
        groups: The demand patterns by falling demand. The last group may hold several.
        demand: Each group's demand, m³/h.
        sources: Any reservoirs' heads (m) that vary, and any fixed inflow (m³/h).
        source_names: A signal's name for each of `sources`.
        prices: Each pump's price, for a kWh.
        has_rules: Whether the file switches anything, by controls, rules or speed patterns.
    """

    def __init__(self, text: str, also: Collection[str] = ()) -> None:
        self.text, project = text, Project(text)
        nodes = project.numbered(Count.NODES)
        units = project("getflowunits")
        self.metres = _FOOT if units < _FIRST_METRIC_UNIT else 1.0
        self.flow_unit = _FLOW_UNITS[units]
        self._read_times(project)
        if len(nodes) * HOUR / self.hydraulic_step > MOST_NODE_SOLUTIONS:
            raise InputError(
                f"Its {len(nodes):,} nodes are solved every {self.hydraulic_step} s, and the limit "
                f"is {MOST_NODE_SOLUTIONS:,} nodes times steps in an hour. Take longer time steps."
            )

        kinds = {node: project("getnodetype", node) for node in nodes}
        tanks = (self._tank(project, n) for n in nodes if kinds[n] == NodeKind.TANK)
        self.tanks = tuple(tank for tank in tanks if tank.high > tank.low)
        self.links = tuple(self._links(project, also))
        self.pumps = tuple(link for link in self.links if link.is_pump)
        for count, most, what in (
            (len(self.tanks), MOST_TANKS, "tank"),
            (len(self.pumps), MOST_PUMPS, "pump"),
        ):
            if not count:
                raise InputError(f"It has no {what}, so there is no pumping to schedule.")
            refuse_over(count, most, f"{what}s")

        ground = {n: project("getnodevalue", n, NodeValue.ELEVATION) * self.metres for n in nodes}
        self.relief = max(ground[t.node] + t.high for t in self.tanks) - min(ground.values())
        inflow = self._read_demands(project, [n for n in nodes if kinds[n] == NodeKind.JUNCTION])
        self._read_sources(project, [n for n in nodes if kinds[n] == NodeKind.RESERVOIR], inflow)
        self.prices = self._weekly([self._price(project, pump) for pump in self.pumps])
        self.demand_charge: float = project("getoption", Option.DEMAND_CHARGE)
        self.is_pressure_driven = bool(project("getdemandmodel")[0])
        self.constant_power_pumps = tuple(
            p.id for p in self.pumps if project("getlinkvalue", p.index, LinkValue.RATED_POWER)
        )
        self.has_rules = bool(
            project.numbered(Count.CONTROLS)
            or project.numbered(Count.RULES)
            or any(project("getlinkvalue", p.index, LinkValue.SPEED_PATTERN) for p in self.pumps)
        )

    def _read_times(self, project: Project) -> None:
        self.hydraulic_step: int = project("gettimeparam", Time.HYDRAULIC_STEP)
        if self.hydraulic_step < _SHORTEST_STEP:
            raise InputError(
                f"Its hydraulic step is {self.hydraulic_step} s, so that a ranking would take "
                f"days. Make each time step at least {_SHORTEST_STEP} s: 0:05 is five minutes."
            )
        self.pattern_step: int = project("gettimeparam", Time.PATTERN_STEP)
        self.pattern_start: int = project("gettimeparam", Time.PATTERN_START)
        self.report_step: int = project("gettimeparam", Time.REPORT_STEP)
        self.start_clock: int = project("gettimeparam", Time.START_CLOCK)
        days = math.ceil(project("gettimeparam", Time.DURATION) / DAY)
        self.cycle = int(min(max(days, 1) * DAY, WEEK))

    def _tank(self, project: Project, node: int) -> Tank:
        low, high, start, diameter = (
            project("getnodevalue", node, value) * self.metres
            for value in (
                NodeValue.MIN_LEVEL,
                NodeValue.MAX_LEVEL,
                NodeValue.LEVEL,
                NodeValue.DIAMETER,
            )
        )
        low, high, start = (round(level, 9) + 0.0 for level in (low, high, start))
        points = np.array([[low, 0.0], [high, math.pi / 4 * diameter**2 * (high - low)]])
        if curve := int(project("getnodevalue", node, NodeValue.VOLUME_CURVE)):
            numbers = range(1, project("getcurvelen", curve) + 1)
            points = np.array([project("getcurvevalue", curve, i) for i in numbers])
            points *= [self.metres, self.metres**3]
        levels, volumes = map(tuple, points.T.tolist())
        return Tank(project("getnodeid", node), node, low, high, start, levels, volumes)

    def _links(self, project: Project, also: Collection[str]) -> list[Link]:
        tanks = {tank.node for tank in self.tanks}
        settings: dict[int, set[float]] = defaultdict(set)
        by_level = set()
        for link, setting, watched in _commands(project):
            settings[link].add(setting)
            if watched & tanks:
                by_level.add(link)
        links = []
        for index in project.numbered(Count.LINKS):
            kind, name = project("getlinktype", index), project("getlinkid", index)
            if kind == LinkKind.PUMP or index in settings or name in also:
                given = settings.get(index, set())
                follows_a_level = index in by_level and min(given) <= 0
                highest = max((each for each in given if 0 < each < _SET_OPEN), default=None)
                links.append(Link(name, index, kind, follows_a_level, highest))
        return sorted(links, key=lambda link: not link.is_pump)

    def _read_demands(self, project: Project, junctions: list[int]) -> Array:
        """Read the demands, and return the sum of those that are really inflows."""
        default = int(project("getoption", Option.DEFAULT_PATTERN))
        scale = project("getoption", Option.DEMAND_MULTIPLIER) * self.flow_unit
        found: dict[tuple[int, bool], dict[tuple[int, int], float]] = defaultdict(dict)
        for node in junctions:
            for i in range(1, project("getnumdemands", node) + 1):
                if base := project("getbasedemand", node, i) * scale:
                    pattern = project("getdemandpattern", node, i) or default
                    found[pattern, base > 0][node, i] = base
        patterns, inflow = [], self._multipliers(project, 0) * 0
        for (index, is_drawn), bases in found.items():
            multipliers, base = self._multipliers(project, index), sum(bases.values())
            if not is_drawn or multipliers.min() < 0:
                inflow -= base * multipliers
            elif multipliers.any():
                name = project("getpatternid", index) if index else ""
                patterns.append(DemandPattern(name, tuple(bases), base, multipliers))
        if not patterns:
            raise InputError("No junction has a demand, so there is no pumping to schedule.")
        patterns.sort(key=lambda pattern: -pattern.base * pattern.multipliers.mean())
        alone, rest = patterns[: MOST_GROUPS - 1], patterns[MOST_GROUPS - 1 :]
        self.groups = tuple(filter(None, (*((each,) for each in alone), tuple(rest))))
        totals: list[Any] = [sum(p.base * p.multipliers for p in g) for g in self.groups]
        self.demand = self._weekly(totals)
        self.mean_demand = float(self.demand.hourly(WEEK_HOURS).sum(axis=0).mean())
        self.customers: dict[int, float] = {
            node: project("getnodevalue", node, NodeValue.ELEVATION) * self.metres
            for node in sorted({node for pattern in patterns for node, _ in pattern.demands})
        }
        self.customer_ids = {node: project("getnodeid", node) for node in self.customers}
        return inflow

    def _read_sources(self, project: Project, reservoirs: list[int], inflow: Array) -> None:
        sources = {"inflow": inflow}
        for node in reservoirs:
            head = project("getnodevalue", node, NodeValue.ELEVATION) * self.metres
            pattern = project("getnodevalue", node, NodeValue.PATTERN)
            sources[f"head_{project('getnodeid', node)}"] = head * self._multipliers(
                project, pattern
            )
        self.source_names = tuple(name for name, values in sources.items() if np.ptp(values))
        self.sources = self._weekly([sources[name] for name in self.source_names])

    def _price(self, project: Project, pump: Link) -> Array:
        price = project("getlinkvalue", pump.index, LinkValue.PRICE)
        pattern = project("getlinkvalue", pump.index, LinkValue.PRICE_PATTERN)
        return (price or project("getoption", Option.PRICE)) * self._multipliers(
            project, pattern or project("getoption", Option.PRICE_PATTERN)
        )

    def _multipliers(self, project: Project, pattern: float) -> Array:
        """A pattern's value in each period of a week and an hour. Pattern 0 is always 1."""
        periods = np.arange(int(WEEK + HOUR) // self.pattern_step + 2)
        if not pattern:
            return np.ones(len(periods))
        numbers = range(1, project("getpatternlen", int(pattern)) + 1)
        values = [project("getpatternvalue", int(pattern), i) for i in numbers]
        return np.take(values, (periods + self.pattern_start // self.pattern_step) % len(values))

    def _weekly(self, series: list[Array]) -> Weekly:
        values = np.array(series) if series else np.empty((0, 1))
        return Weekly(values, self.pattern_step, self.pattern_start % self.pattern_step)


def rule_actions(project: Project, rule: int) -> Iterator[tuple[str, int, int, float]]:
    """Each of a rule's actions: "then" or "else", its number, its link and its rough setting."""
    _, then, otherwise, _ = project("getrule", rule)
    for branch, count in (("then", then), ("else", otherwise)):
        for number in range(1, count + 1):
            link, status, setting = project(f"get{branch}action", rule, number)
            yield branch, number, link, _SET_OPEN if status == _RULE_OPENS else setting


def _commands(project: Project) -> Iterator[tuple[int, float, set[int]]]:
    """The link, the setting and the watched nodes of each control, and of each rule's actions."""
    for control in project.numbered(Count.CONTROLS):
        _, link, setting, node, _ = project("getcontrol", control)
        yield link, setting, {node}
    for rule in project.numbered(Count.RULES):
        numbers = range(1, project("getrule", rule)[0] + 1)
        premises = (project("getpremise", rule, number) for number in numbers)
        watched = {index for _, kind, index, *_ in premises if kind == _RULE_ON_NODE}
        for _, _, link, setting in rule_actions(project, rule):
            yield link, setting, watched
