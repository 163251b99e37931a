"""How a network's parts are joined, and whether that has a solution at every setting."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TypeVar

from water_envs.errors import InputError, refuse_unknown
from water_envs.hydraulics.parts import (
    Demand,
    FlowPump,
    Junction,
    Link,
    Part,
    Pipe,
    PressurePump,
    Reservoir,
    Tank,
    Valve,
)

_KINDS = (Reservoir, Tank, Junction, Pipe, Valve, PressurePump, FlowPump, Demand)
_Kind = TypeVar("_Kind", bound=Part)


def listed(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names))


def other_end(link: Link, node: str) -> str:
    return link.start if link.end == node else link.end


class Layout:
    """The parts by kind, and the order in which to solve for pressures and flows.

    Nodes that pressure pumps join form a group, whose pressures all follow from that of its
    `root`. Only groups with no reservoir or tank have an unknown pressure. Those on dead-end
    `branches` are solved by adding up their draws; the `meshed` rest need elimination.
    """

    def __init__(self, parts: Sequence[Part]) -> None:
        _check_names(parts)

        def of(kind: type[_Kind]) -> list[_Kind]:
            return [part for part in parts if isinstance(part, kind)]

        self.reservoirs, self.tanks, self.junctions = of(Reservoir), of(Tank), of(Junction)
        self.links, self.demands = of(Link), of(Demand)
        self.pressure_pumps, self.flow_pumps = of(PressurePump), of(FlowPump)
        self.fixed = [node.name for node in (*self.reservoirs, *self.tanks)]
        self.nodes = self.fixed + [junction.name for junction in self.junctions]
        self.links_at = self._join()
        self.non_return = _only_non_return(of(Valve))
        self.resistors: list[Pipe | Valve] = [
            *of(Pipe),
            *(valve for valve in of(Valve) if not valve.non_return),
        ]
        self.root: dict[str, str] = {}
        self.pumped: list[tuple[str, PressurePump]] = []
        """Each node but the roots, with the pump that reaches it, in order from its root."""
        for node in self.nodes:
            if node not in self.root:
                self._group(node)
        self._check_connected()
        self._check_heels()
        self.branches, self.meshed = self._prune()

    def _join(self) -> dict[str, list[Link]]:
        if not self.fixed:
            raise InputError("Nothing sets a pressure in this network. Add a reservoir or a tank.")
        links_at: dict[str, list[Link]] = {node: [] for node in self.nodes}
        for demand in self.demands:
            refuse_unknown(f"node (of {demand.name!r})", [demand.node], links_at)
        for link in self.links:
            refuse_unknown(f"node (of {link.name!r})", [link.start, link.end], links_at)
            if link.start == link.end:
                raise InputError(f"{link.name!r} starts and ends at {link.end!r}. Move one end.")
            links_at[link.start].append(link)
            links_at[link.end].append(link)
        return links_at

    def _group(self, root: str) -> None:
        self.root[root] = root
        paths: dict[str, list[str]] = {root: []}
        members = [root]
        for node in members:
            for pump in self.links_at[node]:
                if not isinstance(pump, PressurePump) or pump.name in paths[node]:
                    continue
                reached, path = other_end(pump, node), [*paths[node], pump.name]
                if reached in paths:
                    loop = sorted(set(path) ^ set(paths[reached]))
                    raise InputError(
                        f"The pressure pumps {listed(loop)} fix the pressure at {reached!r} twice. "
                        "Put a pipe in line with one of them, or make it a FlowPump."
                    )
                if reached in self.fixed:
                    raise InputError(
                        f"{root!r} and {reached!r} each have their own pressure, and pressure "
                        f"pumps alone join them: {listed(path)}. Put a pipe in line with one "
                        "pump, or make it a FlowPump."
                    )
                paths[reached], self.root[reached] = path, root
                members.append(reached)
                self.pumped.append((reached, pump))

    def _check_connected(self) -> None:
        reached, frontier = set(self.fixed), list(self.fixed)
        for node in frontier:
            for link in self.links_at[node]:
                beyond = other_end(link, node)
                if isinstance(link, Pipe | PressurePump) and beyond not in reached:
                    reached.add(beyond)
                    frontier.append(beyond)
        if cut_off := [node for node in self.nodes if node not in reached]:
            valves = [
                link.name
                for link in self.links
                if isinstance(link, Valve) and not {link.start, link.end} <= reached
            ]
            when = f" with {listed(valves)} shut" if valves else ""
            raise InputError(
                f"Nothing sets the pressure at {listed(cut_off)}{when}. Every junction needs a "
                "path of pipes or pressure pumps to a reservoir or a tank."
            )

    def _check_heels(self) -> None:
        for tank in self.tanks:
            if tank.heel is None:
                continue
            outlets = [demand.name for demand in self.demands if demand.node == tank.name] + [
                link.name
                for link in self.links_at[tank.name]
                if link is not self.non_return and not (link.one_way and link.end == tank.name)
            ]
            if outlets:
                raise InputError(
                    f"{listed(outlets)} could drain {tank.name!r} below its heel, which only a "
                    "non-return valve can hold. Drain it by that valve alone and fill it by flow "
                    "pumps, or leave out the heel."
                )

    def _prune(self) -> tuple[list[tuple[str, Pipe | Valve]], list[str]]:
        """The dead ends, outermost first, each with the link that feeds it, and the rest."""
        ties: dict[str, list[Pipe | Valve]] = {
            root: [] for root in self.root.values() if root not in self.fixed
        }
        for link in self.resistors:
            roots = {self.root[link.start], self.root[link.end]}
            if len(roots) == 2:
                for root in roots & ties.keys():
                    ties[root].append(link)
        branches = []
        while leaf := next((root for root, links in ties.items() if len(links) == 1), None):
            (link,) = ties.pop(leaf)
            branches.append((leaf, link))
            for root in {self.root[link.start], self.root[link.end]} & ties.keys():
                ties[root].remove(link)
        return branches, list(ties)


def _check_names(parts: Sequence[Part]) -> None:
    for part in parts:
        if not isinstance(part, _KINDS):
            kinds = ", ".join(kind.__name__ for kind in _KINDS)
            raise InputError(f"{part!r} is not a part of a network. Use: {kinds}.")
    if repeated := [name for name, n in Counter(part.name for part in parts).items() if n > 1]:
        raise InputError(f"Several parts are named {listed(repeated)}. Give each its own name.")


def _only_non_return(valves: Sequence[Valve]) -> Valve | None:
    found = [valve for valve in valves if valve.non_return]
    if len(found) > 1:
        raise InputError(
            f"A network can have one non-return valve, and this has {len(found)}: "
            f"{listed(valve.name for valve in found)}. Make the others plain valves or flow pumps."
        )
    return found[0] if found else None
