"""The pH model's three time constants, as variables of the global solver.

They are the roots of x³ − d1·x² + d2·x − d3. One is real, θ. The other two may be complex, so
they enter only through their sum β and their product β·g.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np
from scipy.linalg import eigvalsh

from baselines.calibration.mixing.zones import Flows, capacity_range, corners, laplacian
from baselines.calibration.program import Expression, Program
from water_envs.nitrification.mixing.ph import PhModel
from water_envs.nitrification.mixing.shock import ZONES

_MIXING_ZONE = 3


@dataclass(frozen=True)
class Vessel:
    """The model as residence[i] · x[i]' = Σ share[j, i] · (x[j] − x[i]), and its polynomial."""

    capacities: list[Expression]
    throughputs: list[Expression]
    residences: list[Expression]
    shares: Flows
    sum_of_roots: Expression
    """d1"""
    middle_ratio: Expression
    """d2 / d1"""
    last_ratio: Expression
    """d3 / d2"""
    longest_sum: float
    longest_middle_ratio: float
    shortest_last_ratio: float


@dataclass(frozen=True)
class Modes:
    single: Expression
    """θ"""
    rate: Expression
    """1 / θ"""
    pair_sum: Expression
    """β"""
    pair_ratio: Expression
    """g"""


def add_vessel(model: PhModel, program: Program) -> Vessel:
    bounds = program.problem.bounds
    values = {name: program.parameter(name) for name in bounds if name != model.shock}
    capacities, flows = model.capacities(values), model.flows(values)
    throughputs = _throughputs(flows)

    # Each of these is a ratio of linear functions, so its extremes lie at corners of the bounds.
    ends = [(model.capacities(corner), model.flows(corner)) for corner in corners(bounds)]
    times = np.array([np.divide(held, _throughputs(passing)) for held, passing in ends])
    shortest, longest = times.min(axis=0), times.max(axis=0)
    residences = [program.variable(*span) for span in zip(shortest, longest, strict=True)]
    for zone in range(ZONES):
        scale = 1 / ends[0][0][zone]
        program.equate(scale * residences[zone] * throughputs[zone], scale * capacities[zone])
    shares: dict[tuple[int, int], Expression] = {}
    for zone in range(ZONES):
        *others, last = [pair for pair in flows if pair[1] == zone]
        for pair in others:
            span = [passing[pair] / _throughputs(passing)[zone] for _, passing in ends]
            shares[pair] = program.variable(min(span), max(span))
            scale = 1 / _throughputs(ends[0][1])[zone]
            program.equate(scale * shares[pair] * throughputs[zone], scale * flows[pair])
        shares[last] = 1.0 - sum(shares[pair] for pair in others)

    # The symmetric part of the weakest flows, with the largest capacities, decays no faster.
    weakest = laplacian(ends[0][1])
    decays = eigvalsh((weakest + weakest.T) / 2, np.diag(capacity_range(model, bounds)[1]))[1:]
    longest_sum = float(np.sum(1 / decays))
    shortest_last = float(1 / np.sum(1 / shortest))

    # No loop holds only the two zones beside these, so d2 / d1 is little more than their times.
    large = (model.injection_zone, _MIXING_ZONE)
    one, other = (zone for zone in range(ZONES) if zone not in large)
    crossing = longest[one] * longest[other] * sum(1 / shortest[zone] for zone in large)
    longest_middle = min(longest[one] + longest[other] + crossing, longest_sum / 2)

    ratios = [program.variable(shortest_last, end) for end in (longest_sum, longest_middle)]
    ratios.append(program.variable(shortest_last, min(longest.min(), longest_middle)))
    coefficients = _characteristic_polynomial(residences, shares)
    for order, ratio in enumerate(ratios):
        program.equate(ratio * coefficients[order], coefficients[order + 1])
    turnover = sum(residences[zone] ** -1 for zone in large)
    program.limit(
        ratios[1],
        residences[one] + residences[other] + residences[one] * residences[other] * turnover,
    )
    for residence in residences:
        program.limit(ratios[2], residence)
    return Vessel(
        capacities,
        throughputs,
        residences,
        shares,
        sum_of_roots=ratios[0],
        middle_ratio=ratios[1],
        last_ratio=ratios[2],
        longest_sum=longest_sum,
        longest_middle_ratio=float(longest_middle),
        shortest_last_ratio=shortest_last,
    )


def add_modes(
    program: Program, vessel: Vessel, longest_single: float, longest_pair: float
) -> Modes:
    """Factor the polynomial, given upper bounds on θ and β."""
    shortest = vessel.shortest_last_ratio
    single, pair_sum, pair_ratio = (
        program.variable(shortest, max(longest, 2 * shortest))
        for longest in (longest_single, longest_pair, longest_pair / 2)
    )
    rate = program.variable(1 / max(longest_single, 2 * shortest), 1 / shortest, branch=True)
    program.equate(rate * single, 1.0)
    program.equate(single + pair_sum, vessel.sum_of_roots)
    program.equate(pair_sum * (1 + pair_ratio * rate), vessel.middle_ratio * (1 + pair_sum * rate))
    program.equate(pair_ratio, vessel.last_ratio * (1 + pair_ratio * rate))
    # With four zones, no eigenvalue lies further than 45° from the real axis.
    program.limit(2 * pair_ratio, pair_sum)
    return Modes(single, rate, pair_sum, pair_ratio)


def _throughputs(flows: Flows) -> list[Expression]:
    return [sum(flow for pair, flow in flows.items() if pair[1] == zone) for zone in range(ZONES)]


def _characteristic_polynomial(residences: Sequence[Expression], shares: Flows) -> list[Expression]:
    """The coefficients of s to s⁴ in det(s · residences + I − shares): 1, d1, d2, d3, scaled."""

    def minor(zones: Sequence[int]) -> Expression:
        total = 0.0
        for order in permutations(zones):
            moved = [pair for pair in zip(order, zones, strict=True) if pair[0] != pair[1]]
            if all(pair in shares for pair in moved):
                swaps = sum(first > second for first, second in combinations(order, 2))
                total += (-1) ** swaps * math.prod(-shares[pair] for pair in moved)
        return total

    return [
        sum(
            math.prod(residences[zone] for zone in chosen)
            * minor([zone for zone in range(ZONES) if zone not in chosen])
            for chosen in combinations(range(ZONES), count)
        )
        for count in range(1, ZONES + 1)
    ]
