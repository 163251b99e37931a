"""Chlorine carried along links, mixed at nodes, and decaying in tanks."""

from typing import NamedTuple

from water_envs.core import ops
from water_envs.hydraulics.balances import Balance, solve_balances
from water_envs.hydraulics.flows import Scalars
from water_envs.hydraulics.layout import Layout
from water_envs.plant.signals import Scalar

# These keep mixtures, and their derivatives, finite where there is no water to mix.
_TRICKLE = 1e-12  # GPM
_FILM = 1e-12  # psi


class _Stream(NamedTuple):
    origin: str
    flow: Scalar  # GPM, never negative
    dose: Scalar | None


def mix_chlorine(
    layout: Layout, flow: Scalars, before: Scalars, after: Scalars, held: Scalars, minutes: Scalar
) -> tuple[Scalars, Scalars]:
    """The chlorine (mg/gal) of the water leaving each node, and in each tank after the step.

    `before` and `after` are the tanks' pressures, the latter before any spill.
    """
    arriving: dict[str, list[_Stream]] = {node: [] for node in layout.nodes}
    given: dict[str, list[Scalar]] = {node: [] for node in layout.nodes}
    for demand in layout.demands:
        given[demand.node].append(flow[demand.name])
    for link in layout.links:
        forward = flow[link.name] if link.one_way else ops.maximum(flow[link.name], 0.0)
        ways = [(link.start, link.end, forward)]
        if not link.one_way:
            ways.append((link.end, link.start, forward - flow[link.name]))
        for origin, destination, rate in ways:
            arriving[destination].append(_Stream(origin, rate, link.dose))
            given[origin].append(rate)
    leaving = {reservoir.name: reservoir.chlorine for reservoir in layout.reservoirs}

    def mixture(streams: list[_Stream]) -> Balance:
        balance = Balance(anchor=_TRICKLE)
        for origin, rate, dose in streams:
            if dose is None and origin not in leaving:
                balance.pull_to_node(origin, rate)
            else:
                balance.pull_to_value(leaving[origin] if dose is None else dose, rate)
        return balance

    balances = {node.name: mixture(arriving[node.name]) for node in layout.junctions}
    inflow = {t.name: sum((s.flow for s in arriving[t.name]), 0.0) for t in layout.tanks}
    for tank in layout.tanks:
        # A tank gives its own water first. Beyond that it can only pass on what arrives.
        name = tank.name
        outflow = sum(given[name], 0.0)
        stock = ops.maximum(before[name] - tank.floor, 0.0) * tank.capacitance / minutes
        own = ops.minimum(outflow, stock)
        share = (outflow - own) / (inflow[name] + _TRICKLE)
        balances[name] = mixture([s._replace(flow=share * s.flow) for s in arriving[name]])
        balances[name].source += _TRICKLE * held[name]
        balances[name].pull_to_value(held[name], own)
    leaving |= solve_balances(balances)

    mixed = {}
    for tank in layout.tanks:
        name, psi_per_gpm = tank.name, minutes / tank.capacitance
        gain = sum(
            ((leaving[origin] if dose is None else dose) - held[name]) * (rate * psi_per_gpm)
            for origin, rate, dose in arriving[name]
        )
        # New water can at most replace all the old.
        depth = ops.maximum(
            ops.maximum(after[name] - tank.floor, _FILM), inflow[name] * psi_per_gpm
        )
        mixed[name] = (1 - tank.decay * minutes) * (held[name] + gain / depth)
    return leaving, mixed
