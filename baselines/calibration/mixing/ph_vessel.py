"""The pH model's zones as variables of the global solver.

Each zone follows residence · x' = Σ share · (x upstream − x). Every loop of flow passes through
the mixing zone, and the injection zone is fed by the mixing zone alone. The other two, called
minor, are small in the paper's vessel; nothing here assumes so, but the bounds are tight then.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from baselines.calibration.mixing.zones import Bounds, Flows, corners
from baselines.calibration.program import Expression, Program
from water_envs.nitrification.mixing.model import VOLUME
from water_envs.nitrification.mixing.ph import PhModel
from water_envs.nitrification.mixing.shock import ZONES

MIXING = 3

Span = tuple[float, float]


class Ranges:
    """The extremes of the zones' flows, volume fractions and residence times within the bounds.

    Each is a ratio of linear functions of the parameters, so it lies at a corner.
    `residence_span` narrows the range of the injection zone's residence time, s.
    """

    def __init__(self, model: PhModel, bounds: Bounds, residence_span: Span | None = None) -> None:
        self.injected = model.injection_zone
        self.minor = [zone for zone in range(MIXING) if zone != self.injected]
        self.flows = [model.flows(corner) for corner in corners(bounds)]
        self.throughputs = np.array([_throughputs(flows) for flows in self.flows])
        fractions = np.array([model.capacities(corner) for corner in corners(bounds)]) / VOLUME
        residences = VOLUME * fractions / self.throughputs
        self.shortest, self.longest = residences.min(0).tolist(), residences.max(0).tolist()
        if residence_span is not None:
            self.shortest[self.injected], self.longest[self.injected] = residence_span
        self.least, self.most = fractions.min(0).tolist(), fractions.max(0).tolist()
        self.minor_fraction = sum(self.most[zone] for zone in self.minor)
        self.minor_time = sum(self.longest[zone] for zone in self.minor)
        self.total_time = self.minor_time + self.longest[self.injected]
        self.steepest = bounds[model.shock][1] / (VOLUME * self.least[self.injected])
        """No zone rises faster than the injection zone does at first, pH/s."""


@dataclass(frozen=True)
class Profile:
    values: list[Expression]
    """The value in each of the three measured zones."""
    excess: list[Expression]
    """Each zone's value, less the value of the water that enters it."""


@dataclass(frozen=True)
class Vessel:
    ranges: Ranges
    fractions: list[Expression]
    residences: list[Expression]
    shares: Flows
    """The share of a zone's inflow from each other measured zone. The rest is the mixing zone's."""
    throughputs: list[Expression]
    """The flow through each zone, L/s."""
    ramp: Expression
    """The rise of the mean during the shock, in the program's unit a second."""
    steepest: Expression
    """The injection zone's first slope, in the same unit."""
    time_sum: Expression
    """d1, the sum of the model's three time constants."""
    time_pairs: Expression
    """At least d2, the sum of their products in pairs, over the injection zone's residence."""

    def add_profile(self, program: Program, size: float) -> Profile:
        """A value for each zone, within ±size, whose mean over the volume is zero."""
        above = [program.variable(-2 * size, 2 * size) for _ in range(MIXING)]
        mean = sum(v * x for v, x in zip(self.fractions, above, strict=False))
        mixing = program.define(-mean, -size, size)
        values = [program.define(mixing + x, -size, size) for x in above]
        excess = list(above)
        for (source, target), share in self.shares.items():
            excess[target] = excess[target] - share * above[source]
        return Profile(values, excess)

    def ages(self, through: Collection[int]) -> list[Expression]:
        """The mean time that each zone's water spent in these zones since the mixing zone."""

        def age(zone: int) -> Expression:
            if zone not in through:
                return 0.0
            inflows = (
                share * age(pair[0]) for pair, share in self.shares.items() if pair[1] == zone
            )
            return self.residences[zone] + sum(inflows)

        return [age(zone) for zone in range(MIXING)]

    def add_cubic(self, program: Program, share: float) -> Expression:
        """x³ − d1·x² + d2·x − d3, whose roots are the time constants, at share · d1, over d1³."""
        ranges, scale = self.ranges, self.time_sum**-1
        held = (v * age for v, age in zip(self.fractions, self.ages(range(MIXING)), strict=False))
        program.equate(self.time_sum, sum(self.residences) - sum(held))
        a, b, c = (
            program.define(residence * scale, 0.0, 1 / ranges.least[MIXING])
            for residence in self.residences
        )
        mixing_rate = self.throughputs[MIXING] / VOLUME * self.time_sum
        pairs = self.fractions[MIXING] * (a * b + a * c + b * c) + a * b * c * mixing_rate
        return share * pairs - share**2 * (1 - share) - self.fractions[MIXING] * a * b * c

    def sustain(self, program: Program, offsets: Profile) -> None:
        """Require the injection zone's offset to be what a lasting shock keeps up."""
        zone = self.ranges.injected
        passed_on = VOLUME * self.ramp * (1 - self.fractions[zone])
        program.equate(offsets.excess[zone], passed_on * self.throughputs[zone] ** -1)


def add_vessel(model: PhModel, residence_span: Span, program: Program) -> Vessel:
    bounds = program.problem.bounds
    ranges = Ranges(model, bounds, residence_span)
    values = {name: program.parameter(name) for name in bounds}
    fractions = [capacity / VOLUME for capacity in model.capacities(values)]
    flows = model.flows(values)
    throughputs, residences = [], []
    shares: dict[tuple[int, int], Expression] = {}
    for zone, total in enumerate(_throughputs(flows)[:MIXING]):
        totals = ranges.throughputs[:, zone]
        throughputs.append(program.define(total, totals.min(), totals.max()))
        residence = VOLUME * fractions[zone] * throughputs[zone] ** -1
        span = (ranges.shortest[zone], ranges.longest[zone])
        residences.append(program.define(residence, *span))
        for pair in (pair for pair in flows if pair[0] != MIXING and pair[1] == zone):
            extremes = np.array([corner[pair] for corner in ranges.flows]) / totals
            share = flows[pair] * throughputs[zone] ** -1
            shares[pair] = program.define(share, extremes.min(), extremes.max())

    # d1 is Kemeny's constant: the sum, over these three zones, of the residence time less the
    # zone's fraction times the mean time since its water left the mixing zone.
    one, other = (residences[zone] for zone in ranges.minor)
    own = residences[ranges.injected]
    most_sum = own * (1 - fractions[ranges.injected]) + one + other
    shortest_sum = residence_span[0] * (1 - ranges.most[ranges.injected])
    time_sum = program.variable(shortest_sum, ranges.total_time)
    program.limit(time_sum, most_sum)
    program.limit(most_sum - ranges.minor_fraction * (own + one + other), time_sum)
    # d2 is the mixing zone's fraction, over its residence, times all products of three residences.
    turnover = sum(1 / ranges.shortest[zone] for zone in (ranges.injected, MIXING))
    ramp = values[model.shock] / (VOLUME * program.unit)
    steepest = ramp * fractions[ranges.injected] ** -1
    return Vessel(
        ranges,
        fractions,
        residences,
        shares,
        throughputs=[*throughputs, _throughputs(flows)[MIXING]],
        ramp=ramp,
        steepest=program.define(steepest, 0.0, ranges.steepest / program.unit),
        time_sum=time_sum,
        time_pairs=fractions[MIXING] * (one + other + turnover * one * other),
    )


def _throughputs(flows: Flows) -> list[Expression]:
    return [sum(flow for pair, flow in flows.items() if pair[1] == zone) for zone in range(ZONES)]
