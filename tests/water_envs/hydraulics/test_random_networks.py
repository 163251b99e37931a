"""Networks of every shape, against a dense solver and the laws of conservation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from water_envs import hydraulics as h

MINUTES = 5.0


def random_case(seed):
    """A random tree of pipes and pumps, with loops, valves, doses and a nearly empty store."""
    rng = np.random.default_rng(seed)
    parts = [
        h.Reservoir("lake", rng.uniform(40, 80), chlorine=3),
        h.Tank("tower", 1e5, top=60.01, decay=1e-3),
        h.Tank("store", 200, floor=70, top=90, heel=0.1, decay=2e-3),
    ]
    nodes, given = ["lake", "tower"], {}

    def link(kind, ends, highest=None, **quantities):
        name = f"link_{len(parts)}"
        if kind in (h.Pipe, h.Valve):
            quantities["resistance"] = 10 ** rng.uniform(-2.5, -1)
        if highest:
            given[name] = highest * np.clip(rng.uniform(-0.2, 1.2), 0, 1)
        parts.append(kind(name, *ends, dose=20 if rng.random() < 0.15 else None, **quantities))

    for i in range(rng.integers(0, 9)):
        ends = rng.permutation([f"node_{i}", rng.choice(nodes)]).tolist()
        nodes.append(f"node_{i}")
        parts.append(h.Junction(nodes[-1]))
        link(h.PressurePump, ends, 20) if rng.random() < 0.35 else link(h.Pipe, ends)
    for _ in range(rng.integers(0, 6)):
        kind, highest = [(h.Pipe, None), (h.Valve, 1), (h.FlowPump, 500)][rng.integers(3)]
        link(kind, rng.choice(nodes, 2, replace=False).tolist(), highest)
    link(h.FlowPump, [rng.choice(nodes), "store"], 500)
    link(h.Valve, [rng.choice(["store", nodes.pop(0)]), rng.choice(nodes)], 1, non_return=True)
    parts += [h.Demand(f"use_{i}", rng.choice(nodes), rng.uniform(0, 500)) for i in range(3)]
    rng.shuffle(parts)
    tanks, chlorine = {"tower": 60.0, "store": rng.uniform(70.1, 73)}, {"tower": 5, "store": 10}
    step = h.Network(parts).step(tanks, given, minutes=MINUTES, chlorine=chlorine)
    return parts, tanks, chlorine, given, step


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_pressures_and_flows_equal_a_direct_solution(direct_solution, seed):
    parts, tanks, _, given, step = random_case(seed)
    truth = direct_solution(parts, tanks, given, MINUTES)
    assert step.pressure | step.flow == pytest.approx(truth, rel=1e-11, abs=1e-8)


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_every_node_conserves_water_and_chlorine(seed):
    parts, tanks, chlorine, _, step = random_case(seed)
    gained = {node: np.zeros(2) for node in step.pressure}  # gal and mg
    for part in parts:
        if part.name in step.flow:
            flow = step.flow[part.name]
            ends = [part.node, "lake"] if isinstance(part, h.Demand) else [part.start, part.end]
            origin, destination = ends if flow >= 0 else ends[::-1]
            carried = step.outlet_chlorine[origin]
            delivered = getattr(part, "dose", None) or carried
            gained[origin] -= MINUTES * abs(flow) * np.array([1, carried])
            gained[destination] += MINUTES * abs(flow) * np.array([1, delivered])
    for part in parts:
        name = part.name
        if isinstance(part, h.Junction):
            assert gained[name] == pytest.approx(0, abs=1e-6)
        elif isinstance(part, h.Tank):
            before = part.capacitance * (tanks[name] - part.floor)
            after = part.capacitance * (step.tanks[name] - part.floor) + MINUTES * step.spill[name]
            mixed = step.chlorine[name] / (1 - part.decay * MINUTES)
            change = [after - before, after * mixed - before * chlorine[name]]
            assert gained[name] == pytest.approx(change, rel=1e-9, abs=1e-6)
    for value in *step.outlet_chlorine.values(), *step.chlorine.values():
        assert -1e-9 <= value <= 20 + 1e-9
