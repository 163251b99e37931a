"""Every pressure and flow, from the tank pressures and the settings."""

from collections import defaultdict
from collections.abc import Mapping

from water_envs.core import ops
from water_envs.hydraulics.balances import Balance, solve_balances
from water_envs.hydraulics.layout import Layout, other_end
from water_envs.hydraulics.parts import Link, Pipe, Valve
from water_envs.plant.signals import Scalar

Scalars = dict[str, Scalar]


def solve_flows(
    layout: Layout, tanks: Scalars, settings: Scalars, minutes: Scalar
) -> tuple[Scalars, Scalars]:
    """The pressure (psi) at each node, and the flow (GPM) of each link and demand."""
    fixed = {reservoir.name: reservoir.pressure for reservoir in layout.reservoirs} | tanks
    rises = {pump.name: settings[pump.name] for pump in layout.pressure_pumps}
    flow = {part.name: settings[part.name] for part in (*layout.demands, *layout.flow_pumps)}
    draw: Scalars = defaultdict(float)
    for demand in layout.demands:
        draw[layout.root[demand.node]] += flow[demand.name]
    for pump in layout.flow_pumps:
        _add_draw(layout, draw, pump, flow[pump.name])

    if valve := layout.non_return:
        # The rest is linear, so the valve sees one pressure drop behind one resistance.
        shut, _ = _solve_linear(layout, settings, fixed, rises, draw)
        unit_draw: Scalars = defaultdict(float)
        _add_draw(layout, unit_draw, valve, 1.0)
        no_pressures, no_rises = dict.fromkeys(fixed, 0.0), dict.fromkeys(rises, 0.0)
        response, _ = _solve_linear(layout, settings, no_pressures, no_rises, unit_draw)
        behind = response[valve.end] - response[valve.start]
        opening = settings[valve.name]
        drop = shut[valve.start] - shut[valve.end]
        passed = opening * drop / (valve.resistance + opening * behind)
        for tank in layout.tanks:
            if tank.name == valve.start and tank.heel is not None:
                spare = (tanks[tank.name] - (tank.floor + tank.heel)) / (minutes / tank.capacitance)
                filling = (flow[p.name] for p in layout.flow_pumps if p.end == tank.name)
                passed = ops.minimum(passed, sum(filling, spare))
        flow[valve.name] = ops.maximum(passed, 0.0)
        _add_draw(layout, draw, valve, flow[valve.name])

    pressure, branch_flow = _solve_linear(layout, settings, fixed, rises, draw)
    flow |= branch_flow
    for link in layout.resistors:
        if link.name not in flow:
            drop = pressure[link.start] - pressure[link.end]
            flow[link.name] = _opening(link, settings) * drop / link.resistance
    for node, lift in reversed(layout.pumped):
        gain = net_inflow(layout, flow, node, without=lift)
        flow[lift.name] = -gain if lift.end == node else gain
    return pressure, flow


def net_inflow(
    layout: Layout, flow: Mapping[str, Scalar], node: str, without: Link | None = None
) -> Scalar:
    """The flow into a node, less its outflows and demands (GPM)."""
    links = [link for link in layout.links_at[node] if link is not without]
    brought = [flow[link.name] for link in links if link.end == node]
    taken = [flow[link.name] for link in links if link.start == node]
    taken += [flow[demand.name] for demand in layout.demands if demand.node == node]
    return sum(brought, 0.0) - sum(taken, 0.0)


def _opening(link: Pipe | Valve, settings: Scalars) -> Scalar:
    return settings[link.name] if isinstance(link, Valve) else 1.0


def _add_draw(layout: Layout, draw: Scalars, link: Link, flow: Scalar) -> None:
    draw[layout.root[link.start]] += flow
    draw[layout.root[link.end]] -= flow


def _solve_linear(
    layout: Layout, settings: Scalars, fixed: Scalars, rises: Scalars, group_draw: Scalars
) -> tuple[Scalars, Scalars]:
    """All pressures, and the flows of the dead-end branches, given what each group gives up."""
    root = layout.root
    above_root: Scalars = dict.fromkeys(layout.nodes, 0.0)
    for node, pump in layout.pumped:
        before, rise = above_root[other_end(pump, node)], rises[pump.name]
        above_root[node] = before + rise if pump.end == node else before - rise

    draw: Scalars = defaultdict(float, group_draw)
    flow: Scalars = {}
    for leaf, link in layout.branches:
        outward = root[link.end] == leaf
        flow[link.name] = draw[leaf] if outward else -draw[leaf]
        draw[root[link.start if outward else link.end]] += draw[leaf]

    balances = {group: Balance(source=-draw[group]) for group in layout.meshed}
    for link in layout.resistors:
        for near, far in (link.start, link.end), (link.end, link.start):
            if root[near] in balances and root[near] != root[far] and link.name not in flow:
                balance = balances[root[near]]
                conductance = _opening(link, settings) / link.resistance
                offset = above_root[far] - above_root[near]
                if root[far] in fixed:
                    balance.pull_to_value(fixed[root[far]] + offset, conductance)
                else:
                    balance.pull_to_node(root[far], conductance)
                    balance.source = balance.source + conductance * offset
    at_root = fixed | solve_balances(balances)

    for leaf, link in reversed(layout.branches):
        near, far = (link.end, link.start) if root[link.end] == leaf else (link.start, link.end)
        feed = at_root[root[far]] + above_root[far]
        at_root[leaf] = feed - link.resistance * draw[leaf] - above_root[near]
    return {node: at_root[root[node]] + above_root[node] for node in layout.nodes}, flow
